"""Which keys each task reads, so that the user hears of one that it does not."""

import warnings

from socmc.cli.config.build import Config
from socmc.cli.config.known import base_config
from socmc.cli.config.own_files import Asked
from socmc.errors import InputError, SocmcWarning, as_list
from socmc.scenarios.faults import KEYS
from socmc.support.wording import listed

_MODEL = (
    "cell", "cell_file", "gains_file", "estimators", "model", "dt_s", "sample_period_s", "temperature_c",
    "model_temperature_c", "guard", "pack",
)  # fmt: skip
_STUDY = (
    *_MODEL, "title", "seed", "precision", "profile", "log", "uncertainty", "draw_from_fit", "shapes", "initial_soc",
    "initial_guess", "deadline_s", "fault", *KEYS,
)  # fmt: skip
_SWEEP = (*_STUDY, "band", "scenarios", "engine", "shard", "require")
_SEARCH = (*_STUDY, "band", "engine", "metric")
_READS = {
    "sweep": _SWEEP,
    "replay": _SWEEP,
    "convert": ("log",),
    "identify": ("identify", "log", "initial_soc", "dt_s", "seed", "title"),
    "tune": (*_STUDY, "band", "tune", "engine.devices", "engine.platform"),
    "sensitivity": (*_SEARCH, "scenarios.n"),
    "worst_case": (*_SEARCH, "worst_case"),
    "failure": (*_SEARCH, "failure"),
    "analyze": _STUDY,
    "export": _MODEL,
    "report": ("require",),
    "compare": ("compare", "title"),
    "check_gpu": (*(key for key in _STUDY if key != "title"), "engine", "scenarios.n", "scenarios.sampler"),
}


def check_task_reads(config: Config, asked: Asked) -> list[str]:
    """Warn of the typed keys that this task leaves aside, and return those of the user's files.

    One experiment file serves many tasks, so the second kind is no mistake.
    """
    task = config["task"]
    typed, written = ([key for key in keys if not _is_read(config, key)] for keys in (asked.typed, asked.written))
    if required := [key for key in typed if key.startswith("require")]:
        raise InputError(f"{required[0]}: only a sweep or a replay checks requirements, and task={task} would not.")
    if typed:
        keys = f"{listed(dict.fromkeys(typed))} {'has' if len(set(typed)) == 1 else 'have'}"
        warnings.warn(f"{keys} no effect on this run of task={task}.{_hint(config, typed)}", SocmcWarning, stacklevel=1)
    return [key for key in written if key not in typed]


def _is_read(config: Config, key: str) -> bool:
    task, group = config["task"], key.split(".")[0]
    if group in ("out", "overwrite"):
        return task != "check_gpu" and (group, task) != ("overwrite", "report")
    if group not in base_config() or group == "task":
        return True
    if not any(f"{key}.".startswith(f"{read}.") or read.startswith(f"{key}.") for read in _READS[task]):
        return False
    if task in ("identify", "convert"):
        return task == "convert" or key != "log.path"
    if group == "log":
        return bool(config["log"]["path"] or _tuning_logs(config) or task == "replay" or _log_is_load(config))
    return group != "profile" or _simulates(config)


def _tuning_logs(config: Config) -> bool:
    return config["task"] == "tune" and bool(as_list(config["tune"]["logs"]) + as_list(config["tune"]["test_logs"]))


def _log_is_load(config: Config) -> bool:
    return config["profile"].get("name") == "log"


def _simulates(config: Config) -> bool:
    task, tune = config["task"], config["tune"]
    replays = task == "replay" or (config["log"]["path"] is not None and not _log_is_load(config))
    if task == "tune":
        return not (replays or as_list(tune["logs"])) if tune["simulate"] == "auto" else bool(tune["simulate"])
    return not replays


def _hint(config: Config, typed: list[str]) -> str:
    """For the keys that are most often taken for others."""
    hints = {
        ("tune", "metric"): "tune.metric is what tuning minimises",
        ("tune", "scenarios.n"): "tune.batch and tune.test_scenarios count its scenarios",
        ("identify", "temperature_c"): "a log's entry takes one, as in {path:FILE,temperature_c:25}",
        ("identify", "log.path"): "identify.logs names the files",
        ("identify", "cell.capacity_ah"): "identify.capacity_ah sets that",
        ("replay", "profile.duration_s"): "log.end_s cuts the log",
        ("failure", "scenarios.n"): "failure.samples counts its scenarios",
    }
    found = [hints[config["task"], key] for key in typed if (config["task"], key) in hints]
    return f" Instead, {'; '.join(found)}." if found else ""
