"""Reading `cell.yaml`, and the built-in cells, which are files of the same format."""

import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import yaml

from socmc.cell.curves import Ocv, OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.cell.spec import Cell, Hysteresis, RcPair
from socmc.errors import InputError, check_count, check_name
from socmc.logs.text import decode

FORMAT_VERSION = 1


class _Loader(yaml.SafeLoader):
    """YAML 1.1 without its traps: 1e-3 is a number, 0100 is not octal, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> float | str:
        try:
            return float(node.value)
        except ValueError:
            return str(node.value)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?$"), "-+.0123456789")
for _tag in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


def load_cell(path: str | Path) -> Cell:
    """Read a `cell.yaml`."""
    try:
        document = yaml.load(decode(Path(path)), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(str(error) if isinstance(error, InputError) else f"{path}: not valid YAML: {error}") from None
    try:
        return cell_from_mapping(document, Path(path).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def builtin_cell_names() -> list[str]:
    return sorted(Path(file.name).stem for file in (resources.files("socmc.conf") / "cell").iterdir())


def builtin_cell(name: str) -> Cell:
    """One of the cells that `cell=NAME` selects."""
    check_name("cell", name, builtin_cell_names())
    with resources.as_file(resources.files("socmc.conf") / "cell" / f"{name}.yaml") as path:
        return load_cell(path)


def cell_from_mapping(document: Any, default_name: str = "cell") -> Cell:
    """Make a cell from the contents of a `cell.yaml`."""
    if isinstance(document, Mapping):
        version = check_count("format_version", document.get("format_version", FORMAT_VERSION))
        if version > FORMAT_VERSION:
            raise InputError(f"format_version {version} is newer than this socmc reads; upgrade socmc.")
    optional = ("format_version", "name", "source", "rc", "hysteresis", "charge_efficiency", "cutoff_v")
    given = _fields("", document, ("capacity_ah", "ocv", "r0_ohm"), optional)
    pairs = [_fields(f"rc[{j}].", pair, RcPair._fields) for j, pair in enumerate(_list("rc", given.get("rc", [])))]
    hysteresis = given.get("hysteresis")
    return Cell(
        capacity_ah=given["capacity_ah"],
        ocv=_ocv(given["ocv"]),
        r0_ohm=_parameter("r0_ohm", given["r0_ohm"]),
        rc=tuple(RcPair(**{k: _parameter(f"rc[{j}].{k}", v) for k, v in pair.items()}) for j, pair in enumerate(pairs)),
        hysteresis=None if hysteresis is None else Hysteresis(**_fields("hysteresis.", hysteresis, Hysteresis._fields)),
        charge_efficiency=given.get("charge_efficiency", 1.0),
        cutoff_v=given.get("cutoff_v"),
        name=str(given.get("name", default_name)),
        source=str(given.get("source", "")),
    )


def _fields(prefix: str, node: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
    where = prefix.rstrip(".") or "the cell"
    if not isinstance(node, Mapping):
        raise InputError(f"{where} must be a mapping with the keys {', '.join(required)}.")
    for key in node:
        check_name(f"a key of {where}", key, required + optional)
    for key in required:
        if node.get(key) is None:
            raise InputError(f"{prefix}{key} is missing.")
    return {key: value for key, value in node.items() if value is not None}


def _list(key: str, node: Any) -> tuple[Any, ...]:
    if not isinstance(node, list | tuple):
        raise InputError(f"{key} must be a list, not {node!r}.")
    return tuple(node)


def _parameter(key: str, node: Any) -> Any:
    if not isinstance(node, Mapping):
        return node
    given = {
        k: _list(f"{key}.{k}", v) for k, v in _fields(f"{key}.", node, ("values",), ("soc", "temperature_c")).items()
    }
    soc, temperature, values = given.get("soc", ()), given.get("temperature_c", ()), given["values"]
    if soc and temperature:
        return Table(tuple(_list(f"each row of {key}.values", row) for row in values), soc, temperature)
    return Table(tuple((value,) for value in values) if temperature else (values,), soc, temperature)


def _ocv(node: Any) -> Ocv | OcvOverTemperature:
    if not (isinstance(node, Mapping) and "curves" in node):
        return _curve(node)
    given = _fields("ocv.", node, ("temperature_c", "curves"))
    curves = tuple(_curve(curve) for curve in _list("ocv.curves", given["curves"]))
    return OcvOverTemperature(_list("ocv.temperature_c", given["temperature_c"]), curves)


def _curve(node: Any) -> Ocv:
    if isinstance(node, Mapping) and "polynomial" in node:
        return PolynomialOcv(_list("ocv.polynomial", _fields("ocv.", node, ("polynomial",))["polynomial"]))
    given = _fields("ocv.", node, ("soc", "voltage_v"), ("polynomial", "curves"))
    return TableOcv(_list("ocv.soc", given["soc"]), _list("ocv.voltage_v", given["voltage_v"]))
