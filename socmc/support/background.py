"""Work that another thread does meanwhile."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def one_at_a_time() -> Iterator[Callable[[Callable[[], object]], None]]:
    """Gives a function that starts a piece of work, once the piece before it has ended.

    An error of one piece is raised when the next is started, or at the end. The last piece is finished in any case.
    """
    running: list[Future[object]] = []

    def wait() -> None:
        while running:
            running.pop().result()

    def start(work: Callable[[], object]) -> None:
        wait()
        running.append(thread.submit(work))

    with ThreadPoolExecutor(max_workers=1) as thread:
        yield start
        wait()
