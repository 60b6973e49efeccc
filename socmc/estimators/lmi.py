"""The observer gain with the smallest attractive ellipsoid: paper E's design, for the discrete loop.

The error x of SOC and the RC voltages moves as x' = x + dt M (x, w), with M = [A - F L C, B - F L D]. Here w is the
current and voltage disturbances, each scaled to at most 1, and C holds any OCV slope between two limits. With
V = x' P x, the inequality

    V(x') - V(x) <= dt (-alpha V(x) + tau_1 w_1^2 + tau_2 w_2^2),    tau_1 + tau_2 <= alpha

makes V <= 1 attractive and invariant. For a fixed alpha it is linear in P, Y = P F L and tau.
"""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from socmc.errors import InputError

# The solver works in these units, in which the matrices' entries are near 1.
SOC_UNIT, VOLT_UNIT, TIME_UNIT_S = 0.1, 0.01, 300.0
ALPHA_RANGE = (3e-5, 2e-2)
FASTEST_DECAY = 0.1


class Problem(NamedTuple):
    dt_s: float
    soc_per_a: float
    r0_ohm: float
    r_ohm: tuple[float, ...]
    leak: tuple[float, ...]
    slopes: tuple[float, ...]
    current_bound_a: float
    voltage_bound_v: float
    alpha: float | None
    """None searches for the best."""


class Solution(NamedTuple):
    gain: np.ndarray
    p: np.ndarray
    alpha: float

    @property
    def size(self) -> float:
        return float(np.trace(np.linalg.inv(self.p)))


class _Program:
    """The semidefinite program, compiled once for every alpha."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp  # Takes a second to import, and only this design needs it.

        leak = np.array([0.0, *problem.leak])
        n, dt = len(leak), problem.dt_s / TIME_UNIT_S
        self.decay, self.units = 1 - leak, np.array([SOC_UNIT] + [VOLT_UNIT] * (n - 1))
        b = np.array([-problem.soc_per_a, *(leak[1:] * problem.r_ohm)]) * problem.current_bound_a / self.units
        open_loop = np.column_stack([-np.diag(leak), b, np.zeros(n)]) / dt
        d = [-problem.r0_ohm * problem.current_bound_a, problem.voltage_bound_v]

        self.alpha = cp.Parameter(nonneg=True)
        self.p, self.y = cp.Variable((n, n), symmetric=True), cp.Variable((n, 1))
        inverse, tau = cp.Variable((n, n), symmetric=True), cp.Variable(2, nonneg=True)
        x, w = np.eye(n + 2)[:n], np.eye(n + 2)[n:]
        constraints = [cp.sum(tau) <= self.alpha, cp.bmat([[inverse, np.eye(n)], [np.eye(n), self.p]]) >> 0]
        for slope in problem.slopes:
            output = np.array([[slope * SOC_UNIT, *-self.units[1:], *d]]) / VOLT_UNIT
            pm = self.p @ open_loop - self.y @ output
            rate = x.T @ pm + pm.T @ x + self.alpha * (x.T @ self.p @ x) - w.T @ cp.diag(tau) @ w
            constraints.append(cp.bmat([[rate, dt**0.5 * pm.T], [dt**0.5 * pm, -self.p]]) << 0)
        # A correction to a voltage that dies out within a step would have to be enormous to have any effect.
        constraints += [entry == 0 for j in np.flatnonzero(self.decay < FASTEST_DECAY) for entry in self._coupling(j)]
        self.program = cp.Problem(cp.Minimize((self.units / SOC_UNIT) ** 2 @ cp.diag(inverse)), constraints)

    def _coupling(self, j: int) -> list[Any]:
        """The unknowns that are zero when state j goes uncorrected."""
        return [self.y[j, 0], *(self.p[j, k] for k in range(len(self.decay)) if k != j)]

    def solve(self, alphas: np.ndarray) -> list[Solution]:
        """The solution at each alpha that has one."""
        import cvxpy as cp

        solutions = []
        for alpha in alphas.tolist():
            self.alpha.value = alpha * TIME_UNIT_S
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                try:
                    self.program.solve(solver=cp.CLARABEL)
                except cp.SolverError:
                    continue
            if self.program.status == cp.OPTIMAL:
                p, y = np.asarray(self.p.value), np.asarray(self.y.value)[:, 0]
                gain = np.linalg.solve(p, y) * self.units / (VOLT_UNIT * TIME_UNIT_S)
                gain /= np.maximum(self.decay, FASTEST_DECAY)
                solutions.append(Solution(gain, p / np.outer(self.units, self.units), alpha))
        return solutions


@lru_cache(maxsize=32)
def smallest_ellipsoid(problem: Problem) -> Solution:
    """Minimise the trace of the inverse of P, by a coarse and then a fine search over alpha."""
    program = _Program(problem)
    if problem.alpha is not None:
        solutions = program.solve(np.array([problem.alpha] if problem.alpha * problem.dt_s < 1 else []))
        if not solutions:
            raise InputError(
                f"alpha: no gain makes the error decay at {problem.alpha:g}/s; lower it or leave it unset."
            )
        return solutions[0]
    coarse = np.geomspace(*ALPHA_RANGE, 9) * min(1, 0.5 / (ALPHA_RANGE[1] * problem.dt_s))
    solutions = program.solve(coarse)
    if not solutions:
        raise InputError(f"slopes: no gain suits all OCV slopes in {list(problem.slopes)}; narrow them or lower dt_s.")
    best = min(solutions, key=lambda solution: solution.size)
    fine = best.alpha * (coarse[1] / coarse[0]) ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3])
    return min([best, *program.solve(fine)], key=lambda solution: solution.size)
