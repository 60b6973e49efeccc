"""Paper D's model with its parameters as unknowns, and the settings of the filters that estimate them.

theta = (dt / 3600 Q, each 1 - a_j, each R_j (1 - a_j), gamma dt if there is hysteresis, R0). Each is held as a multiple
of the model's own value, which suits float32 and lets a tabled parameter keep its shape.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import (
    Matrix,
    Scalar,
    Vector,
    add,
    diagonal,
    is_constant,
    matrix_add,
    pack,
    sandwich,
    scale,
    unpack,
)
from socmc.cell.model import Model, Parameters
from socmc.errors import InputError, check_number
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.kalman import KalmanFilter, linear_update

LEAST_MULTIPLE = 0.05
"""The model uses no multiple below this, so that it stays stable while an estimate strays."""


def theta_size(model: Model) -> int:
    return 1 + model.pairs + model.size


def parameters(model: Model, soc: Scalar, theta: Vector) -> Parameters:
    p, n = model.parameters(soc), model.pairs
    k = [t if is_constant(t) else jnp.maximum(t, LEAST_MULTIPLE) for t in theta]
    leak = tuple(jnp.minimum(a * m, 1.0) for a, m in zip(p.leak, k[1:]))
    r_ohm = tuple(r * a * m / used for r, a, m, used in zip(p.r_ohm, p.leak, k[1 + n :], leak))
    return Parameters(p.soc_per_a * k[0], p.r0_ohm * k[-1], r_ohm, leak, p.hysteresis_per_a * k[-2])


def voltage_sensitivity(model: Model, soc: Scalar, current_a: Scalar) -> Vector:
    """dV/dtheta."""
    return (0.0,) * (theta_size(model) - 1) + (-model.parameters(soc).r0_ohm * current_a,)


def step_sensitivity(model: Model, soc: Scalar, x: Vector, current_a: Scalar, p: Parameters) -> Matrix:
    """dx'/dtheta at the corrected state x, with the tables read at `soc`."""
    nominal, n = model.parameters(soc), model.pairs
    rows: list[list[Scalar]] = [[0.0] * theta_size(model) for _ in x]
    rows[0][0] = -nominal.soc_per_a * model.stored_current(current_a)
    for j, (leak, r) in enumerate(zip(nominal.leak, nominal.r_ohm), 1):
        rows[j][j], rows[j][n + j] = -leak * x[j], r * leak * current_a
    if model.cell.hysteresis:
        leak, limit = model.hysteresis_step(current_a, p)
        rows[-1][-2] = nominal.hysteresis_per_a * abs(current_a) * (1 - leak) * (limit * (1 - x[0]) - x[-1])
    return tuple(map(tuple, rows))


def reported(model: Model, p: Parameters) -> dict[str, Scalar]:
    pairs = {f"r{j}_ohm": r for j, r in enumerate(p.r_ohm, 1)}
    return {"r0_ohm": p.r0_ohm, "capacity_ah": model.dt_s / (3600 * p.soc_per_a), **pairs}


def with_constants(f: Matrix, g: Matrix) -> Matrix:
    """[[F, G], [0, I]]: the transition of a state followed by constants."""
    n, m = len(f), len(g[0])
    return (*(a + b for a, b in zip(f, g)), *diagonal((0.0,) * n + (1.0,) * m)[n:])


class Extended(NamedTuple):
    """A belief over the cell's state followed by some constants."""

    x: Vector
    lost: Scalar
    constants: Vector
    covariance: Matrix
    """Packed."""


def check_variances(key: str, given: Any, default: Vector, **limits: float) -> Vector:
    values = default if given is None else (given,) * len(default) if is_constant(given) else given
    if not isinstance(values, tuple | list) or len(values) != len(default):
        raise InputError(f"{key} must be a number or a list of {len(default)}, not {given!r}.")
    return tuple(check_number(key, value, at_least=0, **limits) for value in values)


def _relative(*variances: float) -> Vector:
    """Paper D's variances of theta, as variances of multiples of the theta that it lists."""
    return tuple(v / theta**2 for v, theta in zip(variances, (6.94e-5, 1 - 0.989, 3.31e-4, 1 - 0.998, 0.08)))


@gains
class ParameterFilter(KalmanFilter):
    """`theta_q` and `theta_p0` are variances of the multiples: one number for all, or one for each."""

    PAPERS = {
        "D": {
            "q": (1e-6, 1e-8, 1e-8),
            "r": 1e-4,
            "p0": (0.0625, 0.01, 1e-6),
            "theta_q": _relative(5e-11, 1e-8, 1e-10, 1e-4, 1e-8),
            "theta_p0": _relative(1e-10, 0.0625, 1e-7, 0.0625, 1e-3),
        }
    }

    theta_q: Any = None
    theta_p0: Any = None

    def design(self, model: Model) -> Self:
        size = theta_size(model)
        return replace(
            KalmanFilter.design(self, model),
            theta_q=check_variances("theta_q", self.theta_q, (1e-9 * model.dt_s,) * size),
            theta_p0=check_variances("theta_p0", self.theta_p0, (0.01,) + (0.04,) * (size - 1), above=0),
        )

    def start(self, model: Model, soc: Scalar, free: tuple[int, ...]) -> Extended:
        variances = self.p0 + tuple(self.theta_p0[j] for j in free)
        return Extended(model.at_rest(soc), 0.0, (1.0,) * len(free), pack(diagonal(variances)))

    def joint_step(
        self, model: Model, state: Extended, sample: Sample, free: tuple[int, ...], held: Vector
    ) -> tuple[Extended, Estimate]:
        """One EKF step on the state and the entries `free` of theta. The other entries are taken from `held`."""
        x, current, n = state.x, sample.current_a, model.size

        def circuit(constants: Vector) -> Parameters:
            estimated = dict(zip(free, constants))
            return parameters(model, x[0], tuple(estimated.get(j, value) for j, value in enumerate(held)))

        def chosen(row: Vector) -> Vector:
            return tuple(row[j] for j in free)

        predicted = model.voltage(x, current, circuit(state.constants))
        h = model.voltage_gradient(x) + chosen(voltage_sensitivity(model, x[0], current))
        gain, covariance = linear_update(unpack(state.covariance), h, self.r, sample)
        correction = scale(sample.residual(predicted), gain)
        corrected, constants = add(x, correction[:n]), add(state.constants, correction[n:])
        p = circuit(constants)
        estimate = Estimate(corrected[0], predicted, covariance[0][0], reported(model, p))
        g = tuple(map(chosen, step_sensitivity(model, x[0], corrected, current, p)))
        f = with_constants(model.transition(current, p), g)
        covariance = matrix_add(sandwich(f, covariance), diagonal(self.q + chosen(self.theta_q)))
        return Extended(
            *model.advance(x, state.lost, current, p, correction[:n]), constants, pack(covariance)
        ), estimate
