"""`method:python`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from socmc import InputError, SocmcWarning, Study, simulate, trace
from socmc.estimators import Coulomb
from socmc.export import export_c
from socmc.foreign import PythonFunction
from socmc.profiles import Dst
from socmc.scenarios import Grid

COUNTER = """
import os, sys, time
import numpy as np
import helper

CAPACITY_AH = float(np.load("weights.npy"))

def estimate(X, z, start=0.9):
    soc, k = z or (start, 0)
    assert X.shape == (3,) and 3 < X[1] < 4.5 and X[2] == 25
    helper.calls += 1
    BODY
    return np.array([soc]), (soc + X[0] / 3600 / CAPACITY_AH, k + 1)
"""
STUDY = Study(
    cell="samsung_pgf_20c",
    profile=Dst(duration_s=4200),
    estimators=["coulomb"],
    uncertainty={"current_bias_a": Grid((-0.2, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6))},
    initial_guess=0.9,
    scenarios=8,
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def counter(body="", **keys):
    np.save("weights.npy", 5.0)
    Path("helper.py").write_text("calls = 0")
    Path("net.py").write_text(COUNTER.replace("BODY", body))
    return PythonFunction(function="net.estimate", **keys)


def test_it_counts_as_coulomb_does_with_fresh_globals_and_its_files_are_inputs():
    study = replace(STUDY, estimators={"coulomb": Coulomb(), "net": counter("assert helper.calls == k + 1")})
    rmse = simulate(study).groupby("estimator").rmse
    np.testing.assert_allclose(rmse.get_group("net"), rmse.get_group("coulomb"), atol=1e-6)
    assert study.inputs == tuple(map(Path, ("helper.py", "net.py", "weights.npy")))
    with pytest.warns(SocmcWarning, match="net left out"):
        assert list(export_c(study)) == ["coulomb"]


def test_however_it_fails_only_that_scenario_is_lost(capfd):
    body = """print("sample", k)
    if k == 0: helper.bias = round(-10 * X[0])
    if k == 4150 and helper.bias == 1: raise ValueError("no such SOC")
    if k == 4150 and helper.bias == 2: os._exit(3)
    if k == 100 and helper.bias == 3: sys.exit()
    while k == 4150 and helper.bias == 5: pass"""
    study = replace(STUDY, estimators={"coulomb": Coulomb(), "net": counter(body, timeout_s=1)})
    coulomb, net = (rows.reset_index() for _, rows in simulate(study).groupby("estimator"))
    assert list(net.status) == ["ok", "ok", "crashed", "crashed", "crashed", "ok", "timed_out", "ok"]
    np.testing.assert_allclose(net.rmse[net.status == "ok"], coulomb.rmse[net.status == "ok"], atol=1e-6)
    with pytest.warns(SocmcWarning, match=r"(?s)raised an exception at 4,150 s.*net.py.*ValueError: no such SOC"):
        assert trace(study, 2, "net").soc_estimate.count() == 4150
    assert "sample" not in "".join(capfd.readouterr())


@pytest.mark.slow
def test_the_command_says_how_slow_it_is_and_passes_parameters(socmc, said, monkeypatch):
    monkeypatch.setattr("socmc.study.run_time._LONG_S", 0.1)
    counter("time.sleep(0.002)")
    node = "{method:python,function:net.estimate,fresh:false,parameters:{start:0.8}}"
    assert not socmc(f"estimators=[] '+estimators.net={node}' scenarios.n=4 profile.duration_s=100 out=run")
    text = said()
    assert text.index("ms a step") < text.index("4 scenarios will take about") < text.index("Simulating")
    assert pd.read_parquet("run/results").final_error.to_numpy() == pytest.approx(-0.1, abs=1e-3)


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        ("", "absent.f", "no module 'absent'"),
        ("", "net.f", "net.py has no function 'f'"),
        ("", "net.py", "must be MODULE.NAME"),
        ("", lambda x, z: (0, z), "Define it at the top level"),
        ("\nimport absent", "net.f", "line 2(?s:.*)No module named 'absent'"),
        ("def f(X): pass", "net.f", r"it must be \(X, z\) -> \(soc, z\)"),
        ("def f(X, z): return 0.5", "net.f", "but returned 0.5"),
        ("def f(X, z): return X, z", "net.f", "one number for soc"),
    ],
)
def test_a_mistake_is_named(source, function, message):
    Path("net.py").write_text(source)
    with pytest.raises(InputError, match=f"(?s)estimators.net.function.*{message}"):
        replace(STUDY, estimators={"net": PythonFunction(function=function)})


def test_an_imported_function_will_do_and_another_step_draws_a_warning(monkeypatch):
    Path("steady.py").write_text("def half(X, z): return 0.5, z")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "steady", raising=False)
    with pytest.warns(SocmcWarning, match="called every 2 s"):
        study = replace(STUDY, dt_s=2.0, estimators={"net": PythonFunction(function=__import__("steady").half)})
    assert study.designed["net"].function == "steady.half"
