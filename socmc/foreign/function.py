"""`method:python`: a plain function, in the form of McMaster University's SOC benchmark."""

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Self

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning, check_flag, check_number
from socmc.estimators.base import Estimator, gains, static
from socmc.foreign.base import Build, Foreign, project_path
from socmc.foreign.exchange import CONSTANTS, FIELDS
from socmc.foreign.imports import users_modules
from socmc.foreign.trial import try_out
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes

_BENCHMARK_PERIOD_S = 1.0
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""These are set to 1 by default, because there is already a worker for each core."""


@gains
class PythonFunction(Foreign):
    """An estimator that is a plain Python function, without JAX. This is `method:python`.

    socmc calls it for each sample as `soc, z = function(X, z)`. `X` is `[current, voltage, temperature]`, and here
    discharge current is negative. A missing voltage is NaN. `z` is the function's own state, and is None in the first
    call. The function is told neither the initial guess nor the time step.
    """

    _METHOD = "python"

    function: str | Callable[..., object] | None = static(None)
    """The function's name as `MODULE.NAME`, which you must give. The module can be in the current folder, in the folder
    of `--config-dir`, or installed. In Python you can also pass the imported function itself."""
    fresh: bool = static(True)
    """Whether to load your modules again for each scenario. If that is slow, set this to false, and keep all of the
    function's state in `z`."""
    timeout_s: float = static(10.0)
    """The wall-clock time that one call may take, in seconds. The default is long, because the first call may have to
    load a neural network."""

    def design(self, model: Model) -> Self:
        if model.dt_s != _BENCHMARK_PERIOD_S:
            message = f"it is called every {model.dt_s:g} s, but is not told so. The benchmark's form assumes 1 s."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        return super().design(model)

    def _checked(self) -> Self:
        return replace(
            self,
            function=_dotted_name(self.function),
            fresh=check_flag("fresh", self.fresh),
            timeout_s=check_number("timeout_s", self.timeout_s, above=0),
        )

    def _new_build(self, model: Model) -> Build:
        with tempfile.NamedTemporaryFile() as listing:
            trial = try_out("function", self._launch(listing.name), self._parameter_values, model)
            read = {project_path(os.fsdecode(name)) for name in listing.read().split(b"\0") if name}
        # The trial does not come to an import on a branch that only later samples take.
        modules = users_modules([str(self.function).rpartition(".")[0]], _search_path())
        read |= set(map(project_path, modules.values()))
        name = f"{self.function}, which is told no guess"
        return Build(name, self._launch(None), file_hashes(file for file in sorted(read) if file.is_file()), trial)

    def _launch(self, listing: str | None) -> Launch:
        """If `listing` names a file, the worker lists in it the user's files that the function reads."""
        settings = {
            "function": self.function,
            "parameters": self._parameter_names,
            "fresh": self.fresh,
            "path": _search_path(),
            "listing": listing,
            "fields": FIELDS,
            **CONSTANTS,
        }
        program = [sys.executable, "-P", str(Path(__file__).with_name("python_worker.py"))]
        environment = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
        return Launch(program, [json.dumps(settings)], environment, self.timeout_s)


def _search_path() -> list[str]:
    return [os.path.abspath(folder) for folder in (*sys.path, ".")]


def _dotted_name(function: object) -> str:
    if callable(function):
        module, name = getattr(function, "__module__", "__main__"), getattr(function, "__qualname__", "")
        if module == "__main__" or not name.isidentifier():
            raise InputError(
                "function runs in other processes, which must import it. Define it at the top level of a file of its "
                "own, and import it from there."
            )
        return f"{module}.{name}"
    parts = str(function).split(".")
    if len(parts) < 2 or parts[-1] == "py" or not all(part.isidentifier() for part in parts):
        raise InputError(f"function must be MODULE.NAME, such as my_net.estimate for my_net.py; not {function!r}.")
    return str(function)


def python_functions(estimators: Mapping[str, Estimator]) -> list[str]:
    """Return the labels of the estimators that are Python functions."""
    return [label for label, each in estimators.items() if isinstance(each, PythonFunction)]
