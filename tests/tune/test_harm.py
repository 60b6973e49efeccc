"""Tuned gains are better on the study that was given, and hardly worse anywhere else."""

from dataclasses import replace

import caveats
import numpy as np
import pandas as pd
import pytest
import yaml
from synthetic_logs import TRUE, drive, write

from socmc import Engine, InputError, Study, simulate
from socmc.cell import ModelError
from socmc.estimators import Luenberger
from socmc.estimators.parts.gain_source import GainSource
from socmc.export import export_c
from socmc.numerics.gaussian_process import predict
from socmc.profiles import Constant, Dst
from socmc.qualify import Envelope, over_envelope
from socmc.support.caveat import Code
from socmc.tune import Tuning, starts, tune_gains, with_gains
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.judge import compare
from socmc.tune.objective import PARTS, objective
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space
from socmc.tune.within_limits import Limited, best_within_limits

ERRORS = ["rmse", "max_abs_error_after_deadline"]
STUDY = Study(
    cell="samsung_pgf_20c",
    profile=Dst(duration_s=1800),
    estimators=["ekf"],
    uncertainty={"r0_scale": (0.8, 1.2), "current_bias_a": (-0.05, 0.05), "voltage_noise_v": 0.003},
    dt_s=5,
)
QUICK = Tuning(swarm_rounds=20, steps=0, batch=128, test_scenarios=512)


def growth_in_a_qualification(study, estimators):
    def tails(each):
        rows = simulate(over_envelope(replace(study, estimators=each, uncertainty={}, scenarios=1024)))
        return rows.groupby("situation", observed=True)[ERRORS].quantile(0.95)

    return (tails(estimators) / tails(study.estimators)).max(axis=None)


def tail_rmse(study, estimators):
    return simulate(replace(study, estimators=estimators, scenarios=1000)).rmse.nlargest(100).mean()


@pytest.mark.slow
@pytest.mark.optimised
def test_gains_do_no_harm_in_a_qualification_where_unchecked_ones_do(tmp_path):
    checked = tune_gains(STUDY, QUICK, tmp_path / "checked")
    unchecked = tune_gains(STUDY, replace(QUICK, check_elsewhere=False), tmp_path / "unchecked")
    assert growth_in_a_qualification(STUDY, checked.estimators) < 1.1
    assert growth_in_a_qualification(STUDY, unchecked.estimators) > 1.3
    assert checked.scores.improved.all() and tail_rmse(STUDY, checked.estimators) < tail_rmse(STUDY, STUDY.estimators)
    assert "other situations, tuning would reach" in (tmp_path / "checked" / "report.html").read_text()
    assert len(pd.read_parquet(tmp_path / "checked" / "elsewhere.parquet")) == 11
    for name, count in (("checked", 0), ("unchecked", 1)):
        later = with_gains(STUDY, tmp_path / name / "gains.yaml")
        for found in (caveats.of_folder(tmp_path / name), caveats.of_study(later)):
            assert caveats.codes(found).count(Code.GAINS_NOT_CHECKED) == count


@pytest.mark.slow
@pytest.mark.optimised
def test_poor_gains_still_gain_much_and_a_narrowed_envelope_is_recorded(tmp_path):
    study = replace(STUDY, estimators={"slow": Luenberger(gain=(1e-4, 0.0, 0.0))})
    tuned = tune_gains(study, QUICK, tmp_path, envelope=Envelope(soh=(0.95, 1), temperature_c=(-40, 60)))
    assert tail_rmse(study, tuned.estimators) < 0.5 * tail_rmse(study, study.estimators)
    assert yaml.safe_load((tmp_path / "gains.yaml").read_text())["tuned_for"]["envelope"] == {"soh": [0.95, 1]}


@pytest.mark.slow
def test_even_unchecked_gains_are_never_worse_on_the_study_as_given():
    study = replace(STUDY, estimators=["pid"], profile=Dst())
    tuned = tune_gains(study, replace(QUICK, check_elsewhere=False))
    assert tuned.scores.improved.all() and tail_rmse(study, tuned.estimators) < tail_rmse(study, study.estimators)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_test_log_refuses_gains_that_are_worse_on_it(tmp_path):
    """The log's cell has three times the resistance, so any faster observer follows its voltage further off."""
    write(tmp_path / "worn.csv", replace(TRUE, r0_ohm=0.09), 1.0 + 0.3 * drive(steps=600), dt_s=5.0)
    slow = {"slow": Luenberger(gain=(1e-4, 0.0, 0.0))}
    study = replace(STUDY, cell=TRUE, estimators=slow)
    worn = replace(study, profile=None, log=tmp_path / "worn.csv", initial_soc=1.0, initial_guess=1.0, uncertainty={})
    tuned = tune_gains(study, QUICK, tmp_path / "out", test_on=worn)
    assert tuned.scores.kept_because.tolist() == ["test_logs"] and tuned.estimators == study.designed
    assert "worse at the 95th percentile in the test log worn.csv" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("checked_in", "keys", "doubted"),
    [
        ({}, {"temperature_c": 28}, False),
        (None, {}, True),
        ({"temperature_c": [22, 26]}, {}, False),
        ({"temperature_c": [22, 26]}, {"temperature_c": 28}, True),
        ({"soh": [0.95, 1]}, {"uncertainty": {"soh": (0.9, 1)}}, True),
        ({"discharge_c_rate": 0.5}, {"profile": Constant(c_rate=0.4, duration_s=1800)}, False),
        ({"discharge_c_rate": 0.5}, {"profile": Constant(c_rate=0.6, duration_s=1800)}, True),
    ],
)
def test_later_runs_say_where_gains_were_checked_and_doubt_them_beyond(tmp_path, checked_in, keys, doubted):
    path, source = tmp_path / "gains.yaml", GainSource("tuned", checked_in=checked_in)
    path.write_text(gains_to_yaml(STUDY.designed, STUDY.plan.design_model, source, ["ekf"]))
    later = with_gains(replace(STUDY, **keys), path)
    assert (Code.GAINS_NOT_CHECKED in caveats.codes(caveats.of_study(later))) == doubted
    if checked_in is None:
        assert "task=qualify" in export_c(later)["ekf"].header


