"""A new observer, from its equations to the figures of a paper.

python examples/observer_study.py LOG OUT

LOG is a measured log of the Panasonic 18650PF that starts full, such as the public set's US06 at 25 °C.
"""

import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp

import socmc
from socmc.analysis import GainAxis, compare, gain_map
from socmc.estimators import Estimate, Estimator, gains, static
from socmc.profiles import Dst
from socmc.qualify import qualify
from socmc.report import export_report, print_summary
from socmc.scenarios import fitted_factors
from socmc.tune import Tuning, tune_gains, with_gains


@gains
class SuperTwisting(Estimator):
    """Levant's super-twisting law on the voltage error e: SOC moves by k1 sqrt|e| sign(e) + k2 integral of sign(e)."""

    k1: float = 2e-3
    k2: float = 1e-7
    boundary_v: float = static(1e-3)
    """Within this, sign(e) is a smooth step. The law can then be differentiated, and does not chatter on noise."""

    def init(self, model, soc):
        return model.at_rest(soc), 0.0, 0.0

    def step(self, model, state, sample):
        x, lost, integral = state
        p = model.parameters(x[0])
        predicted = model.voltage(x, sample.current_a, p)
        error = sample.residual(predicted)
        size = jnp.sqrt(error**2 + self.boundary_v**2)
        integral += model.dt_s * self.k2 * error / size
        correction = model.dt_s * (self.k1 * error / jnp.sqrt(size) + sample.weight * integral)
        x, lost = model.advance(x, lost, sample.current_a, p, model.states.vector(soc=correction))
        return (x, lost, integral), Estimate(state[0][0] + correction, predicted)


ESTIMATORS = {"twisting": SuperTwisting(), "luenberger": "luenberger", "pi": "pi", "smo": "smo", "ekf": "ekf"}
CELLS = ("panasonic_18650pf", "a123_26650", "samsung_29e")
SENSORS = {"initial_guess": (0, 1), "current_bias_a": (-0.02, 0.02), "voltage_noise_v": (0.001, 0.005)}
# The check for harm would tie each estimator to the gains it starts from. The qualification shows any harm instead.
TUNING = Tuning(metric="rmse_after_deadline", check_elsewhere=False)


def main(log, out, cells=CELLS, tuning=TUNING, scenarios=1024):
    sweeps = {}
    for cell in cells:
        of_cell = {"r0_scale": (0.8, 1.2)} if cell == "samsung_29e" else fitted_factors(cell)  # That one has no fit.
        load = Dst(c_rate=2, duration_s=3600)
        study = socmc.Study(cell=cell, profile=load, estimators=ESTIMATORS, uncertainty=SENSORS | of_cell)
        tune_gains(study, tuning, out / cell / "tuned")
        study = with_gains(replace(study, scenarios=scenarios), out / cell / "tuned")
        sweeps[cell] = socmc.sweep(study, out / cell / "sweep")
        qualify(replace(study, uncertainty={}, scenarios=scenarios // 4), out / cell / "qualified")
        if cell == "panasonic_18650pf":
            socmc.sweep(replace(study, profile=None, log=log, uncertainty=SENSORS), out / cell / "replay")
            axes = [GainAxis("twisting.k1", 1e-5, 1e-1), GainAxis("twisting.k2", 1e-11, 1e-4)]
            alone = replace(study, estimators={"twisting": study.estimators["twisting"]})
            gain_map(alone, axes, out / cell / "map", require={"pass_rate": 0.9})
    compare(sweeps, out / "contest")
    for run in (*sorted(out.glob("*/*/run.json")), out / "contest" / "run.json"):
        print_summary(run.parent)
        export_report(run.parent, "pdf")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
