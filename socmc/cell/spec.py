"""The description of a cell: plain numbers, checked when it is made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import (
    ArrheniusTable,
    Ocv,
    OcvOverTemperature,
    OpenCircuit,
    PolynomialOcv,
    Table,
    TableOcv,
    has_soc_axis,
    over_soc,
)
from socmc.cell.uncertainty import Coverage, LoadError, ModelError, check_correlation
from socmc.errors import InputError, check_flag, check_fraction, check_name, check_number
from socmc.logs.span import LogSpan

MAX_RC_PAIRS = 3
FITTED_TO = "Fitted to "
"""A fitted cell's `source` is this, followed by the names of the logs, unless the user gave another source."""
ON_BMS_SCALE = (
    "Its SOC scale and its capacity are those of the BMS that wrote the log, so it cannot show an error of that scale."
)
"""A cell that was fitted to a logged SOC has this in `assumed`."""
_COLDEST_C = -100.0


class RcPair(NamedTuple):
    """An RC pair: a resistance and a capacitance in parallel."""

    r_ohm: float | Table
    """The resistance, in ohms. It is a number or a `Table`, and must be above 0."""
    c_f: float | Table
    """The capacitance, in farads. It is a number or a `Table`, and must be above 0."""


@dataclass(frozen=True)
class TauPair:
    """An RC pair that is given by its resistance and its time constant.

    Unlike an `RcPair`, it can also have diffusion, and a resistance that depends on the current.
    """

    r_ohm: float | Table
    """The resistance, in ohms. It is a number or a `Table`, and must be above 0."""
    tau_s: float | Table
    """The time constant R times C, in seconds. It is a number or a `Table`, and must be above 0."""
    exchange_a: float | Table | None = None
    """The exchange current I0 of the Butler-Volmer equation, in amperes. The pair is driven by I0 asinh(I / I0) in
    place of the current I, so its resistance falls at currents above I0. The value can vary with temperature, but not
    with SOC. With None, the resistance does not depend on the current."""
    soc_per_v: float | Table | None = None
    """The diffusion coefficient, in SOC per volt. The OCV is read at a surface SOC, which lies this far below the mean
    SOC for each volt across the pair. The value can vary with temperature, but not with SOC. None means no diffusion.
    """

    @property
    def c_f(self) -> float | Table:
        """The capacitance in farads, which is `tau_s / r_ohm`. It is a `Table` if either of the two is a table."""
        tables = [parameter for parameter in (self.r_ohm, self.tau_s) if isinstance(parameter, Table)]
        soc = tuple(sorted({knot for table in tables for knot in table.soc}))
        temperature_c = tuple(sorted({knot for table in tables for knot in table.temperature_c}))
        values = tuple(
            tuple(over_soc(self.tau_s, degrees)(z) / over_soc(self.r_ohm, degrees)(z) for z in soc or (0.0,))
            for degrees in temperature_c or (0.0,)
        )
        if not tables:
            return values[0][0]
        widest = max(tables, key=lambda table: len(table.temperature_c))
        return replace(widest, values=values, soc=soc, temperature_c=temperature_c)

    def __iter__(self) -> Iterator[float | Table]:
        return iter((self.r_ohm, self.c_f))


def pair_fields(pair: RcPair | TauPair) -> dict[str, float | Table]:
    """The parameters that the pair was given, by name."""
    fields = pair._asdict() if isinstance(pair, RcPair) else vars(pair)
    return {key: value for key, value in fields.items() if value is not None}


class Hysteresis(NamedTuple):
    """The hysteresis of the cell's voltage. It lowers the voltage after a discharge, and raises it after a charge."""

    magnitude_v: float | Table
    """The largest hysteresis voltage, in volts. A `Table` gives this voltage directly. A single number s means s (1 -
    SOC)."""
    rate_per_as: float
    """How fast the hysteresis voltage approaches its limit as charge flows, per ampere-second. It must be above 0."""


HYSTERESIS_LAWS = ("exponential", "linear")


