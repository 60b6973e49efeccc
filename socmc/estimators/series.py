"""Three ways to run any estimator on cells in series: `mean`, `each` and `bar_delta`.

All the cells get one current and one temperature. A single cell runs as `mean` does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, select, shared
from socmc.array_types import Array, EstimatorState, Scalar
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.parts.structure import wake_of
from socmc.numerics.cell_loop import Terms, map_cells, over_cells, sum_like

_RANDOM_WALK_PER_S = 1e-10
"""The variance that a cell's SOC difference gains in a second without current. That is 0.3 points in a day, as from
unequal self-discharge."""
_CORRELATION_TIME_S = 100.0
"""A difference in capacity or resistance acts steadily, and does not average out. The delta filters treat it as noise
with this correlation time. In experiments/tuning/correlation_time.py, 1,000 s does about as well, and 10 s can lose
most of a point on the worst cell."""
_NO_VOLTAGE = 1e20
"""The variance of a voltage that is missing. With this, each cell's filter needs no test for a missing voltage."""


class OnOneVoltage:
    """Runs an estimator on a single cell, or by the method `mean`. The other methods have the same interface.

    Under `mean`, the sample has the cells' mean voltage, and all the cells get the same SOC.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        return as_floats(self._estimator.init(model, soc))

    def first_socs(self, guess: Scalar) -> jax.Array | None:
        """The cells' SOCs before the first step, in the form in which `step` returns them."""
        return None

    def step(
        self, model: Model, state: EstimatorState, sample: Sample, cells_v: Array
    ) -> tuple[EstimatorState, Estimate, jax.Array | None]:
        """Returns the next state, the estimate and each cell's SOC. The last is None if all have the estimate's SOC."""
        return *self._estimator.step(model, state, sample), None

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        wake = wake_of(self._estimator)
        return as_floats(wake(self._estimator, model, state, slept_s))


class _OnAllVoltages(OnOneVoltage):
    """The base of the methods that give each cell a SOC of its own."""

    def __init__(self, estimator: Estimator, pack: Pack) -> None:
        super().__init__(estimator)
        self._pack = pack

    def first_socs(self, guess: Scalar) -> jax.Array:
        return jnp.full(self._pack.series, guess)


class _StateAndVoltage(NamedTuple):
    """What the estimator of one cell works on."""

    state: EstimatorState
    voltage_v: Scalar


class OnEachCell(_OnAllVoltages):
    """The method `each`: every cell has an estimator of its own. The estimate is the mean of theirs.

    If they estimate the capacity, it also has that of every cell.
    """

    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        one = super().init(model, soc)
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (self._pack.series, *value.shape)), one)

    def step(
        self, model: Model, state: EstimatorState, sample: Sample, cells_v: Array
    ) -> tuple[EstimatorState, Estimate, jax.Array]:
        def step_cell(cell: _StateAndVoltage) -> tuple[EstimatorState, Estimate]:
            return as_floats(self._estimator.step(model, cell.state, sample._replace(voltage_v=cell.voltage_v)))

        def kept_and_summed(cell: _StateAndVoltage) -> tuple[tuple[EstimatorState, Scalar, Scalar | None], Terms]:
            cell_state, estimate = step_cell(cell)
            return (cell_state, estimate.soc, (estimate.parameters or {}).get("capacity_ah")), {"estimate": estimate}

        cells = _StateAndVoltage(state, cells_v)
        first_cell = jax.tree.map(lambda values: values[0], cells)
        _, example = jax.eval_shape(step_cell, first_cell)
        (state, socs, capacities_ah), sums = over_cells(kept_and_summed, cells, {"estimate": sum_like(example)})
        mean = jax.tree.map(lambda total: total / self._pack.series, sums["estimate"])
        if capacities_ah is not None:
            of_cells = {f"cell_{j + 1}_capacity_ah": capacities_ah[j] for j in range(self._pack.series)}
            mean = mean._replace(parameters={**mean.parameters, **of_cells})
        return state, mean, socs

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        return map_cells(lambda cell: OnOneVoltage.wake(self, model, cell, slept_s), state)


class Delta(NamedTuple):
    """One cell's SOC minus the SOC of the mean cell, and the variance of that difference."""

    soc: Scalar
    variance: Scalar


class Bar(NamedTuple):
    """What all the delta filters take from the mean cell, the "bar", at one sample."""

    soc: Scalar
    above_ocv_v: Scalar
    """The mean voltage minus the OCV. Each cell is taken to have the same, so the model's errors cancel."""
    voltage_variance: Scalar
    """The measurement noise of a delta filter."""
    added_variance: Scalar
    """The process noise of a delta filter, between two of its updates."""


