"""Each reason for doubt is given when it applies, and an ordinary study has none."""

import re
from dataclasses import replace

import caveats
import numpy as np
import pandas as pd
import pytest
import synthetic_logs
from synthetic_logs import drive, write
from synthetic_run import make_run

import socmc
from socmc import Study
from socmc.cell import ModelError, Table, builtin_cell
from socmc.logs import LogSource
from socmc.profiles import Charge, Constant, Dst, Pulse, Sequence
from socmc.qualify import Envelope
from socmc.scenarios import Fixed, Grid, Normal, Shapes, fitted_factors
from socmc.support.caveat import Code, caveats_in
from socmc.tune import Tuning, description, with_gains
from socmc.tune.gains_file import gains_to_yaml
from socmc.verdict.description import Description

TRUE = replace(synthetic_logs.TRUE, model_error=ModelError(0.0, 300.0))
"""It states that it has no model error, and so draws no caveat for leaving one out."""
FITTED = builtin_cell("panasonic_18650pf")
ALL_OF_THE_FIT = fitted_factors(FITTED)
NARROW = replace(TRUE, r0_ohm=Table(((0.04, 0.03),), (0.5, 0.9)))


def study(**keys):
    return Study(**{"cell": TRUE, "estimators": ["coulomb"], "uncertainty": ["r0_scale"], "scenarios": 4000} | keys)


def found(**keys):
    return caveats.of_study(study(**keys), sweep=True)


def only(code, **keys):
    """The text of the study's one caveat, which must have this code."""
    (caveat,) = found(**keys)
    assert caveat.code == code
    return caveat.text


def of_tuning(studies, tuning):
    source = description.gain_source(studies[0].plan.situations, tuning, Envelope())
    return caveats_in(description.described([Description(each) for each in studies], 1, tuning, source, []))


def with_own_gains(tuned, tuning, labels, path):
    """Write a gains file as if these of the study's estimators had been tuned on it."""
    plan = tuned.plan
    source = description.gain_source(plan.situations, tuning, Envelope())
    path.write_text(gains_to_yaml(plan.estimators, plan.design_model, source, labels))
    return path


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"temperature_c": 20},
        {"initial_soc": 1.0},
        {"uncertainty": [], "scenarios": 1},
        {"uncertainty": {"r0_scale": Grid((0.8, 1.2)), "current_bias_a": (0, 0.1)}},
        {"uncertainty": {"voltage_noise_v": 0.01}},
        {"cell": "samsung_29e", "profile": Pulse(final_soc=0.1), "initial_soc": 1.0},
        {"cell": "samsung_pgf", "uncertainty": ["temperature_c"]},
        {"cell": FITTED, "uncertainty": ALL_OF_THE_FIT, "temperature_c": -20},
        {"profile": Dst(duration_s=900)},
        {"profile": Constant(), "initial_soc": 0.7},
        {"cell": "samsung_pgf_40c", "temperature_c": 40},
        {"initial_guess": 0.6, "uncertainty": ["initial_guess"]},
        {"profile": Dst(duration_s=20), "deadline_s": 0},
    ],
)
def test_an_ordinary_study_has_none(keys):
    assert found(**keys) == []


