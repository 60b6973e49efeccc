"""Small commands and files for the tests of a run's folder."""

import hashlib
import json
from pathlib import Path

import pandas as pd

SHORT = "uncertainty=[current_bias_a] initial_guess=0.9 profile.duration_s=60 deadline_s=10 scenarios.n=8"
QUICK = f"estimators=[coulomb] {SHORT}"
CLEAN = QUICK.replace("duration_s=60", "duration_s=3600")
"""It covers enough of the SOC to draw no caveat."""
OWN = f"estimators=[] +estimators.mine._target_=mine.Mine {SHORT}"
TUNE = (
    f"task=tune {SHORT} estimators=[luenberger] tune.steps=0 tune.swarm_rounds=1 tune.batch=16 tune.test_scenarios=8 "
    "tune.check_elsewhere=false"
)
ESTIMATOR = """
from socmc.estimators import Estimate, Estimator, gains
{head}

@gains
class Mine(Estimator):
    k1: float = 0.0

    def init(self, model, soc):
        return soc

    def step(self, model, state, sample):
        {body}
        return state, Estimate(state + self.k1 + offset, sample.voltage_v)
"""
FIRMWARE = """
{head}
static float soc;
void socmc_init(float guess, float t) {{ soc = guess; }}
float socmc_step(float dt, float i, float v, float t) {{ return soc + {offset}; }}
"""


def save(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


def info(folder):
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))


def edit_info(folder, change):
    stored = info(folder)
    change(stored)
    Path(folder, "run.json").write_text(json.dumps(stored))


def rows(folder):
    return pd.read_parquet(Path(folder, "results"))


def parts(folder):
    return sorted(Path(folder, "results").iterdir())


def contents(folder):
    """A hash of each visible file, by its name."""
    names = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    visible = [name for name in names if not any(part.startswith(".") for part in name.parts)]
    return {name.as_posix(): hashlib.sha256(Path(folder, name).read_bytes()).hexdigest() for name in visible}


def as_an_earlier_release_stored_it(folder, files=()):
    """No stamps, no hashes of its own files, no copies, and of the user's code only these files."""
    for part in parts(folder) if Path(folder, "results").exists() else ():
        pd.read_parquet(part).to_parquet(part, index=False)

    def strip(stored):
        for key in ("identity_version", "run_id", "written", "kept_inputs", "socmc"):
            del stored[key]
        identity = stored["identity"]
        identity.pop("code", None)
        identity["files"] = {str(Path(name).absolute()): identity["files"][name] for name in files}

    edit_info(folder, strip)
