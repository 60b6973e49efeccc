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
    """A log to fit or to validate on."""

    source: LogSource
    initial_soc: float | str | None = None
    """The SOC at the start of the log, or one of two words.

    "rest" reads it from the first voltage, and "peak" says that the cell is full at the log's fullest point. By default
    the cell starts full. If the voltage contradicts that, the start is found from the voltage, or the user is asked.
    """
    temperature_c: float | None = None
    """If this is given, it replaces the temperature in the log."""


def as_dynamic_log(key: str, entry: object) -> DynamicLog:
    log = entry if isinstance(entry, DynamicLog) else DynamicLog(as_source(key, entry))
    check_initial_soc(f"{key}.initial_soc", log.initial_soc)
    if log.temperature_c is not None:
        check_number(f"{key}.temperature_c", log.temperature_c, at_least=-100, at_most=150)
    return DynamicLog(as_source(key, log.source), log.initial_soc, log.temperature_c)


@dataclass(frozen=True)
class DischargeCurve:
    """A datasheet's curve: the voltage over the charge, in a steady discharge from full."""

    source: LogSource
    """A path will do. A `LogSource` can choose the sheet, or the column of the voltage."""
    current_a: float | None = None
    c_rate: float | None = None
    """In place of `current_a`. It counts in `identify.capacity_ah`, or else in the largest charge of any curve."""
    temperature_c: float | None = None
    """By default it is 25 °C."""
    unit: str | None = None
    """The unit of the axis, if the header has none: Ah, mAh, percent, fraction, s, min or h."""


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
    """The keys under `identify.`.

    `ocv`, `logs` and `validation` each take one file or a list. A file is a path or a `LogSource`, and in the last two
    it may also be a `DynamicLog`.
    """

    ocv: tuple[LogSource, ...] = ()
    """A slow test, steps with long rests, or a table of the OCV. Without any, `curves` or `logs` give the OCV."""
    logs: tuple[DynamicLog, ...] = ()
    validation: tuple[DynamicLog, ...] = ()
    name: str = "fitted"
    source: str | None = None
    capacity_ah: float | None = None
    rc_pairs: int | str = "auto"
    hysteresis: bool | str = "auto"
    over_soc: bool = True
    over_temperature: bool | str = "auto"
    method: str = "swarm"
    refine: bool = True
    refine_ocv: bool = True
    max_tau_s: float = 600.0
    curves: tuple[DischargeCurve, ...] = ()
    """A datasheet's discharge curves. Without `logs`, they give the whole cell. With `logs`, they give its OCV."""
    chemistry: str = "auto"
    """What is assumed where curves say nothing: "nmc", which also stands for NCA and LCO, or "lfp"."""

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
