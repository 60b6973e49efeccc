"""The exported step against JAX, on sound samples."""

import re
import shutil
from dataclasses import replace

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from c_library import Library
from hinf import FastHInfinity, HInfinity

from socmc import InputError, SocmcWarning, Study
from socmc.cell import Model, builtin_cell
from socmc.estimators import ESTIMATORS, Coulomb, Ekf, Estimate, Estimator, Luenberger, gains
from socmc.export import export_c
from socmc.export.translation.graph import ExpressionGraph, Operation, Symbol
from socmc.export.translation.listing import CodeSection, Listing
from socmc.profiles import Constant, Nedc

SWITCHING = ("smo", "aesmo", "particle")
"""Rounding can change one of their decisions, after which two runs agree only on average."""
NUMBERED_NAME = r"\b(t|value_part)\d+\b"
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


def study_of(estimator, cell, **keys):
    return Study(cell=cell, profile=Nedc(duration_s=2360), estimators={"e": estimator}, **keys)


def assert_follows(library, study, switching=False, true_soc=0.9, guess=0.7):
    rng, temperature_c = np.random.default_rng(0), study.temperature_c
    voltage = harness.simulate(study.cell, study.load, 1.0, true_soc, temperature_c)[1]
    voltage = voltage + rng.normal(0, 0.002, study.samples)
    valid, model = rng.random(study.samples) > 0.05, Model(study.cell, 1.0, temperature_c)
    expected = harness.run(study.designed["e"], model, guess, study.load, voltage, valid).soc
    library("init", guess)
    soc, status = library.run(study.load, np.where(valid, voltage, np.nan), valid)
    assert not status.any()
    assert np.sqrt(np.mean((soc - expected) ** 2)) < 1e-3 if switching else abs(soc - expected).max() < 1e-4


def compare(estimator, cell, folder, switching=False, **keys):
    study = study_of(estimator, cell, **keys)
    library = Library(study, folder)
    assert_follows(library, study, switching)
    assert library.c.e_selftest() == 0
    return library


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("cell", [harness.RICH, harness.ONE_WAY], ids=["two_way", "one_way"])
def test_the_c_code_follows_jax_on_a_cell_with_every_term(name, cell, tmp_path):
    settings = {"particles": 16} if name == "particle" else {}  # gcc takes long over more.
    compare(ESTIMATORS[name](**settings), cell, tmp_path, name in SWITCHING, temperature_c=-5.0)


@pytest.mark.parametrize("name", ["coulomb_ocv", "ekf"])
@pytest.mark.parametrize("cell", ["samsung_29e", "hysteresis_18650", "samsung_pgf", "a123_26650_v2"])
def test_the_c_code_follows_jax_on_every_kind_of_table(name, cell, tmp_path):
    compare(ESTIMATORS[name](), builtin_cell(cell), tmp_path, temperature_c=14.0)


def test_the_c_code_follows_jax_on_a_flat_cell_with_linear_hysteresis(tmp_path):
    """From these starts the estimate does not settle on a knot of the OCV, where rounding would choose the slope."""
    study = study_of(Ekf(), builtin_cell("a123_26650"))
    library = Library(study, tmp_path)
    assert_follows(library, study, true_soc=0.62, guess=0.6)
    assert library.c.e_selftest() == 0


def test_at_a_fixed_temperature_there_is_no_argument_for_it(tmp_path):
    library = compare(Ekf(), harness.RICH, tmp_path, temperature_c=5.0, model_temperature_c=5.0)
    sensing = export_c(study_of(Ekf(), harness.RICH, temperature_c=5.0))["e"]
    assert "temperature_c" in sensing.header and "temperature_c" not in library.code.header
    fixed_step, sensing_step = (re.search(r" e_step\((.*)\);", code.header)[1] for code in (library.code, sensing))
    assert sensing_step == f"{fixed_step}, float temperature_c"


def test_changing_the_named_constants_gives_the_estimator_of_that_cell_and_those_gains(tmp_path):
    cell = builtin_cell("samsung_29e")
    volts = (cell.ocv.voltage_v[0], *(v + 0.01 for v in cell.ocv.voltage_v[1:]))
    other = replace(cell, capacity_ah=2.0, ocv=replace(cell.ocv, voltage_v=volts))
    before, after = (Luenberger(gain=(gain, 0.0, 0.0)) for gain in (0.01, 0.02))

    def edit(source):
        source = re.sub(r"(cell_capacity_ah =).*", r"\1 2.0f;", source).replace(
            "gain_gain_0 = 0.01f", "gain_gain_0 = 0.02f"
        )
        return re.sub(r"(cell_ocv_v\[\d+\] = \{)[^}]*", lambda m: m[1] + ", ".join(f"{v}f" for v in volts), source)

    library = Library(study_of(before, cell), tmp_path, edit)
    assert_follows(library, study_of(after, other))
    assert library.c.e_selftest() > 0


