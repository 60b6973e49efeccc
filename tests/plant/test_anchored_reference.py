"""The anchored reference and a BMS's own SOC, on weeks that NumPy simulates and on measured logs."""

import json
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from socmc import InputError, Study, simulate
from socmc.cell import Cell, RcPair, TableOcv, save_cell
from socmc.cell.spec import ON_BMS_SCALE
from socmc.estimators import Coulomb, Logged
from socmc.identify import Identification, fit_cell
from socmc.logs import LogSource
from socmc.plant.reference.anchored import SIGMAS

STEP_S, RATED_AH = 60.0, 100.0
R0_OHM, R1_OHM, TAU_S = 0.001, 0.0008, 200.0
KNOTS = (0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.9, 0.97, 1)
OCVS = {
    "nmc": (3.0, 3.3, 3.45, 3.55, 3.6, 3.65, 3.8, 3.9, 4.07, 4.14, 4.19),
    "lfp": (2.6, 3.0, 3.2, 3.25, 3.275, 3.29, 3.3, 3.325, 3.335, 3.35, 3.5),
}


def model_of(chemistry):
    ocv = TableOcv(KNOTS, OCVS[chemistry])
    return Cell(name=chemistry, capacity_ah=RATED_AH, ocv=ocv, r0_ohm=R0_OHM, rc=(RcPair(R1_OHM, TAU_S / R1_OHM),))


class Week(NamedTuple):
    table: pd.DataFrame
    soc: np.ndarray