@pytest.mark.parametrize(
    ("keys", "code", "expected"),
    [
        ({"temperature_c": -20}, Code.OUTSIDE_MODEL, "-20 °C, which is outside the model.*no tables over temperature"),
        (
            {"cell": "samsung_pgf", "temperature_c": 0},
            Code.OUTSIDE_MODEL,
            "^100% .* outside the model's range.*span 10 to 40 °C.*reaches 0 °C",
        ),
        (
            {"cell": FITTED, "uncertainty": ALL_OF_THE_FIT, "temperature_c": 40},
            Code.OUTSIDE_MODEL,
            "span -20 to 30 °C",
        ),
        (
            {"cell": FITTED, "uncertainty": ALL_OF_THE_FIT, "profile": Dst(c_rate=9, duration_s=900)},
            Code.OUTSIDE_MODEL,
            "17.7 A.*27 A",
        ),
        (
            {"cell": FITTED, "uncertainty": ALL_OF_THE_FIT, "initial_soc": 0.15},
            Code.OUTSIDE_MODEL,
            "span SOC 10 to 100%",
        ),
        ({"cell": NARROW, "initial_soc": 0.4}, Code.OUTSIDE_MODEL, "tables .* span SOC 50 to 90%"),
        ({"profile": Charge(duration_s=1200)}, Code.OUTSIDE_MODEL, "reaches SOC 90 to 123%"),
        ({"cell": FITTED}, Code.NO_MODEL_ERROR, "without its model error.*draw_from_fit=true"),
        (
            {"cell": FITTED, "uncertainty": {"model_error_v": 0.0, "r0_scale": (1, 2)}},
            Code.NO_MODEL_ERROR,
            "without its model error",
        ),
        ({"profile": Dst(duration_s=600)}, Code.TOO_SHORT, "^100% of the scenarios end before the deadline"),
        ({"profile": Dst(duration_s=700)}, Code.TOO_SHORT, "end within 300 s after the deadline"),
        ({"profile": Constant(duration_s=1), "deadline_s": 0}, Code.TOO_SHORT, "only a short time is judged"),
        ({"sample_period_s": 1800}, Code.TOO_SHORT, "sample more often"),
        ({"profile": Constant(), "initial_soc": 0.4}, Code.CUT_OFF, "much of the load still to come"),
        (
            {"profile": Sequence(parts=(Constant(), Charge(duration_s=900)))},
            Code.CUT_OFF,
            "much of the load still to come",
        ),
        ({"cell": "samsung_pgf_40c"}, Code.OUTSIDE_MODEL, "25 °C, which is outside the model.*as if at 40 °C"),
        (
            {"cell": "samsung_pgf", "temperature_c": -20, "uncertainty": ["temperature_c"]},
            Code.NO_EFFECT,
            "^temperature_c has no",
        ),
        ({"shapes": Shapes(thermal_time_s=3)}, Code.NO_EFFECT, "^shapes.thermal_time_s has no effect"),
        ({"profile": Constant(c_rate=0)}, Code.NO_EFFECT, "r0_scale has no effect: no current flows"),
        ({"uncertainty": {"r1_swing": (0, 0.5), "swing_target": 0}}, Code.NO_EFFECT, "r1_swing has no effect"),
        ({"uncertainty": []}, Code.NOT_INDEPENDENT, "not independent.*repeat 1 case"),
        (
            {"uncertainty": {"r0_scale": (1, 1), "voltage_noise_v": 0}},
            Code.NOT_INDEPENDENT,
            "nothing in them is random",
        ),
        (
            {"uncertainty": {"r0_scale": Grid((1, 2)), "voltage_noise_v": 0.01}},
            Code.NOT_INDEPENDENT,
            "repeat 2 grid points",
        ),
        ({"sampler": "sobol"}, Code.NOT_INDEPENDENT, "Sobol points are not independent"),
    ],
)
def test_each_reason_is_given_alone(keys, code, expected):
    assert re.search(expected, only(code, **keys))


@pytest.mark.parametrize(
    ("uncertainty", "share"),
    [
        ({"temperature_c": (-10, 30)}, 50),
        ({"temperature_c": Normal(25, 15)}, 31.7),
        ({"temperature_c": 30, "temperature_ramp_c": (0, 40)}, 75),
        ({"temperature_c": 20, "temperature_step_c": (-40, 0)}, 75),
    ],
)
def test_the_share_beyond_the_tables_is_that_of_the_distribution(uncertainty, share):
    results = socmc.simulate(study(cell="samsung_pgf", uncertainty=uncertainty))
    (caveat,) = (each.text for each in caveats_in(socmc.summarize(results).attrs) if each.code == Code.OUTSIDE_MODEL)
    assert float(re.search(r"^([\d.]+)% of the scenarios .*outside", caveat)[1]) == pytest.approx(share, abs=2.5)


