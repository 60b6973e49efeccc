"""A validation's numbers against replays and sweeps that a user could run, and its answer against false passes."""

import json
from dataclasses import replace
from pathlib import Path

import caveats
import harness
import jax
import numpy as np
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive, write

from socmc import InputError, Study, simulate
from socmc.algebra import as_floats
from socmc.cell import Model, ModelError, save_cell
from socmc.estimators import Ekf
from socmc.estimators.parts.gain_source import GainSource, with_gain_source
from socmc.foreign import PythonFunction
from socmc.identify import DynamicLog
from socmc.logs import LogSource, read_log
from socmc.logs.span import LogSpan
from socmc.profiles import Measured
from socmc.results import check_requirements
from socmc.results.memory import InMemory
from socmc.scenarios import fitted_factors
from socmc.support.caveat import Caveat, Code, stored_caveats
from socmc.validate import Validation, validate_cell
from socmc.verdict.validation import answer

ERROR = "max_abs_error_after_deadline"
CELL = replace(TRUE, model_error=ModelError(0.005, 300.0))
DISCHARGE = np.r_[np.zeros(20), 1.2 + 0.4 * drive(steps=3600)]
CHARGE = np.r_[np.zeros(1500), np.full(2400, -2.0)]


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    write(folder / "drive.csv", TRUE, DISCHARGE)
    write(folder / "charge.csv", TRUE, CHARGE, soc=0.2)
    return folder


def span_of(path):
    return LogSpan.of(LogSource(path), read_log(path))


@pytest.mark.slow
def test_each_start_has_the_error_of_that_replay_and_the_prediction_of_that_sweep(logs):
    files = [logs / "drive.csv", logs / "charge.csv"]
    rows = validate_cell(Validation(cell=CELL, logs=files, estimators=["ekf"], joins=[0.5], scenarios=512))
    assert list(rows.log) == ["drive.csv"] * 2 + ["charge.csv"] * 2 and rows.attrs["answer"].startswith("Yes")
    assert list(rows.start) == ["log start", "join at 50%"] * 2
    start, join = rows[rows.log == "charge.csv"].itertuples()
    assert (start.start_soc, join.start_s) == (pytest.approx(0.2, abs=0.002), pytest.approx(2700, abs=2))

    for row in (rows.iloc[1], rows.iloc[2]):
        keys = {"cell": CELL, "estimators": ["ekf"], "initial_guess": row.initial_guess}
        cut = LogSource(logs / row.log, start_s=row.start_s or None)
        (replay,) = simulate(Study(log=cut, scenarios=1, **keys)).itertuples()
        assert (row.rmse, row[ERROR]) == pytest.approx((replay.rmse, getattr(replay, ERROR)), rel=0.01)
    load = Measured(source=files[1], keep_amperes=True, as_logged=True)
    sweep = simulate(Study(profile=load, uncertainty=fitted_factors(CELL), scenarios=512, seed=1, **keys))
    assert start.predicted_p95 == pytest.approx(sweep[ERROR].quantile(0.95), rel=0.12)


def write_exact(path, current, degrees, kept=slice(None)):
    """A log of `harness.RICH` without noise, in which the temperature changes."""

    def step(x, inputs):
        model = Model(harness.RICH, 1.0, inputs[1])
        p = model.parameters(x[0])
        return as_floats(model.advance(x, 0.0, inputs[0], p)[0]), model.voltage(x, inputs[0], p)

    start = as_floats(Model(harness.RICH, 1.0).at_rest(1.0))
    voltage = np.asarray(jax.lax.scan(step, start, as_floats((current, degrees)))[1])
    columns = {"Voltage (V)": voltage, "Current (A)": -current, "Temperature (C)": degrees}
    time_s = (np.arange(len(current))[:, None] + [0, 1]).ravel()
    rows = pd.DataFrame({"Time (s)": time_s} | {name: values.repeat(2) for name, values in columns.items()})
    rows[kept].to_csv(path, index=False)
    return path


