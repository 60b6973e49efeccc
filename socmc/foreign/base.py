"""What the estimators that run outside JAX share: parameters, and being made ready once."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning, check_number
from socmc.estimators.base import Estimator, gains
from socmc.foreign.exchange import MOST_PARAMETERS, TAKES_CELLS
from socmc.foreign.trial import Trial
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes

_PERCENT_SOC = 5.0
"""Of a half-full cell. No fraction is this large."""


class Build(NamedTuple):
    name: str
    """For a report."""
    launch: Launch
    hashes: dict[str, str]
    """Of all the files that the code is made from, as they were then."""
    trial: Trial
    folder: Any = None
    """What was built lasts as long as this."""

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(map(Path, self.hashes))

    @property
    def takes_cells(self) -> bool:
        """Whether it gets all of a pack's voltages, and not their mean."""
        return bool(self.trial.hooks & TAKES_CELLS)

    def changed_files(self) -> list[str]:
        now = file_hashes(file for file in self.files if file.is_file())
        return [name for name, digest in self.hashes.items() if now.get(name) != digest]


_BUILDS: dict[str, tuple[Build, list[Any]]] = {}
"""By settings, with their files' stamps. Tuning designs an estimator thousands of times."""


def _stamps(files: tuple[Path, ...]) -> list[Any]:
    return [file.exists() and (file.stat().st_mtime_ns, file.stat().st_size) for file in files]


def near(path: str | Path) -> Path:
    """Relative if it lies in this folder, so that a project's identity does not change when it is moved."""
    whole = Path(os.path.abspath(path))
    return whole.relative_to(Path.cwd()) if whole.is_relative_to(Path.cwd()) else whole


@gains
class Foreign(Estimator):
    parameters: Any = None
    """Numbers by name, which `task=tune` moves."""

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
        """Of a designed estimator. It is built and tried anew whenever one of its files has changed."""
        key = repr((replace(self, parameters=list(self.parameters)), os.getcwd(), os.environ.get("CC")))
        if key not in _BUILDS or _stamps(_BUILDS[key][0].files) != _BUILDS[key][1]:
            build = self._built(model)
            _BUILDS[key] = build, _stamps(build.files)
        return _BUILDS[key][0]

    @abstractmethod
    def _checked(self) -> Self:
        """With its own fields checked."""

    @abstractmethod
    def _built(self, model: Model) -> Build: ...

    def init(self, *_: Any) -> NoReturn:
        raise InputError(f"method {self._METHOD} has no JAX functions. Put it in a Study, and simulate that.")

    def step(self, *_: Any) -> NoReturn:
        self.init()
