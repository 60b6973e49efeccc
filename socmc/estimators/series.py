"""Three ways to run any estimator on cells in series. All of them get one current and one temperature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, select, shared
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.parts.structure import wake_of
from socmc.numerics.cell_loop import map_cells, over_cells, sum_like

_WANDER_PER_S = 1e-10
"""The variance that a difference gains in a second without current: 0.3 points in a day, as from unequal leaks."""
_LASTING_S = 100.0
"""A difference in capacity or resistance acts steadily, and does not average out. As noise, it counts as if it lasted
this long. In experiments/tuning/lasting.py, 1,000 s does about as well, and 10 s can lose most of a point on the worst
cell."""
_NO_VOLTAGE = 1e20
"""The variance of a voltage that is missing. It spares each cell's filter a test."""


class OnOneVoltage:
    """A single cell; or `mean`, in which the sample has the cells' mean voltage and they all get one SOC."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def init(self, model: Model, soc: Scalar) -> Any:
        return as_floats(self._estimator.init(model, soc))

    def first_socs(self, guess: Scalar) -> Any:
        """What stands for the cells' SOCs before the first step."""
        return None

    def step(self, model: Model, state: Any, sample: Sample, cells_v: Any) -> tuple[Any, Estimate, Any]:
        """Last comes each cell's SOC, or None if that is the estimate's."""
        return *self._estimator.step(model, state, sample), None

    def wake(self, model: Model, state: Any, slept_s: Scalar) -> Any:
        return as_floats(wake_of(self._estimator)(self._estimator, model, state, slept_s))


class _OnAllVoltages(OnOneVoltage):
    def __init__(self, estimator: Estimator, pack: Pack) -> None:
        super().__init__(estimator)
        self._pack = pack

    def first_socs(self, guess: Scalar) -> Any:
        return jnp.full(self._pack.series, guess)


class Each(_OnAllVoltages):
    """An estimator for each cell. The estimate is their mean."""

    def init(self, model: Model, soc: Scalar) -> Any:
        one = super().init(model, soc)
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (self._pack.series, *value.shape)), one)

    def step(self, model: Model, state: Any, sample: Sample, cells_v: Any) -> tuple[Any, Estimate, Any]:
        def stepped(cell: Any) -> Any:
            return as_floats(self._estimator.step(model, cell[0], sample._replace(voltage_v=cell[1])))

        def one(cell: Any) -> Any:
            state, estimate = stepped(cell)
            return (state, estimate.soc), {"estimate": estimate}

        cells = (state, cells_v)
        example = jax.eval_shape(stepped, jax.tree.map(lambda values: values[0], cells))[1]
        (state, socs), sums = over_cells(one, cells, {"estimate": sum_like(example)})
        return state, jax.tree.map(lambda total: total / self._pack.series, sums["estimate"]), socs

    def wake(self, model: Model, state: Any, slept_s: Scalar) -> Any:
        return map_cells(lambda cell: OnOneVoltage.wake(self, model, cell, slept_s), state)


class Delta(NamedTuple):
    """One cell's SOC less the mean cell's, and the variance of that."""

    soc: Scalar
    variance: Scalar


class Bar(NamedTuple):
    """What all the cells' filters take from the mean cell at one sample."""

    soc: Scalar
    above_ocv_v: Scalar
    """The mean voltage less the OCV. Each cell is taken to have the same, so the model's errors cancel."""
    voltage_variance: Scalar
    added_variance: Scalar


def bar_at(pack: Pack, model: Model, soc: Scalar, sample: Sample) -> Bar:
    between_s = pack.delta_every * model.dt_s
    lasting_turns = max(_LASTING_S / between_s, 1.0)
    above_ocv_v = sample.voltage_v - model.ocv(soc)[0]
    drift_per_s = pack.delta_capacity / (3600 * model.cell.capacity_ah) * sample.current_a
    voltage_variance = pack.delta_voltage_v**2 + lasting_turns * (pack.delta_resistance * above_ocv_v) ** 2
    added_variance = between_s * _WANDER_PER_S + lasting_turns * between_s**2 * drift_per_s**2
    return Bar(soc, above_ocv_v, select(sample.valid, voltage_variance, _NO_VOLTAGE), added_variance)


def corrected_delta(model: Model, bar: Bar, delta: Delta, voltage_v: Scalar) -> Delta:
    """A scalar Kalman filter on V_j = OCV(z + d_j) + `above_ocv_v`."""
    ocv_v, slope_v = model.ocv(bar.soc + delta.soc)
    variance, slope_v = delta.variance + bar.added_variance, shared(slope_v)
    covariance = variance * slope_v
    gain = covariance / (covariance * slope_v + bar.voltage_variance)
    return Delta(delta.soc + gain * (voltage_v - bar.above_ocv_v - ocv_v), variance - gain * covariance)


def variance_on_waking(pack: Pack, variance: Scalar, slept_s: Scalar) -> Scalar:
    return variance + jnp.minimum(_WANDER_PER_S * slept_s, pack.delta_soc**2)


class Differences(NamedTuple):
    bar: Any
    deltas: Delta
    turn: Scalar
    """The cells whose number leaves this remainder are next."""


class BarDelta(_OnAllVoltages):
    """After Plett (2009): the estimator on the mean voltage, and a scalar filter for each cell's difference from it."""

    def init(self, model: Model, soc: Scalar) -> Differences:
        deltas = Delta(jnp.zeros(self._pack.series), jnp.full(self._pack.series, self._pack.delta_soc**2))
        return as_floats(Differences(super().init(model, soc), deltas, 0.0))

    def step(self, model: Model, state: Differences, sample: Sample, cells_v: Any) -> tuple[Any, Estimate, Any]:
        every = self._pack.delta_every
        bar_state, estimate = self._estimator.step(model, state.bar, sample)
        bar = Bar(*map(shared, bar_at(self._pack, model, estimate.soc, sample)))

        def one(cell: Any) -> Any:
            delta, voltage_v, turn = cell
            new = corrected_delta(model, bar, delta, voltage_v)
            if every > 1:
                new = Delta(*(jnp.where(turn == state.turn, *pair) for pair in zip(new, delta)))
            return new, bar.soc + new.soc

        deltas, socs = map_cells(one, (state.deltas, cells_v, jnp.arange(float(self._pack.series)) % every))
        return Differences(bar_state, deltas, jnp.where(state.turn + 1 < every, state.turn + 1, 0.0)), estimate, socs

    def wake(self, model: Model, state: Differences, slept_s: Scalar) -> Differences:
        deltas = state.deltas._replace(variance=variance_on_waking(self._pack, state.deltas.variance, slept_s))
        return state._replace(bar=super().wake(model, state.bar, slept_s), deltas=deltas)


def running(estimator: Estimator, pack: Pack | None, label: str) -> OnOneVoltage:
    """The estimator with this label, as the pack has it run."""
    if pack is None or pack.method_of(label) == "mean":
        return OnOneVoltage(estimator)
    return (Each if pack.method_of(label) == "each" else BarDelta)(estimator, pack)
