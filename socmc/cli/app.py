"""The command: Hydra composes the config, and one small module per task runs it."""

import importlib
import io
import os
import shlex
import sys
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from rich.console import Console
from yaml import YAMLError

from socmc.backend import use_compilation_cache
from socmc.cli import groups
from socmc.cli.advice import advise, dotted_keys
from socmc.cli.build import Config, as_mapping
from socmc.cli.console import shown_warnings
from socmc.cli.folders import job_folder, key_of
from socmc.cli.job import Job
from socmc.cli.target import search_in
from socmc.errors import InputError, check_name

TASKS = {
    "sweep": "sweep",
    "replay": "sweep",
    "convert": "convert",
    "identify": "identify",
    "tune": "tune",
    "sensitivity": "analysis",
    "worst_case": "analysis",
    "failure": "analysis",
    "analyze": "analysis",
    "export": "export",
    "report": "report",
}
"""The module of this package whose `run(job)` does each task."""


_NOT_THE_STUDY = ("out", "scenarios.only", "shard.index", "shard.count", "cluster")


def _value(composed: DictConfig, override: str) -> Any:
    """A number or flag as such; a group's choice or a list as it was typed."""
    value = OmegaConf.select(composed, key_of(override))
    return value if isinstance(value, int | float | str) else override.partition("=")[2]


@hydra.main(config_path="pkg://socmc.conf", config_name="config", version_base="1.3")
def _launch(composed: DictConfig) -> None:
    try:
        _run_job(composed)
    except InputError as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise  # Hydra then says which job it was.
        sys.exit(f"socmc: {error}")


def _run_job(composed: DictConfig) -> None:
    config, launch = cast(Config, OmegaConf.to_container(composed, resolve=True)), HydraConfig.get()
    overrides = list(launch.overrides.task)
    task = check_name("task", config["task"], TASKS)
    for group in ("scenarios", "model", "worst_case", "failure", *groups.SETTINGS):
        as_mapping(group, config.get(group))
    name = launch.runtime.choices.get("experiment") or task
    if task not in ("sweep", "replay") and config["shard"].get("count") != 1:
        raise InputError(f"shard.count: only a sweep or a replay can be split, not task={task}.")
    words = [word for word in overrides if key_of(word) not in _NOT_THE_STUDY]
    chosen = {key_of(word): _value(composed, word) for word in words}
    use_compilation_cache()
    folders = [source.path for source in launch.runtime.config_sources if source.provider == "command-line"]
    search_in([".", *folders])
    words = [f"--config-dir={folder}" for folder in folders] + words
    command, typed = shlex.join(["python", "-m", "socmc", *words]), [key_of(word) for word in overrides]
    console = Console(highlight=False)
    with shown_warnings(console) as notes:
        job = Job(config, typed, job_folder(config, launch, name), name, command, console, notes, chosen)
        importlib.import_module(f"socmc.cli.{TASKS[task]}").run(job)


def _known_keys() -> list[str]:
    """The keys of the config that the user's choices of groups give."""
    chosen = ("experiment", "cell", "profile", "estimators", "uncertainty")
    GlobalHydra.instance().clear()
    with hydra.initialize_config_module("socmc.conf", version_base="1.3"):
        try:
            composed: Any = hydra.compose("config", [word for word in sys.argv[1:] if key_of(word) in chosen])
        except (HydraException, ValueError):
            composed = hydra.compose("config")
    return list(dotted_keys(OmegaConf.to_container(composed)))


def run() -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, to be reworded here.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal that lacks "±" must not end a finished run.
    groups.register()
    try:
        _launch()
    except InputError as error:
        sys.exit(f"socmc: {error}")
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        sys.exit(f"socmc: {advise(error, _known_keys())}")
    except OSError as error:
        sys.exit(f"socmc: {error}. Finished chunks are kept; the same command with the same out= resumes.")
    except KeyboardInterrupt:
        print(
            "socmc: interrupted. Finished chunks are kept; add out= with the run's folder to resume.", file=sys.stderr
        )
        sys.exit(130)
