"""Work that other threads do meanwhile."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def background(at_once: int) -> Iterator[Callable[[Callable[[], object]], None]]:
    """Gives a function that starts a piece of work, once fewer than `at_once` of the earlier ones are left.

    An error of one piece is raised when a later one is started, or at the end. What has started is always finished.
    """
    running = deque[Future[object]]()

    def wait_until_left(most: int) -> None:
        while len(running) > most or (running and running[0].done()):
            running.popleft().result()

    def start(work: Callable[[], object]) -> None:
        wait_until_left(at_once - 1)
        running.append(threads.submit(work))

    with ThreadPoolExecutor(max_workers=at_once) as threads:
        yield start
        wait_until_left(0)


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, none of which is None. The next is made while the last is used."""
    with ThreadPoolExecutor(max_workers=1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item