def test_gains_that_were_never_checked_stay_so_through_another_tuning(tmp_path):
    (tmp_path / "gains.yaml").write_text("tuned_for: {check_elsewhere: false}\nestimators: {ekf: {r: 0.1}}")
    tune_gains(with_gains(STUDY, tmp_path / "gains.yaml"), replace(QUICK, swarm_rounds=0, starts=1), tmp_path / "again")
    later = with_gains(STUDY, tmp_path / "again" / "gains.yaml")
    assert Code.GAINS_NOT_CHECKED in caveats.codes(caveats.of_study(later))


def test_a_bad_record_of_the_check_is_refused(tmp_path):
    (tmp_path / "gains.yaml").write_text("tuned_for: {envelope: {temperature: [0, 1]}}\nestimators: {ekf: {r: 0.1}}")
    with pytest.raises(InputError, match="Did you mean 'temperature_c'"):
        with_gains(STUDY, tmp_path / "gains.yaml")


def test_only_a_log_that_was_fitted_gets_the_model_error_and_only_in_the_search(tmp_path):
    write(tmp_path / "log.csv", TRUE, np.tile([0.2, 0.2, 0.0], 1000), soc=0.55, noise_v=0.0)
    cell = replace(TRUE, model_error=ModelError(0.006, 100.0))
    fast = {"fast": Luenberger(gain=(0.8, 0.0, 0.0))}
    study = Study(cell=cell, log=tmp_path / "log.csv", initial_soc=0.55, initial_guess=0.55, estimators=fast)
    fitted = replace(study, cell=replace(cell, fitted_on=(study.recording.span,)))
    searched = starts.searched(Tuning(vary_start=False))
    assert "model_error_v" not in searched(study.plan.situation)

    space = Space("fast", fitted.designed["fast"], fitted.estimator_model)
    scorer = Scorer(fitted.plan, space, Engine(devices=1).chosen_devices())
    plain, with_error = (
        scorer.parts(np.zeros((1, len(space.names))), scorer.scenarios(0, 64, rule))[0, :, 0].mean()
        for rule in (starts.stated, searched)
    )
    assert plain < 0.001 and with_error == pytest.approx(0.006 / 0.6, rel=0.1)  # The OCV's slope is 0.6 V.


def test_a_gaussian_process_goes_through_its_points_and_is_unsure_between():
    points = np.linspace(0, 3, 7)[:, None]
    mean, deviation = predict(points, np.sin(points), np.array([[1.0], [1.25], [9.0]]))
    assert mean[:2, 0] == pytest.approx(np.sin([1.0, 1.25]), abs=0.01) and (np.diff(deviation[:, 0]) > 0).all()


def test_the_search_within_limits_comes_near_a_known_optimum():
    class Plane:
        reach = np.full(2, 14.0)
        allows = staticmethod(lambda theta: True)
        stable_start = staticmethod(lambda: np.zeros(2))

    def merit(theta):
        return np.exp([(np.sum((theta - 4) ** 2) - 32) / 32])

    harm = Limited(lambda theta: np.exp([0.05 * theta[0]]), np.exp(0.05))
    best = best_within_limits(Plane, np.full(2, 4.0), Limited(merit, 1), harm, 20, np.random.default_rng(0), lambda: 0)
    assert best[0] <= 1 and merit(best) == pytest.approx(merit(np.array([1, 4])), rel=0.03)


@pytest.mark.parametrize(("name", "count"), [("cvar", 512), ("mean", 64), ("worst", 512)])
def test_an_interval_that_is_given_holds_the_true_change(name, count):
    tuning, rng = Tuning(objective=name), np.random.default_rng(0)

    def losses(count):
        return 0.01 * np.exp(0.5 * rng.standard_normal(count) + 0.2 * rng.standard_normal((2, count))) * [[1], [0.8]]

    true_change = np.diff(objective(losses(10**6), tuning)).item()
    rows = pd.DataFrame(compare(np.repeat(losses(count)[..., None], len(PARTS), 2), tuning) for _ in range(40))
    missed = (rows.change_low > true_change) | (rows.change_high < true_change)
    assert missed.sum() <= 3 and rows.change_low.notna().mean() == (name != "worst")
