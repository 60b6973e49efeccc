"""Logs of packs: the cells' voltages, and replays on them."""

import caveats
import harness
import numpy as np
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive
from traced import Traced

from socmc import InputError, Study
from socmc.cell import Pack
from socmc.logs import LogSource, read_log
from socmc.support.caveat import Code

CELLS_V = 3.7 + np.array([[0.01, 0.02, -0.03]]) - np.repeat([0, 0.1], 10)[:, None]


def write(path, names, scale=1, **others):
    table = {"Time (s)": np.arange(20), "Current (A)": np.repeat([0, -2], 10), **others}
    pd.DataFrame(table | dict(zip(names, scale * CELLS_V.T))).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("form", "scale"),
    [
        ("Cell Voltage A{}", 1),
        ("cell_0{} (mV)", 1000),
        ("V{}", 1),
        ("U_cell{} [V]", 1),
        ("Cell{}_Voltage", 1),
        ("VCell{}", 1),
        ("Cell {}", 1),
    ],
)
def test_the_cells_are_found_by_their_names_and_their_mean_is_the_voltage(tmp_path, form, scale):
    others = {
        "Voltage (V)": CELLS_V.sum(axis=1),
        "Cell Temp 1": 25,
        "T2": 24,
        "Cell Voltage Max": 4,
        "Cell 1 (°C)": 25,
        "Balance 1": 0,
    }
    log = read_log(
        LogSource(write(tmp_path / "a.csv", map(form.format, (1, 2, 3)), scale, **others), cell_columns="auto")
    )
    np.testing.assert_allclose(log.cells_v, CELLS_V)
    np.testing.assert_allclose(log.voltage_v, CELLS_V.mean(axis=1))
    assert log.current_a[-1] == 2 and "the mean of 3 cells" in log.understood["Voltage"]
    log.to_bdf().to_parquet(tmp_path / "b.parquet")
    np.testing.assert_array_equal(read_log(LogSource(tmp_path / "b.parquet", cell_columns="auto")).cells_v, log.cells_v)


@pytest.mark.parametrize(("chosen", "order"), [("z*", [0, 1, 2]), (["zc [V]", "za [V]"], [2, 0]), ([4, 5], [1, 2])])
def test_the_cells_can_be_named_in_a_file_with_no_other_voltage(tmp_path, chosen, order):
    path = write(tmp_path / "a.csv", ["za [V]", "zb [V]", "zc [V]"])
    np.testing.assert_allclose(read_log(LogSource(path, cell_columns=chosen)).cells_v, CELLS_V[:, order])


@pytest.mark.parametrize(
    ("others", "chosen", "complaint"),
    [
        ({"V4": 0}, "auto", "'V4' is at about 0 V"),
        ({"V total": 11.1}, "V*", "'V total' is at about 11.1 V"),
        ({"V4": ["3.7"] * 19 + ["err"]}, "auto", "row 21: 'err' in 'V4' is not a voltage"),
        ({"Voltage": 11.1}, ["V1", "V9"], "finds no two voltages"),
    ],
)
def test_a_column_that_is_not_a_cells_voltage_is_named(tmp_path, others, chosen, complaint):
    with pytest.raises(InputError, match=complaint):
        read_log(LogSource(write(tmp_path / "a.csv", ["V1", "V2", "V3"], **others), cell_columns=chosen))


def test_a_replay_runs_on_the_cells_and_says_that_their_truth_is_unknown(tmp_path):
    current = drive(steps=900)
    socs, voltages = np.array([harness.simulate(TRUE, current, 1.0, soc) for soc in (0.84, 0.7, 0.86)]).transpose(
        1, 0, 2
    )
    rows = {"Time (s)": (np.arange(900)[:, None] + [0, 1]).ravel(), "Current (A)": -current.repeat(2)}
    pd.DataFrame(rows | {f"Cell {j} (V)": each.repeat(2) for j, each in enumerate(voltages)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    keys = {"cell": TRUE, "log": tmp_path / "a.csv", "initial_soc": 0.8, "estimators": ["ekf"], "scenarios": 1}
    found = Traced(Study(pack=Pack(series=3, method=["mean", "each", "bar_delta"], score="min"), **keys))
    last = pd.concat(found.trace(label).tail(1) for label in found.results)
    np.testing.assert_allclose(last.soc_estimate, [socs[:, -1].mean(), socs[1, -1], socs[1, -1]], atol=0.006)
    assert list(last.estimated_empties_first[1:]) == [2, 2] and found["ekf_each"].max_cell_error.isna().all()
    assert Code.CELLS_NOT_MEASURED in caveats.codes(caveats.of_study(found.study))
    with pytest.raises(InputError, match="Set pack.series=3"):
        Study(pack=4, **keys)


def test_the_leaf_modules_six_cells_are_read(data):
    log = read_log(LogSource(data / "nissan_leaf_module" / "module123-irdischarge-65ah-1_0c.csv", cell_columns="auto"))
    np.testing.assert_allclose(log.cells_v[[0, -1], 0], [4.114, 3.0])
    assert log.cells_v.shape[1] == 6 and log.net_ah[-1] == pytest.approx(55.3, abs=0.05)


@pytest.mark.parametrize("columns", ["auto", "V*"])
def test_cells_are_counted_by_their_numbers_and_not_by_their_places(tmp_path, columns):
    log = read_log(LogSource(write(tmp_path / "a.csv", ["V1", "V10", "V2"]), cell_columns=columns))
    np.testing.assert_allclose(log.cells_v, CELLS_V[:, [0, 2, 1]])
