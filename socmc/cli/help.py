"""The text of `--help`. Finding its names loads JAX, so `make help-text` stores it in help.txt."""

import textwrap
from collections.abc import Iterable
from importlib import resources

from socmc.cli.tasks import TASKS
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import CIRCUIT, FACTORS, NEEDS_STEPS, Need, factors_that_need
from socmc.scenarios.faults import KINDS

_WIDTH = 78
_NAME_WIDTH = 16
_USAGE = """\
socmc tests battery state-of-charge (SOC) estimators. It runs them in many
random scenarios, with errors in the sensors and in the cell's model, on a
simulated cell or a measured log. It reports whether the SOC error stays within
a limit, and where it does not. It also fits cells, tunes gains and exports C.

Usage (the command socmc is the same as python -m socmc):
python -m socmc [+experiment=NAME] [task=TASK] [key=value ...]

Examples:
python -m socmc +experiment=rint_mc scenarios.n=100000
python -m socmc profile=steps 'profile.steps=[Drive dst,Sleep for 8 hours]'
python -m socmc task=identify identify.ocv=c20.csv 'identify.logs=[hppc.csv]'
python -m socmc task=validate cell_file=cell.yaml 'validate.logs=[us06.csv]'
python -m socmc task=qualify cell=panasonic_18650pf 'estimators=[ekf]'"""
_WHAT_TASKS_DO = {
    "sweep": "Test estimators on a simulated cell (the default task)",
    "replay": "Test estimators on a measured log",
    "qualify": "Test estimators over the battery's whole operating range",
    "convert": "Read a log, and show how socmc understood its columns",
    "identify": "Fit a cell model to measured logs or to a datasheet",
    "import": "Make a cell model from another tool's equivalent circuit",
    "validate": "Check a cell model against logs that it was not fitted to",
    "tune": "Search for better gains of the estimators",
    "gain_map": "Try a grid of gains, and show how far each gain may move",
    "sensitivity": "Find which factors cause most of the error",
    "worst_case": "Search for the scenario with the largest error",
    "failure": "Estimate the probability of a rare failure",
    "analyze": "Compute observability, stability and the best accuracy",
    "export": "Write an estimator as C code for firmware",
    "report": "Rebuild a run's report, or export its figures and tables",
    "compare": "Compare stored runs side by side",
    "reproduce": "Repeat a stored run, and check that the results agree",
    "check_gpu": "Check that a GPU gives the same results as the CPU",
}
_FACTOR_TOPICS = {
    "Start": ("initial_", "prior_load", "join_"),
    "Current sensor": ("current_",),
    "Voltage sensor": ("voltage_",),
    "Circuit": (*(f"{name}_" for name in CIRCUIT), "swing_target"),
    "Cell": ("soh", "ocv_", "hysteresis_", "efficiency_", "model_error_"),
    "Temperature": ("temperature_", "model_temperature_", "self_heating_"),
    "Load": ("load_scale", "disturbance", "parasitic_", *factors_that_need(NEEDS_STEPS)),
    "Fault": ("fault_",),
    "Pack": factors_that_need(Need.PACK),
}
"""How the names of each topic's factors begin. A factor that matches two topics belongs to the later one."""
_FLAGS = """\
To test your own estimator, in C or in Python:
  '+estimators.mine={method:c,sources:[soc.c]}'
  '+estimators.net={method:python,function:module.name}'

To exit with code 3 if a requirement is missed, for example in CI:
  require.pass_rate=0.99 require.p99_rmse=0.02

Options:
  --cfg job       Print every key with its value, and run nothing
  --multirun      Run one job for each value, as in --multirun seed=0,1
  --config-dir D  Also look for config files in the folder D
  --version       Print the version of socmc"""


def _shipped(group: str) -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in (resources.files("socmc.conf") / group).iterdir())


def _names(names: Iterable[str]) -> str:
    return textwrap.fill(", ".join(names), _WIDTH, initial_indent="  ", subsequent_indent="  ")


def _row(name: str, text: str) -> str:
    head = f"  {name:{_NAME_WIDTH}}"
    return textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head))


def _factors() -> str:
    by_topic: dict[str, list[str]] = {topic: [] for topic in _FACTOR_TOPICS}
    for name in FACTORS:
        topic = next((topic for topic, starts in reversed(_FACTOR_TOPICS.items()) if name.startswith(starts)), "Other")
        by_topic.setdefault(topic, []).append(name)
    return "\n".join(_row(topic, ", ".join(names)) for topic, names in by_topic.items())


def help_text() -> str:
    choices = {
        "task=TASK says what to do": "\n".join(_row(task, _WHAT_TASKS_DO[task]) for task in TASKS),
        "+experiment=NAME starts from a ready-made set of keys": _names(_shipped("experiment")),
        "cell=NAME chooses a built-in cell (for your own, set cell_file=PATH)": _names(_shipped("cell")),
        "profile=NAME chooses the load": _names(_shipped("profile")),
        "'estimators=[NAME,...]' chooses the estimators": _names(ESTIMATORS),
        "'uncertainty=[NAME,...]' chooses the factors, which vary between scenarios": _factors(),
        "fault=NAME adds a sensor fault or a reboot": _names(KINDS),
        "+cluster=NAME says where the jobs of a multirun are run": _names(_shipped("cluster")),
    }
    return "\n\n".join([_USAGE, *(f"{heading}:\n{names}" for heading, names in choices.items()), _FLAGS])


if __name__ == "__main__":
    print(help_text())
