"""What every estimator must do, as one call that users can make on their own."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import as_floats
from socmc.array_types import EstimatorState, Flag, Scalar
from socmc.cell import Cell, builtin_cell
from socmc.errors import InputError, check_type
from socmc.estimators import Coulomb
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.parts.structure import check_structure
from socmc.foreign.base import Foreign
from socmc.profiles import Dst
from socmc.study import Study

_TRUE_SOC = 0.8
_STEPS = 2400
_WITHOUT_VOLTAGE = 40
"""Two of the runs have no valid voltage for so many samples at their start."""


def check_estimator(estimator: Estimator, cell: Cell | None = None, *, converges: bool = True) -> None:
    """Check that an estimator keeps the rules that socmc relies on.

    The estimator is run on a short drive cycle. `InputError` is raised at the first rule that it breaks, and names the
    rule.

    Args:
        estimator: The estimator to check. It must be written in JAX.
        cell: The cell to check it on. None stands for the built-in cell `samsung_22f`.
        converges: If True, the estimator must also recover from a guess that is 20 points off, within 30 minutes of the
            Dynamic Stress Test.
    """
    name = type(check_type("estimator", estimator, Estimator)).__name__  # type: ignore[type-abstract]
    if isinstance(estimator, Foreign):
        raise InputError("estimator: this contract is for those written in JAX. Put it in a Study, and simulate that.")
    study = Study(
        cell=cell or builtin_cell("samsung_22f"),
        profile=Dst(duration_s=_STEPS),
        initial_soc=_TRUE_SOC,
        estimators={name: estimator},
    )
    model = study.plan.design_model
    designed = study.plan.estimators[name]
    load = study.plan.situation.current_a

    def require(holds: Flag, rule: str) -> None:
        if not np.all(holds):
            raise InputError(f"{name} breaks the contract: {rule}.")

    def run(gains: Estimator, guess: Scalar, sample: Sample) -> Estimate:
        def step(state: EstimatorState, sample: Sample) -> tuple[EstimatorState, Estimate]:
            return as_floats(gains.step(model, state, sample))

        return jax.lax.scan(step, as_floats(gains.init(model, guess)), sample)[1]

    check_structure(designed, model)
    again = jax.tree.leaves(replace(study, estimators={name: designed}).plan.estimators[name])
    require(
        [np.array_equal(a, b) for a, b in zip(again, jax.tree.leaves(designed))], "designing twice must change nothing"
    )
    truth, always = run(Coulomb(), _TRUE_SOC, Sample(load, load, load == load)), np.full(_STEPS, True)
    valid_later = np.arange(_STEPS) >= _WITHOUT_VOLTAGE
    guesses = jnp.array([0.0, 0.6, 1.0, _TRUE_SOC, 0.7, 0.7])
    voltages = jnp.stack(
        [truth.voltage_v] * 4 + [jnp.where(valid_later, truth.voltage_v, junk) for junk in (0.0, 99.0)]
    )
    batched = jax.jit(jax.vmap(lambda guess, voltage, valid: run(designed, guess, Sample(load, voltage, valid))))
    arguments = (guesses, voltages, np.array([always] * 4 + [valid_later] * 2))
    require(not batched.trace(*arguments).jaxpr.effects, "step must be pure, with no printing or callbacks")
    found = batched(*arguments)
    error = np.asarray(found.soc - truth.soc)
    require(
        np.isfinite(error) & np.isfinite(found.voltage_v), "estimates must stay finite, from guesses of 0 and 1 too"
    )
    require(found.soc_variance is None or found.soc_variance >= 0, "soc_variance must not be negative")
    require(abs(error[4] - error[5]) < 1e-6, "a voltage that is not valid must be ignored; use sample.residual")
    require(
        abs(error[4, :_WITHOUT_VOLTAGE] + 0.1) < 1e-4,
        "with no valid voltage it must count charge, discharge being positive",
    )
    require(abs(error[3, 1800:]) < 0.03, "with a right guess and a right model it must stay within 3 points")
    if converges:
        worst = abs(error[1:3, 1800:]).max()
        require(worst < 0.05, f"from 20 points off it must be within 5 after 30 minutes, but is {100 * worst:.1f} off")
        require(abs(error[0, -1]) < 0.4, "from a guess of 0 it must at least head for the truth")

    def loss(gains: Estimator) -> jax.Array:
        sample = jax.tree.map(lambda values: values[: 3 * _WITHOUT_VOLTAGE], Sample(load, voltages[5], valid_later))
        return jnp.mean((run(gains, 0.7, sample).soc - truth.soc[: 3 * _WITHOUT_VOLTAGE]) ** 2)

    gains = as_floats(designed.smoothed())
    slope = jax.jit(lambda gains: jax.jvp(loss, (gains,), (gains,))[1])(gains)
    require(np.isfinite(slope), "the error's gradient by the gains must be finite; look for a root or a ratio of 0")
