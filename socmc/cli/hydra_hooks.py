"""The places where socmc steps into Hydra's own work, for which Hydra has no interface."""

import importlib.util
import io
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from socmc.cli.config.limits import checked_config_text, job_count
from socmc.cli.config.words import key_of
from socmc.cli.gate import Ending, Outcome


@contextmanager
def hooked(words: list[str]) -> Iterator[list[JobReturn]]:
    """The list gets what the jobs of a multirun returned, which `hydra.main` itself throws away."""
    returned: list[JobReturn] = []

    def multirun(usual: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        with _outliving_killed_jobs():
            returned.extend(job for batch in usual(*args, **kwargs) for job in batch)

    def split_arguments(usual: Callable[..., Any], overrides: Any, *args: Any) -> Any:
        job_count(overrides)
        return usual(overrides, *args)

    def load_config(usual: Callable[..., Any], source: FileConfigSource, config_path: str) -> Any:
        """Hydra would not see the header of a file that begins with a byte-order mark, nor read UTF-16."""
        if not (path := Path(source.path, source._normalize_file_name(config_path))).is_file():
            return usual(source, config_path)
        text = checked_config_text(path)
        with io.StringIO(text) as stream:
            stream.name = str(path)  # Errors in the YAML then name the file.
            config = OmegaConf.load(stream)
        header = source._get_header_dict(text)
        return ConfigResult(source.provider, f"{source.scheme()}://{source.path}", config, header)

    def get_mode(usual: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Hydra composes the whole config an extra time to find `hydra.mode`, which few commands can have set."""
        may_be_set = any(word.startswith("-") or key_of(word).startswith(("hydra", "cluster")) for word in words)
        return usual(*args, **kwargs) if may_be_set else None

    with (
        _wrapped(Hydra, multirun),
        _wrapped(Hydra, get_mode),
        _wrapped(_plugin(BasicSweeper), split_arguments),
        _wrapped(_plugin(FileConfigSource), load_config),
    ):
        yield returned


@contextmanager
def _outliving_killed_jobs() -> Iterator[None]:
    """The launcher for clusters would stop at the first job that returns nothing, and wait for no other."""
    if not importlib.util.find_spec("submitit"):
        yield
        return
    from submitit.core.core import Job
    from submitit.core.utils import UncompletedJobError

    numbers = itertools.count()

    def results(usual: Callable[..., Any], job: Any) -> Any:
        number = next(numbers)
        try:
            return usual(job)
        except UncompletedJobError:
            failure = f"Job {number} ended without a result, as when it is killed. Its log is {job.paths.stdout}."
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=Ending(Outcome.FAILED, "", failure))]

    with _wrapped(Job, results):
        yield


def _plugin(cls: type) -> type:
    """Hydra loads the modules of its plugins a second time, and uses the classes of those."""
    return Plugins.instance().class_name_to_class[f"{cls.__module__}.{cls.__name__}"]


@contextmanager
def _wrapped(cls: type, wrapper: Callable[..., Any]) -> Iterator[None]:
    """The wrapper has the name of the method that it replaces, and gets that method as its first argument."""
    name = wrapper.__name__
    defined, usual = vars(cls)[name], getattr(cls, name)

    def method(*args: Any, **kwargs: Any) -> Any:
        return wrapper(usual, *args, **kwargs)

    setattr(cls, name, staticmethod(method) if isinstance(defined, staticmethod) else method)
    try:
        yield
    finally:
        setattr(cls, name, defined)
