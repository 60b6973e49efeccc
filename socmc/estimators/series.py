"""Three ways to run any estimator on cells in series: `mean`, `each` and `bar_delta`.

All the cells get one current and one temperature. A single cell runs as `mean` does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, kept_unless, select, shared
from socmc.array_types import Array, EstimatorState, Flag, Scalar
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.parts.known_soc import with_known_soc
from socmc.estimators.parts.structure import wake_of
from socmc.numerics.cell_loop import Terms, map_cells, over_cells, sum_like

_RANDOM_WALK_PER_S = 1e-10
"""The variance that a cell's SOC difference gains in a second without current. That is 0.3 points in a day, as from
unequal self-discharge."""
_CORRELATION_TIME_S = 100.0
"""A difference in capacity or resistance acts steadily, and does not average out. The delta filters treat it as noise
with this correlation time. In experiments/tuning/correlation_time.py, 1,000 s does about as well, and 10 s can lose
most of a point on the worst cell."""
NO_VOLTAGE = 1e20
"""The variance of a voltage that is missing. With this, each cell's filter needs no test for a missing voltage."""
APART_SHARE = 0.04
"""A cell's voltage is checked only if it differs from the mean by more than this share, which is 0.15 V."""
_WILD_SIGMAS, _WILD_SOC = 4.0, 0.05
"""Such a voltage is wild if it departs from the expected one by more than the sum of four parts.

They are that share of its OCV, the mean cell's whole drop, and the voltage of these sigmas and of this SOC. Near empty
and under load, a weak cell really departs by nearly as much.
"""
_WILD_GROWTH, _BELIEVING_VARIANCE = 4.0, 0.25
"""A wild voltage is set aside, and multiplies the variance by the first. From the second on, any voltage is believed.

So a cell that really is that far from the others is followed after a few samples.
"""
_MOST_DELTA_STEP = 0.1
"""A checked voltage moves a difference by no more than this. The OCV's slope does not hold further."""


class CellVoltages(NamedTuple):
    voltage_v: Array
    is_good: Array | None = None
    """For each cell, whether the guard has let its voltage through. It is None where no guard runs."""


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
        self, model: Model, state: EstimatorState, sample: Sample, cells: CellVoltages | None
    ) -> tuple[EstimatorState, Estimate, jax.Array | None]:
        """Returns the next state, the estimate and each cell's SOC. The last is None if all have the estimate's SOC."""
        return *self._estimator.step(model, state, sample), None

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        wake = wake_of(self._estimator)
        return as_floats(wake(self._estimator, model, state, slept_s))

    def at_full(self, model: Model, state: EstimatorState) -> EstimatorState:
        """The state after the charger has finished."""
        return with_known_soc(self._estimator, model, state, 1.0)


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
    is_good: Flag | None


class OnEachCell(_OnAllVoltages):
    """The method `each`: every cell has an estimator of its own. The estimate is the mean of theirs.

    If they estimate the capacity, it also has that of every cell.
    """

    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        one = super().init(model, soc)
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (self._pack.series, *value.shape)), one)

    def step(
        self, model: Model, state: EstimatorState, sample: Sample, cells: CellVoltages | None
    ) -> tuple[EstimatorState, Estimate, jax.Array]:
        def step_cell(cell: _StateAndVoltage) -> tuple[EstimatorState, Estimate]:
            own = sample._replace(voltage_v=cell.voltage_v)
            if cell.is_good is not None:
                own = Sample(sample.current_a, jnp.where(cell.is_good, cell.voltage_v, 0.0), cell.is_good)
            return as_floats(self._estimator.step(model, cell.state, own))

        def kept_and_summed(cell: _StateAndVoltage) -> tuple[tuple[EstimatorState, Scalar, Scalar | None], Terms]:
            cell_state, estimate = step_cell(cell)
            return (cell_state, estimate.soc, (estimate.parameters or {}).get("capacity_ah")), {"estimate": estimate}

        assert cells
        each = _StateAndVoltage(state, *cells)
        _, example = jax.eval_shape(step_cell, jax.tree.map(lambda values: values[0], each))
        (state, socs, capacities_ah), sums = over_cells(kept_and_summed, each, {"estimate": sum_like(example)})
        mean = jax.tree.map(lambda total: total / self._pack.series, sums["estimate"])
        if capacities_ah is not None:
            of_cells = {f"cell_{j + 1}_capacity_ah": capacities_ah[j] for j in range(self._pack.series)}
            mean = mean._replace(parameters={**mean.parameters, **of_cells})
        return state, mean, socs

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        return map_cells(lambda cell: OnOneVoltage.wake(self, model, cell, slept_s), state)

    def at_full(self, model: Model, state: EstimatorState) -> EstimatorState:
        """Only the fullest cell is full, and its own estimator sees that from its voltage."""
        return state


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
    return Bar(soc, above_ocv_v, select(sample.valid, voltage_variance, NO_VOLTAGE), added_variance)


