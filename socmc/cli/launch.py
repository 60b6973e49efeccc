"""One job, from its composed config to how it ended."""

import sys
import traceback
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from pkgutil import resolve_name

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from rich.console import Console

from socmc.array_types import Json, JsonObject
from socmc.cli import local_gpus, slurm
from socmc.cli.config.build import Config
from socmc.cli.config.known import checked_config
from socmc.cli.config.limits import job_count
from socmc.cli.config.own_files import GivenKeys, OwnFiles
from socmc.cli.config.target import search_in
from socmc.cli.config.words import as_typed, key_of, parsed, warn_of_repeats
from socmc.cli.console import shown_warnings
from socmc.cli.folders import multirun_folder, single_folder, swept_words
from socmc.cli.gate import EXIT_CODE, Ending, Outcome
from socmc.cli.job import Job
from socmc.cli.tasks import TASKS
from socmc.cli.tasks.base import Task
from socmc.engine.devices import never_start_a_gpu, on_the_host
from socmc.errors import InputError, check_name
from socmc.results import RunFolder
from socmc.results.multirun import forget_failure, note_failure
from socmc.support.compilation_cache import use_compilation_cache
from socmc.support.shell import shell_word, socmc_command

_ONLY_READS = "report"
"""This task says nothing of whether the job that was to fill its folder has succeeded."""
_OF_A_MULTIRUN = "Finished jobs are kept, and a sweep keeps its finished chunks. The same command and folder resume."


def task_class(name: str) -> type[Task]:
    module, _, cls = TASKS[name].partition(".")
    return resolve_name(f"socmc.cli.tasks.{module}:{cls}")


def launch(composed: DictConfig, typed: list[str]) -> Ending | None:
    """`typed` has the words of the whole command."""
    hydra_config = HydraConfig.get()
    if hydra_config.mode == RunMode.MULTIRUN:
        return _job_of_a_multirun(composed, hydra_config, swept_words(typed, hydra_config))
    try:
        outcome = _run_job(composed, hydra_config)
    except InputError as error:
        sys.exit(f"socmc: {error}")
    if outcome == Outcome.MISSED:
        sys.exit(EXIT_CODE)
    return None


def _job_of_a_multirun(composed: DictConfig, hydra_config: HydraConf, swept: list[str]) -> Ending:
    """A failure is returned and not raised, since Hydra would report only the first."""
    keys = set(map(key_of, swept))
    own = " ".join(word for word in hydra_config.overrides.task if key_of(word) in keys)
    name = f"Job {hydra_config.job.num}" + (f" ({own})" if own else "")
    is_sharded = OmegaConf.select(composed, "shard.count", throw_on_resolution_failure=False) != 1
    out = OmegaConf.select(composed, "out", throw_on_resolution_failure=False)
    folder = multirun_folder(out, is_sharded, hydra_config, swept)
    fills_its_folder = composed.get("task") != _ONLY_READS
    record = {}
    # Shards share a folder, and their run itself shows which of them are missing.
    if fills_its_folder and not is_sharded:
        note_failure(folder, f"{name} has not finished: it is still running, or it was stopped.")
        jobs = job_count(filter(None, map(parsed, swept)))
        record["multirun"] = {"job": int(hydra_config.job.num), "jobs": jobs, "swept": " ".join(swept)}
    try:
        return Ending(_run_job(composed, hydra_config, folder, record), str(folder))
    except (InputError, OSError, OmegaConfBaseException) as error:
        failure = f"{name} failed: {' '.join([str(error), *getattr(error, '__notes__', ())])}"
    except Exception as error:
        traceback.print_exc()
        failure = f"{name} failed: {type(error).__name__}: {error}"
    if fills_its_folder:
        note_failure(folder, failure)
    return Ending(Outcome.FAILED, str(folder), failure)


def _run_job(
    composed: DictConfig, hydra_config: HydraConf, folder: Path | None = None, record: JsonObject | None = None
) -> Outcome:
    """A job of a multirun has its `folder` already, and a `record` of its place in the multirun."""
    console = Console(highlight=False)
    local_gpus.take_turn(hydra_config)
    folders = [source.path for source in hydra_config.runtime.config_sources if source.provider == "command-line"]
    words = [word for word in hydra_config.overrides.task if _is_of_the_study(key_of(word))]
    command = socmc_command([*(shell_word(f"--config-dir={each}") for each in folders), *map(as_typed, words)])
    with shown_warnings(console) as shown:
        config, given = _checked(composed, hydra_config, console)
        search_in([".", *folders])
        use_compilation_cache()
        name = hydra_config.runtime.choices.get("experiment") or config["task"]
        is_sharded = config["shard"]["count"] != 1
        if not task_class(config["task"]).RESUMES:
            slurm.forbid_requeueing(config["task"])
        with (
            _within_its_platform(config, hydra_config),
            nullcontext(folder) if folder else single_folder(config["out"], is_sharded, name) as path,
        ):
            out = RunFolder(path, overwrite=config["overwrite"])
            chosen = {key_of(word): _value(composed, word) for word in words}
            return _run_task(Job(config, given, out, name, command, console, shown, chosen, record or {}))


def _within_its_platform(config: Config, hydra_config: HydraConf) -> AbstractContextManager[None]:
    if task_class(config["task"]).may_use_a_gpu(config):
        return nullcontext()
    if hydra_config.mode != RunMode.MULTIRUN:  # The next job of a multirun may want a GPU in this very process.
        never_start_a_gpu()
    return on_the_host()


def _run_task(job: Job) -> Outcome:
    """The folder stays reserved until the outcome has been read from it."""
    cls = task_class(job.config["task"])
    try:
        with job.out.in_use():
            job.out.complete_replacement()
            task = cls.from_job(job)
            job.warn_of_given(task.keys_without_effect())
            outcome = task.run(job) or Outcome.DONE
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(_OF_A_MULTIRUN if job.in_multirun else cls.what_is_kept(job.out))
        raise
    if job.config["task"] != _ONLY_READS:
        forget_failure(job.out.path)
    return outcome


def _is_of_the_study(key: str) -> bool:
    """The other keys are left out of the command that reruns a scenario."""
    chooses_one = f"{key}.".startswith(("scenarios.only.", "scenarios.at."))
    return not chooses_one and key.split(".")[0] not in ("out", "overwrite", "shard", "cluster", "require")


def _value(composed: DictConfig, override: str) -> Json:
    """A number or flag as such; a group's choice or a list as it was typed."""
    value = OmegaConf.select(composed, key_of(override))
    return value if isinstance(value, int | float | str) else override.partition("=")[2]


def _checked(composed: DictConfig, hydra_config: HydraConf, console: Console) -> tuple[Config, GivenKeys]:
    """The config and the keys that the user set, once it is known that none of their files or keys is passed over."""
    warn_of_repeats(list(hydra_config.overrides.task))
    files = OwnFiles(hydra_config)
    files.check_all_apply()
    config = checked_config(composed, hydra_config, files.text())
    given = files.given([key_of(word) for word in hydra_config.overrides.task])
    files.respell(config, given.typed)
    task = check_name("task", config["task"], TASKS)
    if not task_class(task).RESUMES and config["shard"]["count"] != 1:
        raise InputError(
            f"shard.count: only a sweep, a replay, a qualification, a map or a tuning can be split, not task={task}."
        )
    if unused := task_class(task).check_keys(config, given):
        console.print(f"task={task} does not use the experiment's {', '.join(unused)}.", markup=False)
    return config, given