@pytest.mark.slow
def test_a_join_is_predicted_on_a_polarised_cell_at_the_logs_temperature(tmp_path):
    """The logs are the model's own, so each prediction must be the real error. A rested cell would give far less."""
    parked, index = np.r_[np.full(500, 3.0), np.zeros(600), np.full(400, 3.0)], np.arange(3000) // 2
    logs = [
        write_exact(tmp_path / "cooling.csv", np.full(900, 4.0), np.linspace(25, 0, 900)),
        write_exact(tmp_path / "warming.csv", np.full(1500, 3.0), np.linspace(0, 25, 1500)),
        LogSource(write_exact(tmp_path / "parked.csv", parked, parked * 0 + 10, abs(index - 800) > 250), gaps="sleep"),
    ]
    rows = validate_cell(Validation(cell=harness.RICH, logs=logs, estimators=["ekf"], joins=[0.5], deadline_s=20))
    assert len(rows) == 6 and (rows[ERROR][1::2] > 0.01).all()
    np.testing.assert_allclose(rows.predicted_p95, rows[ERROR], rtol=0.01, atol=2e-4)


@pytest.mark.slow
def test_a_python_function_is_validated_and_an_exact_model_gets_no_yes(tmp_path, monkeypatch):
    (tmp_path / "half.py").write_text("def estimate(X, z):\n    return 0.5, z\n")
    monkeypatch.syspath_prepend(tmp_path)
    log = write(tmp_path / "log.csv", TRUE, np.full(300, 6.0))
    mine = {"mine": PythonFunction(function="half.estimate")}
    rows = validate_cell(Validation(cell=TRUE, logs=log, estimators=mine, joins=[0.5], deadline_s=20))
    for column in (ERROR, "predicted_p95"):
        np.testing.assert_allclose(rows[column], 0.5 - np.array([20, 170]) * 6 / 7200, atol=0.002)
    assert "states no model error" in rows.attrs["answer"]


@pytest.mark.slow
def test_the_voltage_error_of_a_slow_log_is_taken_at_its_rows(tmp_path):
    current = np.r_[np.zeros(300), np.full(2400, 2.0)]
    voltage = harness.simulate(TRUE, current, 1.0, 1.0)[1]
    at = np.arange(59, 2700, 60)
    offset_v = np.where(at == 359, 0.05, np.where(at == 1499, 0.02, 0.0))  # The first is within two minutes of load.
    columns = {"Time (s)": at, "Voltage (V)": voltage[at] + offset_v, "Current (A)": -current[at]}
    pd.DataFrame(columns | {"Net Capacity (Ah)": -(np.cumsum(current) - current)[at] / 3600}).to_csv(
        tmp_path / "slow.csv", index=False
    )
    rows = validate_cell(Validation(cell=TRUE, logs=tmp_path / "slow.csv", estimators=["coulomb"], joins=[]))
    assert rows.voltage_max_abs_error_v[0] == pytest.approx(0.02, abs=0.002)
    assert rows.voltage_rmse_v[0] == pytest.approx(np.sqrt(np.mean(offset_v**2)), rel=0.1)


@pytest.mark.slow
def test_the_command_marks_used_logs_checks_requirements_and_can_be_reported_and_reproduced(socmc, logs, said):
    save_cell(replace(CELL, fitted_on=(span_of(logs / "drive.csv"),)), "cell.yaml")
    Path("<b>renamed.csv").write_bytes((logs / "drive.csv").read_bytes())
    words = "task=validate cell_file=cell.yaml validate.logs=['<b>renamed.csv'] estimators=[ekf] validate.joins=[]"
    assert socmc(f"{words} out=run require.worst_rmse=1e-6") == 3
    assert said().endswith("every log was used in the fit or in tuning. Read the 2 caveats.")
    assert "<failure" in Path("run/junit.xml").read_text()
    assert {Code.FITTED_ON_LOG, Code.NO_LOG_HELD_BACK} <= set(caveats.codes(caveats.of_folder("run")))
    assert "<b>renamed" not in Path("run/report.html").read_text(encoding="utf-8")

    assert not socmc("task=report out=run require.worst_rmse=0.1") and check_requirements("run").met.all()
    assert "<failure" not in Path("run/junit.xml").read_text()
    assert not socmc("task=reproduce reproduce.run=run out=again")
    assert pd.read_parquet("again/validation.parquet").fitted.all()
    assert json.loads(Path("again/run.json").read_text())["reproduction"]["differences"] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_a_contradicted_reference_meets_no_limit_and_tuned_gains_are_marked(logs):
    tuned = with_gain_source(Ekf(), GainSource("tuned", logs=(span_of(logs / "charge.csv"),)))
    entries = [DynamicLog(logs / "drive.csv", 0.85), logs / "charge.csv"]
    rows = validate_cell(Validation(cell=CELL, logs=entries, estimators={"ekf": tuned}, joins=[]))
    assert (list(rows.contradicted), list(rows.tuned)) == ([True, False], [False, True])
    assert "drive.csv contradicts" in rows.attrs["answer"]
    assert not check_requirements(rows, {"worst_rmse": 0.9}).met.any()


