"""Fitting the OCV and the resistance to steady discharges.

Such curves show the OCV, the total resistance and how early a load reaches the cut-off. They hardly show how the
resistance is shared among the circuit's parts, so a prior for the chemistry decides that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import ArrheniusTable, Table, TableOcv, arrhenius_axis
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.cell.spec import Cell, ChargeResistance, Hysteresis, TauPair
from socmc.identify.datasheet.chemistry import HYSTERESIS_PER_CAPACITY, Chemistry
from socmc.identify.datasheet.curves import Discharge
from socmc.identify.model.circuit import CHARGE_KNOTS, TYPICAL_EXCHANGE_C_RATE
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.identify.ocv.table import rising_table, without_plunge

_OCV_SOC = np.array(
    [0, 0.01, 0.025, 0.05, 0.08, 0.12, 0.18, 0.25, 0.33, 0.42, 0.5, 0.58, 0.66, 0.74, 0.82, 0.9, 0.95, 0.98, 1]
)
_RESISTANCE_SOC = np.array([0.05, 0.15, 0.3, CHARGE_KNOTS[0], 0.85, 1.0])
_MIDDLE = 3
"""The index of the knot at which the resistance has its level."""
_STEPS = 150
"""Each discharge is simulated in this many steps."""
_POINT_ERROR_V, _POINT_ERROR_SOC, _LOAD_ERROR = 0.004, 0.004, 0.03
"""A point is read off a plot to about a pixel in each direction.

The circuit also errs by a share of the overpotential.
"""
_INDEPENDENT_POINTS = 25
_TYPICAL_ACTIVATION = 3.0
"""In thousands of kelvin, as in a fit to logs."""
_SAME_TEMPERATURE_C = 4.0
_LEAST_SLOPE_V = 0.02
_BEND_STD = 0.6
"""This is for the change of the logarithm of the OCV's slope, from each segment to the next."""
_TABLE_OFFSET_STD_V = 0.01
"""A table of the OCV and a set of curves come from different cells, and may differ by this."""


class _Unknowns(NamedTuple):
    """Each is 0 at the prior's centre, and the prior gives it the deviation in `_STD`."""

    log_ohm: np.ndarray
    log_shares: np.ndarray
    log_rises: np.ndarray
    """The change of the resistance's logarithm from each of its knots to the next."""
    activation: np.ndarray
    log_diffusion: np.ndarray
    log_exchange: np.ndarray


_STD = _Unknowns(
    log_ohm=np.array([0.6]),
    log_shares=np.full(3, 0.15),
    log_rises=np.array([0.3, 0.2, 0.1, 0.1, 0.1]),
    activation=np.array([1.5]),
    log_diffusion=np.array([0.8]),
    log_exchange=np.array([0.7]),
)
_TYPICAL_RISES = np.array([-0.3, -0.15, -0.05, 0.0, 0.0])
"""The resistance rises towards empty."""
_CIRCUIT_SIZE = sum(map(len, _STD))


class CurveFit(NamedTuple):
    cell: Cell
    """It has no uncertainty yet."""
    log_ohm_std: float
    """The deviation of the total resistance's logarithm."""
    ocv_std_v: float
    """The deviation of the OCV at half charge."""


