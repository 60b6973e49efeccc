"""Finding out which tool a file or an object is from, and reading its circuit."""

import json
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from socmc.errors import InputError
from socmc.other_tools import esc, pybamm_parameters, simscape, thevenin_parameters
from socmc.other_tools.circuit import ToolCircuit
from socmc.other_tools.matlab_file import read_variables, structs_in
from socmc.support import yaml_limits
from socmc.support.text_files import decode, read_bytes

_Reader = Callable[[Mapping[str, Any], float], ToolCircuit]
_READERS: tuple[tuple[Callable[[Mapping[str, Any]], bool], _Reader], ...] = (
    (esc.is_esc, esc.esc_circuit),
    (thevenin_parameters.is_thevenin, thevenin_parameters.thevenin_circuit),
    (pybamm_parameters.is_pybamm, pybamm_parameters.pybamm_circuit),
    (simscape.is_simscape, simscape.simscape_circuit),
)
_WHAT_IS_READ = (
    "socmc reads Plett's ESC struct and Simscape's SOC_vec, V0_mat, R0_mat and AH from a MAT file; thevenin's YAML; "
    "and PyBaMM's circuit parameters as JSON or in a Python file."
)


def circuit_in(parameters: Mapping[str, Any], temperature_c: float) -> ToolCircuit:
    return _chosen({"parameters": parameters}, None, temperature_c)


def circuit_in_file(path: Path, struct: str | None, temperature_c: float, run_code: bool) -> ToolCircuit:
    head = read_bytes(path, 128)
    try:
        return _chosen(_named_parameters(path, head, run_code), struct, temperature_c)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _chosen(named: Mapping[str, Any], struct: str | None, temperature_c: float) -> ToolCircuit:
    found = {name: read for name, each in named.items() for recognises, read in reversed(_READERS) if recognises(each)}
    if not found:
        raise InputError(f"no circuit was recognised in it. {_WHAT_IS_READ}")
    names = [name for name in found if struct is None or name == struct]
    if len(names) != 1:
        raise InputError(f"choose one of its circuits in import.struct: {', '.join(found)}.")
    return found[names[0]](named[names[0]], temperature_c)


def _named_parameters(path: Path, head: bytes, run_code: bool) -> Mapping[str, Any]:
    """Every set of parameters that the file has, by the name that `import.struct` would give it."""
    if head.startswith(b"MATLAB"):
        return dict(structs_in(read_variables(path, is_hdf5=head.startswith(b"MATLAB 7.3"))))
    if path.suffix.lower() == ".py":
        return _of_python(path, run_code)
    if path.suffix.lower() in (".m", ".mlx", ".slx", ".mdl"):
        raise InputError("run it in MATLAB, and save its variables with save('cell.mat'). Then import that file.")
    text = decode(path)
    try:
        if not text.lstrip().startswith("{"):
            yaml_limits.check_extent(path, text)
            document = thevenin_parameters.parameters_in_yaml(text, run_code)
        elif isinstance(document := json.loads(text), dict) and pybamm_parameters.is_pybamm(document):
            document = _with_pybamms_functions(document)
    except (yaml.YAMLError, json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"it is not valid YAML or JSON ({' '.join(str(error).split())[:200]}). {_WHAT_IS_READ}"
        ) from None
    return {"parameters": document} if hasattr(document, "keys") else {}


def _with_pybamms_functions(document: Mapping[str, Any]) -> Any:
    """PyBaMM is needed only if the file has more than numbers."""
    if not any(isinstance(value, dict | list) for value in document.values()):
        return document
    pybamm = pybamm_parameters.imported_pybamm()
    try:
        return pybamm.ParameterValues.from_json(document)
    except Exception as error:  # PyBaMM has no exception of its own for this.
        raise InputError(f"PyBaMM cannot read it ({type(error).__name__}: {error}). Write it with to_json.") from None


def _of_python(path: Path, run_code: bool) -> Mapping[str, Any]:
    """A file of PyBaMM's has the function `get_parameter_values`. Any other has its parameters in a variable."""
    if not run_code:
        raise InputError("this is Python, and would run with your rights. If you trust it, add import.run_code=true.")
    try:
        variables = runpy.run_path(str(path))
        if callable(function := variables.get("get_parameter_values")):
            return {"get_parameter_values": function()}
    except Exception as error:  # It is the user's code.
        raise InputError(f"running it raised {type(error).__name__}: {error}") from None
    return {name: value for name, value in variables.items() if not isinstance(value, type) and hasattr(value, "keys")}
