"""What every task is handed."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from hydra.core.hydra_config import HydraConfig
from rich.console import Console

from socmc.cli import gate
from socmc.cli.config.build import Config, build_study, fields_of, log_source
from socmc.cli.config.fitted import check_temperature
from socmc.cli.config.no_effect import warn_of_idle_gains, warn_of_idle_keys
from socmc.cli.config.own_files import Asked
from socmc.cli.config.precedence import reconcile
from socmc.cli.console import Heard, progress_bar
from socmc.engine.devices import Engine
from socmc.errors import InputError
from socmc.logs import LogSource
from socmc.report import print_summary
from socmc.report.destination import Progress
from socmc.report.document import view_of
from socmc.results import RunFolder
from socmc.scenarios.factors import CannotApply
from socmc.study import Study
from socmc.study.run_time import paces
from socmc.support import provenance


@dataclass(frozen=True)
class Job:
    config: Config
    asked: Asked
    out: RunFolder
    name: str
    """The experiment's, or else the task's."""
    command: str
    """The command that runs this job again, in a new folder."""
    console: Console
    heard: Heard
    overrides: dict[str, Any]
    """The values of the typed keys that describe the study."""

    def study(self, log: LogSource | None, *, main: bool = True) -> Study:
        """A replay of `log`, or a simulation if there is none. Only the `main` one needs to make use of every key."""
        reconcile(self.config, self.asked, replay=log is not None)
        try:
            study = build_study(self.config, log)
        except CannotApply as error:
            raise InputError(error.advising(self._words_that_drop(error))) from None
        check_temperature(study, self.asked.typed)
        for pace in paces(study).values() if main else ():
            self.say(pace)
        if self.config["task"] == "export":
            warn_of_idle_gains(self.config, self.asked, study)
        elif main:
            warn_of_idle_keys(self.config, self.asked, study)
        return study

    def _words_that_drop(self, error: CannotApply) -> str:
        """A new list would also drop a fit's factors, and would strand keys that were typed for the others."""
        typed = [key for name in error.dropped for key in self.asked.under(f"uncertainty.{name}")]
        if self.config["draw_from_fit"] or set(typed) & set(self.asked.typed):
            return " ".join(f"'~uncertainty.{name}'" for name in error.dropped) + " at the end of the command"
        return error.new_list

    @property
    def log(self) -> LogSource | None:
        """The log to replay: the one that `log.path` names, unless that is only the simulated cell's load."""
        config = self.config
        given = config["log"]["path"] is not None and config["profile"].get("name") != "log"
        if given and config["task"] == "sweep":
            raise InputError(
                "log.path does nothing here; add task=replay, or profile=log to use its current as the load."
            )
        return log_source(config) if given or config["task"] == "replay" else None

    @property
    def engine(self) -> Engine:
        return Engine(**fields_of(Engine, "engine", self.config["engine"]))

    def record(self) -> dict[str, Any]:
        """What the command adds to run.json."""
        config = self.config
        files = [
            str(path)
            for path in (config["cell_file"], config["gains_file"], config["model"]["cell_file"])
            if path is not None
        ]
        title, inputs = config["title"] or self.name, provenance.file_hashes(files)
        return {
            "config": config,
            "title": title,
            "command": self.command,
            "warnings": self.heard.warnings,
            "not_as_asked": self.heard.not_as_asked,
            "inputs": inputs,
            "overrides": self.overrides,
        }

    def say(self, text: str) -> None:
        self.console.print(text, markup=False, soft_wrap=True)

    def announce(self, work: str) -> None:
        devices = self.engine.chosen_devices()
        self.say(f"{self.name}: {work}, on {len(devices)} x {devices[0].device_kind}")

    def progress(self, doing: str, steps_each: int = 0) -> AbstractContextManager[Progress]:
        return progress_bar(self.console, doing, steps_each)

    def finish(self, *written: str) -> None:
        """Print the answer, and where the report and these files are."""
        print_summary(self.out, self.console)
        for name in written:
            self.say(f"Wrote {self.out.path / name}")

    def finish_sweep(self) -> None:
        """As `finish`, and then fail if a requirement is missed."""
        view = view_of(self.out)
        self.finish(*(["junit.xml"] if view.checks else []))
        if not view.met:
            gate.fail(HydraConfig.get(), self.out.path)