@dataclass(frozen=True)
class CurveProblem:
    """The curves, and what is known before them.

    With a `table`, the OCV is known and only an offset of it is fitted.
    """

    discharges: Sequence[Discharge]
    chemistry: Chemistry
    cells_in_series: int
    capacity_ah: float
    table: MeasuredOcv | None

    def solve(self) -> CurveFit:
        from scipy.optimize import least_squares  # Slow to import.

        x = np.r_[np.zeros(_CIRCUIT_SIZE), self._first_ocv()]
        solution = least_squares(self._residuals, x, x_scale="jac", max_nfev=60)
        covariance = np.linalg.pinv(solution.jac.T @ solution.jac)
        nudged = (solution.x + 1e-6 * direction for direction in np.eye(len(x)))
        slope = np.array([self._ocv(each)(0.5)[0] - self._ocv(solution.x)(0.5)[0] for each in nudged]) / 1e-6
        return CurveFit(
            self._cell(solution.x), _STD.log_ohm[0] * covariance[0, 0] ** 0.5, float(slope @ covariance @ slope) ** 0.5
        )

    @property
    def _temperatures_c(self) -> tuple[float, ...]:
        """The two ends of the curves' range. It is empty if they are at one temperature."""
        degrees = [each.temperature_c for each in self.discharges]
        return (min(degrees), max(degrees)) if degrees and np.ptp(degrees) > _SAME_TEMPERATURE_C else ()

    def _hysteresis_v(self, soc: np.ndarray) -> np.ndarray:
        if self.table and self.table.half_gap:
            return self.table.half_gap_at(soc.clip(0.1, 0.9))
        return np.full(len(soc), self.chemistry.hysteresis_v * self.cells_in_series)

    # From the optimiser's numbers to the parameters.

    def _first_ocv(self) -> np.ndarray:
        """The OCV at full, and the logarithm of its slope in each segment, from the highest curve."""
        if self.table:
            return np.zeros(1)
        best = max(self.discharges, key=lambda each: np.trapezoid(each.voltage_v, each.discharged_ah))
        voltage_v = np.interp((1 - _OCV_SOC) * best.total_ah, best.discharged_ah, best.voltage_v)
        slopes_v = np.maximum(np.diff(voltage_v) / np.diff(_OCV_SOC), 2 * _LEAST_SLOPE_V * self.cells_in_series)
        return np.r_[voltage_v[-1], np.log(slopes_v)]

    def _ocv(self, x: np.ndarray) -> TableOcv:
        first, *log_slopes = x[_CIRCUIT_SIZE:]
        if self.table:
            offset_v = first * _TABLE_OFFSET_STD_V * self.cells_in_series
            return TableOcv(self.table.curve.soc, tuple(np.add(self.table.curve.voltage_v, offset_v).tolist()))
        rises_v = (np.exp(np.minimum(log_slopes, 10)) + _LEAST_SLOPE_V * self.cells_in_series) * np.diff(_OCV_SOC)
        return TableOcv(tuple(_OCV_SOC.tolist()), tuple((first - np.r_[np.cumsum(rises_v[::-1])[::-1], 0]).tolist()))

    @staticmethod
    def _unknowns(x: np.ndarray) -> _Unknowns:
        parts = np.split(x[:_CIRCUIT_SIZE], np.cumsum([len(std) for std in _STD])[:-1])
        return _Unknowns(*(part * std for part, std in zip(parts, _STD)))

    def _colder(self, u: _Unknowns, temperature_c: float) -> float:
        """The factor on the resistances at this temperature."""
        if not self._temperatures_c:
            return 1.0
        below_room = arrhenius_axis(ROOM_TEMPERATURE_C) - arrhenius_axis(temperature_c)
        return float(np.exp(max(_TYPICAL_ACTIVATION + u.activation[0], 0.0) * below_room))

    def _ohms(self, u: _Unknowns, temperature_c: float) -> np.ndarray:
        """R0 and the resistance of each pair, indexed [resistance, knot]."""
        shares = np.array(self.chemistry.shares) * np.exp(u.log_shares)
        over_soc = np.r_[0, np.cumsum(_TYPICAL_RISES + u.log_rises)]
        total_ohm = self.chemistry.ohm_ah * self.cells_in_series / self.capacity_ah * np.exp(u.log_ohm[0])
        return (
            total_ohm
            * self._colder(u, temperature_c)
            * np.outer(shares / shares.sum(), np.exp(over_soc - over_soc[_MIDDLE]))
        )

    def _exchange_a(self, u: _Unknowns, temperature_c: float) -> float:
        """The Butler-Volmer voltage hardly depends on temperature. So this falls as the resistance rises."""
        return (
            TYPICAL_EXCHANGE_C_RATE
            * self.capacity_ah
            * float(np.exp(u.log_exchange[0]))
            / self._colder(u, temperature_c)
        )

    def _soc_per_v(self, u: _Unknowns) -> float:
        return self.chemistry.soc_per_v / self.cells_in_series * float(np.exp(u.log_diffusion[0]))

    # The fit.

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        """In standard deviations. A point that is far off counts less, since it may have been misread."""
        u, ocv = self._unknowns(x), self._ocv(x)
        scaled = np.concatenate([np.zeros(0), *(self._misfit(u, ocv, each) for each in self.discharges)])
        robust = scaled / (1 + (scaled / 3) ** 2) ** 0.25
        of_ocv = x[_CIRCUIT_SIZE:] if self.table else np.diff(x[_CIRCUIT_SIZE + 1 :]) / _BEND_STD
        return np.r_[robust, x[:_CIRCUIT_SIZE], of_ocv]

    def _misfit(self, u: _Unknowns, ocv: TableOcv, discharge: Discharge) -> np.ndarray:
        """These are the equations of `Model` under a steady current, in NumPy, which spares a compilation."""
        from scipy.signal import lfilter  # Slow to import.

        current_a = discharge.current_a
        taken_ah = np.linspace(0, discharge.total_ah, _STEPS + 1)
        soc, step_s = 1 - taken_ah / self.capacity_ah, 3600 * taken_ah[1] / current_a
        r0_ohm, *pairs_ohm = (np.interp(soc, _RESISTANCE_SOC, row) for row in self._ohms(u, discharge.temperature_c))
        exchange_a = self._exchange_a(u, discharge.temperature_c)
        drives_a = (exchange_a * np.arcsinh(current_a / exchange_a), current_a)
        decays = np.exp(-step_s / np.array(self.chemistry.tau_s))
        fast_v, slow_v = (lfilter([0, 1 - d], [1, -d], r * g) for d, r, g in zip(decays, pairs_ohm, drives_a))
        drop_v = r0_ohm * drives_a[0] + fast_v + slow_v
        surface = soc - self._soc_per_v(u) * slow_v
        lowest_slope_v = ocv(0.0)[1]
        ocv_v = np.interp(surface, ocv.soc, ocv.voltage_v) + lowest_slope_v * np.minimum(surface, 0)
        hysteresis_v = self._hysteresis_v(soc) * np.minimum(HYSTERESIS_PER_CAPACITY * (1 - soc), 1)

        def at_points(values: np.ndarray) -> np.ndarray:
            return np.interp(discharge.discharged_ah, taken_ah, values)

        # The measured slope is used, since the fit could otherwise lower its misfit by making the model steep.
        slope_v = _measured_slope_v(discharge) * self.capacity_ah
        nominal_drop_v = current_a * self.chemistry.ohm_ah * self.cells_in_series / self.capacity_ah
        error_v = np.sqrt(
            (_POINT_ERROR_V * self.cells_in_series) ** 2
            + (_POINT_ERROR_SOC * slope_v) ** 2
            + (_LOAD_ERROR * nominal_drop_v) ** 2
        )
        # The first points may have been drawn before the load, or at any moment in its first seconds.
        error_v += nominal_drop_v * (discharge.discharged_ah < _POINT_ERROR_SOC * self.capacity_ah)
        # Neighbouring points share their errors, so a curve counts as much however many points it has.
        worth = min(_INDEPENDENT_POINTS / len(error_v), 1.0) ** 0.5
        return worth * (at_points(ocv_v - drop_v - hysteresis_v) - discharge.voltage_v) / error_v

    # The result.

    def _cell(self, x: np.ndarray) -> Cell:
        u, degrees = self._unknowns(x), self._temperatures_c
        ohms = np.array([self._ohms(u, each) for each in degrees or (ROOM_TEMPERATURE_C,)])

        def table(rows: np.ndarray, soc: Sequence[float] = ()) -> float | Table:
            values = tuple(tuple(float(f"{value:.4g}") for value in row) for row in rows)
            return (
                (ArrheniusTable if degrees else Table)(values, tuple(soc), degrees) if soc or degrees else values[0][0]
            )

        r0_ohm, fast_ohm, slow_ohm = (table(ohms[:, j], _RESISTANCE_SOC.tolist()) for j in range(3))
        exchange_a = table(np.array([[self._exchange_a(u, each)] for each in degrees or (ROOM_TEMPERATURE_C,)]))
        fast_s, slow_s = self.chemistry.tau_s
        ocv = self.table.curve if self.table else self._ocv(x)
        cell = Cell(
            capacity_ah=float(f"{self.capacity_ah:.5g}"),
            ocv=without_plunge(rising_table(np.array(ocv.soc), np.array(ocv.voltage_v))),
            r0_ohm=r0_ohm,
            r0_exchange_a=exchange_a,
            rc=(
                TauPair(fast_ohm, fast_s, exchange_a),
                TauPair(slow_ohm, slow_s, None, float(f"{self._soc_per_v(u):.4g}")),
            ),
            charge_resistance=ChargeResistance(CHARGE_KNOTS[0], diffusion_scale=self.chemistry.charge_diffusion_scale),
        )
        knots = np.linspace(0.1, 0.9, 5)
        if not (sizes_v := self._hysteresis_v(knots)).any():
            return cell
        size = Table((tuple(sizes_v.round(5).tolist()),), tuple(knots.round(1).tolist()))
        rate_per_as = float(f"{HYSTERESIS_PER_CAPACITY / (3600 * self.capacity_ah):.4g}")
        return replace(cell, hysteresis=Hysteresis(size, rate_per_as), hysteresis_law="linear")


def _measured_slope_v(discharge: Discharge) -> np.ndarray:
    """The fall of the voltage for each ampere-hour, over one point of SOC to each side of each point."""
    half_ah = 0.01 * discharge.total_ah
    low_ah, high_ah = ((discharge.discharged_ah + side * half_ah).clip(0, discharge.total_ah) for side in (-1, 1))
    before_v, after_v = (np.interp(each, discharge.discharged_ah, discharge.voltage_v) for each in (low_ah, high_ah))
    return (before_v - after_v) / (high_ah - low_ah)
