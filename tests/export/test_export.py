import ctypes
import shutil
import subprocess
from dataclasses import replace

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hinf import FastHInfinity, HInfinity

from socmc import InputError, Study
from socmc.cell import Model, builtin_cell
from socmc.estimators import ESTIMATORS, Coulomb, Ekf, Estimate, Estimator, gains
from socmc.export import export_c
from socmc.profiles import Constant, Nedc

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-pedantic", "-O2"]
SWITCHING = ("smo", "aesmo", "particle")
"""Rounding can tip one of their choices, after which two runs agree only on average."""
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


def run_c(study, folder, current, voltage, valid, temperature_c=None):
    (label,) = study.estimators
    exported, extra = export_c(study, folder)[label], "" if temperature_c is None else f", {temperature_c}f"
    (folder / "main.c").write_text(
        f"""#include "{label}.h"
        int run(int n, const float *i, const float *v, const bool *ok, float *soc) {{
            {label}_state state;
            {label}_init(&state, 0.7f{extra});
            for (int k = 0; k < n; k++) soc[k] = {label}_step(&state, i[k], v[k], ok[k]{extra}).soc;
            return (int)sizeof state;
        }}\n"""
    )
    subprocess.run(
        ["gcc", *FLAGS, "-shared", "-fPIC", "main.c", f"{label}.c", "-lm", "-o", "lib.so"], cwd=folder, check=True
    )
    arrays = [current.astype(np.float32), voltage.astype(np.float32), valid, np.empty(len(current), np.float32)]
    size = ctypes.CDLL(folder / "lib.so").run(len(current), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
    assert size == exported.state_bytes
    return arrays[-1]


def compare(estimator, cell, folder, switching=False, temperature_c=None):
    study, rng = Study(cell=cell, profile=Nedc(duration_s=2360), estimators={"e": estimator}), np.random.default_rng(0)
    voltage = harness.simulate(cell, study.load, 1.0, 0.9, temperature_c or 25.0)[1]
    voltage = voltage + rng.normal(0, 0.002, study.samples)
    valid, model = rng.random(study.samples) > 0.05, Model(cell, 1.0, temperature_c or 25.0)
    expected = harness.run(study.designed["e"], model, 0.7, study.load, voltage, valid).soc
    difference = run_c(study, folder, study.load, np.where(valid, voltage, np.nan), valid, temperature_c) - expected
    assert np.sqrt(np.mean(difference**2)) < 1e-3 if switching else abs(difference).max() < 1e-4


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("cell", ["samsung_29e", "hysteresis_18650"])
def test_the_c_code_follows_jax_over_a_drive_cycle(name, cell, tmp_path, quick_to_compile):
    settings = {"particles": 16} if name == "particle" else {}  # gcc takes long over more.
    compare(ESTIMATORS[name](**settings), builtin_cell(cell), tmp_path, name in SWITCHING)


@pytest.mark.parametrize("name", ["luenberger", "ekf", "srckf", "robust_ekf", "bank_ekf", "coulomb_ocv"])
def test_the_c_code_follows_jax_on_a_cell_with_every_term(name, tmp_path, quick_to_compile):
    compare(ESTIMATORS[name](), harness.RICH, tmp_path, temperature_c=-5.0)


def test_a_cell_with_temperature_tables_takes_the_temperature_and_hostile_text_stays_a_comment(tmp_path):
    cell = replace(builtin_cell("panasonic_18650pf"), name="*/ #error /* ??/\\\n*\\\n/ é", source="/*/ {{ 1 }} */")
    compare(Ekf(), cell, tmp_path, temperature_c=12.5)


@gains
class Varied(Estimator):
    def init(self, model, soc):
        return {"int": jnp.full(3, soc), "count": 0}

    def step(self, model, state, sample):
        x = state["int"].at[1].set(jnp.tanh(sample.current_a) ** 2)[::-1]
        x = jax.lax.cond(sample.valid, lambda: 0.5 * x, lambda: jnp.clip(x, 0.1, 0.2))
        soc = jnp.linalg.norm(x) / 4 + jnp.array([0.1, 0.2, 0.3])[state["count"].astype(int) % 3] + x.max()
        return {"int": x, "count": state["count"] + 1}, Estimate(soc, 3.7)


@pytest.mark.parametrize("estimator", [HInfinity(), FastHInfinity(), Varied()])
def test_a_users_estimator_exports(estimator, tmp_path):
    compare(estimator, builtin_cell("samsung_22f"), tmp_path)


def test_five_milliamperes_move_the_c_counter(tmp_path):
    study = Study(cell=builtin_cell("samsung_pgf_20c"), profile=Constant(), dt_s=0.1, estimators={"count": Coulomb()})
    soc = run_c(study, tmp_path, np.full(360_001, 0.005), np.zeros(360_001), np.zeros(360_001, bool))
    assert soc[-1] == pytest.approx(0.69, abs=1e-6)


def test_operations_are_counted():
    @gains
    class Tiny(Estimator):
        def init(self, model, soc):
            return soc

        def step(self, model, state, sample):
            unused = jnp.exp(state) * 3
            return jnp.sqrt(state * 2 + sample.current_a) / state, Estimate(state * 2 - 1, 0 * unused)

    code = export_c(Study(cell=builtin_cell("samsung_22f"), profile=Constant(), estimators={"tiny": Tiny()}))["tiny"]
    assert code.operations == {"add": 2, "multiply": 1, "divide": 1, "function": 1, "compare_or_select": 0}


def test_an_unsupported_operation_or_label_is_named(tmp_path):
    @gains
    class Sorting(Varied):
        def step(self, model, state, sample):
            return state, Estimate(jnp.sort(state["int"])[0], 3.7)

    for estimators, message in (
        ({"mine": Sorting()}, "mine cannot be exported: .*'sort'"),
        ({"../x": Ekf()}, "C name"),
    ):
        with pytest.raises(InputError, match=message):
            export_c(
                Study(cell=builtin_cell("samsung_22f"), profile=Constant(), estimators=estimators), tmp_path / "out"
            )
    assert not (tmp_path / "out").exists()