def corrected_delta(model: Model, bar: Bar, delta: Delta, voltage_v: Scalar) -> Delta:
    """One update of a scalar Kalman filter on V_j = OCV(z + d_j) + `above_ocv_v`."""
    ocv_v, slope_v = model.ocv(bar.soc + delta.soc)
    variance = delta.variance + bar.added_variance
    slope_v = shared(slope_v)
    covariance = variance * slope_v
    gain = covariance / (covariance * slope_v + bar.voltage_variance)
    return Delta(delta.soc + gain * (voltage_v - bar.above_ocv_v - ocv_v), variance - gain * covariance)


def checked_delta(model: Model, bar: Bar, delta: Delta, voltage_v: Scalar) -> tuple[Delta, Flag]:
    """The update for a cell whose voltage is far from the mean; and whether that voltage was wild."""
    ocv_v, slope_v = model.ocv(bar.soc + delta.soc)
    variance = delta.variance + bar.added_variance
    allowed_v = APART_SHARE * ocv_v + abs(bar.above_ocv_v) + _WILD_SOC * abs(slope_v)
    beyond_v = abs(voltage_v - bar.above_ocv_v - ocv_v) - allowed_v
    is_wild = beyond_v * abs(beyond_v) > _WILD_SIGMAS**2 * variance * slope_v**2
    is_wild &= (bar.voltage_variance < NO_VOLTAGE) & (variance < _BELIEVING_VARIANCE)

    corrected = corrected_delta(model, bar, delta, voltage_v)
    change = corrected.soc - delta.soc
    limited = Delta(delta.soc + jnp.sign(change) * _MOST_DELTA_STEP, variance)
    corrected = kept_unless(abs(change) > _MOST_DELTA_STEP, limited, corrected)
    return kept_unless(is_wild, Delta(delta.soc, _WILD_GROWTH * variance), corrected), is_wild


def without_voltage_unless(is_good: Flag, bar: Bar) -> Bar:
    """For one cell, whose own voltage the guard may have set aside."""
    return bar._replace(voltage_variance=jnp.where(is_good, bar.voltage_variance, NO_VOLTAGE))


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
    is_good: Flag | None
    turn: Scalar


class BarDelta(_OnAllVoltages):
    """The method `bar_delta`, after Plett (2009).

    The estimator runs on the mean voltage, and a scalar filter follows each cell's difference from the mean.
    """

    def init(self, model: Model, soc: Scalar) -> BarDeltaState:
        deltas = Delta(jnp.zeros(self._pack.series), jnp.full(self._pack.series, self._pack.delta_soc**2))
        return as_floats(BarDeltaState(super().init(model, soc), deltas, turn=0.0))

    def step(
        self, model: Model, state: BarDeltaState, sample: Sample, cells: CellVoltages | None
    ) -> tuple[BarDeltaState, Estimate, jax.Array]:
        every = self._pack.delta_every
        bar_state, estimate = self._estimator.step(model, state.bar, sample)
        bar = Bar(*map(shared, bar_at(self._pack, model, estimate.soc, sample)))

        def delta_and_soc(cell: _DeltaInput) -> tuple[Delta, Scalar]:
            its_bar, voltage_v = bar, cell.voltage_v
            if cell.is_good is not None:
                its_bar, voltage_v = without_voltage_unless(cell.is_good, bar), jnp.where(cell.is_good, voltage_v, 0.0)
            is_apart = abs(voltage_v - sample.voltage_v) > APART_SHARE * sample.voltage_v
            checked = checked_delta(model, its_bar, cell.delta, voltage_v)[0]
            delta = kept_unless(is_apart, checked, corrected_delta(model, its_bar, cell.delta, voltage_v))
            if every > 1:
                delta = Delta(*(jnp.where(cell.turn == state.turn, new, old) for new, old in zip(delta, cell.delta)))
            return delta, bar.soc + delta.soc

        turns = jnp.arange(float(self._pack.series)) % every
        assert cells
        deltas, socs = map_cells(delta_and_soc, _DeltaInput(state.deltas, *cells, turns))
        next_turn = jnp.where(state.turn + 1 < every, state.turn + 1, 0.0)
        return BarDeltaState(bar_state, deltas, next_turn), estimate, socs

    def wake(self, model: Model, state: BarDeltaState, slept_s: Scalar) -> BarDeltaState:
        deltas = state.deltas._replace(variance=variance_on_waking(self._pack, state.deltas.variance, slept_s))
        return state._replace(bar=super().wake(model, state.bar, slept_s), deltas=deltas)

    def at_full(self, model: Model, state: BarDeltaState) -> BarDeltaState:
        """The fullest cell is full."""
        return state._replace(bar=with_known_soc(self._estimator, model, state.bar, 1 - state.deltas.soc.max()))


def pack_method_for(estimator: Estimator, pack: Pack | None, label: str) -> OnOneVoltage:
    """The estimator within the pack's method for this label."""
    if pack is None or pack.method_of(label) == "mean":
        return OnOneVoltage(estimator)
    if pack.method_of(label) == "each":
        return OnEachCell(estimator, pack)
    return BarDelta(estimator, pack)
