"""Reading and writing `cell.yaml`, and the built-in cells, which are files of the same format."""

import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import SupportsFloat, cast

from socmc.array_types import Json, JsonObject
from socmc.cell.curves import ArrheniusTable, Ocv, OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.cell.spec import Cell, ChargeResistance, Hysteresis, RcPair, TauPair
from socmc.cell.uncertainty import Coverage, CoveredRegion, LoadError, ModelError
from socmc.errors import (
    InputError,
    SocmcWarning,
    check_flag,
    check_name,
    check_number,
    check_path,
    check_type,
    wrong_type,
)
from socmc.logs.span import LogSpan
from socmc.support.atomic import save_text
from socmc.support.text_files import printable
from socmc.support.yaml_files import check_version, read_yaml, to_yaml

FORMAT_VERSION = 5
"""Each version has only added optional keys, so one reader serves them all."""
_REQUIRED = ("capacity_ah", "ocv", "r0_ohm")
KEYS = (
    "name", "source", "capacity_ah", "cutoff_v", "measured_at_c", "charge_efficiency", "ocv", "ocv_shift_v", "r0_ohm",
    "r0_exchange_a", "r0_at_surface", "rc", "charge_resistance", "hysteresis", "hysteresis_law", "poor_fit", "assumed",
    "coverage", "model_error", "load_error", "uncertainty", "correlation_order", "correlation", "fitted_on",
)  # fmt: skip
"""The keys of a `cell.yaml`, in the order in which they are written."""
_UNLIKELY_TO_BE_SORTED = 4
"""A fit writes at least so many factors, and not in the order of the alphabet."""


def load_cell(path: str | Path) -> Cell:
    """Read a cell from a `cell.yaml` file. A missing or invalid file raises `InputError`.

    Args:
        path: The file's path. Files of earlier format versions are read too.

    Returns:
        The cell.
    """
    check_path("path", path)
    document = read_yaml(path)
    try:
        return cell_from_mapping(document, printable(Path(path).stem))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def builtin_cell_names() -> list[str]:
    return sorted(Path(file.name).stem for file in (resources.files("socmc.conf") / "cell").iterdir())


def builtin_cell(name: str) -> Cell:
    """Load one of the cells that come with socmc.

    Args:
        name: The name that `cell=NAME` takes on the command line, such as `panasonic_18650pf` or `a123_26650`.

    Returns:
        The cell.
    """
    check_name("cell", name, builtin_cell_names())
    with resources.as_file(resources.files("socmc.conf") / "cell" / f"{name}.yaml") as path:
        return load_cell(path)


def is_from_a_paper(cell: Cell) -> bool:
    """Whether it is one of the built-in cells that papers print. They come with no data, and so with no model error."""
    return (
        cell.model_error is None and cell.name in builtin_cell_names() and cell.source == builtin_cell(cell.name).source
    )


def as_cell(key: str, cell: object) -> Cell:
    """Accept a `Cell`, the name of a built-in cell or the path of a `cell.yaml`. Messages call the value `key`."""
    if isinstance(cell, Cell):
        return cell
    if not isinstance(cell, str | PathLike):
        raise wrong_type(key, cell, "a Cell (such as fit.cell), a built-in cell's name or the path of a cell.yaml")
    is_name = isinstance(cell, str) and cell.isidentifier() and not Path(cell).is_file()
    if is_name:
        return builtin_cell(check_name(key, cell, builtin_cell_names()))
    try:
        return load_cell(Path(cell))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def cell_from_mapping(document: Json, default_name: str = "cell") -> Cell:
    """Make a cell from the contents of a `cell.yaml`."""
    check_version(document, FORMAT_VERSION)
    optional = tuple(key for key in KEYS if key not in _REQUIRED)
    given = _fields("", document, _REQUIRED, ("format_version", *optional))
    given.pop("format_version", None)
    _put_in_correlation_order(given)
    readers: dict[str, Callable[[str, Json], object]] = {
        **dict.fromkeys(("name", "source", "poor_fit"), lambda _, node: str(node)),
        **dict.fromkeys(("r0_ohm", "r0_exchange_a", "ocv_shift_v"), _parameter),
        "model_error": lambda key, node: ModelError(**_fields(f"{key}.", node, ModelError._fields)),
        "load_error": lambda key, node: LoadError(**_fields(f"{key}.", node, LoadError._fields)),
        "ocv": lambda _, node: _ocv(node),
        "rc": lambda key, node: tuple(_pair(f"{key}[{j}]", pair) for j, pair in enumerate(_list(key, node))),
        "assumed": lambda key, node: tuple(map(str, _list(key, node))),
        "charge_resistance": _charge_resistance,
        "hysteresis": _hysteresis,
        "coverage": _coverage,
        "uncertainty": _standard_deviations,
        "correlation": _rows,
        "fitted_on": lambda key, node: tuple(_span(f"{key}[{j}]", span) for j, span in enumerate(_list(key, node))),
    }
    read: JsonObject = {key: readers[key](key, node) if key in readers else node for key, node in given.items()}
    read.setdefault("name", default_name)
    return Cell(**read)


