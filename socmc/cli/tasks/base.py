"""What a task of the command is: a typed config, with the keys that it is built from and a way to run it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

from socmc.cli.config.build import Config
from socmc.cli.config.known import base_config
from socmc.cli.config.own_files import GivenKeys
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.errors import InputError, SocmcWarning
from socmc.results import RunFolder
from socmc.scenarios.faults import KEYS as FAULT_KEYS
from socmc.support.caveat import Caveat
from socmc.support.wording import listed

CHECKS_REQUIREMENTS = "only a sweep, a replay, task=qualify, task=gain_map and task=validate check requirements"
OUT_KEYS = ("out", "overwrite")
MODEL_KEYS = (
    "cell", "cell_file", "gains_file", "estimators", "model", "dt_s", "sample_period_s", "temperature_c",
    "model_temperature_c", "guard", "pack",
)  # fmt: skip
"""The keys that decide the estimators and their model."""
STUDY_KEYS = (
    *MODEL_KEYS, "seed", "precision", "profile", "log", "uncertainty", "draw_from_fit", "shapes", "initial_soc",
    "initial_guess", "reference", "score", "deadline_s", "fault", *FAULT_KEYS,
)  # fmt: skip


class Task(ABC):
    """A subclass is a frozen dataclass. Its fields are the task's checked settings."""

    KEYS: ClassVar[tuple[str, ...]]
    """The config keys that the task reads, or whole groups of them. The user is warned of any other that they set."""
    HINTS: ClassVar[Mapping[str, str]] = {}
    """For the keys that are often set by mistake, what to set instead."""
    RESUMES: ClassVar[bool] = False
    """Whether the same command goes on from where it was stopped, and can be split into shards."""

    @classmethod
    @abstractmethod
    def from_job(cls, job: Job) -> Self:
        """Build the settings from the job's config, and raise InputError for any mistake in them."""

    @abstractmethod
    def run(self, job: Job) -> Outcome | None:
        """None stands for `Outcome.DONE`."""

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        """What the user is told if the task is interrupted, or meets a full disk."""
        kept = f"The run in {out.path} is intact. " if out.holds_a_run() else ""
        return f"{kept}This task cannot resume: if you run it again, it starts from the beginning."

    def keys_without_effect(self) -> Iterator[Caveat]:
        """The keys that steer the work, and that the task's other settings leave without effect."""
        yield from ()

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        group = key.split(".")[0]
        if group == "task" or group not in base_config():  # The second is a variable of the user's, or Hydra's key.
            return True
        return any(f"{key}.".startswith(f"{read}.") or read.startswith(f"{key}.") for read in cls.KEYS)

    @classmethod
    def may_use_a_gpu(cls, config: Config) -> bool:
        return cls.reads(config, "engine.platform") and config["engine"]["platform"] != "cpu"

    @classmethod
    def check_keys(cls, config: Config, given: GivenKeys) -> list[str]:
        """Warn of the typed keys that this task does not read, and return such keys of the user's files.

        One experiment file serves many tasks, so the second kind is no mistake.
        """
        task = config["task"]
        typed = [key for key in dict.fromkeys(given.typed) if not cls.reads(config, key)]
        if "engine.platform" in typed and config["engine"]["platform"] == "cpu":
            typed.remove("engine.platform")  # A task that does not read it runs there anyway.
        if required := [key for key in typed if key.startswith("require")]:
            raise InputError(f"{required[0]}: {CHECKS_REQUIREMENTS}; task={task} does not.")
        if typed:
            message = f"{listed(typed)} {'has' if len(typed) == 1 else 'have'} no effect on this run of task={task}."
            known = {"report.export": "task=report exports a run that is finished", **cls.HINTS}
            if hints := [known[key] for key in typed if key in known]:
                message += f" Instead, {'; '.join(hints)}."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        return [key for key in given.written if key not in typed and not cls.reads(config, key)]


class StudyTask(Task):
    """A task that runs a study. Whether it reads `log.*` and `profile.*` depends on where its load comes from."""

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        group = key.split(".")[0]
        if group == "log":
            return cls.reads_a_log(config)
        if group == "reference":
            return cls.reads_a_log(config) and not _log_is_the_load(config)
        if group == "profile":
            return cls.simulates(config)
        return super().reads(config, key)

    @classmethod
    def reads_a_log(cls, config: Config) -> bool:
        return bool(config["log"]["path"]) or _log_is_the_load(config)

    @classmethod
    def simulates(cls, config: Config) -> bool:
        return config["log"]["path"] is None or _log_is_the_load(config)


def _log_is_the_load(config: Config) -> bool:
    return config["profile"].get("name") == "log"
