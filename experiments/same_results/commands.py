"""The commands whose outputs are compared, and the files that they read."""

import shutil

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from experiments.commits import ROOT

ALL = (
    "coulomb,coulomb_ocv,luenberger,smo,pi,pid,adaptive_gain,asmo,aesmo,ekf,ukf,aukf,srckf,joint_ekf,two_stage_ekf,"
    "enhanced_ekf,robust_ekf,bank_ekf,particle"
)
_NOT_SWEEPS = ("auto_tune", "bench_robustness")
"""These two presets have commands of their own below."""
_SHORTER = {
    "commuter_month": "profile.duration_s=172800",
    "home_storage": "profile.duration_s=172800",
    "pack_imbalance": "profile.duration_s=43200 pack.series=3",
    "sensor_faults": "profile.duration_s=86400",
}
_PRESETS = sorted(path.stem for path in (ROOT / "conf" / "experiment").glob("*.yaml") if path.stem not in _NOT_SWEEPS)
_FEW = "scenarios.n=16 profile.duration_s=900"
_TUNE = "task=tune tune.swarm_rounds=2 tune.steps=3 tune.batch=64 tune.test_scenarios=64"
_REPLAY = "task=replay cell_file=fit/cell.yaml scenarios.n=8"
_STEPS = (
    "profile=steps 'profile.steps="
    "[Drive dst for 5 minutes,Sleep for 1 hour,Charge at 1C until 4.1V,Hold at 4.1V until C/5]'"
)
_GAUGE = "'+estimators.c={method:c,sources:[firmware/gauge.c,firmware/adapter.c]}'"
_COUNTER = "'+estimators.py={method:python,function:counter.count}'"

COMMANDS = {
    **{name: f"+experiment={name} scenarios.n=16 {_SHORTER.get(name, '')}" for name in _PRESETS},
    "convert": "task=convert log.path=drive.csv",
    "fit": "task=identify identify.ocv=slow.csv identify.logs=[drive.csv] identify.validation=[test.csv]",
    "all_on_lfp": f"cell=a123_26650 estimators=[{ALL}] draw_from_fit=true {_FEW}",
    "float64": f"precision=float64 sample_period_s=5 uncertainty=[voltage_lag_s,voltage_dropout,soh] {_FEW}",
    "guarded": f"cell=samsung_pgf fault=[voltage_open,temperature_stuck] uncertainty=[temperature_ramp_c] {_FEW}",
    "wild_readings": f"fault=voltage_spike fault_spike_v=9 {_FEW} require.pass_rate=0.99",
    "reboot": f"{_STEPS} fault=reboot reboot_from=voltage fault_time_s=100 scenarios.n=16",
    "pack": f"pack.series=3 pack.method=[mean,each,bar_delta] uncertainty=[soc_spread,voltage_spread_v] {_FEW}",
    "pack_steps": f"pack.series=3 pack.method=each pack.balancing_a=0.05 uncertainty=[soc_spread] {_STEPS} "
    "scenarios.n=8",
    "no_effect": (
        "cell=samsung_22f estimators=[luenberger] estimators.luenberger.gain=[0.01,0,0] "
        "estimators.luenberger.poles=[-0.1] uncertainty=[initial_guess,efficiency_scale] initial_guess=0.1 "
        "profile=constant shapes.swing_period_s=5 temperature_c=0 scenarios.sampler=sobol tune.steps=1 scenarios.n=8"
    ),
    "own_code": f"{_GAUGE} {_COUNTER} scenarios.n=4 profile.duration_s=300",
    "own_code_asleep": f"{_GAUGE} {_COUNTER} {_STEPS} fault=reboot fault_time_s=100 scenarios.n=4",
    "bench_robustness": f"+experiment=bench_robustness {_REPLAY} log.path=test.csv "
    "uncertainty.join_soc.points=[0.9,0.6]",
    "replay": f"{_REPLAY} log.path=test.csv uncertainty=[join_soc,r0_scale] uncertainty.join_soc.low=0.5",
    "replay_asleep": f"{_REPLAY} log.path=parked.csv log.gaps=sleep uncertainty=[join_share]",
    "replay_contradicted": f"{_REPLAY} log.path=drive.csv initial_soc=0.8",
    "prediction": "+experiment=fitted_cell cell_file=fit/cell.yaml profile=log log.path=test.csv "
    "profile.keep_amperes=true estimators=[ekf] scenarios.n=8",
    "tune": f"+experiment=auto_tune {_TUNE} profile.duration_s=900 estimators=[ekf,smo] tune.front=2",
    "tune_on_logs": f"{_TUNE} cell_file=fit/cell.yaml estimators=[pi] tune.simulate=true tune.logs=[drive.csv] "
    "tune.test_logs=[test.csv] draw_from_fit=true uncertainty=[soh,join_share] profile.duration_s=900",
    "tune_on_steps": f"{_TUNE} estimators=[luenberger] {_STEPS}",
    "tuned": f"cell_file=fit/cell.yaml estimators=[pi] gains_file=tune_on_logs/gains.yaml {_FEW}",
    "sensitivity": "task=sensitivity scenarios.n=64 profile.duration_s=900",
    "worst_case": "task=worst_case worst_case.rounds=3 profile.duration_s=900",
    "failure": f"task=failure failure.samples=1000 {_STEPS} estimators=[ekf]",
    "analyze": "task=analyze cell=hysteresis_18650 estimators=[ekf,pi,robust_ekf] profile.duration_s=900",
    "compare": "task=compare compare.runs=[rint_mc,float64]",
    "export": f"task=export cell=panasonic_18650pf estimators=[{ALL}]",
    "export_pack": "task=export cell=a123_26650 estimators=[ekf] pack.series=4 pack.method=bar_delta",
}
"""In order: some read what an earlier one wrote."""


def write_inputs(folder):
    """Logs of an invented cell with one RC pair, and the examples of a user's own code."""
    rng = np.random.default_rng(0)

    def log(current_a, dt_s):
        soc = 1 - (np.cumsum(current_a) - current_a) * dt_s / 7200
        decay = np.exp(-dt_s / 40)
        pair_v = lfilter([0, 0.02 * (1 - decay)], [1, -decay], current_a)
        voltage_v = 3.3 + 0.6 * soc + 0.3 * soc**3 - 0.03 * current_a - pair_v + rng.normal(0, 0.001, len(soc))
        return pd.DataFrame(
            {"Time (s)": dt_s * np.arange(len(soc)), "Current (A)": -current_a, "Voltage (V)": voltage_v}
        )

    def drive():
        return np.r_[np.zeros(50), rng.uniform(-1, 4, 150).repeat(100)]

    log(np.repeat([0, 0.1, 0, -0.1], [5, 1200, 30, 1200]), 60).to_csv(folder / "slow.csv", index=False)
    for name in ("drive", "test"):
        log(drive(), 0.2).to_csv(folder / f"{name}.csv", index=False)
    parked = log(np.r_[drive()[:7000], np.zeros(20_000), drive()[:7000]], 0.2)
    parked.drop(range(7100, 26_900)).to_csv(folder / "parked.csv", index=False)
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
