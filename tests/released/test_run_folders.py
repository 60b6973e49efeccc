"""Folders that earlier releases stored, less their reports."""

import json
import shutil
from pathlib import Path

import caveats
import numpy as np
import pandas as pd
import pytest
from known_log import frame

from socmc import Study, simulate, summarize, sweep
from socmc.profiles import Dst
from socmc.support.caveat import Code, caveats_in

pytestmark = (
    pytest.mark.optimised
)  # On LFP, single scenarios follow the rounding: see docs/explanations/estimators/filters.md.

STORED = Path(__file__).with_name("format_1")


def test_a_stored_run_opens_and_resumes(socmc):
    shutil.copytree(STORED, "a")
    assert not socmc("task=report out=a")
    assert caveats.codes(caveats_in(summarize("a").attrs)) == [Code.NOT_CHECKED]
    released = pd.read_parquet(STORED / "summary.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("a/summary.parquet")[list(released)], released)
    min(Path("a/results").iterdir()).unlink()
    assert not socmc("estimators=[ekf,aesmo] scenarios.n=8 profile.duration_s=20 out=a")
    for table in ("results", "traces.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(Path("a", table)), pd.read_parquet(STORED / table), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "command"),
    [
        (
            "first_panasonic",
            "+experiment=fitted_cell scenarios.n=8 engine.chunk=4 profile.duration_s=120 estimators=[ekf,ukf]",
        ),
        ("first_a123", "cell=a123_26650 scenarios.n=4 profile.duration_s=900 estimators=[ekf,robust_ekf,pi]"),
    ],
)
def test_a_sweep_of_a_cell_that_has_since_been_refitted_resumes_with_its_results(socmc, capsys, folder, command):
    stored = STORED.with_name(folder)
    shutil.copytree(stored, "a")
    min(Path("a/results").iterdir()).unlink()
    assert not socmc(f"{command} out=a")
    said = " ".join(capsys.readouterr().out.split())
    assert "earlier fit" in said and ("earlier default gains for ekf" in said) == (folder == "first_panasonic")
    found, expected = (pd.read_parquet(path / "results") for path in (Path("a"), stored))
    np.testing.assert_allclose(found[["rmse", "final_error"]], expected[["rmse", "final_error"]], atol=2e-5)
    assert "holds a different run" in socmc(f"{command} seed=1 out=a")


@pytest.mark.slow
def test_a_sweep_resumes_without_the_estimators_that_its_preset_has_gained(socmc, capsys):
    preset, command = Path("conf/experiment/mine.yaml"), "--config-dir conf +experiment=mine scenarios.n=4 out=a"
    preset.parent.mkdir(parents=True)
    for added in ("", ", coulomb_ocv, bank_ekf, particle"):
        preset.write_text(f"# @package _global_\ndefaults:\n  - override /estimators: [coulomb{added}]\n")
        assert not socmc(command)
    assert "goes on without them" in " ".join(capsys.readouterr().out.split())
    assert list(pd.read_parquet("a/summary.parquet").estimator) == ["coulomb"]


@pytest.mark.slow
def test_a_replay_that_began_with_an_earlier_reading_of_its_log_resumes_and_says_so(socmc, said):
    def is_doubted():
        return Code.EARLIER_READING in caveats.codes(caveats.of_folder("a"))

    frame().to_csv("log.csv", index=False)
    command, manifest = "task=replay log.path=log.csv estimators=[coulomb] scenarios.n=4 out=a", Path("a/run.json")
    assert not socmc(command) and not is_doubted()
    info = json.loads(manifest.read_text())
    del info["log_reading"]
    manifest.write_text(json.dumps(info))
    for _ in range(2):
        assert not socmc(command) and is_doubted() and "could misread" in said()
    assert not socmc(f"{command} overwrite=true") and not is_doubted()


def test_a_stored_fit_gives_its_report(socmc):
    shutil.copytree(STORED.with_name("fit_format_2"), "a")
    assert not socmc("task=report out=a")
    assert "follows the logs it was fitted to within 0.7 mV" in Path("a/report.html").read_text(encoding="utf-8")


def test_a_sweep_goes_on_with_the_default_gains_that_it_began_with(tmp_path, monkeypatch):
    def study():
        return Study(cell="samsung_22f", profile=Dst(duration_s=60), estimators=["asmo"], scenarios=1)

    with monkeypatch.context() as earlier:
        earlier.setattr("socmc.estimators.design.linear.RC_WEIGHT", 1e-3)
        sweep(study(), tmp_path)
    begun = pd.read_parquet(tmp_path / "results").rmse.item()
    shutil.rmtree(tmp_path / "results")
    with pytest.warns(UserWarning, match="earlier default gains for asmo"):
        sweep(study(), tmp_path)
    assert pd.read_parquet(tmp_path / "results").rmse.item() == begun != simulate(study()).rmse.item()
