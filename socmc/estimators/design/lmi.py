"""The observer gain with the smallest attractive ellipsoid: paper E's design, for the discrete loop.

The error x of SOC and the RC voltages moves as x' = x + dt M (x, w), with M = [A - F L C, B - F L D]. Here w is the
current and voltage disturbances, each scaled to at most 1, and C holds any OCV slope between two limits. With
V = x' P x, the inequality

    V(x') - V(x) <= dt (-alpha V(x) + tau_1 w_1^2 + tau_2 w_2^2),    tau_1 + tau_2 <= alpha

makes V <= 1 attractive and invariant. For a fixed alpha it is linear in P, Y = P F L and tau.
"""

import hashlib
import json
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.support import compilation_cache
from socmc.support.provenance import source_hash

if TYPE_CHECKING:
    from cvxpy import Expression

# The solver works in these units, in which the matrices' entries are near 1.
SOC_UNIT, VOLT_UNIT, TIME_UNIT_S = 0.1, 0.01, 300.0

THINNEST_AXIS = 0.05
"""The least half-width of the ellipsoid, in those units."""
FASTEST_DECAY = 0.1
"""An RC voltage gets no correction if less than this share of it is left after one step."""
ALPHAS = np.geomspace(3e-3, 2e-2, 8)
"""The decay rates to try. Slower ones hardly make the ellipsoid smaller, but let a wrong first guess last for hours."""
SLOW_ALPHAS = np.geomspace(2e-3, 1e-6, 12)
"""These are tried if none of `ALPHAS` is feasible."""


class EllipsoidProblem(NamedTuple):
    """The cell and the bounds to design for. These are plain numbers, so that solutions can be cached."""

    dt_s: float
    soc_per_a: float
    r0_ohm: float
    r_ohm: tuple[float, ...]
    leak: tuple[float, ...]
    slopes: tuple[float, ...]
    current_bound_a: float
    voltage_bound_v: float
    alpha: float | None
    """None searches for the best decay rate."""
    soc_per_v: tuple[float, ...]


class EllipsoidSolution(NamedTuple):
    gain: np.ndarray
    p: np.ndarray
    alpha: float

    @property
    def size(self) -> float:
        """The sum of the squares of the ellipsoid's half-axes."""
        return float(np.trace(np.linalg.inv(self.p)))


class _SemidefiniteProgram:
    """The semidefinite program, which is compiled once and then solved for each alpha."""

    def __init__(self, problem: EllipsoidProblem) -> None:
        import cvxpy as cp  # It takes a second to import, and only this design needs it.

        leak = np.array([0.0, *problem.leak])
        n = len(leak)
        dt = problem.dt_s / TIME_UNIT_S
        self.dt_s = problem.dt_s
        self.decay = 1 - leak
        self.units = np.array([SOC_UNIT] + [VOLT_UNIT] * (n - 1))
        b = np.array([-problem.soc_per_a, *(leak[1:] * problem.r_ohm)]) * problem.current_bound_a / self.units
        open_loop = np.column_stack([-np.diag(leak), b, np.zeros(n)]) / dt
        d = [-problem.r0_ohm * problem.current_bound_a, problem.voltage_bound_v]

        self.alpha = cp.Parameter(nonneg=True)
        self.p = cp.Variable((n, n), symmetric=True)
        self.y = cp.Variable((n, 1))
        inverse = cp.Variable((n, n), symmetric=True)
        tau = cp.Variable(2, nonneg=True)
        # These pick the error and the disturbances out of the stacked vector (x, w).
        x, w = np.eye(n + 2)[:n], np.eye(n + 2)[n:]
        constraints = [cp.sum(tau) <= self.alpha, cp.bmat([[inverse, np.eye(n)], [np.eye(n), self.p]]) >> 0]
        # Equal time constants would let the ellipsoid collapse to a disc, and P grow without end.
        constraints.append(self.p << np.eye(n) / THINNEST_AXIS**2)
        for slope in problem.slopes:
            by_pair = -(1 + slope * np.array(problem.soc_per_v)) * self.units[1:]
            output = np.array([[slope * SOC_UNIT, *by_pair, *d]]) / VOLT_UNIT
            pm = self.p @ open_loop - self.y @ output
            rate = x.T @ pm + pm.T @ x + self.alpha * (x.T @ self.p @ x) - w.T @ cp.diag(tau) @ w
            constraints.append(cp.bmat([[rate, dt**0.5 * pm.T], [dt**0.5 * pm, -self.p]]) << 0)
        # A correction to a voltage that dies out within a step would have to be enormous to have any effect.
        constraints += [entry == 0 for j in range(n) if self.decay[j] < FASTEST_DECAY for entry in self._coupling(j)]
        self.program = cp.Problem(cp.Minimize((self.units / SOC_UNIT) ** 2 @ cp.diag(inverse)), constraints)

    def _coupling(self, j: int) -> list["Expression"]:
        """The unknowns that are zero when state j goes uncorrected."""
        return [self.y[j, 0], *(self.p[j, k] for k in range(len(self.decay)) if k != j)]

    def solve(self, alpha: float) -> EllipsoidSolution | None:
        """Returns None if no gain achieves this decay rate."""
        import cvxpy as cp

        if alpha * self.dt_s >= 1:
            return None
        self.alpha.value = alpha * TIME_UNIT_S
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                self.program.solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return None
        if self.program.status != cp.OPTIMAL:
            return None
        p = np.asarray(self.p.value)
        y = np.asarray(self.y.value)[:, 0]
        gain = np.linalg.solve(p, y) * self.units / (VOLT_UNIT * TIME_UNIT_S * np.maximum(self.decay, FASTEST_DECAY))
        return EllipsoidSolution(gain, p / np.outer(self.units, self.units), alpha)


@lru_cache(maxsize=32)
def smallest_ellipsoid(problem: EllipsoidProblem) -> EllipsoidSolution:
    """The command keeps each solution in its cache, since loading the solver takes longer than a small sweep."""
    key = hashlib.sha256(repr((problem, source_hash())).encode()).hexdigest()
    if stored := compilation_cache.read_entry(key):
        gain, p, alpha = json.loads(stored)
        return EllipsoidSolution(np.array(gain), np.array(p), alpha)
    solution = _solved(problem)
    compilation_cache.write_entry(
        key, json.dumps([solution.gain.tolist(), solution.p.tolist(), solution.alpha]).encode()
    )
    return solution


def _solved(problem: EllipsoidProblem) -> EllipsoidSolution:
    """Minimise the trace of the inverse of P over `ALPHAS`; if none is feasible, take the fastest slower alpha."""
    solve = _SemidefiniteProgram(problem).solve
    if problem.alpha is not None:
        if solution := solve(problem.alpha):
            return solution
        raise InputError(f"alpha: no gain makes the error decay at {problem.alpha:g}/s; lower it or leave it unset.")
    best = min(filter(None, map(solve, ALPHAS.tolist())), key=lambda solution: solution.size, default=None)
    best = best or next(filter(None, map(solve, SLOW_ALPHAS.tolist())), None)
    if best is None:
        raise InputError(f"slopes: no gain suits all OCV slopes in {list(problem.slopes)}; narrow them or lower dt_s.")
    return best
