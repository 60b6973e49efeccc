"""The settings of a fit: which model to fit, and to which files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from socmc.cell.spec import MAX_RC_PAIRS
from socmc.errors import InputError, as_list, check_count, check_flag, check_name, check_number
from socmc.logs.source import LogSource, as_source
from socmc.plant.initial_soc import check_initial_soc
from socmc.study.stored_form import FORMS, form

AXIS_UNITS = ("Ah", "mAh", "percent", "fraction", "s", "min", "h")
NO_LOGS = (
    "identify.logs is empty. Give dynamic logs, as in 'identify.logs=[hppc.csv,drive.csv]'. Or give a datasheet's "
    "curves, as in 'identify.curves=[{path:1c.csv,c_rate:1},{path:2c.csv,c_rate:2}]'."
)
_CURVE_KEYS = ("current_a", "c_rate", "temperature_c", "unit")


@dataclass(frozen=True)
class DynamicLog:
    """A log under a changing load, to fit a cell to or to validate a cell on."""

    source: LogSource
    """The file and how to read it. Give a `LogSource` or a path."""
    initial_soc: float | str | None = None
    """The SOC at the start of the log: a number from 0 to 1, `rest` or `peak`.

    `rest` reads the SOC from the first voltage. `peak` says that the cell is full at the log's fullest point. With
    None, the cell is taken to start full. If the voltage contradicts that, the start is found from the voltage, or
    socmc asks for it.
    """
    temperature_c: float | None = None
    """The cell's temperature in °C. It replaces any temperature in the log. None means the log's own.

    A fit over temperature needs it for each log that has no temperature.
    """


def as_dynamic_log(key: str, entry: object) -> DynamicLog:
    log = entry if isinstance(entry, DynamicLog) else DynamicLog(as_source(key, entry))
    check_initial_soc(f"{key}.initial_soc", log.initial_soc)
    if log.temperature_c is not None:
        check_number(f"{key}.temperature_c", log.temperature_c, at_least=-100, at_most=150)
    return DynamicLog(as_source(key, log.source), log.initial_soc, log.temperature_c)


@dataclass(frozen=True)
class DischargeCurve:
    """A discharge curve from a datasheet: the voltage against the charge, in a steady discharge from full."""

    source: LogSource
    """The file with the curve's points. Give a path, or a `LogSource` to choose the sheet or the voltage's column."""
    current_a: float | None = None
    """The discharge current, in amperes. Its sign is ignored. Give either `current_a` or `c_rate`."""
    c_rate: float | None = None
    """The discharge current as a C-rate, in place of `current_a`.

    The rate refers to `identify.capacity_ah`. If that is not set, it refers to the largest charge of any curve.
    """
    temperature_c: float | None = None
    """The temperature of the discharge, in °C. None means 25 °C."""
    unit: str | None = None
    """The unit of the curve's horizontal axis: `Ah`, `mAh`, `percent`, `fraction`, `s`, `min` or `h`.

    Give it if the file's header has no unit.
    """


def as_curve(key: str, entry: object) -> DischargeCurve:
    """From a `DischargeCurve`, or a mapping that has its fields beside the keys of a `LogSource`."""
    if isinstance(entry, Mapping):
        own = {name: value for name, value in entry.items() if name in _CURVE_KEYS}
        names = [*_CURVE_KEYS, *(field.name for field in fields(LogSource))]
        keys = {check_name(key, name, names): value for name, value in entry.items() if name not in own}
        entry = DischargeCurve(as_source(key, keys), **own)
    if not isinstance(entry, DischargeCurve) or (entry.current_a is None) == (entry.c_rate is None):
        raise InputError(f"{key} needs either current_a or c_rate, as in {{path:FILE,current_a:2}}.")
    rate = "c_rate" if entry.current_a is None else "current_a"
    size = abs(check_number(f"{key}.{rate}", getattr(entry, rate)))  # Some datasheets give a discharge a minus sign.
    check_number(f"{key}.{rate}", size, above=0)
    if entry.temperature_c is not None:
        check_number(f"{key}.temperature_c", entry.temperature_c, at_least=-100, at_most=150)
    if entry.unit is not None:
        check_name(f"{key}.unit", entry.unit, AXIS_UNITS)
    if (source := as_source(key, entry.source)).path is None:
        raise InputError(f"{key} has no path. Write it as in {{path:FILE,current_a:2}}.")
    return replace(entry, source=source, **{rate: size})  # type: ignore[arg-type]


def _refuse_own_capacity(key: str, entry: LogSource | DynamicLog) -> None:
    if (entry.source if isinstance(entry, DynamicLog) else entry).capacity_ah is not None:
        raise InputError(
            f"{key}.capacity_ah: all the logs of a fit have one capacity, which identify.capacity_ah sets. "
            "To check the fit on a worn cell's log, use task=validate."
        )


@dataclass(frozen=True, kw_only=True)
class Identification:
    """What to fit a cell to, and which model to fit. The fields are the keys under `identify.`.

    `ocv`, `logs` and `validation` each take one file or a list. A file is a path or a `LogSource`. In `logs` and
    `validation` it may also be a `DynamicLog`.
    """

    ocv: tuple[LogSource, ...] = ()
    """The files that give the open-circuit voltage (OCV).

    They hold a slow discharge and charge, steps with long rests, or a table of the OCV. Without any, the OCV comes from
    `curves`, or from the rests in `logs`.
    """
    logs: tuple[DynamicLog, ...] = ()
    """The logs to fit the circuit to, such as pulse tests, drive cycles and charges."""
    validation: tuple[DynamicLog, ...] = ()
    """Logs to test the fitted cell on. They take no part in the fit."""
    name: str = "fitted"
    """The cell's name, which is stored in `cell.yaml`."""
    source: str | None = None
    """A note on where the data came from, which is stored in `cell.yaml`. None means the names of the logs."""
    capacity_ah: float | None = None
    """The capacity in ampere-hours. None means the charge of the slow discharge."""
    rc_pairs: int | str = "auto"
    """The number of RC pairs, from 0 to 3, or `auto`.

    `auto` first fits two pairs. It then tries one pair if the residual is only noise, and three pairs otherwise. A pair
    is kept only if it lowers the cross-validated error by 2%.
    """
    hysteresis: bool | str = "auto"
    """Whether to fit a hysteresis: true, false or `auto`.

    `auto` fits it if half the gap between the slow test's discharge and charge is worth 10 points of SOC, as on LFP.
    """
    over_soc: bool = True
    """Whether the circuit's parameters are tables over SOC. If false, they do not depend on SOC."""
    over_temperature: bool | str = "auto"
    """Whether the circuit's parameters are Arrhenius tables over temperature: true, false or `auto`.

    The tables have two knots, or three if they span more than 25 °C. `auto` makes tables if the logs' median
    temperatures under load differ by 8 °C, or if the logs span over 10 °C under load. Without tables, the cell covers
    at most 5 °C to each side of its logs' median temperature.
    """
    method: str = "swarm"
    """How the fit finds its starting point: `swarm` searches with a particle swarm, and `pulses` fits each pulse."""
    refine: bool = True
    """Whether to refine the starting point by gradient descent.

    `method=pulses` with `refine=false` is the pure pulse method, which has no optional terms and no cross-validation.
    """
    refine_ocv: bool = True
    """Whether the files in `logs` may correct the OCV."""
    max_tau_s: float = 600.0
    """The longest time constant of an RC pair, in seconds. A longer one tends to stand in for errors in the OCV."""
    curves: tuple[DischargeCurve, ...] = ()
    """The discharge curves of a datasheet. Without `logs`, they give the whole cell. With `logs`, they give its OCV."""
    chemistry: str = "auto"
    """The chemistry whose typical values are assumed where the curves say nothing: `nmc`, `lfp` or `auto`.

    `nmc` also stands for NCA and LCO. `auto` chooses `lfp` if the voltage is flat between SOC 0.3 and 0.8.
    """

    def __post_init__(self) -> None:
        for key, convert in (("ocv", as_source), ("logs", as_dynamic_log), ("validation", as_dynamic_log)):
            entries = [convert(f"identify.{key}[{j}]", entry) for j, entry in enumerate(as_list(getattr(self, key)))]
            object.__setattr__(self, key, tuple(entries))
            for j, entry in enumerate(entries):
                _refuse_own_capacity(f"identify.{key}[{j}]", entry)
        if self.rc_pairs != "auto":
            check_count("identify.rc_pairs", self.rc_pairs, at_least=0, at_most=MAX_RC_PAIRS)
        curves = [as_curve(f"identify.curves[{j}]", entry) for j, entry in enumerate(as_list(self.curves))]
        object.__setattr__(self, "curves", tuple(curves))
        check_name("identify.chemistry", self.chemistry, ("auto", "nmc", "lfp"))
        if not (self.logs or self.curves or self.ocv):
            raise InputError(NO_LOGS)
        if self.capacity_ah is not None:
            check_number("identify.capacity_ah", self.capacity_ah, above=0)
        for key in ("hysteresis", "over_temperature"):
            if getattr(self, key) != "auto":
                check_flag(f"identify.{key}", getattr(self, key))
        for key in ("over_soc", "refine", "refine_ocv"):
            check_flag(f"identify.{key}", getattr(self, key))
        check_name("identify.method", self.method, ("swarm", "pulses"))
        check_number("identify.max_tau_s", self.max_tau_s, above=0)


FORMS[DynamicLog] = form("DynamicLog", "source initial_soc temperature_c")
FORMS[DischargeCurve] = form("DischargeCurve", "source current_a c_rate temperature_c unit")
FORMS[Identification] = form(
    "Identification",
    "ocv logs validation name source capacity_ah rc_pairs hysteresis over_soc over_temperature method refine "
    "refine_ocv max_tau_s",
)
