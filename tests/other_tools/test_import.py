"""Each tool's circuit, against that tool's own simulation or its published equations."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.io import loadmat, savemat

from socmc import InputError, SocmcWarning
from socmc.cell import builtin_cell, load_cell
from socmc.other_tools import import_cell, to_pybamm, to_thevenin

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
STEPS = [(1.0, 900), (0.0, 200), (-0.7, 400), (2.0, 200), (0.0, 100)]
"""The C-rate and the seconds of each step."""


def c_rates(steps=STEPS):
    return np.repeat(*zip(*steps))


def socmc_voltage(cell, steps=STEPS, degrees=25.0):
    return harness.simulate(cell, c_rates(steps) * cell.capacity_ah, 1.0, 0.9, degrees)[1]


# Plett's ESC model.

SOC = np.linspace(0, 1, 101)
ESC = {
    "name": "made_up",
    "SOC": SOC,
    "OCV0": 3.2 + 0.6 * SOC + 0.35 * SOC**4 - 0.2 * np.exp(-20 * SOC),
    "OCVrel": 4e-4 * (SOC - 0.4),
    "temps": np.array([-5.0, 5, 25, 45]),
    "QParam": np.array([4.8, 4.9, 5.0, 5.05]),
    "etaParam": np.array([0.97, 0.98, 0.99, 0.995]),
    "GParam": np.array([90.0, 80, 60, 50]),
    "M0Param": np.zeros(4),
    "MParam": np.array([0.06, 0.05, 0.03, 0.02]),
    "R0Param": np.array([0.05, 0.03, 0.012, 0.007]),
    "RCParam": np.array([[2.0, 80], [2.5, 70], [3, 60], [3, 55]]),
    "RParam": np.array([[0.02, 0.03], [0.01, 0.02], [0.004, 0.008], [0.002, 0.005]]),
}


def esc_voltage(model, degrees):
    """Battery Management Systems, Volume I, section 2.8."""
    p = {name: CubicSpline(model["temps"], model[name])(degrees) for name in model if name.endswith("Param")}
    z, i_r, h, voltage_v = 0.9, 0.0, 0.0, []
    for i in c_rates() * p["QParam"]:
        ocv = np.interp(z, model["SOC"], model["OCV0"] + degrees * model["OCVrel"])
        voltage_v.append(ocv + p["MParam"] * h - np.sum(p["RParam"] * i_r) - p["R0Param"] * i)
        stored = i * p["etaParam"] if i < 0 else i
        decay, fade = np.exp(-1 / p["RCParam"]), np.exp(-abs(stored * p["GParam"] / (3600 * p["QParam"])))
        z, i_r, h = (
            z - stored / (3600 * p["QParam"]),
            decay * i_r + (1 - decay) * stored,
            fade * h - (1 - fade) * np.sign(i),
        )
    return np.array(voltage_v)


@pytest.mark.parametrize("degrees", [-5.0, 13.3, 25.0])
def test_esc(tmp_path, degrees):
    savemat(tmp_path / "model.mat", {"model": ESC})
    cell = import_cell(tmp_path / "model.mat", temperature_c=degrees)
    assert socmc_voltage(cell, degrees=degrees) == pytest.approx(esc_voltage(ESC, degrees), abs=1e-3)
    assert "capacity" in cell.assumed[0]
    assert cell.name == "made_up"


@pytest.mark.parametrize("degrees", [5.0, 25.0])
def test_pletts_own_model_and_what_is_left_out(degrees):
    path = Path(os.environ.get("SOCMC_DATA", "../shared/data"), "plett_e2/E2model.mat")
    if not path.exists():
        pytest.skip("SOCMC_DATA does not have Plett's model")
    cell = import_cell(path, temperature_c=degrees)
    expected_v = esc_voltage(loadmat(path, simplify_cells=True)["model"], degrees)
    assert socmc_voltage(cell, degrees=degrees) == pytest.approx(expected_v, abs=1e-3)
    assert any("M0, of 2.5 mV" in text for text in cell.assumed) == (degrees == 25)


# Simscape.

SOC_VEC, T_VEC = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]), np.array([278.0, 293, 313])
SHAPE = np.outer([1.4, 1.2, 1.05, 1, 1.02, 1.1, 1.15], [1.6, 1, 0.7])
SIMSCAPE = {
    "SOC_vec": SOC_VEC,
    "T_vec": T_VEC,
    "AH": 27.0,
    "V0_mat": np.add.outer([3.4, 3.55, 3.63, 3.72, 3.92, 4.07, 4.19], [-0.01, 0, 0.004]),
    "R0_mat": 0.002 * SHAPE,
    "R1_mat": 0.001 * SHAPE**2,
    "tau1_mat": 30 / SHAPE,
    "R2_mat": 0.0008 * SHAPE,
    "tau2_mat": 300 * SHAPE,
}


def simscape_voltage(tables, degrees):
    def at(name, z):
        return RegularGridInterpolator((SOC_VEC, T_VEC), tables[name])((z, degrees + 273.15))

    current_a = c_rates() * tables["AH"]
    z = 0.9 - (np.cumsum(current_a) - current_a) / 3600 / tables["AH"]
    r0 = np.where(current_a < 0, at("R0_ch_mat" if "R0_ch_mat" in tables else "R0_mat", z), at("R0_mat", z))
    voltage_v = at("V0_mat", z) - r0 * current_a
    for number in range(1, 1 + sum(name.startswith("tau") for name in tables)):
        pair_v = 0.0
        for k, (r, tau) in enumerate(zip(at(f"R{number}_mat", z), at(f"tau{number}_mat", z))):
            voltage_v[k] -= pair_v
            pair_v += -np.expm1(-1 / tau) * (r * current_a[k] - pair_v)
    return voltage_v


@pytest.mark.parametrize(
    "variables",
    [SIMSCAPE, {"battery": SIMSCAPE}, {"Module": {f"{name}Cell": value for name, value in SIMSCAPE.items()}}],
)
def test_simscape(tmp_path, variables):
    savemat(tmp_path / "cell.mat", variables)
    cell = import_cell(tmp_path / "cell.mat", tmp_path / "out")
    assert load_cell(tmp_path / "out/cell.yaml") == cell
    for degrees in (7.0, 25.0):
        assert socmc_voltage(cell, degrees=degrees) == pytest.approx(simscape_voltage(SIMSCAPE, degrees), abs=3e-4)
    assert len(cell.assumed) == 1


def test_simscape_with_its_own_r0_for_a_charge_and_more_pairs_than_a_cell_has():
    tables = SIMSCAPE | {"R0_ch_mat": 0.003 * SHAPE[::-1], "R1_mat": 0.001 * SHAPE}
    assert socmc_voltage(import_cell(tables)) == pytest.approx(simscape_voltage(tables, 25.0), abs=1e-3)
    tables = SIMSCAPE | {"R3_mat": 2e-4 * SHAPE, "tau3_mat": 3 * SHAPE, "R4_mat": 2e-4 * SHAPE, "tau4_mat": 400 * SHAPE}
    cell = import_cell(tables | {"Rleak_vec": np.ones(3)})
    assert socmc_voltage(cell) == pytest.approx(simscape_voltage(tables, 25.0), abs=1e-3)
    assert "4 RC pairs" in " ".join(cell.assumed) and "self-discharge" in " ".join(cell.assumed)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": np.ones(3)}, "no circuit was recognised"),
        ({"a": SIMSCAPE, "b": SIMSCAPE}, "import.struct: a, b"),
        (SIMSCAPE | {"R0_mat": np.ones((4, 3))}, r"R0_mat has the shape \(4, 3\)"),
        (SIMSCAPE | {"R1_mat": -SHAPE}, "R1 is -2.24 at SOC 0 and 4.85 °C"),
        (SIMSCAPE | {"V0_mat": SIMSCAPE["V0_mat"][::-1]}, "OCV must be finite, and rise"),
        ({name: value for name, value in SIMSCAPE.items() if name != "AH"}, "lacks the capacity"),
    ],
)
def test_a_mistake_in_a_mat_file_is_named(tmp_path, variables, message):
    savemat(tmp_path / "cell.mat", variables)
    with pytest.raises(InputError, match=f"cell.mat: .*{message}"):
        import_cell(tmp_path / "cell.mat")


# thevenin.

THEVENIN = """
num_RC_pairs: 1
soc0: 0.9
capacity: 5.
gamma: 50.
ce: 0.99
mass: 1.
isothermal: True
Cp: 1.
T_inf: 283.15
h_therm: 1.
A_therm: 1.
ocv: !eval |
    lambda soc: 3.3 + 0.6*soc + 0.3*soc**3 - 0.3*np.exp(-30*soc)