def week(chemistry, offset_a=0.3, health=0.8, seed=0, days=7, fills_every=2, lowest=0.08):
    """A worn battery that is charged by day and used by night. Its BMS counts in the rated capacity."""
    random = np.random.default_rng(seed)
    rows = days * 1440
    loads_a = random.uniform(1, 12, rows // 10).repeat(10)
    r0, r1, decay = 1.5 * R0_OHM, 1.5 * R1_OHM, np.exp(-STEP_S / TAU_S)
    soc, pair_v, counted, found = random.uniform(0.4, 0.8), 0.0, 0.5, []
    for row in range(rows):
        day, hour = divmod(row / 60, 24)
        rested_v = np.interp(soc, KNOTS, OCVS[chemistry]) - pair_v
        current_a = loads_a[row] * (soc > lowest)
        if 9 <= hour < 16:
            held_a = (rested_v - OCVS[chemistry][-1]) / (r0 + 0.001)
            current_a = np.clip(held_a, -20, 0) if day % fills_every == 0 else -15.0 * (soc < 0.8)
        counted = 1.0 if soc > 0.999 else counted
        found.append((soc, current_a + offset_a, rested_v - r0 * current_a, counted))
        soc -= current_a * STEP_S / 3600 / (health * RATED_AH)
        counted -= (current_a + offset_a) * STEP_S / 3600 / RATED_AH
        pair_v = decay * pair_v + (1 - decay) * r1 * current_a
    soc, current_a, voltage_v, counted = np.array(found).T
    columns = {
        "Time (s)": STEP_S * np.arange(rows),
        "Current (A)": -(current_a + random.normal(0, 0.03, rows)).round(2),
        "Voltage (V)": (voltage_v + random.normal(0, 0.001, rows)).round(3),
        "SOC (%)": (100 * counted).round(1),
    }
    return Week(pd.DataFrame(columns), soc)


def study_of(table, cell, folder, estimators=None, reference="anchored", **keys):
    table.to_csv(folder / "week.csv", index=False)
    log = LogSource(folder / "week.csv", **keys)
    estimators = estimators or {"coulomb": Coulomb()}
    return Study(cell=cell, log=log, estimators=estimators, reference=reference, dt_s=STEP_S, scenarios=1)


def anchored(study):
    return study.plan.situation.plant.recording.anchored


@pytest.mark.parametrize("chemistry", OCVS)
@pytest.mark.parametrize(("seed", "offset_a", "health"), [(0, 0.3, 0.8), (1, -0.5, 0.7), (2, 0.0, 1.0)])
def test_the_soc_the_offset_and_the_capacity_come_back(chemistry, seed, offset_a, health, tmp_path):
    made = week(chemistry, offset_a, health, seed)
    found = anchored(study_of(made.table, model_of(chemistry), tmp_path))
    error = found.soc - made.soc[: len(found.soc)]
    assert abs(error).max() < 0.01
    assert np.mean(abs(error) < SIGMAS * found.soc_std) > 0.95
    assert abs(found.offset_a - offset_a).max() < SIGMAS * found.offset_std_a.min() < 0.1
    assert abs(found.capacity_ah - health * RATED_AH).max() < SIGMAS * found.capacity_std_ah.min() < 4


def test_a_charge_while_the_logger_was_off_is_found(tmp_path):
    made = week("nmc")
    is_kept = abs(made.table["Time (s)"] / 3600 - 84.5) > 4
    found = anchored(study_of(made.table[is_kept], model_of("nmc"), tmp_path, gaps="sleep"))
    assert abs(found.soc - made.soc[: len(found.soc)])[is_kept[: len(found.soc)]].max() < 0.015
    assert found.unlogged_steps * STEP_S / 3600 == pytest.approx([80.5], abs=0.1)
    assert found.capacity_ah[-1] == pytest.approx(80, rel=0.02)


def test_full_charges_alone_show_the_offset_and_not_the_capacity(tmp_path):
    made = week("lfp", fills_every=1, lowest=0.4, days=21)
    found = anchored(study_of(made.table, model_of("lfp"), tmp_path))
    assert found.offset_a == pytest.approx(0.3, abs=0.03)
    assert abs(found.capacity_ah[-1] - 80) < SIGMAS * found.capacity_std_ah[-1]
    assert np.mean(abs(found.soc - made.soc[: len(found.soc)]) < SIGMAS * found.soc_std) > 0.95


def test_a_log_that_stays_on_the_plateau_has_no_anchor(tmp_path):
    time_s = STEP_S * np.arange(600)
    current_a = 5 * np.sign(np.sin(time_s / 1000))
    table = pd.DataFrame({"Time (s)": time_s, "Current (A)": -current_a, "Voltage (V)": 3.295 - R0_OHM * current_a})
    with pytest.raises(InputError, match="no anchor"):
        study_of(table, model_of("lfp"), tmp_path)


def test_a_current_that_is_too_large_for_the_cell_is_named(tmp_path):
    table = week("nmc", days=2).table
    table["Current (A)"] *= 3
    with pytest.raises(InputError, match=r"log\.cells_in_parallel"):
        study_of(table, model_of("nmc"), tmp_path)


def test_a_cell_from_the_logged_soc_judges_nobody(socmc, tmp_path, said):
    replayed(socmc, tmp_path, week("nmc").table, "nmc", f"\"+cell.assumed=['{ON_BMS_SCALE}']\"")
    assert "cannot be judged for ekf, bank_ekf or bms" in said()


def test_the_logged_soc_is_scored_as_it_was_logged(tmp_path):
    made = week("nmc")
    study = study_of(made.table, model_of("nmc"), tmp_path, {"bms": Logged(column="SOC (%)")})
    expected = made.table["SOC (%)"] / 100 - made.soc
    assert simulate(study)["rmse"].item() == pytest.approx(np.sqrt(np.mean(expected**2)), rel=0.05)


def replayed(socmc, tmp_path, table, chemistry, more=""):
    table.to_csv(tmp_path / "week.csv", index=False)
    save_cell(model_of(chemistry), tmp_path / "cell.yaml")
    words = "+experiment=field_log log.path=week.csv cell_file=cell.yaml dt_s=60 out=run"
    assert not socmc(f"{words} \"log.soc_column='SOC (%)'\" {more}")
    return json.loads((tmp_path / "run" / "run.json").read_text())


def test_the_report_has_the_jumps_and_the_drift_of_the_bms(socmc, tmp_path, said):
    info = replayed(socmc, tmp_path, week("nmc").table, "nmc")
    facts = info["study"]["reported"]["bms"]
    assert facts["jumps"] == 4  # One at each full charge.
    assert facts["drift_per_day"] == pytest.approx(-0.3 * 24 / RATED_AH, rel=0.1)
    assert facts["capacity_ah"] == pytest.approx(RATED_AH, rel=0.02)
    assert "does not hold for bms" in said()
    assert {"soc", "uncertainty", "logged_bms"} <= set(pd.read_parquet(tmp_path / "run" / "reference.parquet"))


def test_a_logged_soc_does_not_pass_a_fault_that_it_never_met(socmc, tmp_path, said):
    replayed(socmc, tmp_path, week("nmc", 0.0, 1.0).table[1440:], "nmc", "estimators=[] fault=current_stuck band=0.15")
    assert "cannot be judged for bms, since its SOC was logged without the fault" in said()


def test_too_few_anchors_pass_nobody(socmc, tmp_path, said):
    replayed(socmc, tmp_path, week("lfp", fills_every=99, lowest=0.35, days=4).table, "lfp")
    text = said()
    assert "too few anchors" in text
    assert " holds for" not in text


def test_a_logged_reference_does_not_judge_itself(socmc, tmp_path, said):
    replayed(socmc, tmp_path, week("nmc", 0.0, 1.0).table[1440:], "nmc", "reference=logged")
    assert "it is the reference itself" in said()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("reference=logged", "log.soc_column"),
        ("reference=anchors", "anchored"),
        ("reference=anchored initial_soc=peak", "remove the key"),
        ("'+estimators.bms={method:logged}'", "log.soc_column"),
        ("'+estimators.bms={method:logged,column:nothing}'", "nothing"),
    ],
)
def test_mistakes_are_named(words, complaint, socmc, tmp_path):
    week("nmc", days=1).table.to_csv(tmp_path / "week.csv", index=False)
    save_cell(model_of("nmc"), tmp_path / "cell.yaml")
    assert complaint in socmc(f"task=replay log.path=week.csv cell_file=cell.yaml dt_s=60 {words}")


@pytest.mark.slow
def test_the_capacity_over_a_measured_life(data):
    """The cell is fitted to another, new one. Every discharge of the log measures the capacity."""
    folder = data / "samsung_30q"
    columns = {"time_column": 1, "current_column": 2, "voltage_column": 3, "sign": "charge_positive"}
    slow, *fast = (LogSource(folder / f"Q30_S001_{rate}.csv", **columns) for rate in ("C10", "1C", "3C"))
    path = folder / "cycling_cell1_converted.parquet"
    with warnings.catch_warnings(action="ignore"):
        cell = fit_cell(Identification(ocv=slow, logs=fast)).cell
        study = Study(cell=cell, log=LogSource(path), estimators={"c": Coulomb()}, reference="anchored", dt_s=10)
    table = pd.read_parquet(path)
    cycles = table.assign(ah=-table["Current (A)"].clip(upper=0) / 3600).groupby("Cycle")
    measured_ah, time_s = cycles["ah"].sum()[1:-1], cycles["Time (s)"].mean()[1:-1]
    found_ah = anchored(study).capacity_ah[(time_s // 10).astype(int)]
    typical_ah = measured_ah.rolling(9, center=True, min_periods=1).median()  # One cycle scatters by up to 5%.
    assert abs(found_ah / typical_ah - 1).max() < 0.02
    assert abs(found_ah / measured_ah - 1).max() < 0.08