def answer_to(count=20, changed=(), given=(), **columns):
    """The answer to so many good replays, of which the first have these other values."""
    flags = dict.fromkeys(("fitted", "tuned", "contradicted"), False)
    good = {"log": "a", "estimator": "ekf", "status": "ok", ERROR: 0.01, "predicted_p95": 0.02, **flags}
    good |= {"predicted_median": 0.01, **columns}
    rows = pd.DataFrame([good | each for each in [*changed, *[{}] * (count - len(changed))]])
    rows["beyond_prediction"] = ~(rows[ERROR] <= rows.predicted_p95)
    rows["independent"] = ~(rows.fitted | rows.tuned | rows.contradicted)
    study = {"cell": "c", "states_model_error": True, **stored_caveats(given)}
    return answer(InMemory({"study": study}, {"validation": rows}))


def test_the_answer_is_yes_only_on_evidence():
    near, unknown = {ERROR: 0.0249}, "These logs do not show"
    assert answer_to().startswith("Yes") and answer_to(changed=[near] * 2).startswith("Yes")
    assert "only with a margin of 25%" in answer_to(changed=[near] * 3)
    assert "only with a margin" in answer_to(changed=[near, *[{"fitted": True}] * 17])
    assert "only with a margin" in answer_to(changed=[near | {"estimator": "pi"}])
    for bad in ({ERROR: 0.031}, {ERROR: 0.031, "fitted": True}, {ERROR: np.nan, "status": "diverged"}):
        assert answer_to(changed=[bad]).startswith("No")
    assert answer_to(fitted=True).startswith(unknown) and answer_to(tuned=True).startswith(unknown)
    assert answer_to(changed=[{"contradicted": True}]).startswith(unknown)
    assert answer_to(given=[Caveat(Code.POOR_FIT, "cell", "poor")]).startswith(unknown)
    assert answer_to(predicted_median=0.02).startswith(unknown) and answer_to(predicted_p95=np.inf).startswith(unknown)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"logs": []}, "validate.logs is empty"),
        ({"joins": [20]}, "validate.joins .* write 0.2 for 20%"),
        ({"scenarios": 0}, "validate.scenarios"),
        ({"logs": [DynamicLog("a.csv", "full")]}, r"validate.logs\[0\].initial_soc"),
        ({"logs": ["missing.csv"]}, "missing.csv: no such file"),
        ({"deadline_s": -1}, "^deadline_s"),
    ],
)
def test_a_mistake_is_named_before_any_work(logs, keys, message):
    with pytest.raises(InputError, match=message):
        validate_cell(Validation(**{"cell": CELL, "logs": logs / "drive.csv"} | keys))


@pytest.mark.parametrize(
    ("words", "labels"),
    [
        ("", ["ekf", "bank_ekf"]),
        ("estimators=[ekf,luenberger]", ["ekf", "luenberger"]),
        ("estimators.luenberger.rule=lq", ["ekf", "luenberger", "bank_ekf"]),
        ("+experiment=fitted_cell", ["luenberger", "pi", "ekf", "robust_ekf"]),
    ],
)
def test_the_estimators_are_ekf_and_the_bank_unless_others_are_chosen(socmc, monkeypatch, words, labels):
    tasks = []
    monkeypatch.setattr("socmc.cli.tasks.validate.ValidateTask.run", lambda task, job: tasks.append(task))
    assert not socmc(f"task=validate cell=samsung_22f validate.logs=[a.csv] {words}")
    assert list(tasks[0].settings.estimators) == labels
