import subprocess
import sys
from dataclasses import replace

import caveats
import harness
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are

from socmc import Engine, InputError, SocmcWarning, Study, simulate
from socmc.cell import Cell, TableOcv, builtin_cell
from socmc.estimators import ESTIMATORS, Aukf, Coulomb, Ekf, Luenberger, Pid, Smo
from socmc.estimators.base import named_gains
from socmc.estimators.gain_fields import describe_gain
from socmc.estimators.parts.gain_source import GainSource
from socmc.logs import LogSource
from socmc.profiles import Constant, Dst
from socmc.scenarios import Fixed, Grid, Uniform
from socmc.support.caveat import Code
from socmc.tune import Tuning, tune_gains, with_gains
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.objective import PARTS, failed, influence, objective
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space
from socmc.tune.starts import varied

FACTORS = {"r0_scale": Uniform(0.8, 1.2), "current_bias_a": Uniform(-0.05, 0.05), "voltage_noise_v": Fixed(0.003)}
STUDY = Study(
    cell=builtin_cell("samsung_pgf_20c"),
    profile=Dst(duration_s=600),
    estimators={"ekf": Ekf()},
    uncertainty=FACTORS,
    deadline_s=200,
)
QUICK = Tuning(swarm_rounds=4, steps=20, batch=128, starts=2, test_scenarios=256, check_elsewhere=False)


def scorer_of(study, label):
    return Scorer(
        study.plan, Space(label, study.designed[label], study.estimator_model), Engine(devices=1).chosen_devices()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ESTIMATORS if not name.startswith("coulomb")])
def test_gradients_match_finite_differences_at_table_edges_rests_and_missing_samples(name):
    # The guess is the OCV table's last knot, DST opens with a rest, and a fifth of the voltages are missing.
    cell = builtin_cell("samsung_22f")
    factors = {"r0_scale": Fixed(1.1), "voltage_dropout": Fixed(0.2)}
    study = Study(
        cell=replace(cell, rc=cell.rc[:1]),
        profile=Dst(duration_s=60),
        initial_guess=1.0,
        deadline_s=20,
        estimators={name: ESTIMATORS[name]()},
        uncertainty=factors,
        precision="float64",
    )
    scorer = scorer_of(study, name)
    size, step = len(scorer.space.names), 1e-5
    thetas = np.vstack([np.zeros(size), step * np.eye(size), -step * np.eye(size)])
    losses, gradients = scorer.gradients(
        thetas, scorer.scenarios(0, 1), np.zeros((len(thetas), 1), int), np.ones(len(PARTS))
    )
    differences = (losses[1 : 1 + size, 0] - losses[1 + size :, 0]) / (2 * step)
    assert abs(differences).max() > 1e-5
    np.testing.assert_allclose(gradients[0, 0], differences, rtol=1e-3, atol=1e-8)


def test_scores_are_of_the_real_estimator_and_a_diverged_scenario_counts_in_full():
    study = replace(STUDY, estimators={"smo": Smo()}, scenarios=64, band=0.03)
    scorer, rows = scorer_of(study, "smo"), simulate(study)
    wild = np.where(np.array(scorer.space.names) == "gain.0", 12.0, 0.0)
    found = scorer.parts(np.array([0 * wild, wild]), scorer.scenarios(0, 64))
    np.testing.assert_allclose(found[0, :, :3], rows[list(PARTS[:3])], rtol=1e-3)
    np.testing.assert_allclose(found[0, :, 4] * 600, rows.settling_time_s.fillna(600), atol=1.01)
    assert 0 < rows.passed.mean() < 1 and (failed(found[0]) != rows.passed).all()
    assert (found[1] == 1).all() and not scorer.space.allows(wild) and scorer.space.allows(0 * wild)


def test_objectives_match_their_definitions():
    losses = np.random.default_rng(0).lognormal(size=200)
    expected = {"mean": losses.mean(), "cvar": np.sort(losses)[-20:].mean(), "worst": np.mean(losses**16) ** (1 / 16)}
    for name, value in expected.items():
        tuning = Tuning(objective=name)
        assert objective(losses, tuning) == pytest.approx(value)
        slopes = (objective(losses + 1e-7 * np.eye(200), tuning) - value) / 1e-7
        np.testing.assert_allclose(influence(losses, tuning), slopes, atol=1e-5)


