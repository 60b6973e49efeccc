"""The description of a cell: plain numbers, checked when it is made."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import Ocv, OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.errors import InputError, check_fraction, check_number

MAX_RC_PAIRS = 3


class RcPair(NamedTuple):
    r_ohm: float | Table
    c_f: float | Table


class Hysteresis(NamedTuple):
    """A voltage that tends to -sign(I) * magnitude_v * (1 - SOC), at `rate_per_as` per ampere-second."""

    magnitude_v: float
    rate_per_as: float


class ModelError(NamedTuple):
    """What a fitted circuit leaves unexplained in the voltage: its size, and how long it stays correlated."""

    rms_v: float
    time_s: float


@dataclass(frozen=True)
class Cell:
    """An equivalent circuit: an OCV source, a series resistance, up to three RC pairs and optional hysteresis."""

    capacity_ah: float
    ocv: Ocv | OcvOverTemperature
    r0_ohm: float | Table
    rc: tuple[RcPair, ...] = ()
    hysteresis: Hysteresis | None = None
    charge_efficiency: float = 1.0
    cutoff_v: float | None = None
    name: str = "cell"
    source: str = ""
    uncertainty: tuple[tuple[str, float], ...] | None = None
    """Pairs of a factor's name and its standard deviation, from the fit."""
    model_error: ModelError | None = None

    def __post_init__(self) -> None:
        check_number("capacity_ah", self.capacity_ah, above=0)
        check_number("charge_efficiency", self.charge_efficiency, above=0, at_most=1)
        if len(self.rc) > MAX_RC_PAIRS:
            raise InputError(f"rc has {len(self.rc)} pairs; at most {MAX_RC_PAIRS} are supported.")
        for key, parameter in self._circuit().items():
            _check_parameter(key, parameter)
        curves = [self.ocv] if not isinstance(self.ocv, OcvOverTemperature) else list(self.ocv.curves)
        if isinstance(self.ocv, OcvOverTemperature):
            _check_axis("ocv.temperature_c", self.ocv.temperature_c, len(curves))
        for curve in curves:
            _check_ocv(curve)
        if self.hysteresis:
            check_number("hysteresis.magnitude_v", self.hysteresis.magnitude_v, at_least=0)
            check_number("hysteresis.rate_per_as", self.hysteresis.rate_per_as, above=0)
        for name, spread in self.uncertainty or ():
            check_number(f"uncertainty.{name}", spread, at_least=0)
        if self.model_error:
            check_number("model_error.rms_v", self.model_error.rms_v, at_least=0)
            check_number("model_error.time_s", self.model_error.time_s, above=0)
        if self.cutoff_v is not None:
            check_number("cutoff_v", self.cutoff_v, at_least=0, at_most=curves[0](1.0)[0])

    @property
    def varies_with_soc(self) -> bool:
        """Whether any R or C does."""
        return any(isinstance(p, Table) and p.soc for p in self._circuit().values())

    @property
    def varies_with_temperature(self) -> bool:
        tabled = any(isinstance(p, Table) and p.temperature_c for p in self._circuit().values())
        return tabled or isinstance(self.ocv, OcvOverTemperature)

    def _circuit(self) -> dict[str, float | Table]:
        pairs = {f"rc[{j}].{key}": value for j, pair in enumerate(self.rc) for key, value in pair._asdict().items()}
        return {"r0_ohm": self.r0_ohm, **pairs}


def _check_axis(key: str, knots: tuple[float, ...], count: int) -> None:
    for knot in knots:
        (check_fraction if key.endswith("soc") else check_number)(key, knot)
    if np.any(np.diff(knots) <= 0):
        raise InputError(f"{key} must rise from each entry to the next: {list(knots)}.")
    if max(len(knots), 1) != count:
        raise InputError(f"{key} has {len(knots)} entries for {count} values; give one for each.")


def _check_parameter(key: str, parameter: float | Table) -> None:
    if not isinstance(parameter, Table):
        check_number(key, parameter, above=0)
        return
    _check_axis(f"{key}.temperature_c", parameter.temperature_c, len(parameter.values))
    for row in parameter.values:
        _check_axis(f"{key}.soc", parameter.soc, len(row))
        for value in row:
            check_number(f"{key}.values", value, above=0)


def _check_ocv(curve: Ocv) -> None:
    if isinstance(curve, PolynomialOcv):
        key, soc = "ocv.polynomial", np.linspace(0, 1, 101).tolist()
        for coefficient in curve.coefficients:
            check_number(key, coefficient)
        voltage = [curve(z)[0] for z in soc]
    else:
        assert isinstance(curve, TableOcv)
        key, soc = "ocv.voltage_v", list(curve.soc)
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
