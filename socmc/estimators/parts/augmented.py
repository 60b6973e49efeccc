"""The cell with some of its parameters unknown: x' = f(x, theta, I), theta' = theta and V = g(x, theta, I).

An unknown is either a sensor's bias, or a multiplier on the model's own value. A multiplier is near 1, which suits
float32, and it keeps the shape of a parameter's table.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import minus, plus, shared, times
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model, Parameters

CIRCUIT = ("soc_per_a", "leak", "rc_gain", "hysteresis_per_a", "r0")
"""The five kinds of unknown in paper D: dt / (3600 Q), 1 - a_j, R_j (1 - a_j), gamma dt and R0."""
BIASES = ("current_bias_a", "voltage_bias_v")
LARGEST_MULTIPLIER = 20.0


class EstimatedCircuit(NamedTuple):
    """The model at one value of theta."""

    p: Parameters
    current_a: Scalar
    """The measured current minus its estimated bias."""
    voltage_bias_v: Scalar


class AugmentedModel:
    """The augmented model during one sample.

    Theta has an entry for each of `kinds`. A kind that belongs to an RC pair has one entry for each pair, and the
    hysteresis rate has none if the cell has no hysteresis. `unknowns` lists the kind and the pair of each entry.
    `held` gives values to kinds that are not in theta. All other kinds keep the model's own values.
    """

    def __init__(
        self,
        model: Model,
        kinds: Sequence[str],
        soc: Scalar,
        measured_a: Scalar = 0.0,
        held: Mapping[str, Scalar] | None = None,
    ) -> None:
        counts = {"leak": model.pairs, "rc_gain": model.pairs, "hysteresis_per_a": 1 if model.cell.hysteresis else 0}
        self.unknowns = tuple((kind, j) for kind in kinds for j in range(counts.get(kind, 1)))
        self.model = model
        self.nominal = model.parameters(soc)
        self.measured_a = measured_a
        self.held = held or {}

    def start(self) -> Vector:
        """The first theta: multipliers of 1 and biases of 0."""
        return tuple(self._value((), kind) for kind, _ in self.unknowns)

    def vector(self, by_kind: Mapping[str, Scalar]) -> Vector:
        """A vector laid out as theta, from one value for each kind."""
        return tuple(by_kind[kind] for kind, _ in self.unknowns)

    def _value(self, theta: Vector, kind: str, j: int = 0) -> Scalar:
        """The entry of theta. If theta lacks it, the held value, or else the value that changes nothing."""
        neutral = 0.0 if kind in BIASES else 1.0
        return dict(zip(self.unknowns, theta)).get((kind, j), self.held.get(kind, neutral))

    def corrected(self, theta: Vector, correction: Vector) -> Vector:
        """theta + correction, with multipliers kept where the circuit is stable."""

        def bounded(kind: str, j: int, value: Scalar) -> Scalar:
            high = jnp.minimum(LARGEST_MULTIPLIER, 1 / self.nominal.leak[j]) if kind == "leak" else LARGEST_MULTIPLIER
            return value if kind in BIASES else jnp.clip(value, 1 / LARGEST_MULTIPLIER, high)

        return tuple(
            shared(bounded(*key, plus(a, b))) for key, a, b in zip(self.unknowns, theta, correction, strict=True)
        )

    def circuit(self, theta: Vector) -> EstimatedCircuit:
        p = self.nominal
        leaks = [self._value(theta, "leak", j) for j in range(self.model.pairs)]
        rc_gains = [self._value(theta, "rc_gain", j) for j in range(self.model.pairs)]
        parameters = p._replace(
            soc_per_a=times(p.soc_per_a, self._value(theta, "soc_per_a")),
            r0_ohm=times(p.r0_ohm, self._value(theta, "r0")),
            r_ohm=tuple(times(r, gain / leak) for r, gain, leak in zip(p.r_ohm, rc_gains, leaks)),
            leak=tuple(map(times, p.leak, leaks)),
            hysteresis_per_a=times(p.hysteresis_per_a, self._value(theta, "hysteresis_per_a")),
        )
        current_bias, voltage_bias = (self._value(theta, kind) for kind in BIASES)
        return EstimatedCircuit(parameters, minus(self.measured_a, current_bias), voltage_bias)

    def voltage(self, x: Vector, at: EstimatedCircuit) -> Scalar:
        """What the voltage sensor should read."""
        return plus(self.model.voltage(x, at.current_a, at.p), at.voltage_bias_v)

    def voltage_sensitivity(self, x: Vector, at: EstimatedCircuit) -> Vector:
        """dV/dtheta."""
        nominal_ohm, estimated_ohm = (self.model.series_ohm(x, at.current_a, p) for p in (self.nominal, at.p))
        slopes = {
            "r0": -nominal_ohm * at.p.drive(0, at.current_a),
            "current_bias_a": times(estimated_ohm, at.p.drive_slope(0, at.current_a)),
            "voltage_bias_v": 1.0,
        }
        return tuple(slopes.get(kind, 0.0) for kind, _ in self.unknowns)

    def state_sensitivity(self, x: Vector, at: EstimatedCircuit) -> Matrix:
        """dx'/dtheta."""
        model, nominal = self.model, self.nominal
        p, current = at.p, at.current_a
        direction = jnp.where(current < 0, -1.0, 1.0)
        # Each unknown has a column, which is stored as {row: entry}. Row 0 is SOC.
        bias = {0: p.soc_per_a * model.stored_current(direction) * direction}
        columns = {
            ("soc_per_a", 0): {0: -nominal.soc_per_a * model.stored_current(current)},
            ("current_bias_a", 0): bias,
        }
        estimated_ohms = p.pair_ohms(current)
        for j, (row, leak, r) in enumerate(zip(model.states.rc, nominal.leak, nominal.pair_ohms(current))):
            columns["leak", j] = {row: -leak * x[row]}
            columns["rc_gain", j] = {row: leak * r * p.drive(1 + j, current)}
            bias[row] = times(-p.leak[j] * estimated_ohms[j], p.drive_slope(1 + j, current))
        if (h := model.states.hysteresis) is not None:
            limit = model.hysteresis_limit(x[0], current, p)
            remaining = shared(model.transition(current, p)[h][h] * (limit - x[h]))
            columns["hysteresis_per_a", 0] = {h: nominal.hysteresis_per_a * abs(current) * remaining}
            bias[h] = -p.hysteresis_per_a * direction * remaining
        return tuple(tuple(columns.get(key, {}).get(i, 0.0) for key in self.unknowns) for i in range(model.size))

    def report(self, theta: Vector) -> dict[str, Scalar]:
        """The estimated and held quantities, in the units of a cell's description."""
        p = self.circuit(theta).p
        dt_s = self.model.dt_s
        named = {
            "soc_per_a": {"capacity_ah": dt_s / 3600 / p.soc_per_a},
            "r0": {"r0_ohm": p.r0_ohm},
            "rc_gain": {f"r{j + 1}_ohm": r for j, r in enumerate(p.r_ohm)},
            "leak": {f"tau{j + 1}_s": -dt_s / jnp.log1p(-jnp.minimum(a, 1 - 1e-6)) for j, a in enumerate(p.leak)},
            "hysteresis_per_a": {"hysteresis_rate_per_as": p.hysteresis_per_a / dt_s},
            **{kind: {kind: self._value(theta, kind)} for kind in BIASES},
        }
        kinds = (*self.held, *(kind for kind, _ in self.unknowns))
        return {name: value for kind in kinds for name, value in named[kind].items()}