@dataclass(frozen=True)
class ChargeResistance:
    """Separate resistances for a charging current. Each is the discharge resistance at one fixed SOC, times a scale.

    The cell's tables over SOC then apply only to a discharge. So their rise near empty does not affect a charge.
    """

    soc: float
    """The SOC at which the discharge resistances are read, as a fraction from 0 to 1."""
    r0_scale: float | Table = 1.0
    """The multiplier of the series resistance during a charge. It is a number or a `Table`, and must be above 0."""
    rc_scale: float | Table = 1.0
    """The multiplier of every RC pair's resistance during a charge. It is a number or a `Table`, and must be above 0.
    The time constants do not change."""
    diffusion_scale: float = 1.0
    """The multiplier of an RC pair's `soc_per_v` while a charge has made that pair's voltage negative. It is at least
    0."""


@dataclass(frozen=True)
class Cell:
    """A cell's equivalent circuit: an OCV source, a series resistance, up to three RC pairs and optional hysteresis.

    The fields have the same names as the keys of a `cell.yaml`. They are checked when the cell is made.
    """

    capacity_ah: float
    """The capacity, in ampere-hours. It must be above 0."""
    ocv: Ocv | OcvOverTemperature
    """The open-circuit voltage (OCV) as a function of SOC. It is a `TableOcv`, a `PolynomialOcv` or an
    `OcvOverTemperature`. The OCV must not fall as SOC rises."""
    r0_ohm: float | Table
    """The series resistance R0, in ohms. It is a number above 0, or a `Table` over SOC, temperature or both."""
    rc: tuple[RcPair | TauPair, ...] = ()
    """Up to three RC pairs, each an `RcPair` or a `TauPair`. By default there are none."""
    hysteresis: Hysteresis | None = None
    """The size and the rate of the voltage's hysteresis. None means no hysteresis."""
    charge_efficiency: float = 1.0
    """The coulombic efficiency: the fraction of a charging current that the cell stores. It is above 0 and at most
    1."""
    cutoff_v: float | None = None
    """The lower cut-off voltage, in volts. A simulated scenario ends when the true voltage falls below it, or when the
    cell is empty. None means no cut-off voltage."""
    name: str = "cell"
    """The cell's name in reports and messages. A `cell.yaml` without this key gives the cell the name of the file."""
    source: str = ""
    """A free text that says where the numbers come from, such as a paper or the fitted logs."""
    uncertainty: tuple[tuple[str, float], ...] | None = None
    """The uncertainty of the fitted parameters. Each entry is the name of a factor, such as `r0_scale`, and its
    standard deviation. None means that the cell states no uncertainty."""
    model_error: ModelError | None = None
    """The slow random error of the model's voltage, as a fit estimated it. With a `load_error`, this is the error at
    rest. None means that the cell states no error."""
    r0_exchange_a: float | Table | None = None
    """The exchange current I0 of the series resistance, in amperes. The drop across R0 is then R0 I0 asinh(I / I0), so
    the resistance falls at currents above I0. The value can vary with temperature, but not with SOC. With None, R0 does
    not depend on the current."""
    ocv_shift_v: Table | None = None
    """The change of the OCV with temperature, in volts. It is a `Table` over temperature, and optionally over SOC,
    which is added to `ocv`. None adds nothing."""
    correlation: tuple[tuple[float, ...], ...] | None = None
    """The correlation matrix of the factors in `uncertainty`, in the same order. With None, the factors are
    independent."""
    load_error: LoadError | None = None
    """The further error of the model's voltage under load. It is added to `model_error`, which must then be above 0.
    None adds nothing."""
    coverage: Coverage | None = None
    """The ranges of SOC, current and temperature in the fitted logs. Outside them, the model error grows and a run gets
    a caveat. None means that the ranges are not known."""
    measured_at_c: float | None = None
    """The temperature at which a cell without tables over temperature was measured, in °C. It changes no simulation,
    and only decides whether a run gets a caveat about temperature. None means 25 °C."""
    poor_fit: str | None = None
    """If the fit was poor, a text that says in which log and at what time. Every run on the cell shows it as a caveat.
    Otherwise it is None."""
    fitted_on: tuple[LogSpan, ...] = ()
    """A hash and a span of time for each log that was fitted. socmc uses them to recognise a replay of a fitted log,
    which is not an independent test of the cell."""
    charge_resistance: ChargeResistance | None = None
    """Separate resistances for a charging current. With None, the resistances are the same in both directions."""
    r0_at_surface: bool = False
    """Whether the table of R0 is read at the surface SOC, as the OCV is. R0 then rises earlier under a heavy load. This
    has no effect on a cell without diffusion."""
    hysteresis_law: str = "exponential"
    """How the hysteresis voltage moves as charge flows. With `exponential`, it approaches its limit exponentially. With
    `linear`, it moves in proportion to the net charge until it reaches its limit."""
    assumed: tuple[str, ...] = ()
    """Sentences that say what was assumed and not measured, or what could not be imported from another tool. Every run
    on the cell shows them as a caveat."""

    def __post_init__(self) -> None:
        check_number("capacity_ah", self.capacity_ah, above=0)
        check_number("charge_efficiency", self.charge_efficiency, above=0, at_most=1)
        if self.measured_at_c is not None:
            check_number("measured_at_c", self.measured_at_c, at_least=_COLDEST_C)
        self._check_circuit()
        self._check_open_circuit()
        self._check_uncertainty()

    def _check_circuit(self) -> None:
        if len(self.rc) > MAX_RC_PAIRS:
            raise InputError(f"rc has {len(self.rc)} pairs; at most {MAX_RC_PAIRS} are supported.")
        for key, parameter in self._circuit().items():
            _check_parameter(key, parameter, above=0)
            if key.endswith(("exchange_a", "soc_per_v")) and has_soc_axis(parameter):
                raise InputError(f"{key} can vary with temperature_c, but not with soc.")
        check_flag("r0_at_surface", self.r0_at_surface)
        check_name("hysteresis_law", self.hysteresis_law, HYSTERESIS_LAWS)
        if self.charge_resistance:
            check_fraction("charge_resistance.soc", self.charge_resistance.soc)
            check_number("charge_resistance.diffusion_scale", self.charge_resistance.diffusion_scale, at_least=0)
        if self.hysteresis:
            _check_parameter("hysteresis.magnitude_v", self.hysteresis.magnitude_v, at_least=0)
            check_number("hysteresis.rate_per_as", self.hysteresis.rate_per_as, above=0)

    def _check_open_circuit(self) -> None:
        curves = [self.ocv] if not isinstance(self.ocv, OcvOverTemperature) else list(self.ocv.curves)
        if isinstance(self.ocv, OcvOverTemperature):
            _check_axis("ocv.temperature_c", self.ocv.temperature_c, len(curves))
        for curve in curves:
            _check_ocv(curve)
        if self.ocv_shift_v is not None:
            _check_shift(self.ocv, self.ocv_shift_v)
        if self.cutoff_v is not None:
            check_number("cutoff_v", self.cutoff_v, at_least=0, at_most=curves[0](1.0)[0])

    def _check_uncertainty(self) -> None:
        for name, spread in self.uncertainty or ():
            check_number(f"uncertainty.{name}", spread, at_least=0)
        if self.correlation is not None:
            check_correlation(self.correlation, len(self.uncertainty or ()))
        for key, error in (("model_error", self.model_error), ("load_error", self.load_error)):
            if error:
                check_number(f"{key}.{error._fields[0]}", error[0], at_least=0)
                check_number(f"{key}.time_s", error.time_s, above=0)
        if self.load_error and not (self.model_error and self.model_error.rms_v):
            raise InputError("load_error needs a model_error whose rms_v is above 0, since it is scaled with that.")

    @property
    def varies_with_soc(self) -> bool:
        """Whether any parameter of the circuit or of its hysteresis is a table over SOC."""
        return any(map(has_soc_axis, self.tables()))

    @property
    def varies_with_temperature(self) -> bool:
        """Whether the OCV or any parameter depends on temperature."""
        tabled = any(table and table.temperature_c for table in (*self.tables(), self.ocv_shift_v))
        return tabled or isinstance(self.ocv, OcvOverTemperature)

    def _circuit(self) -> dict[str, float | Table]:
        """The parameters of R0 and of the RC pairs, under their keys in a `cell.yaml`."""
        series = {"r0_ohm": self.r0_ohm}
        if self.r0_exchange_a is not None:
            series["r0_exchange_a"] = self.r0_exchange_a
        pairs = {f"rc[{j}].{key}": value for j, pair in enumerate(self.rc) for key, value in pair_fields(pair).items()}
        charge = self.charge_resistance
        if not charge:
            return series | pairs
        scales = {"charge_resistance.r0_scale": charge.r0_scale, "charge_resistance.rc_scale": charge.rc_scale}
        return series | pairs | scales

    def tables(self) -> list[Table]:
        """List the parameters of the circuit and of its hysteresis that are tables.

        Returns:
            Each `Table`. The OCV and `ocv_shift_v` are not included.
        """
        return [value for value in (*self._circuit().values(), *(self.hysteresis or ())) if isinstance(value, Table)]


