"""What a user would try in a notebook works, or is an InputError."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from synthetic_logs import TRUE
from synthetic_run import make_run

import socmc
from socmc import InputError, Study
from socmc.analysis import compare, sensitivity, worst_case
from socmc.cell import builtin_cell, load_cell, save_cell
from socmc.estimators import Coulomb, Ekf, Pi
from socmc.export import export_c
from socmc.identify import fit_cell
from socmc.logs import read_log
from socmc.profiles import Dst, Pulse
from socmc.report import figure, figures, write_report
from socmc.scenarios import Fixed, Mismatch, Uniform
from socmc.study.stored_form import stored_form
from socmc.tune import tune_gains, with_gains

FACTORS = {"capacity_scale": (0.999, 1.001), "current_bias_a": (-1, 1)}
STUDY = Study(
    cell=TRUE,
    profile=Dst(duration_s=60),
    estimators={"<i>": Coulomb()},
    uncertainty=FACTORS,
    scenarios=64,
    initial_guess=0.9,
    deadline_s=0,
    temperature_c=-20,
)


@pytest.fixture(scope="module")
def rows():
    return socmc.simulate(STUDY)


def test_names_paths_and_pairs_give_the_study_that_the_objects_give(tmp_path):
    save_cell(TRUE, tmp_path / "cell.yaml")
    factors = {"r0_scale": Uniform(0.8, 1.2), "soh": Fixed(0.9)}
    spelt_out = Study(cell=TRUE, profile=Dst(), estimators={"ekf": Ekf(), "pi": Pi()}, uncertainty=factors)
    for cell in (tmp_path / "cell.yaml", str(tmp_path / "cell.yaml")):
        short = Study(cell=cell, estimators=["ekf", Pi()], uncertainty={"r0_scale": (0.8, 1.2), "soh": 0.9})
        assert stored_form(short) == stored_form(spelt_out)
    model = Mismatch(cell="samsung_22f_coarse")
    named = Study(cell="samsung_22f", profile="pulse", estimators="ekf", uncertainty=["r0_scale"], model=model)
    assert (named.cell, named.model_cell) == (builtin_cell("samsung_22f"), builtin_cell("samsung_22f_coarse"))
    assert (named.profile, named.uncertainty) == (Pulse(), {"r0_scale": Uniform(0.8, 1.2)})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("cell", "samsung_22"),
        ("cell", "fit/cell.yaml"),
        ("cell", None),
        ("estimators", ["ekff"]),
        ("estimators", [Ekf]),
        ("estimators", ["ekf", Ekf(r=1.0)]),
        ("estimators", {1: "ekf"}),
        ("estimators", None),
        ("uncertainty", {"r0_scale": (1, 2, 3)}),
        ("uncertainty", {"r0_scale": (2, 1)}),
        ("uncertainty", {"r0_scale": "wide"}),
        ("uncertainty", [("r0_scale", (1, 2))]),
        ("uncertainty", 5),
        ("profile", "us06.csv"),
        ("profile", np.ones(9)),
        ("profile", Dst),
        ("log", pd.DataFrame()),
        ("model", {"rc_pairs": 1}),
        ("shapes", {}),
    ],
)
def test_anything_else_in_a_study_is_an_input_error_that_names_the_key(key, value):
    with pytest.raises(InputError, match=key):
        Study(**{"cell": TRUE, "estimators": ["ekf"], key: value})


@pytest.mark.parametrize(
    "call",
    [
        *(socmc.simulate, socmc.summarize, socmc.load_runs, socmc.check_estimator, sensitivity, worst_case, compare),
        *(tune_gains, fit_cell, export_c, read_log, load_cell, write_report, figures),
        lambda wrong: socmc.sweep(STUDY, wrong),
        lambda wrong: socmc.simulate(STUDY, wrong),
        lambda wrong: sensitivity(STUDY, progress=wrong),
        lambda wrong: with_gains(STUDY, wrong),
        lambda wrong: tune_gains(STUDY, wrong),
    ],
)
def test_a_wrong_argument_is_an_input_error(call):
    for wrong in (5, {"a": 1}, pd.DataFrame({"a": [1]})):
        with pytest.raises(InputError):
            call(wrong)


def test_results_show_their_verdict_and_caveats_and_are_still_plain_frames(rows):
    summary = socmc.summarize(rows)
    assert summary["worst_rmse"].item() == rows.rmse.max()
    for result in (rows, summary):
        assert type(result) is pd.DataFrame and pickle.loads(pickle.dumps(result)).equals(result)
        page, text = result._repr_html_(), result._repr_mimebundle_()["text/plain"]
        assert "holds in all 64 scenarios for &lt;i&gt;" in page and "<i>" not in page and "pass %" in page
        assert "Caveat: The run reaches -20 °C, which is outside" in page and "-20 °C, which is outside" in text
    assert "holds" not in rows.head()._repr_html_()
    assert "Incomplete run: 5 of 64" in socmc.summarize(rows.head())._repr_html_()
    spoilt = {
        "which study": pd.DataFrame(rows.to_dict()),
        "twice": pd.concat([rows] * 2),
        "rmse": rows.drop(columns="rmse"),
    }
    for message, frame in spoilt.items():
        with pytest.raises(InputError, match=message):
            socmc.summarize(frame)


def test_results_in_memory_are_compared_and_drawn(rows):
    assert set(compare([rows, socmc.summarize(rows)]).changes.outcome) == {"same"}
    assert list(figures(rows)) == ["distributions", "factors"]


def test_an_analysis_shows_its_answer_and_draws_its_factors_strongest_first():
    indices = sensitivity(STUDY)
    assert "depends most on current_bias_a" in indices._repr_html_()
    labels = figure(indices, "indices").axes[0].get_yticklabels()
    assert list(indices.factor) == list(FACTORS) and [label.get_text() for label in labels] == list(FACTORS)[::-1]


def test_folders_are_given_as_paths_and_every_figure_of_the_page_is_a_call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.linspace(0, 1, 40)
    make_run("a", {"ekf": 0.003 + 0.08 * x}, {"x": 7.3 * x}), make_run("b", {"pi": x / 50}, traced=False)
    assert socmc.load_runs(["a", Path("b")], "summary")[["run", "estimator"]].to_numpy().tolist() == [
        ["a", "ekf"],
        ["b", "pi"],
    ]
    drawn = figures("a")
    assert len(drawn) == write_report("a").read_text(encoding="utf-8").count("<img") == 4
    assert all(isinstance(each, Figure) for each in drawn.values()) and drawn["envelopes"]._repr_png_()[1:4] == b"PNG"
    with pytest.raises(InputError, match="Did you mean 'envelopes'"):
        figure("a", "envelope")

    for axis in (axis for each in drawn.values() for ax in each.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [
            tick
            for tick, label in zip(axis.get_ticklocs(), axis.get_ticklabels())
            if re.search(r"\d", label.get_text())
        ]
        if shown := [tick for tick in ticks if low - 1e-9 <= tick <= high + 1e-9]:
            bottom, first, last, top = axis.get_transform().transform(np.array([low, min(shown), max(shown), high]))
            assert last - first >= 0.79 * (top - bottom), axis.get_label_text()
