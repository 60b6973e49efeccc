"""What every task is handed."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console

from socmc import provenance
from socmc.cli.build import Config, as_mapping, build_study, fields_of, log_source
from socmc.cli.console import progress_bar
from socmc.cli.fitted import check_temperature
from socmc.cli.typed import reconcile
from socmc.destination import Progress
from socmc.engine.devices import Engine
from socmc.errors import InputError
from socmc.logs import LogSource
from socmc.report import print_summary
from socmc.results import RunFolder
from socmc.study import Study


@dataclass(frozen=True)
class Job:
    config: Config
    typed: list[str]
    """The keys given on the command line."""
    out: Path
    name: str
    """The experiment's, or else the task's."""
    command: str
    """The command that runs this job again, in a new folder."""
    console: Console
    warnings: list[str]
    """Those so far; it grows as the task runs."""
    overrides: dict[str, Any]
    """The values of the typed keys that describe the study."""

    def study(self, log: LogSource | None) -> Study:
        """A replay of `log`, or a simulation if there is none."""
        reconcile(self.config, self.typed, replay=log is not None)
        study = build_study(self.config, log)
        check_temperature(study, self.typed)
        return study

    @property
    def log(self) -> LogSource | None:
        """The log to replay: the one that `log.path` names, unless that is only the simulated cell's load."""
        config = self.config
        given = config["log"]["path"] is not None and as_mapping("profile", config["profile"]).get("name") != "log"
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
            "warnings": self.warnings,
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
        print_summary(RunFolder(self.out), self.console)
        for name in written:
            self.say(f"Wrote {self.out / name}")