def _put_in_correlation_order(given: JsonObject) -> None:
    """Edit `given` in place. A `Cell` has its `uncertainty` in the order of the rows of its `correlation`."""
    order, spreads = given.pop("correlation_order", None), given.get("uncertainty")
    if "correlation" not in given or not isinstance(spreads, Mapping):
        return
    if order is None:
        if len(spreads) >= _UNLIKELY_TO_BE_SORTED and list(spreads) == sorted(spreads, key=str):
            text = (
                "The keys of the cell's uncertainty look sorted, and its correlation is read in their order. "
                "Add correlation_order to its file, with the factors in the order of the matrix's rows."
            )
            warnings.warn(text, SocmcWarning, stacklevel=1)
    elif sorted(_list("correlation_order", order), key=str) == sorted(spreads, key=str):
        given["uncertainty"] = {name: spreads[name] for name in order}
    else:
        factors = ", ".join(map(str, spreads))
        raise InputError(f"correlation_order must list each factor of uncertainty once: {factors}.")


def cell_to_yaml(cell: Cell) -> str:
    """The text of the cell's `cell.yaml`."""
    document: JsonObject = {"format_version": FORMAT_VERSION, **{key: getattr(cell, key, None) for key in KEYS}}
    document["uncertainty"] = dict(cell.uncertainty) if cell.uncertainty else None
    document["correlation_order"] = list(dict(cell.uncertainty or ())) if cell.correlation else None
    for key in ("r0_at_surface", "hysteresis_law", "fitted_on", "assumed"):
        if document[key] == getattr(Cell, key):  # Only a cell that uses one of these shows its key.
            del document[key]
    return to_yaml({key: _node(value) for key, value in document.items() if value not in (None, "")})


def save_cell(cell: Cell, path: str | Path) -> None:
    """Write a cell to a `cell.yaml` file. `load_cell` reads that file back as the same cell.

    Args:
        cell: The cell to write.
        path: The file's path. An existing file is replaced.
    """
    save_text(check_path("path", path), cell_to_yaml(check_type("cell", cell, Cell)))


def _node(value: object) -> Json:
    """A part of a cell, as the numbers, lists and mappings that the file holds."""
    if isinstance(value, Table):
        value = _table_fields(value)
    elif isinstance(value, PolynomialOcv):
        value = {"polynomial": value.coefficients}
    elif isinstance(value, TableOcv | OcvOverTemperature | TauPair | ChargeResistance | CoveredRegion):
        value = vars(value)
    elif isinstance(value, Coverage):
        value = {**vars(value), "regions": value.regions or None}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _node(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_node(item) for item in value]
    return value if isinstance(value, str | int) else float(cast(SupportsFloat, value))


def _table_fields(table: Table) -> JsonObject:
    """Only a table with both axes is written as rows. Any other is written as one list."""
    law = {"arrhenius": True} if isinstance(table, ArrheniusTable) else {}
    axes = {key: getattr(table, key) for key in ("soc", "temperature_c") if getattr(table, key)}
    values = table.values if len(axes) == 2 else [value for row in table.values for value in row]
    return {**law, **axes, "values": values}


