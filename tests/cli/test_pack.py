"""Packs through the command: the report, a requirement and the other tasks."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from socmc.report import figures

# The counter starts right for three of the cells, so on the mean voltage it is off by the weak cell's offset.
WEAK = (
    "pack.series=4 estimators=[coulomb] profile=dst profile.duration_s=300 deadline_s=100 initial_soc=0.8 "
    "initial_guess=0.8 uncertainty=[weak_soc_offset] uncertainty.weak_soc_offset={low:-0.08,high:-0.06}"
)


@pytest.mark.slow
def test_a_requirement_on_the_worst_cell_fails_only_the_method_that_cannot_see_it(socmc, said):
    assert socmc(f"{WEAK} pack.method=[mean,bar_delta] scenarios.n=16 require.worst_max_cell_error=0.05 out=run")
    assert "MISSED in 1 of 2 checks, by coulomb_mean" in said()
    blind = pd.read_parquet("run/results").query("estimator == 'coulomb_mean'")
    assert list(blind.max_cell_error) == pytest.approx(list(-blind.weak_soc_offset), abs=1e-4)
    assert {"spread", "costs"} <= figures("run").keys()


def test_the_worst_case_of_a_pack_is_its_weakest_cell(socmc):
    assert not socmc(f"{WEAK} task=worst_case metric=max_cell_error worst_case.rounds=2 out=worst")
    assert pd.read_parquet("worst/worst_case.parquet").max_cell_error[0] == pytest.approx(0.08, abs=1e-3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cppcheck"), reason="needs cppcheck")
def test_the_export_of_bar_delta_is_clean(socmc):
    assert not socmc("task=export pack.series=4 pack.method=bar_delta estimators=[ekf] out=c")
    assert "#define EKF_CELLS 4u" in Path("c/ekf.h").read_text()
    checks = "--enable=warning,style,performance,portability"
    subprocess.run(["cppcheck", "--quiet", "--error-exitcode=1", checks, "c/ekf.c"], check=True)
