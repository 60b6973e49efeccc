"""`method:python`: a plain function, in the form of McMaster University's SOC benchmark."""

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning, check_flag, check_number
from socmc.estimators.base import gains, static
from socmc.foreign.base import Build, Foreign, near
from socmc.foreign.exchange import CONSTANTS, FIELDS
from socmc.foreign.trial import try_out
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes

_BENCHMARK_PERIOD_S = 1.0
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""There is a process for each core already."""


@gains
class PythonFunction(Foreign):
    """`(X, z) -> (soc, z)`, with `X = [current, voltage, temperature]`, discharge negative, and `z` None at first."""

    _METHOD = "python"

    function: Any = static(None)
    """`module.name`, or a function that can be imported so. It gets `parameters` as keywords."""
    fresh: bool = static(True)
    """Load the user's modules anew for each scenario. Without it, the function must keep all its state in `z`."""
    timeout_s: float = static(10.0)
    """By the clock, for one call. The first may have a network to load."""

    def design(self, model: Model) -> Self:
        if model.dt_s != _BENCHMARK_PERIOD_S:
            message = f"it is called every {model.dt_s:g} s, but is not told so. The benchmark's form assumes 1 s."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        return super().design(model)

    def _checked(self) -> Self:
        return replace(
            self,
            function=_dotted(self.function),
            fresh=check_flag("fresh", self.fresh),
            timeout_s=check_number("timeout_s", self.timeout_s, above=0),
        )

    def _built(self, model: Model) -> Build:
        with tempfile.NamedTemporaryFile() as listing:
            trial = try_out("function", self._launch(listing.name), list(self.parameters.values()), model)
            read = {near(os.fsdecode(name)) for name in listing.read().split(b"\0") if name}
        name = f"{self.function}, which is told no guess"
        return Build(name, self._launch(None), file_hashes(file for file in sorted(read) if file.is_file()), trial)

    def _launch(self, listing: str | None) -> Launch:
        settings = {
            "function": self.function,
            "parameters": list(self.parameters),
            "fresh": self.fresh,
            "path": [os.path.abspath(folder) for folder in (*sys.path, ".")],
            "listing": listing,
            "fields": FIELDS,
            **CONSTANTS,
        }
        program = [sys.executable, "-P", str(Path(__file__).with_name("python_worker.py"))]
        environment = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
        return Launch(program, [json.dumps(settings)], environment, self.timeout_s)


def _dotted(function: Any) -> str:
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


def python_functions(estimators: Mapping[str, Any]) -> list[str]:
    """The labels of those that are one."""
    return [label for label, each in estimators.items() if isinstance(each, PythonFunction)]