@pytest.mark.optimised
def test_on_a_linear_gaussian_cell_the_luenberger_gain_approaches_kalmans():
    cell, current_a, voltage_v = Cell(0.1, TableOcv((0, 1), (3.0, 4.0)), 1e-6), 0.1, 0.01
    noise = {"current_noise_a": Fixed(current_a), "voltage_noise_v": Fixed(voltage_v)}
    study = Study(
        cell=cell,
        profile=Constant(c_rate=0.1, duration_s=2000),
        initial_guess=0.9,
        estimators={"observer": Luenberger(gain=(0.3,))},
        uncertainty=noise,
    )
    tuning = replace(QUICK, objective="mean", metric="rmse_after_deadline", swarm_rounds=0, starts=1, steps=60)
    p = solve_discrete_are(1.0, 1.0, (current_a / 360) ** 2, voltage_v**2).item()
    assert tune_gains(study, tuning).estimators["observer"].gain[0] == pytest.approx(p / (p + voltage_v**2), rel=0.05)


@pytest.mark.slow
def test_tuning_is_repeatable_respects_frozen_gains_and_holds_on_a_sweeps_scenarios(tmp_path):
    study, tuning = (
        replace(STUDY, estimators={"ekf": Ekf(), "count": Coulomb()}),
        replace(QUICK, freeze=("ekf.r", "p0.0"), vary_start=False),
    )
    tuned = tune_gains(study, replace(tuning, front=2), tmp_path / "out")
    assert tune_gains(study, tuning).estimators == tuned.estimators
    start, ekf, row = study.designed["ekf"], tuned.estimators["ekf"], tuned.scores.iloc[0]
    assert (ekf.r, ekf.p0[0]) == (start.r, start.p0[0]) and ekf.q != start.q
    assert list(tuned.scores.improved) == [True, False] and row.change_high < 0

    loaded = with_gains(study, tmp_path / "out" / "gains.yaml")
    assert loaded.designed == tuned.estimators
    errors = simulate(loaded).query("estimator == 'ekf'").rmse
    assert errors.nlargest(100).mean() == pytest.approx(row.after, rel=0.15)
    assert len(pd.read_parquet(tmp_path / "out" / "front.parquet")) == 2
    assert "nothing to tune in count" in (tmp_path / "out" / "report.html").read_text()


def test_gains_that_cannot_be_beaten_are_kept(tmp_path):
    study = replace(STUDY, estimators={"pid": Pid()}, uncertainty={"r0_scale": Grid((1.0,))}, initial_guess=0.9)
    tuned = tune_gains(study, replace(QUICK, swarm_rounds=0, starts=1, steps=0), tmp_path)
    assert tuned.estimators == study.designed and not tuned.scores.improved.any()
    assert "did not beat the starting gains" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_gains_that_learnt_one_start_are_called_worse_and_varying_the_start_prevents_it(tmp_path):
    study = replace(STUDY, initial_guess=0.9)  # Right, so the best that tuning can do with it is to ignore the voltage.
    learnt = tune_gains(study, replace(QUICK, steps=0, vary_start=False), tmp_path / "learnt")
    general = tune_gains(study, replace(QUICK, steps=0), tmp_path / "general")

    def error_from_afar(estimators):
        return simulate(replace(study, estimators=estimators, initial_guess=0.4, scenarios=64)).rmse.mean()

    assert error_from_afar(general.estimators) < error_from_afar(study.estimators)
    assert error_from_afar(learnt.estimators) > 3 * error_from_afar(study.estimators)
    assert learnt.scores.worse_elsewhere.item() and not general.scores.worse_elsewhere.item()
    warned = (tmp_path / "learnt" / "report.html").read_text()
    assert "From other starts, the tuned gains of ekf are worse" in warned and "still leaves the band" in warned
    assert Code.WORSE_ELSEWHERE in caveats.codes(caveats.of_folder(tmp_path / "learnt"))
    assert Code.WORSE_ELSEWHERE not in caveats.codes(caveats.of_folder(tmp_path / "general"))


