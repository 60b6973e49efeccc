"""Which further test would narrow the fit's doubt most.

Each test on offer is also a use of the cell. The doubt is the mean, over all of them, of the standard deviation of the
predicted voltage: that of the parameters, and the model error beyond the data. A test adds its information to the
first and its range to the second.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.identify import data
from socmc.identify.choose import Candidate
from socmc.identify.data import Samples
from socmc.identify.model_error import coverage_of
from socmc.identify.refine import curvature_of

_STEP_S, _LOWEST_SOC = 20.0, 0.05
_WORTH_S = 300.0
"""A test's errors are taken to be independent this far apart."""
_LEAST_PEAK_C_RATE = 2.0


class Test(NamedTuple):
    description: str
    samples: Samples


def tests_on_offer(fitted: Samples, capacity_ah: float, temperatures_c: tuple[float, ...]) -> list[Test]:
    """Without a voltage. A fit over temperature is offered each at its coldest and its warmest."""
    peak = max(abs(fitted.current_a).max() / capacity_ah, _LEAST_PEAK_C_RATE)
    cycles = {
        "Steps of 10% at 1 C, each followed by 30 minutes of rest": np.repeat([1.0, 0.0], [18, 90]),
        "A steady discharge at 1 C from full to empty, then an hour's rest": np.array([1.0]),
        "A steady charge at 0.5 C from empty to full, then an hour's rest": np.array([-0.5]),
        f"Pulses of 20 s at {peak:.1f} C, from full to empty": np.repeat([peak, 0.0], [1, 8]),
    }
    tests = []
    for degrees in (temperatures_c[0], temperatures_c[-1]) if temperatures_c else (None,):
        for description, cycle in cycles.items():
            steps = int((1 - _LOWEST_SOC) * 3600 / (_STEP_S * abs(cycle.mean())))
            c_rate = np.r_[np.resize(cycle, steps), np.zeros(round(3600 / _STEP_S))]
            soc = (1.0 if cycle[0] > 0 else _LOWEST_SOC) - (np.cumsum(c_rate) - c_rate) * _STEP_S / 3600
            samples = data.from_current(c_rate * capacity_ah, _STEP_S, soc, capacity_ah)
            if degrees is not None:
                description += f", at {degrees:g} °C"
                samples = samples._replace(temperature_c=np.full(len(soc), degrees))
            tests.append(Test(description, samples))
    return tests


def rank(tests: list[Test], fit: Candidate, cell: Cell) -> pd.DataFrame:
    """A row per `test`, best first, with the doubt now and after it. The tests are the fit's last logs."""
    assert cell.model_error and cell.load_error
    problem, linear, logs = fit.problem, fit.linear, fit.problem.samples.log
    voltage_v = problem.voltage(fit.theta)
    number = logs - (logs[-1] + 1 - len(tests))
    # A cycler would stop at the cut-off.
    rows = np.flatnonzero((number >= 0) & (voltage_v > min(problem.circuit.ocv.voltage_v)))
    uses, number, jacobian = problem.samples.take(rows), number[rows], linear.jacobian[rows]
    ocv_v = np.interp(uses.soc, problem.circuit.ocv.soc, problem.circuit.ocv.voltage_v)
    error_v = np.hypot(cell.model_error.rms_v, cell.load_error.share * (ocv_v - voltage_v[rows]))
    information = _STEP_S / _WORTH_S / error_v**2
    fitted, known = problem.samples.measured(), linear.curvature + np.diag(fit.prior.std**-2.0)

    def doubt_v(done: np.ndarray) -> float:
        covariance = np.linalg.inv(known + curvature_of(jacobian[done], information[done]))
        coverage = coverage_of(data.joined([fitted, uses.take(done)]))
        growth = np.array([coverage.growth(*use, None) for use in zip(uses.soc, uses.current_a)])
        variance = np.sum(jacobian @ covariance * jacobian, axis=1) + error_v**2 * (growth**2 - 1)
        return float(np.mean([np.sqrt(variance[number == j]).mean() for j in np.unique(number)])) if rows.size else 0.0

    table = pd.DataFrame({"test": [test.description for test in tests], "doubt_now_v": doubt_v(number < 0)})
    table["doubt_after_v"] = [doubt_v(number == j) for j in range(len(tests))]
    return table.sort_values("doubt_after_v", kind="stable", ignore_index=True)