def test_the_range_and_the_early_ends_agree_with_the_simulated_cell():
    factors = {"initial_soc": (0.05, 0.6), "load_scale": (0.5, 1.5), "soh": (0.8, 1)}
    emptied = study(profile=Constant(duration_s=1800), uncertainty=factors, scenarios=64)
    rows = socmc.simulate(emptied)
    worst = int(rows.duration_s.idxmax())
    truth = socmc.trace(emptied, worst, "coulomb").soc_true
    assert [rows.least_soc[worst], rows.most_soc[worst]] == pytest.approx([truth.min(), truth.max()], abs=1e-5)
    _, caveat = socmc.summarize(rows).attrs["caveats"]
    assert f"({(rows.duration_s <= 600).sum()} of 64) end before the deadline" in caveat


def test_self_heating_reaches_its_closed_form():
    heated = study(cell="samsung_pgf", profile=Constant(c_rate=0.4, duration_s=7000), temperature_c=20)
    rows = socmc.simulate(replace(heated, uncertainty={"self_heating_c_per_w": 1.0}, scenarios=1))
    assert rows.most_temperature_c[0] - 20 == pytest.approx(2**2 * (0.121 + 0.052 + 0.005), rel=0.03)


def test_a_filter_that_is_mostly_outside_its_sigma_is_called_overconfident(tmp_path):
    sure, fair = (make_run(tmp_path / str(e), {"ekf": [e], "pi": [e]}, traced=False) for e in (0.7, 0.3))
    attrs = socmc.summarize(sure).attrs
    (caveat,) = attrs["caveats"]
    assert caveat.startswith("ekf is overconfident") and "30.0%" in caveat
    assert attrs["caveat_codes"] == [{"code": "overconfident", "key": "estimators.ekf"}]
    assert socmc.summarize(fair).attrs["caveats"] == []


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """From SOC 0.8 to about 0.4."""
    path = tmp_path_factory.mktemp("logs") / "drive.csv"
    return write(path, TRUE, np.r_[np.zeros(30), 0.5 + drive(steps=2600)], soc=0.8)


def changed(log, folder, change):
    rows = pd.read_csv(log)
    rows["Current (A)"] = change(rows["Current (A)"])
    rows.to_csv(folder / "changed.csv", index=False)
    return folder / "changed.csv"


@pytest.mark.parametrize("cell", [TRUE, replace(TRUE, r0_ohm=0.02), replace(TRUE, rc=TRUE.rc[1:])])
def test_a_right_reference_is_not_contradicted_even_by_a_poor_model(log, cell):
    assert found(cell=cell, log=log, initial_soc=0.8) == []
    assert (
        found(
            cell=cell, log=LogSource(log, start_s=1000), initial_soc=study(log=log, initial_soc=0.8).recording.soc[1000]
        )
        == []
    )


@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
@pytest.mark.parametrize("start", [0.7, 0.9, 1.0])
def test_a_wrong_start_is_contradicted_and_the_right_one_suggested(log, start):
    caveat = only(Code.REFERENCE_CONTRADICTED, log=log, initial_soc=start)
    assert "voltage contradicts the reference" in caveat and "for which the voltage suggests 0.80" in caveat


@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_a_stuck_misscaled_or_reversed_current_is_contradicted(log, tmp_path):
    stuck = changed(log, tmp_path, lambda amps: amps.where(amps.index < 2000, 0))
    caveat = only(Code.CURRENT_STUCK, log=stuck, initial_soc=0.8)
    assert "stuck at 0 A from 1000 s" in caveat
    assert found(log=LogSource(stuck, end_s=1000), initial_soc=0.8) == []
    caveat = only(Code.REFERENCE_CONTRADICTED, log=changed(log, tmp_path, lambda amps: 0.6 * amps), initial_soc=0.8)
    assert "voltage contradicts the reference" in caveat and "s into the log" in caveat
    caveat = only(Code.MODEL_CONTRADICTED, cell="samsung_pgf_20c", log=log, initial_soc=0.8)
    assert re.match(r"The voltage contradicts the model: .* the voltage steps are 0.2\d times", caveat)
    caveat = only(Code.SIGN_CONTRADICTED, log=LogSource(log, sign="discharge_positive"), initial_soc=0.5)
    assert "voltage contradicts log.sign" in caveat
    with pytest.raises(socmc.InputError, match="voltage contradicts log.sign"):
        study(log=LogSource(log, sign="discharge_positive"))


