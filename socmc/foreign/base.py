"""What the estimators that run outside JAX share: their parameters, and a build that is made only once."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, NoReturn, Self

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning, check_number
from socmc.estimators.base import Estimator, gains
from socmc.foreign.dependencies import stamp_of
from socmc.foreign.exchange import MOST_PARAMETERS, TAKES_CELLS
from socmc.foreign.trial import Trial
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes

_PERCENT_SOC = 5.0
"""Code that gives more than this for a half-full cell must be returning percent, and not a fraction."""


class Build(NamedTuple):
    """A user's code, once it has been built and tried."""

    name: str
    """A description of the code, for a report."""
    launch: Launch
    hashes: dict[str, str]
    """The hash that each of the code's files had when it was built."""
    trial: Trial
    folder: TemporaryDirectory[str] | None = None
    """The folder with the built files. It is deleted when nothing refers to it any more."""

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(map(Path, self.hashes))

    @property
    def takes_cells(self) -> bool:
        """Whether the code gets the voltages of all of a pack's cells, and not only their mean."""
        return bool(self.trial.hooks & TAKES_CELLS)

    def changed_files(self) -> list[str]:
        now = file_hashes(file for file in self.files if file.is_file())
        return [name for name, digest in self.hashes.items() if now.get(name) != digest]


class _CachedBuild(NamedTuple):
    build: Build
    stamps: list[tuple[int, int] | None]


_BUILDS: dict[str, _CachedBuild] = {}
"""The builds by their settings. They are kept because tuning designs an estimator thousands of times."""


def _stamps(files: tuple[Path, ...]) -> list[tuple[int, int] | None]:
    return list(map(stamp_of, files))


def project_path(path: str | Path) -> Path:
    """Make a path relative if it lies in the current folder, so that moving a project does not change its runs."""
    whole = Path(os.path.abspath(path))
    return whole.relative_to(Path.cwd()) if whole.is_relative_to(Path.cwd()) else whole


@gains
class Foreign(Estimator):
    """The base of the estimators that run outside JAX."""

    parameters: Mapping[str, float] | None = None
    """Up to 64 numbers by name, which are passed to your code. C receives them through `socmc_set_parameter`, and a
    Python function receives them as keyword arguments. `task=tune` tunes those that are not 0, and keeps their signs.
    None passes nothing."""

    @property
    def _parameter_names(self) -> list[str]:
        return list(self.parameters or {})

    @property
    def _parameter_values(self) -> list[float]:
        return list((self.parameters or {}).values())

    def design(self, model: Model) -> Self:
        if os.name != "posix":
            raise InputError(f"method: {self._METHOD} needs Linux or macOS. On Windows, use WSL.")
        designed = replace(self, parameters=self._checked_parameters())._checked()
        if abs(soc := designed.build(model).trial.soc) > _PERCENT_SOC:
            message = f"it gives {soc:.4g} for a half-full cell. SOC must be a fraction, 1 being full."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        return designed

    def _checked_parameters(self) -> dict[str, float]:
        given = {} if self.parameters is None else self.parameters
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and name.isprintable() for name in given):
            raise InputError(f"parameters must be numbers by name, such as {{gain:0.01}}; not {given!r}.")
        if len(given) > MOST_PARAMETERS:
            raise InputError(f"parameters has {len(given)} entries; give at most {MOST_PARAMETERS}.")
        return {name: check_number(f"parameters.{name}", given[name]) for name in sorted(given)}

    def build(self, model: Model) -> Build:
        """Return the build of a designed estimator. It is built and tried again whenever one of its files changes."""
        key = repr((replace(self, parameters=None), self._parameter_names, os.getcwd(), os.environ.get("CC")))
        cached = _BUILDS.get(key)
        if cached is None or _stamps(cached.build.files) != cached.stamps:
            build = self._new_build(model)
            cached = _BUILDS[key] = _CachedBuild(build, _stamps(build.files))
        return cached.build

    @abstractmethod
    def _checked(self) -> Self:
        """Return a copy in which the fields of the subclass are checked."""

    @abstractmethod
    def _new_build(self, model: Model) -> Build:
        """Build the code, and try it out."""

    def init(self, *_: object) -> NoReturn:
        raise InputError(f"method {self._METHOD} has no JAX functions. Put it in a Study, and simulate that.")

    def step(self, *_: object) -> NoReturn:
        self.init()
