"""Settings whose stored form must never change, and the exports whose saved state must stay readable.

identities.json and saved_states.json were written by the last release that took these from Python's own names. Never
write them anew: a value that changes there stops users' sweeps from resuming, or their devices from restoring.
"""

import re
from dataclasses import replace

import harness

from socmc import Study
from socmc.analysis import GainAxis
from socmc.cell import (
    Coverage,
    CoveredRegion,
    Hysteresis,
    LoadError,
    ModelError,
    OcvOverTemperature,
    Pack,
    PolynomialOcv,
    RcPair,
)
from socmc.estimators import ESTIMATORS, Guard, Logged
from socmc.export import export_c
from socmc.foreign import Firmware, PythonFunction
from socmc.identify import DischargeCurve, DynamicLog, Identification
from socmc.logs import LogSource
from socmc.profiles import PROFILES, Charge, Drive, Dst, Duty, Measured, Sequence
from socmc.qualify import Envelope
from socmc.scenarios import (
    Fault,
    Fixed,
    Grid,
    LogUniform,
    Mismatch,
    Normal,
    Shapes,
    Situations,
    SituationSteps,
    UniformWithEnds,
    fitted,
)
from socmc.tune import Tuning
from socmc.validate import Validation

LINE = PolynomialOcv((3.2, 1.0))
PLAIN = replace(harness.RICH, ocv=LINE, r0_ohm=0.05, rc=(RcPair(0.02, 900.0),), hysteresis=None, ocv_shift_v=None)
FITTED = replace(
    PLAIN,
    ocv=OcvOverTemperature((0.0, 40.0), (LINE, LINE)),
    hysteresis=Hysteresis(0.02, 0.001),
    uncertainty=(("r0_scale", 0.05), ("ocv_offset_v", 0.002)),
    correlation=((1.0, 0.3), (0.3, 1.0)),
    model_error=ModelError(0.004, 300.0),
    load_error=LoadError(0.1, 60.0),
    coverage=Coverage((0.1, 1.0), (-2.0, 6.0), (20.0, 30.0)),
    measured_at_c=25.0,
)
CELLS = {"fitted": FITTED, "every_term": harness.RICH}


def settings():
    """One or more of each class that a run's identity can hold."""
    steps = ["Rest for 1 minute", {"steps": ["Discharge at 1C for 1 minute"], "repeat": 2, "chance": 0.5}]
    uncertainty = {
        "r0_scale": fitted(FITTED, "r0_scale"),
        "r1_scale": (0.9, 1.1),
        "c1_scale": LogUniform(0.5, 2.0),
        "current_bias_a": Normal(0.0, 0.01),
        "soh": Grid((0.8, 1.0)),
        "voltage_noise_v": Fixed(0.002),
    }
    study = Study(
        cell=FITTED,
        estimators=["ekf"],
        uncertainty=uncertainty,
        model=Mismatch(cell=PLAIN, rc_pairs=0),
        shapes=Shapes(resistance_growth=2.0),
        guard=Guard(voltage_v=(2.0, 4.5)),
        fault=Fault(("reboot", "voltage_spike"), time_s=100.0),
        pack=Pack(series=3, method=("mean", "bar_delta")),
    )
    loads = {name: PROFILES[name]() for name in ("constant", "charge", "pulse", "hppc", "dst", "nedc", "random_drive")}
    source = LogSource(path="log.csv", start_s=10.0)
    return {
        **{name: method() for name, method in ESTIMATORS.items()},
        **loads,
        "firmware": Firmware(sources=("soc.c",), parameters={"gain": 0.1}),
        "python_function": PythonFunction(function="net.estimate"),
        "drive": Drive(path="speeds.csv"),
        "sequence": Sequence(parts=(Dst(duration_s=60), Charge(duration_s=60))),
        "steps": Duty(steps=steps),
        "measured": Measured(source=source),
        "every_term": harness.RICH,
        "one_way": harness.ONE_WAY,
        "study": study,
        "regions": Coverage((0.1, 1.0), (-2.0, 6.0), regions=(CoveredRegion((0.1, 1.0), (-2.0, 6.0), (0.0, 1.5)),)),
        "situations": Situations(by_name={"idle": SituationSteps(("Rest for 1 h",), {"soh": UniformWithEnds(0.8, 1)})}),
        "envelope": Envelope(soc=(0.1, 0.9)),
        "axis": GainAxis("ekf.r", 0.001, 0.1),
        "tuning": Tuning(freeze=("r",)),
        "identification": Identification(ocv=[source], logs=[DynamicLog(source, 0.9)]),
        "logged": Logged("SOC"),
        "curve": DischargeCurve(source, c_rate=1.0),
        "validation": Validation(cell="samsung_22f", logs=[source], estimators=["coulomb"]),
    }


def saved_state(cell, method, pack=None):
    """What decides whether a device can restore its state: the version, the identifier and the struct's members.

    They are those of version 1, whose members every later state begins with.
    """
    study = Study(cell=CELLS[cell], profile=Dst(duration_s=60), estimators=[method], pack=pack)
    header = export_c(study)[method].header
    structs = re.findall(rf"typedef struct \{{([^}}]*)\}} {method}(?:_pack)?_state;", header)
    members = re.sub(r"/\*.*?\*/", "", "".join(structs), flags=re.S)
    members = re.sub(r"float display_current_a;.*? summary;", "", members, flags=re.S)
    defined = ["1u", *re.findall(r"#define \w+_SAVE_ID (\w+)", header)]
    return {"version_and_id": " ".join(defined), "members": " ".join(members.replace("float ", "").split())}


BAR_DELTA = Pack(series=3, method="bar_delta", delta_every=2)