def test_the_step_reads_as_its_python_does_and_the_header_names_the_cell():
    cell = builtin_cell("panasonic_18650pf")
    code, renamed, aged = (
        export_c(study_of(Ekf(), each))["e"] for each in (cell, replace(cell, name="x"), replace(cell, capacity_ah=2.9))
    )
    assert "const float variance = " in code.source and "/* Correct SOC" in code.source
    assert not re.search(NUMBERED_NAME, code.source)
    hashes = [re.search(r'E_CELL_HASH "(\w+)"', each.header)[1] for each in (code, renamed, aged)]
    assert hashes[0] == hashes[1] != hashes[2]
    assert "valid for: -20 to 30 deg C; SOC 10 to 100%" in code.header and "E_SOCMC_VERSION" in code.header


def test_a_value_that_python_does_not_name_gets_a_numbered_name():
    graph = ExpressionGraph()
    long_call = graph.result("f", Operation(f"{'f' * 80}({{0}})"), [Symbol("x", "f")])
    result = graph.result("f", Operation("-{0}"), [long_call])
    lines = Listing(graph, [CodeSection("All.", [result])], {}, reserved=()).lines([], [])
    assert re.search(NUMBERED_NAME, lines[1]) and lines[2] == "const float value = -value_part1;"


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


@gains
class Differentiating(Estimator):
    """It takes gradients of the model and of tanh, swaps members, keeps an infinity, and uses C's words as names."""

    weights: np.ndarray = None

    def init(self, model, soc):
        return soc, 0.1, 0.2, jnp.inf

    def step(self, model, state, sample):
        soc, first, second, never = state
        double = jax.grad(lambda z: model.voltage(model.at_rest(z), sample.current_a, model.parameters(z)))(soc)
        limited = jax.grad(jnp.tanh)(first) * jax.vmap(lambda z: model.ocv(z)[0])(self.weights).mean()
        soc = soc + 1e-3 * double * limited * sample.residual(model.ocv(soc)[0])
        return (soc, second, first, never), Estimate(soc, 3.7)


@gains
class CountingEkf(Ekf):
    def init(self, model, soc):
        return {"belief": super().init(model, soc), "steps": 0.0}

    def step(self, model, state, sample):
        belief, estimate = super().step(model, state["belief"], sample)
        return {"belief": belief, "steps": state["steps"] + 1}, estimate


@pytest.mark.slow
@pytest.mark.filterwarnings("error::socmc.SocmcWarning")
@pytest.mark.parametrize(
    "estimator", [HInfinity(), FastHInfinity(), Varied(), Differentiating(np.array([0.2, 0.7])), CountingEkf()]
)
def test_a_users_estimator_exports(estimator, tmp_path):
    compare(estimator, builtin_cell("samsung_29e"), tmp_path)


@pytest.mark.parametrize(
    "shift", [lambda model, soc: float(model.ocv(1.0)[0]), lambda model, soc: jax.grad(lambda z: model.ocv(z)[1])(soc)]
)
def test_one_that_needs_plain_numbers_or_a_curvature_gets_the_cell_built_in(shift, tmp_path):
    @gains
    class Plain(Coulomb):
        def step(self, model, state, sample):
            state, estimate = super().step(model, state, sample)
            return state, estimate._replace(soc=estimate.soc + 0.01 * shift(model, estimate.soc))

    with pytest.warns(SocmcWarning, match="the cell is built into the code"):
        compare(Plain(), builtin_cell("samsung_pgf_20c"), tmp_path)


def test_five_milliamperes_move_the_c_counter(tmp_path):
    study = Study(cell=builtin_cell("samsung_pgf_20c"), profile=Constant(), dt_s=0.1, estimators={"e": Coulomb()})
    library = Library(study, tmp_path)
    library("init", 0.7)
    for _ in range(400):
        library("step_elapsed", 90.0, 0.005, 0.0, False)
    assert library("step", 0.0, 0.0, False).soc == pytest.approx(0.69, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*the estimator is unstable")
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
        ({"e": Ekf(), "e_adapter": Ekf()}, "e writes e_adapter.c too"),
    ):
        with pytest.raises(InputError, match=message):
            export_c(
                Study(cell=builtin_cell("samsung_22f"), profile=Constant(), estimators=estimators), tmp_path / "out"
            )
    assert not (tmp_path / "out").exists()
