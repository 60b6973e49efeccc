"""Reading and writing `cell.yaml`, and the built-in cells, which are files of the same format."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from socmc.cell.curves import Ocv, OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.cell.spec import Cell, Hysteresis, ModelError, RcPair
from socmc.errors import InputError, check_name
from socmc.yamlfile import check_version, read_yaml, to_yaml

FORMAT_VERSION = 2
"""Version 2 added the optional keys `uncertainty` and `model_error`."""


def load_cell(path: str | Path) -> Cell:
    """Read a `cell.yaml`."""
    document = read_yaml(path)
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
    check_version(document, FORMAT_VERSION)
    optional = ("format_version", "name", "source", "rc", "hysteresis", "charge_efficiency", "cutoff_v")
    given = _fields("", document, ("capacity_ah", "ocv", "r0_ohm"), (*optional, "uncertainty", "model_error"))
    pairs = [_fields(f"rc[{j}].", pair, RcPair._fields) for j, pair in enumerate(_list("rc", given.get("rc", [])))]
    hysteresis, error, spreads = (given.get(key) for key in ("hysteresis", "model_error", "uncertainty"))
    if not isinstance(spreads, Mapping | None):
        raise InputError("uncertainty must be a mapping from factors to standard deviations.")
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
        uncertainty=tuple(spreads.items()) if spreads else None,
        model_error=None if error is None else ModelError(**_fields("model_error.", error, ModelError._fields)),
    )


def cell_to_yaml(cell: Cell) -> str:
    """The text of the cell's `cell.yaml`."""
    document = {
        "format_version": FORMAT_VERSION,
        **{key: getattr(cell, key) for key in ("name", "source", "capacity_ah", "cutoff_v", "charge_efficiency")},
        **{key: getattr(cell, key) for key in ("ocv", "r0_ohm", "rc", "hysteresis", "model_error")},
        "uncertainty": dict(cell.uncertainty) if cell.uncertainty else None,
    }
    return to_yaml({key: _node(value) for key, value in document.items() if value not in (None, "")})


def save_cell(cell: Cell, path: str | Path) -> None:
    """Write a `cell.yaml` that `load_cell` reads back as the same cell."""
    Path(path).expanduser().write_text(cell_to_yaml(cell), encoding="utf-8")


def _node(value: Any) -> Any:
    if isinstance(value, Table):
        axes = {key: getattr(value, key) for key in ("soc", "temperature_c") if getattr(value, key)}
        value = axes | {"values": value.values if len(axes) == 2 else [x for row in value.values for x in row]}
    elif isinstance(value, PolynomialOcv):
        value = {"polynomial": value.coefficients}
    elif isinstance(value, TableOcv | OcvOverTemperature):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _node(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_node(item) for item in value]
    return value if isinstance(value, str | int) else float(value)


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
