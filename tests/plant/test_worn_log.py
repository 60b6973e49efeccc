"""`log.capacity_ah`: a worn cell's log, replayed against the model of the new cell."""

from dataclasses import replace

import caveats
import numpy as np
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive, write

from socmc import InputError, Study, simulate, summarize, trace
from socmc.cell import save_cell
from socmc.identify import Identification
from socmc.logs import LogSource
from socmc.profiles import Measured
from socmc.support.caveat import Code, caveats_in
from socmc.validate import Validation, validate_cell

WORN = replace(TRUE, capacity_ah=0.8 * TRUE.capacity_ah, r0_ohm=2.5 * TRUE.r0_ohm)
CURRENT = np.r_[np.zeros(20), 0.5 * TRUE.capacity_ah + 0.4 * drive(steps=3600)]
DRAWN_AH = CURRENT.sum() / 3600


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "worn.csv"
    write(path, WORN, CURRENT)
    return LogSource(path, capacity_ah=WORN.capacity_ah)


def test_the_reference_goes_by_it_and_the_estimators_keep_the_models(source):
    study = Study(cell=TRUE, log=source, estimators=["coulomb", "bank_ekf"], initial_guess=1.0, scenarios=1)
    counted, learnt = (trace(study, 0, label).iloc[-1] for label in study.estimators)
    assert counted.soc_true == pytest.approx(1 - DRAWN_AH / WORN.capacity_ah, abs=0.002)
    assert counted.soc_estimate == pytest.approx(1 - DRAWN_AH / TRUE.capacity_ah, abs=0.002)

    rows = simulate(study)
    assert rows.capacity_error.iloc[1] == pytest.approx(learnt.estimated_capacity_ah / WORN.capacity_ah - 1, abs=1e-5)
    codes = caveats.codes(caveats_in(summarize(rows).attrs))
    assert Code.MODEL_CONTRADICTED not in codes and Code.REFERENCE_CONTRADICTED not in codes


def test_the_cell_that_predicts_such_a_replay_has_that_capacity(source):
    profile = Measured(source=source, keep_amperes=True, as_logged=True)
    last = trace(Study(cell=TRUE, profile=profile, estimators=["coulomb"], scenarios=1), 0, "coulomb").iloc[-1]
    assert last.soc_true == pytest.approx(1 - DRAWN_AH / WORN.capacity_ah, abs=0.002)


@pytest.mark.slow
def test_a_validation_scores_and_predicts_each_log_by_its_own_capacity(source, tmp_path):
    write(tmp_path / "new.csv", TRUE, CURRENT)
    logs = [tmp_path / "new.csv", source]
    rows = validate_cell(Validation(cell=TRUE, logs=logs, estimators=["coulomb"], initial_guess=1.0, joins=()))
    miscounted = DRAWN_AH / WORN.capacity_ah - DRAWN_AH / TRUE.capacity_ah
    np.testing.assert_allclose(rows.max_abs_error_after_deadline, [0, miscounted], atol=0.003)
    np.testing.assert_allclose(rows.predicted_p95, [0, miscounted], atol=0.003)


@pytest.mark.slow
def test_the_command_takes_it_and_says_so(source, socmc, said):
    save_cell(TRUE, "cell.yaml")
    words = f"task=replay cell_file=cell.yaml log.path={source.path} estimators=[bank_ekf] scenarios.n=1 out=run"
    assert not socmc(f"{words} log.capacity_ah={WORN.capacity_ah}")
    assert "as log.capacity_ah says" in said()
    assert pd.read_parquet("run/results").capacity_error.item() < 0.2


def test_it_is_refused_where_it_would_do_nothing(source):
    with pytest.raises(InputError, match=r"log\.capacity_ah must be above 0"):
        replace(source, capacity_ah=0)
    with pytest.raises(InputError, match=r"log\.capacity_ah has no effect .* profile\.as_logged=true"):
        Measured(source=source)
    with pytest.raises(InputError, match=r"identify\.logs\[0\]\.capacity_ah: .* task=validate"):
        Identification(logs=[source])
