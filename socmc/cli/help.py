"""The text of `--help`. Finding its names loads JAX, so `make help-text` stores it in help.txt."""

import textwrap
from importlib import resources

from socmc.cli.tasks import TASKS
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import KINDS

_WIDTH = 78
_USAGE = """\
socmc: Monte Carlo robustness of battery state-of-charge estimators

python -m socmc [+experiment=NAME] [task=TASK] [key=value ...]
python -m socmc +experiment=rint_mc scenarios.n=100000
python -m socmc profile=steps 'profile.steps=[Drive dst,Sleep for 8 hours]'
python -m socmc task=qualify cell=panasonic_18650pf 'estimators=[ekf]'
python -m socmc task=identify identify.ocv=c20.csv 'identify.logs=[hppc.csv]'
python -m socmc task=validate cell_file=cell.yaml 'validate.logs=[us06.csv]'"""
_FLAGS = """\
Your own code: '+estimators.mine={method:c,sources:[soc.c]}', or
'+estimators.net={method:python,function:module.name}'.
--cfg job prints every key; --multirun runs each of key=a,b;
--config-dir adds your own configs; --version gives socmc's.
require.pass_rate=0.99 or require.p99_rmse=0.02 exits with 3 if it is missed."""


def _shipped(group: str) -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in (resources.files("socmc.conf") / group).iterdir())


def help_text() -> str:
    choices = {
        "task=": list(TASKS),
        **{key: _shipped(key.strip("+=")) for key in ("+experiment=", "cell=", "profile=", "+cluster=")},
        "fault=": list(KINDS),
        "estimators=[...]": list(ESTIMATORS),
        "uncertainty=[...] (the factors)": list(FACTORS),
    }
    indent = "  "
    lists = [
        f"{key}\n{textwrap.fill(', '.join(names), _WIDTH, initial_indent=indent, subsequent_indent=indent)}"
        for key, names in choices.items()
    ]
    return "\n\n".join([_USAGE, *lists, _FLAGS])


if __name__ == "__main__":
    print(help_text())
