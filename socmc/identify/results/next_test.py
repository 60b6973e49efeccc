"""Finding which further test would reduce the fit's uncertainty the most.

Each possible test also represents a use of the cell. The uncertainty is the standard deviation of the predicted
voltage, averaged over all those uses. It has two parts: the uncertainty of the parameters, and the model error outside
the conditions that the logs cover. A test reduces the first by its information, and the second by its range.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.identify.fitting.problem import curvature_of
from socmc.identify.fitting.selection import CandidateFit
from socmc.identify.inputs.samples import FitSamples, joined, samples_of_current
from socmc.identify.results.model_error import coverage_of

_STEP_S = 20.0
_LOWEST_SOC = 0.05
_INDEPENDENT_S = 300.0
"""The errors in a test are taken to be independent when they are this far apart."""
_LEAST_PEAK_C_RATE = 2.0


class PossibleTest(NamedTuple):
    description: str
    samples: FitSamples
    """They have no voltage."""


def possible_tests(fitted: FitSamples, capacity_ah: float, temperatures_c: tuple[float, ...]) -> list[PossibleTest]:
    """If the fit is over temperature, each test is offered at its coldest knot and at its warmest."""
    peak = max(abs(fitted.current_a).max() / capacity_ah, _LEAST_PEAK_C_RATE)
    cycles = {
        "Steps of 10% at 1 C, each followed by 30 minutes of rest": np.repeat([1.0, 0.0], [18, 90]),
        "A steady discharge at 1 C from full to empty, then an hour's rest": np.array([1.0]),
        "A steady charge at 0.5 C from empty to full, then an hour's rest": np.array([-0.5]),
        f"Pulses of 20 s at {peak:.1f} C, from full to empty": np.repeat([peak, 0.0], [1, 8]),
    }
    tests = [PossibleTest(description, _samples_of(cycle, capacity_ah)) for description, cycle in cycles.items()]
    if not temperatures_c:
        return tests
    return [_at_temperature(test, degrees) for degrees in (temperatures_c[0], temperatures_c[-1]) for test in tests]


def rank_tests(tests: list[PossibleTest], fit: CandidateFit, cell: Cell) -> pd.DataFrame:
    """Return a row for each test, best first, with the uncertainty now and after that test.

    The tests must be the last logs among the fit's samples.
    """
    assert cell.model_error and cell.load_error
    problem, curve = fit.problem, fit.problem.circuit.ocv
    voltage_v = problem.voltage(fit.theta)
    log_index = problem.samples.log_index
    first_test = log_index[-1] + 1 - len(tests)
    # A cycler would stop at the cut-off, so the samples below it are left out.
    rows = np.flatnonzero((log_index >= first_test) & (voltage_v > min(curve.voltage_v)))
    uses, jacobian = problem.samples.take(rows), fit.linear.jacobian[rows]
    test_index = log_index[rows] - first_test
    overpotential_v = np.interp(uses.soc, curve.soc, curve.voltage_v) - voltage_v[rows]
    error_v = np.hypot(cell.model_error.rms_v, cell.load_error.share * overpotential_v)
    information = _STEP_S / _INDEPENDENT_S / error_v**2
    fitted = problem.samples.measured()
    curvature_now = fit.linear.curvature + np.diag(fit.prior.std**-2.0)

    def uncertainty_v(measured: np.ndarray) -> float:
        """Return the uncertainty that would be left if the marked samples were measured too."""
        covariance = np.linalg.inv(curvature_now + curvature_of(jacobian[measured], information[measured]))
        coverage = coverage_of(joined([fitted, uses.take(measured)]))
        growth = np.array([coverage.growth(soc, current_a, None) for soc, current_a in zip(uses.soc, uses.current_a)])
        variance = np.sum(jacobian @ covariance * jacobian, axis=1) + error_v**2 * (growth**2 - 1)
        by_test = [np.sqrt(variance[test_index == j]).mean() for j in np.unique(test_index)]
        return float(np.mean(by_test)) if by_test else 0.0

    table = pd.DataFrame({"test": [test.description for test in tests]})
    table["doubt_now_v"] = uncertainty_v(np.zeros(len(rows), bool))
    table["doubt_after_v"] = [uncertainty_v(test_index == j) for j in range(len(tests))]
    return table.sort_values("doubt_after_v", kind="stable", ignore_index=True)


def _samples_of(cycle: np.ndarray, capacity_ah: float) -> FitSamples:
    """Repeat a cycle of C-rates over the range of SOC, and then rest for an hour."""
    steps = int((1 - _LOWEST_SOC) * 3600 / (_STEP_S * abs(cycle.mean())))
    c_rate = np.r_[np.resize(cycle, steps), np.zeros(round(3600 / _STEP_S))]
    initial_soc = 1.0 if cycle[0] > 0 else _LOWEST_SOC
    soc = initial_soc - (np.cumsum(c_rate) - c_rate) * _STEP_S / 3600
    return samples_of_current(c_rate * capacity_ah, _STEP_S, soc, capacity_ah)


def _at_temperature(test: PossibleTest, degrees: float) -> PossibleTest:
    samples = test.samples._replace(temperature_c=np.full(len(test.samples.soc), degrees))
    return PossibleTest(f"{test.description}, at {degrees:g} °C", samples)
