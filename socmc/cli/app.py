"""The command: Hydra composes the config, and one class for each task runs it."""

import io
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

import hydra
from hydra._internal.hydra import Hydra
from hydra.conf import HydraConf
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from rich.console import Console
from yaml import YAMLError

from socmc.array_types import Json
from socmc.cli import local_gpus
from socmc.cli.config import groups
from socmc.cli.config.advice import advise, dotted_keys, not_utf8
from socmc.cli.config.build import Config
from socmc.cli.config.known import checked_config
from socmc.cli.config.own_files import GivenKeys, OwnFiles
from socmc.cli.config.target import search_in
from socmc.cli.config.words import key_of, prepared, warn_of_repeats
from socmc.cli.console import shown_warnings
from socmc.cli.folders import job_folder
from socmc.cli.job import Job
from socmc.cli.tasks import TASKS
from socmc.cli.tasks.base import Task
from socmc.errors import InputError, check_name
from socmc.results import RunFolder
from socmc.support.compilation_cache import use_compilation_cache


def task_class(name: str) -> type[Task]:
    module, _, cls = TASKS[name].partition(".")
    return resolve_name(f"socmc.cli.tasks.{module}:{cls}")


def _is_of_the_study(key: str) -> bool:
    """The other keys are left out of the command that reruns a scenario."""
    return key != "scenarios.only" and key.split(".")[0] not in ("out", "overwrite", "shard", "cluster", "require")


def _value(composed: DictConfig, override: str) -> Json:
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
    hydra_config, console = HydraConfig.get(), Console(highlight=False)
    local_gpus.take_turn(hydra_config)
    folders = [source.path for source in hydra_config.runtime.config_sources if source.provider == "command-line"]
    words = [word for word in hydra_config.overrides.task if _is_of_the_study(key_of(word))]
    command = shlex.join(["python", "-m", "socmc", *(f"--config-dir={folder}" for folder in folders), *words])
    with shown_warnings(console) as shown:
        config, given = _checked(composed, hydra_config, console)
        search_in([".", *folders])
        use_compilation_cache()
        name = hydra_config.runtime.choices.get("experiment") or config["task"]
        out = RunFolder(job_folder(config, hydra_config, name), overwrite=config["overwrite"])
        chosen = {key_of(word): _value(composed, word) for word in words}
        job = Job(config, given, out, name, command, console, shown, chosen)
        task = task_class(config["task"]).from_job(job)
        job.warn_of_given(task.keys_without_effect())
        task.run(job)


def _checked(composed: DictConfig, hydra_config: HydraConf, console: Console) -> tuple[Config, GivenKeys]:
    """The config and the keys that the user set, once it is known that none of their files or keys is passed over."""
    warn_of_repeats(list(hydra_config.overrides.task))
    files = OwnFiles(hydra_config)
    files.check_all_apply()
    config = checked_config(composed, hydra_config, files.text())
    given = files.given([key_of(word) for word in hydra_config.overrides.task])
    files.respell(config, given.typed)
    task = check_name("task", config["task"], TASKS)
    if task not in ("sweep", "replay") and config["shard"]["count"] != 1:
        raise InputError(f"shard.count: only a sweep or a replay can be split, not task={task}.")
    if unused := task_class(task).check_keys(config, given):
        console.print(f"task={task} does not use the experiment's {', '.join(unused)}.", markup=False)
    return config, given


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


@contextmanager
def _composing_once(words: list[str]) -> Iterator[None]:
    """Hydra composes the whole config an extra time to find `hydra.mode`, which few commands can have set."""
    usual = Hydra.get_mode
    if not any(word.startswith("-") or key_of(word).startswith(("hydra", "cluster")) for word in words):
        Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = usual  # type: ignore[method-assign]


def run() -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, to be reworded here.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal that lacks "±" must not end a finished run.
    groups.register()
    try:
        sys.argv[1:] = prepared(sys.argv[1:])
        with _composing_once(sys.argv[1:]):
            _launch()
    except InputError as error:
        sys.exit(f"socmc: {error}")
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        sys.exit(f"socmc: {advise(error, _known_keys(), sys.argv[1:])}")
    except UnicodeDecodeError as error:
        sys.exit(f"socmc: {not_utf8(error)}")
    except OSError as error:
        sys.exit(f"socmc: {error}. Finished chunks are kept; the same command with the same out= resumes.")
    except KeyboardInterrupt:
        print(
            "socmc: interrupted. Finished chunks are kept; add out= with the run's folder to resume.", file=sys.stderr
        )
        sys.exit(130)