def _check_axis(key: str, knots: tuple[float, ...], count: int) -> None:
    check_knot = check_fraction if key.endswith("soc") else check_number
    for knot in knots:
        check_knot(key, knot)
    if np.any(np.diff(knots) <= 0):
        raise InputError(f"{key} must rise from each entry to the next: {list(knots)}.")
    if max(len(knots), 1) != count:
        raise InputError(f"{key} has {len(knots)} entries for {count} values; give one for each.")


def _check_parameter(key: str, parameter: float | Table, **limits: float) -> None:
    if not isinstance(parameter, Table):
        check_number(key, parameter, **limits)
        return
    _check_axis(f"{key}.temperature_c", parameter.temperature_c, len(parameter.values))
    if isinstance(parameter, ArrheniusTable):
        if len(parameter.temperature_c) < 2:
            raise InputError(f"{key}.arrhenius needs values at two temperatures or more, in {key}.temperature_c.")
        check_number(f"{key}.temperature_c", parameter.temperature_c[0], at_least=_COLDEST_C)
        limits = {"above": 0}
    for row in parameter.values:
        _check_axis(f"{key}.soc", parameter.soc, len(row))
        for value in row:
            check_number(f"{key}.values", value, **limits)


def _check_shift(curve: Ocv | OcvOverTemperature, shift_v: Table) -> None:
    if not isinstance(shift_v, Table) or not shift_v.temperature_c:
        raise InputError("ocv_shift_v must be a table with temperature_c and values, and optionally soc.")
    _check_parameter("ocv_shift_v", shift_v)
    socs = sorted({*np.linspace(0, 1, 101).tolist(), *shift_v.soc, *getattr(curve, "soc", ())})
    for degrees in shift_v.temperature_c:
        shifted = OpenCircuit(curve, shift_v, float(degrees))
        if falling := [soc for soc in socs if shifted(soc)[1] < 0]:
            raise InputError(f"ocv_shift_v makes the OCV fall at SOC {falling[0]:g} and {degrees:g} °C; it must not.")


def _check_ocv(curve: Ocv) -> None:
    if isinstance(curve, PolynomialOcv):
        key = "ocv.polynomial"
        soc = np.linspace(0, 1, 101).tolist()
        for coefficient in curve.coefficients:
            check_number(key, coefficient)
        voltage = [curve(z)[0] for z in soc]
    else:
        assert isinstance(curve, TableOcv)
        key = "ocv.voltage_v"
        soc = list(curve.soc)
        voltage = [check_number(key, v, above=0) for v in curve.voltage_v]
        _check_axis("ocv.soc", curve.soc, len(voltage))
    if len(voltage) < 2 or voltage[-1] <= voltage[0]:
        raise InputError(f"{key} must rise with SOC, over at least two points; list it from empty to full.")
    falls = np.flatnonzero(np.diff(voltage) < 0)
    if falls.size:
        k = falls[0]
        raise InputError(
            f"{key} falls from {voltage[k]:.4f} V at SOC {soc[k]:g} to {voltage[k + 1]:.4f} V at {soc[k + 1]:g}; "
            "OCV must not decrease with SOC."
        )