def test_on_a_log_tuning_joins_at_many_places_even_if_its_soc_only_rises(tmp_path):
    cell, time_s = builtin_cell("samsung_22f"), np.arange(1500)
    current = np.where(time_s % 60 < 40, -2.0, 0.0)
    voltage = harness.simulate(cell, current, 1.0, 0.3)[1]
    pd.DataFrame({"Time (s)": time_s, "Voltage (V)": voltage, "Current (A)": -current}).to_csv(tmp_path / "log.csv")
    source = LogSource(tmp_path / "log.csv", sign="charge_positive")
    study = Study(cell=cell, log=source, initial_soc=0.3, estimators={"ekf": Ekf()}, deadline_s=100)
    drawn = varied(study.plan.situation)
    assert drawn["initial_guess"] == Uniform(0, 1) and drawn["join_share"] == Uniform(0, 2 / 3)
    own = replace(study, uncertainty={"join_share": Grid((0.0, 0.5)), "initial_guess": Fixed(0.6)}, scenarios=2)
    assert varied(own.plan.situation).items() >= own.uncertainty.items()
    assert list(simulate(own).duration_s) == pytest.approx([1500, 750], abs=1)
    assert varied(replace(study, deadline_s=1000).plan.situation)["join_share"] == Uniform(0, 0)


@pytest.mark.slow
def test_tuning_for_the_pass_rate_raises_it_on_a_sweep(tmp_path):
    study = replace(STUDY, estimators={"observer": Luenberger()}, band=0.03, scenarios=512)
    tuned = tune_gains(study, replace(QUICK, objective="pass_rate", vary_start=False), tmp_path)
    before, after = (simulate(replace(study, estimators=e)).passed.mean() for e in (study.estimators, tuned.estimators))
    row = tuned.scores.iloc[0]
    assert after > before + 0.05
    assert (row.pass_rate_after, 1 - row.after) == pytest.approx((after, after), abs=0.08)
    assert "share of failures" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_built_in_gain_has_words(name):
    model = Study(cell=harness.RICH, profile=Dst(), estimators={"e": Coulomb()}).estimator_model
    designed = ESTIMATORS[name]().design(model)
    described = [describe_gain(designed, model, gain) for gain in named_gains(designed)]
    assert all(words for words, _ in described) and len(set(described)) == len(described)


def test_a_gains_file_holds_every_estimator_and_warns_of_another_cell_or_step(tmp_path):
    study, path = replace(STUDY, estimators={name: cls() for name, cls in ESTIMATORS.items()}), tmp_path / "gains.yaml"
    path.write_text(gains_to_yaml(study.designed, study.plan.design_model, GainSource("tuned"), study.designed))
    assert with_gains(study, path).designed == study.designed
    with pytest.warns(SocmcWarning, match="another cell"):
        with_gains(replace(STUDY, cell=builtin_cell("samsung_22f")), path)
    with pytest.warns(SocmcWarning, match="dt_s=1"):
        with_gains(replace(STUDY, dt_s=2), path)
    for estimators, message in (({"ekf": Aukf()}, "relabel"), ({"other": Ekf()}, "select one")):
        with pytest.raises(InputError, match=message):
            with_gains(replace(STUDY, estimators=estimators), path)
    for text, message in (
        ("estimators: {ekf: {rr: 1}}", "Did you mean 'r'"),
        ("estimators: {ekf: {r: -1}}", "ekf.r must"),
        ("a: 1", "mapping"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=f"gains_file: .*gains.yaml.*{message}"):
            with_gains(STUDY, path)


@pytest.mark.slow
def test_fifty_thousand_steps_of_512_scenarios_fit_in_two_gigabytes(tmp_path):
    words = (
        "task=tune estimators=[ekf] dt_s=0.1 profile.duration_s=5000 tune.batch=512 tune.steps=1 tune.swarm_rounds=0 "
        "tune.test_scenarios=512 tune.check_elsewhere=false"
    )
    script = "from socmc.cli.main import main; main(); print(open('/proc/self/status').read())"
    if sys.platform != "linux":
        pytest.skip("reads the peak memory from /proc")
    output = subprocess.run(
        [sys.executable, "-c", script, *words.split()], cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    assert int(output.split("VmHWM:")[1].split()[0]) < 2e6
