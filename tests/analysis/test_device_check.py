"""`task=check_gpu` where scenarios diverge. The CPU runs the GPU's program."""

import jax.numpy as jnp
import numpy as np
import pytest

from socmc import Engine, Study
from socmc.analysis import check_gpu
from socmc.analysis.device_check import _COMPARED_METRICS, _differences
from socmc.estimators import Coulomb, gains
from socmc.profiles import Constant


def results(errors):
    errors = np.array(errors)
    return {"status": np.where(np.isnan(errors), "diverged", "ok")} | dict.fromkeys(_COMPARED_METRICS, errors)


def test_a_scenario_that_failed_on_both_devices_is_no_evidence():
    on_gpu, on_cpu = results([np.nan, np.nan, 0.5, 0.25]), results([np.nan, 0.25, 0.25, 0.25])
    assert list(_differences(on_gpu, on_cpu)) == [np.inf, 0.25, 0]


def test_an_estimator_that_always_diverges_does_not_agree():
    @gains
    class Broken(Coulomb):
        def init(self, model, soc):
            return super().init(model, jnp.nan * soc)

    profile = Constant(c_rate=0.5, duration_s=700)
    study = Study(cell="samsung_pgf_20c", profile=profile, dt_s=10, estimators={"broken": Broken()})
    row = check_gpu(study, Engine(platform="cpu")).iloc[0]
    assert (row.compared, row.agrees) == (0, False)
    assert np.isnan(row.share)


@pytest.mark.slow
def test_the_command_says_that_nothing_was_compared(socmc, said):
    unstable = "estimators=[luenberger] estimators.luenberger.gain=[1e9,1e9,1e9]"
    assert socmc(f"task=check_gpu engine.platform=cpu scenarios.n=20 profile.duration_s=700 {unstable}") == 3
    assert "Nothing was compared for luenberger" in said()