M_hyst: !eval |
    lambda soc: 0.02 - 0.01*soc
R0: !eval |
    lambda soc, T_cell: 0.01*(1.5 - soc)*np.exp(3000*(1/T_cell - 1/298.15))
R1: !eval |
    lambda soc, T_cell: 0.008 + 0.004*(1 - soc)**2
C1: !eval |
    lambda soc, T_cell: 3e3 + 1e3*soc
"""


def thevenin_voltage(parameters):
    thevenin = pytest.importorskip("thevenin")
    experiment = thevenin.Experiment(rtol=1e-8, atol=1e-9)
    for c_rate, seconds in STEPS:
        experiment.add_step("current_C", c_rate, (float(seconds), 1.0))
    solution = thevenin.Simulation(parameters).run(experiment)
    return np.concatenate([solution.get_steps(k).vars["voltage_V"][:seconds] for k, (_, seconds) in enumerate(STEPS)])


def test_thevenin_there_and_back(tmp_path):
    (path := tmp_path / "mine.yaml").write_text(THEVENIN)
    cell = import_cell(path)
    expected_v = thevenin_voltage(str(path))
    assert socmc_voltage(cell, degrees=10.0) == pytest.approx(expected_v, abs=1e-3)
    assert thevenin_voltage(to_thevenin(cell, temperature_c=10, initial_soc=0.9)) == pytest.approx(expected_v, abs=1e-3)


def test_code_in_a_file_runs_only_when_asked(tmp_path):
    touched = tmp_path / "touched"
    formula = f"open(r'{touched}', 'w').close() or (lambda soc: 0.0)"
    (path := tmp_path / "mine.yaml").write_text(THEVENIN.replace("lambda soc: 0.02 - 0.01*soc", formula))
    (script := tmp_path / "mine.py").write_text(
        f"{formula}\nparams = dict(num_RC_pairs=0, capacity=2, R0=0.1)\nparams['ocv'] = lambda z: 3 + z"
    )
    for file in (path, script):
        with pytest.raises(InputError, match="import.run_code=true"):
            import_cell(file)
        assert not touched.exists()
    assert import_cell(path, run_code=True).hysteresis is None
    assert import_cell(script, run_code=True).r0_ohm == 0.1


def test_what_another_tool_lacks_is_named():
    with pytest.warns(SocmcWarning, match="change with current.*diffusion"):
        to_thevenin("panasonic_18650pf")


# PyBaMM.


def pybamm_voltage(parameters, pairs, steps=STEPS):
    pybamm = pytest.importorskip("pybamm")
    capacity_ah = parameters["Cell capacity [A.h]"]
    experiment = pybamm.Experiment([pybamm.step.current(rate * capacity_ah, duration=s, period=1) for rate, s in steps])
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": pairs})
    solution = pybamm.Simulation(model, parameter_values=parameters, experiment=experiment).solve()
    return np.concatenate([cycle["Voltage [V]"].entries[:s] for cycle, (_, s) in zip(solution.cycles, steps)])


def test_pybamms_example_as_an_object_and_as_json(tmp_path):
    pybamm = pytest.importorskip("pybamm")
    parameters = pybamm.ParameterValues("ECM_Example")
    parameters.update({"Initial SoC": 0.9, "Cell thermal mass [J/K]": 1e12})
    parameters.to_json(str(tmp_path / "ecm.json"))
    steps = [(1.0, 900), (0.0, 200), (-0.7, 400), (0.3, 200)]
    expected_v = pybamm_voltage(parameters, 1, steps)
    for source in (parameters, tmp_path / "ecm.json"):
        cell = import_cell(source)
        assert socmc_voltage(cell, steps) == pytest.approx(expected_v, abs=1e-3)
        assert "depend on the current" in cell.assumed[0]
    with pytest.raises(InputError, match="not of its equivalent circuit"):
        import_cell(pybamm.ParameterValues("Chen2020"))


def test_a_fitted_cell_in_pybamm():
    pytest.importorskip("pybamm")
    cell = replace(builtin_cell("a123_26650"), hysteresis=None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SocmcWarning)
        parameters = to_pybamm(cell, initial_soc=0.9)
    assert pybamm_voltage(parameters, 3) == pytest.approx(socmc_voltage(cell), abs=1e-3)