def bar_at(pack: Pack, model: Model, soc: Scalar, sample: Sample) -> Bar:
    """`soc` is the estimate for the mean cell, and the sample has the mean voltage."""
    between_s = pack.delta_every * model.dt_s
    correlated_updates = max(_CORRELATION_TIME_S / between_s, 1.0)
    above_ocv_v = sample.voltage_v - model.ocv(soc)[0]
    drift_per_s = pack.delta_capacity / (3600 * model.cell.capacity_ah) * sample.current_a
    voltage_variance = pack.delta_voltage_v**2 + correlated_updates * (pack.delta_resistance * above_ocv_v) ** 2
    added_variance = between_s * _RANDOM_WALK_PER_S + correlated_updates * between_s**2 * drift_per_s**2
    return Bar(soc, above_ocv_v, select(sample.valid, voltage_variance, _NO_VOLTAGE), added_variance)


def corrected_delta(model: Model, bar: Bar, delta: Delta, voltage_v: Scalar) -> Delta:
    """One update of a scalar Kalman filter on V_j = OCV(z + d_j) + `above_ocv_v`."""
    ocv_v, slope_v = model.ocv(bar.soc + delta.soc)
    variance = delta.variance + bar.added_variance
    slope_v = shared(slope_v)
    covariance = variance * slope_v
    gain = covariance / (covariance * slope_v + bar.voltage_variance)
    return Delta(delta.soc + gain * (voltage_v - bar.above_ocv_v - ocv_v), variance - gain * covariance)


def variance_on_waking(pack: Pack, variance: Scalar, slept_s: Scalar) -> Scalar:
    """The variance of a delta after a sleep. It gains at most the variance that it started with."""
    return variance + jnp.minimum(_RANDOM_WALK_PER_S * slept_s, pack.delta_soc**2)


class BarDeltaState(NamedTuple):
    bar: EstimatorState
    """The state of the estimator that runs on the mean voltage."""
    deltas: Delta
    """Arrays with an entry for each cell."""
    turn: Scalar
    """The next step updates each cell whose index leaves this remainder, when divided by `delta_every`."""


class _DeltaInput(NamedTuple):
    """What the delta filter of one cell works on."""

    delta: Delta
    voltage_v: Scalar
    turn: Scalar


class BarDelta(_OnAllVoltages):
    """The method `bar_delta`, after Plett (2009).

    The estimator runs on the mean voltage, and a scalar filter follows each cell's difference from the mean.
    """

    def init(self, model: Model, soc: Scalar) -> BarDeltaState:
        deltas = Delta(jnp.zeros(self._pack.series), jnp.full(self._pack.series, self._pack.delta_soc**2))
        return as_floats(BarDeltaState(super().init(model, soc), deltas, turn=0.0))

    def step(
        self, model: Model, state: BarDeltaState, sample: Sample, cells_v: Array
    ) -> tuple[BarDeltaState, Estimate, jax.Array]:
        every = self._pack.delta_every
        bar_state, estimate = self._estimator.step(model, state.bar, sample)
        bar = Bar(*map(shared, bar_at(self._pack, model, estimate.soc, sample)))

        def delta_and_soc(cell: _DeltaInput) -> tuple[Delta, Scalar]:
            delta = corrected_delta(model, bar, cell.delta, cell.voltage_v)
            if every > 1:
                delta = Delta(*(jnp.where(cell.turn == state.turn, new, old) for new, old in zip(delta, cell.delta)))
            return delta, bar.soc + delta.soc

        turns = jnp.arange(float(self._pack.series)) % every
        deltas, socs = map_cells(delta_and_soc, _DeltaInput(state.deltas, cells_v, turns))
        next_turn = jnp.where(state.turn + 1 < every, state.turn + 1, 0.0)
        return BarDeltaState(bar_state, deltas, next_turn), estimate, socs

    def wake(self, model: Model, state: BarDeltaState, slept_s: Scalar) -> BarDeltaState:
        deltas = state.deltas._replace(variance=variance_on_waking(self._pack, state.deltas.variance, slept_s))
        return state._replace(bar=super().wake(model, state.bar, slept_s), deltas=deltas)


def pack_method_for(estimator: Estimator, pack: Pack | None, label: str) -> OnOneVoltage:
    """The estimator within the pack's method for this label."""
    if pack is None or pack.method_of(label) == "mean":
        return OnOneVoltage(estimator)
    if pack.method_of(label) == "each":
        return OnEachCell(estimator, pack)
    return BarDelta(estimator, pack)