def _fields(prefix: str, node: Json, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> JsonObject:
    """Check the keys of a mapping, and return its entries that have a value."""
    where = prefix.rstrip(".") or "the cell"
    if not isinstance(node, Mapping):
        raise InputError(f"{where} must be a mapping with the keys {', '.join(required)}.")
    for key in node:
        check_name(f"a key of {where}", key, required + optional)
    for key in required:
        if node.get(key) is None:
            raise InputError(f"{prefix}{key} is missing.")
    return {key: value for key, value in node.items() if value is not None}


def _list(key: str, node: Json) -> tuple[Json, ...]:
    if not isinstance(node, list | tuple):
        raise InputError(f"{key} must be a list, not {node!r}.")
    return tuple(node)


def _rows(key: str, node: Json) -> tuple[tuple[Json, ...], ...]:
    return tuple(_list(f"each row of {key}", row) for row in _list(key, node))


def _parameter(key: str, node: Json) -> float | Table:
    """Read a table. Anything else is passed on as it is, for `Cell` to check as a number."""
    if not isinstance(node, Mapping):
        return node
    given = _fields(f"{key}.", node, ("values",), ("soc", "temperature_c", "arrhenius"))
    kind = ArrheniusTable if check_flag(f"{key}.arrhenius", given.get("arrhenius", False)) else Table
    soc, temperature, values = (_list(f"{key}.{k}", given.get(k, ())) for k in ("soc", "temperature_c", "values"))
    if soc and temperature:
        return kind(_rows(f"{key}.values", values), soc, temperature)
    rows = tuple((value,) for value in values) if temperature else (values,)
    return kind(rows, soc, temperature)


def _pair(key: str, node: Json) -> RcPair | TauPair:
    given = _fields(f"{key}.", node, ("r_ohm",), ("c_f", "tau_s", "exchange_a", "soc_per_v"))
    if ("c_f" in given) == ("tau_s" in given):
        raise InputError(f"{key} needs either c_f or tau_s, and has {'both' if 'c_f' in given else 'neither'}.")
    if "c_f" in given and (others := sorted(given.keys() - set(RcPair._fields))):
        raise InputError(f"{key}.{others[0]} needs the pair's tau_s, which is R times C, in place of c_f.")
    kind = RcPair if "c_f" in given else TauPair
    parameters = {name: _parameter(f"{key}.{name}", value) for name, value in given.items()}
    return kind(**parameters)


def _charge_resistance(key: str, node: Json) -> ChargeResistance:
    given = _fields(f"{key}.", node, ("soc",), ("r0_scale", "rc_scale", "diffusion_scale"))
    for name in given.keys() & {"r0_scale", "rc_scale"}:
        given[name] = _parameter(f"{key}.{name}", given[name])
    return ChargeResistance(**given)


def _hysteresis(key: str, node: Json) -> Hysteresis:
    given = _fields(f"{key}.", node, Hysteresis._fields)
    return Hysteresis(_parameter(f"{key}.magnitude_v", given["magnitude_v"]), given["rate_per_as"])


def _coverage(key: str, node: Json) -> Coverage:
    given = _fields(f"{key}.", node, ("soc", "current_a"), ("temperature_c", "regions"))
    listed = enumerate(_list(f"{key}.regions", given.pop("regions", ())))
    regions = tuple(_region(f"{key}.regions[{place}]", region) for place, region in listed)
    return Coverage(**_ranges(key, given), regions=regions)


def _region(key: str, node: Json) -> CoveredRegion:
    given = _fields(f"{key}.", node, ("soc", "current_a", "held_current_a"), ("temperature_c",))
    return CoveredRegion(**_ranges(key, given))


def _ranges(key: str, given: JsonObject) -> JsonObject:
    return {name: _list(f"{key}.{name}", limits) for name, limits in given.items()}


def _span(key: str, node: Json) -> LogSpan:
    digest, start_s, end_s = map(_fields(f"{key}.", node, LogSpan._fields).get, LogSpan._fields)
    return LogSpan(str(digest), check_number(f"{key}.start_s", start_s), check_number(f"{key}.end_s", end_s))


def _standard_deviations(key: str, node: Json) -> tuple[tuple[str, float], ...] | None:
    if not isinstance(node, Mapping):
        raise InputError(f"{key} must be a mapping from factors to standard deviations.")
    return tuple(node.items()) or None


def _ocv(node: Json) -> Ocv | OcvOverTemperature:
    if not (isinstance(node, Mapping) and "curves" in node):
        return _curve(node)
    given = _fields("ocv.", node, ("temperature_c", "curves"))
    curves = tuple(_curve(curve) for curve in _list("ocv.curves", given["curves"]))
    return OcvOverTemperature(_list("ocv.temperature_c", given["temperature_c"]), curves)


def _curve(node: Json) -> Ocv:
    if isinstance(node, Mapping) and "polynomial" in node:
        return PolynomialOcv(_list("ocv.polynomial", _fields("ocv.", node, ("polynomial",))["polynomial"]))
    given = _fields("ocv.", node, ("soc", "voltage_v"), ("polynomial", "curves"))
    return TableOcv(_list("ocv.soc", given["soc"]), _list("ocv.voltage_v", given["voltage_v"]))