def test_a_replay_is_doubted_on_the_fitted_log_in_the_cold_or_joined_too_late(log, tmp_path):
    caveat = only(Code.FITTED_ON_LOG, cell=replace(TRUE, source="Fitted to a.csv, drive.csv"), log=log, initial_soc=0.8)
    assert "was fitted to a log of this name" in caveat
    pd.read_csv(log).assign(**{"Temperature (C)": -10.0}).to_csv(tmp_path / "cold.csv", index=False)
    caveat = only(Code.OUTSIDE_MODEL, log=tmp_path / "cold.csv", initial_soc=0.8)
    assert "100% of this log is outside the model's range: the log is at -10 °C" in caveat
    caveat = only(Code.TOO_SHORT, log=log, initial_soc=0.8, uncertainty={"join_share": Grid((0, 0.9))}, scenarios=2)
    assert caveat.startswith("50.0% of the scenarios end before the deadline")


@pytest.mark.parametrize(
    ("vary_start", "factors", "doubted"),
    [
        (True, {}, False),
        (False, {}, True),
        (False, {"initial_guess": (0, 1)}, False),
        (True, {"initial_guess": Fixed(0.7)}, True),
    ],
)
def test_one_fixed_guess_is_doubted_in_the_tuning_and_wherever_its_gains_go(tmp_path, vary_start, factors, doubted):
    tuned, tuning = study(estimators=["ekf", "pi"], uncertainty=factors), Tuning(vary_start=vary_start)
    assert ("one fixed initial guess, 0.7" in str(of_tuning([tuned], tuning))) == doubted
    assert (Code.TUNED_FROM_ONE_GUESS in caveats.codes(of_tuning([tuned], tuning))) == doubted
    gains = with_own_gains(tuned, tuning, ["ekf"], tmp_path / "gains.yaml")
    described = Description(with_gains(study(estimators=["ekf", "pi", "ukf"]), gains)).stored()
    assert caveats.codes(caveats_in(described)) == ([Code.TUNED_FROM_ONE_GUESS] if doubted else [])
    assert all("gains of ekf were tuned from one fixed initial guess" in text for text in described["caveats"])
    assert re.fullmatch(
        r"tuned .* for ekf; as before tuning .* for pi; default for ukf", described["conditions"]["Gains"]
    )


def test_gains_are_doubted_on_the_log_that_they_were_tuned_on(log, tmp_path):
    replay = study(estimators=["ekf"], log=log, initial_soc=0.8)
    gains = with_own_gains(replay, Tuning(), ["ekf"], tmp_path / "gains.yaml")
    part = replace(replay, log=LogSource(log, end_s=2000))
    (caveat,) = caveats.of_study(with_gains(part, gains))
    assert caveat.code == Code.TUNED_ON_LOG and "tuned on this same log" in caveat.text
    later = replace(replay, log=LogSource(log, start_s=2000), initial_soc=replay.recording.soc[2000], deadline_s=0)
    for tested, expected in ((replay, True), (later, False)):
        texts = [caveat.text for caveat in of_tuning([part, tested], Tuning()) if caveat.code == Code.TUNED_ON_LOG]
        assert len(texts) == expected and all("also tuned on" in text for text in texts)


def test_holding_in_one_case_many_times_is_no_evidence(tmp_path):
    run = make_run(tmp_path, {"same": [0.01] * 9, "varied": np.arange(9) / 900, "failing": [0.1] * 9}, random=True)
    (caveat,) = socmc.summarize(run).attrs["caveats"]
    assert caveat.startswith("Most scenarios give same exactly the same error")
    assert caveats.codes(caveats_in(socmc.summarize(run).attrs)) == [Code.NOT_INDEPENDENT]


@pytest.mark.parametrize("stored", [{}, {"caveat_codes": []}, {"caveat_codes": [{"code": "of_a_later_release"}]}])
def test_a_stored_caveat_is_kept_whatever_its_code(stored):
    assert caveats_in({"caveats": ["Too cold."], **stored}) == [(Code.WITHOUT_CODE, "", "Too cold.")]
