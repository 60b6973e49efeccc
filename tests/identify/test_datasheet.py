"""Cells from an OCV table, from discharge curves and from a logged SOC. The curves come from closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from socmc import InputError
from socmc.cell import load_cell
from socmc.cell.model import Model
from socmc.identify import DischargeCurve, Identification, fit_cell
from socmc.logs import LogSource

CAPACITY_AH, TOTAL_OHM = 2.5, 0.05
SOC = np.linspace(0, 1, 21)
PROBES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def ocv_v(soc):
    return 3.35 + 0.55 * soc + 0.3 * soc**3 - 0.35 * np.exp(-25 * soc)


def ocv_of(cell, degrees=25.0):
    return np.array([Model(cell, 1.0, degrees).ocv(soc)[0] for soc in PROBES])


def from_table(table, folder, header=True, **keys):
    pd.DataFrame(table).to_csv(folder / "ocv.csv", index=False, header=header)
    return fit_cell(Identification(ocv=folder / "ocv.csv", **{"capacity_ah": CAPACITY_AH} | keys)).cell


TABLES = {
    "fraction": {"SOC": SOC, "OCV": ocv_v(SOC)},
    "percent, falling": {"SoC [%]": 100 * SOC[::-1], "Voltage [V]": ocv_v(SOC[::-1])},
    "depth of discharge": {"DOD (%)": 100 * SOC, "OCV (V)": ocv_v(1 - SOC)},
    "voltage first, in mV": {"OCV (mV)": 1e3 * ocv_v(SOC), "State of charge": SOC},
    "mAh taken out": {"Capacity (mAh)": 1e3 * CAPACITY_AH * SOC, "OCV": ocv_v(1 - SOC)},
}


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_in_any_form(name, header, tmp_path):
    if not header and name == "mAh taken out":
        with pytest.raises(InputError, match="header"):
            from_table(TABLES[name], tmp_path, header)
        return
    cell = from_table(TABLES[name], tmp_path, header)
    assert ocv_of(cell) == pytest.approx(ocv_v(PROBES), abs=1e-4)
    assert "resistance is assumed" in " ".join(cell.assumed)


@pytest.mark.parametrize(
    "table",
    [
        {"SOC": SOC, "OCV charge": ocv_v(SOC) + 0.02, "OCV discharge": ocv_v(SOC) - 0.02},
        {"SOC": np.r_[SOC[::-1], SOC], "OCV": np.r_[ocv_v(SOC[::-1]) - 0.02, ocv_v(SOC) + 0.02]},
    ],
)
def test_two_branches_give_the_mean_and_the_hysteresis(table, tmp_path):
    cell = from_table(table, tmp_path)
    assert ocv_of(cell) == pytest.approx(ocv_v(PROBES), abs=1e-4)
    model = Model(cell, 1.0)
    assert abs(model.hysteresis_limit(0.5, 1.0, model.parameters(0.5))) == pytest.approx(0.02, abs=1e-3)


@pytest.mark.parametrize(
    "table",
    [
        {"SOC": SOC, "-10 °C": ocv_v(SOC) - 0.03, "25 °C": ocv_v(SOC)},
        {"SOC": SOC, "-10": ocv_v(SOC) - 0.03, "25": ocv_v(SOC)},
        {"T (°C)": np.repeat([-10, 25], 21), "SOC": np.tile(SOC, 2), "OCV": np.r_[ocv_v(SOC) - 0.03, ocv_v(SOC)]},
    ],
)
def test_a_table_over_temperature(table, tmp_path):
    cell = from_table(table, tmp_path)
    assert ocv_of(cell, 25.0) == pytest.approx(ocv_v(PROBES), abs=1e-4)
    assert ocv_of(cell, -10.0) == pytest.approx(ocv_v(PROBES) - 0.03, abs=1e-4)


def test_mistakes_in_a_table_are_named(tmp_path):
    with pytest.raises(InputError, match=r"identify\.capacity_ah"):
        from_table(TABLES["fraction"], tmp_path, capacity_ah=None)
    with pytest.raises(InputError, match=r"SOC 0\.5"):
        from_table({"SOC": SOC, "OCV": ocv_v(SOC) - 0.3 * (SOC == 0.5)}, tmp_path)
    for spoilt, complaint in (("", "voltage of 3 has no SOC"), ("about 0", "row 2"), ("#DIV/0!", "row 2")):
        with pytest.raises(InputError, match=complaint):
            from_table({"SOC": [spoilt, *SOC[1:]], "OCV": ocv_v(SOC).round(3)}, tmp_path)
    with pytest.raises(InputError, match="row 12"):
        from_table({"SOC": SOC, "OCV": [*ocv_v(SOC[:10]), "3.7O", *ocv_v(SOC[11:])]}, tmp_path)


def curve(folder, c_rate, axis="Capacity (Ah)", scale=1.0, seed=0, factor=1.0):
    """A discharge through a resistance, as read off a plot."""
    random = np.random.default_rng(seed)
    depth = np.sort(np.r_[0.005, random.uniform(0, 1, 30), random.uniform(0.9, 1, 6), 0.999])
    voltage_v = ocv_v(1 - depth) - factor * TOTAL_OHM * c_rate * CAPACITY_AH + random.normal(0, 0.002, len(depth))
    path = folder / f"{c_rate}C_{factor}.csv"
    pd.DataFrame({axis: scale * CAPACITY_AH * depth, "Voltage (V)": voltage_v}).round(4).to_csv(path, index=False)
    return path


def settled_ohm(cell, degrees=25.0):
    model = Model(cell, 10.0, degrees)
    x = model.at_rest(0.5)
    p = model.parameters(0.5)
    for _ in range(200):
        x = (0.5, *model.advance(x, 0.0, CAPACITY_AH, p)[0][1:])
    return float(model.ocv(0.5)[0] - model.voltage(x, CAPACITY_AH, p)) / CAPACITY_AH


@pytest.mark.parametrize(("axis", "scale"), [("Capacity (Ah)", 1.0), ("mAh", 1e3)])
def test_curves_give_the_ocv_and_the_resistance(axis, scale, tmp_path):
    curves = [DischargeCurve(curve(tmp_path, c, axis, scale, seed), c_rate=c) for seed, c in enumerate((0.2, 1, 2))]
    cell = fit_cell(Identification(curves=curves)).cell
    assert cell.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.015)
    assert ocv_of(cell) == pytest.approx(ocv_v(PROBES), abs=0.015)
    assert settled_ohm(cell) == pytest.approx(TOTAL_OHM, rel=0.15)
    assert "time constants" in cell.assumed[0]
    assert dict(cell.uncertainty)["c2_scale"] > 0.4
    assert cell.coverage.current_a[0] == 0


def test_a_capacity_that_the_curves_do_not_have_is_named(tmp_path):
    curves = [DischargeCurve(curve(tmp_path, c), current_a=c * CAPACITY_AH) for c in (0.2, 2)]
    with pytest.raises(InputError, match=r"identify\.capacity_ah is 25, but the curves end at 2\.49"):
        fit_cell(Identification(curves=curves, capacity_ah=25))
    assert "end at 17% of the capacity" in " ".join(fit_cell(Identification(curves=curves, capacity_ah=3)).notes)


def test_a_cold_curve_gives_the_resistance_there(tmp_path):
    curves = [DischargeCurve(curve(tmp_path, c, seed=seed), c_rate=c) for seed, c in enumerate((0.2, 1, 2))]
    curves.append(DischargeCurve(curve(tmp_path, 1, factor=2.5), c_rate=1, temperature_c=-10))
    assert settled_ohm(fit_cell(Identification(curves=curves)).cell, -10.0) == pytest.approx(2.5 * TOTAL_OHM, rel=0.15)


def test_a_study_says_what_was_assumed(socmc, tmp_path, said):
    entries = ",".join(f"{{path:{curve(tmp_path, c).name},c_rate:{c}}}" for c in (0.5, 2))
    assert not socmc(f"task=identify 'identify.curves=[{entries}]' out=fit")
    assert "assumed" in said()
    assert load_cell(tmp_path / "fit" / "cell.yaml").assumed
    assert not socmc("cell_file=fit/cell.yaml 'estimators=[coulomb]' scenarios.n=4")
    assert "Not all of cell 'fitted' was measured" in said()


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [("{path:FILE}", "c_rate"), ("{path:FILE,current_a:2500}", "amperes"), ("{path:none.csv,c_rate:1}", "none.csv")],
)
def test_mistakes_in_a_curve_are_named(entry, complaint, socmc, tmp_path):
    assert complaint in socmc(f"task=identify 'identify.curves=[{entry.replace('FILE', curve(tmp_path, 1).name)}]'")


@pytest.mark.slow
def test_a_cell_from_a_field_log_alone(tmp_path):
    current_a = np.random.default_rng(0).uniform(-1, 3, 160).repeat(4)
    current_a = np.tile(np.r_[current_a, np.full(320, -2 * current_a.mean())], 2)
    soc = 0.95 - (np.cumsum(current_a) - current_a) * 10 / 3600 / CAPACITY_AH
    decay = np.exp(-10 / 60)
    voltage_v = ocv_v(soc) - 0.03 * current_a - lfilter([0, 0.02 * (1 - decay)], [1, -decay], current_a)
    columns = {"Current (A)": -current_a, "Voltage (V)": voltage_v.round(3), "SOC": (100 * soc).round()}
    pd.DataFrame({"Time (s)": 10 * np.arange(len(soc)), **columns}).to_csv(tmp_path / "car.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        cell = fit_cell(Identification(logs=LogSource(tmp_path / "car.csv", soc_column="SOC")), dt_s=10).cell
    assert cell.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.01)
    assert ocv_of(cell)[1:] == pytest.approx(ocv_v(PROBES[1:]), abs=0.006)
    assert "BMS" in cell.assumed[0]
