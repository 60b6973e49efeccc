"""What every task is handed: the checked config, the folder to write in, and the terminal."""

import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from rich.console import Console

from socmc.array_types import JsonObject
from socmc.cli.config.build import Config, SituationKeys, build_study, fields_of, log_source
from socmc.cli.config.fitted import check_temperature
from socmc.cli.config.overridden import gains_in_place_of_typed, overridden_gains, overridden_study_keys
from socmc.cli.config.own_files import GivenKeys
from socmc.cli.config.precedence import reconcile
from socmc.cli.console import ShownWarnings, progress_bar
from socmc.cli.gate import Outcome
from socmc.engine.devices import Engine
from socmc.errors import InputError, SocmcWarning
from socmc.logs import LogSource
from socmc.report.destination import Progress
from socmc.report.document import view_of
from socmc.report.terminal import print_view
from socmc.results import RunFolder
from socmc.scenarios.needs import CannotApply
from socmc.study import Study
from socmc.study.run_time import speed_sentences
from socmc.support import provenance
from socmc.support.caveat import Caveat, Code, caveats_in, warn_not_as_asked
from socmc.tune.gains_file import gains_files, with_gains
from socmc.verdict.caveats.no_effect import settings_without_effect
from socmc.verdict.view import View


@dataclass(frozen=True)
class Job:
    config: Config
    given: GivenKeys
    out: RunFolder
    name: str
    """The name of the experiment, or else of the task."""
    command: str
    """The command that runs this job again, in a new folder."""
    console: Console
    shown: ShownWarnings
    overrides: JsonObject
    """The values of the typed keys that describe the study. They label the run in a table of several."""
    in_multirun: JsonObject
    """The entry of run.json that says which job of a multirun this is. It is empty for a single job."""
    _gains_used: JsonObject = field(default_factory=dict)
    """The gains of `gains_file` that took the place of typed ones."""
    _gains_files: list[str] = field(default_factory=list)
    """The files that `gains_file` has led to."""

    def study(self, log: LogSource | None) -> Study:
        """A replay of `log`, or a simulation if there is none."""
        return self.study_of(SituationKeys(log, self.config["initial_soc"]))

    def study_of(self, situation: SituationKeys, *, uses_every_key: bool = True) -> Study:
        """Unless it stands beside another study that uses them, each key without effect gets a caveat."""
        study = self._built(situation)
        if uses_every_key:
            for sentence in speed_sentences(study.plan).values():
                self.say(sentence)
            for caveat in (
                *settings_without_effect(study),
                *overridden_gains(self.config, self.given, study),
                *overridden_study_keys(self.config, self.given, study),
            ):
                warn_not_as_asked(caveat)
        return study

    def study_for_its_estimators(self) -> Study:
        """The study of a task that takes only the estimators and their model from it."""
        study = self._built(SituationKeys(self.log, self.config["initial_soc"]))
        for caveat in overridden_gains(self.config, self.given, study):
            warn_not_as_asked(caveat)
        return study

    def warn_of_given(self, unused: Iterable[Caveat]) -> None:
        """Warn of those of these keys that the user set. They only steer the work, so they make no caveat."""
        for caveat in unused:
            if caveat.key in self.given:
                warnings.warn(caveat.text, SocmcWarning, stacklevel=1)

    def build(self, config: Config, situation: SituationKeys) -> Study:
        """The study of this config, which is the job's or a changed copy, with the gains of its `gains_file`."""
        study = build_study(config, situation)
        for file in () if config["gains_file"] is None else gains_files(study, str(config["gains_file"])):
            study = with_gains(study, file)
            self._gains_files.append(str(file))
        return study

    def _built(self, situation: SituationKeys) -> Study:
        reconcile(self.config, self.given, replay=situation.log is not None)
        try:
            study = self.build(self.config, situation)
        except CannotApply as error:
            raise InputError(error.advising(self._words_that_drop(error))) from None
        check_temperature(study, self.given.typed)
        self._gains_used.update(gains_in_place_of_typed(self.config, self.given, study))
        return study

    def _words_that_drop(self, error: CannotApply) -> str:
        """A new list would also drop a fit's factors, and would strand keys that were typed for the others."""
        typed = [key for name in error.dropped for key in self.given.under(f"uncertainty.{name}")]
        if self.config["draw_from_fit"] or set(typed) & set(self.given.typed):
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

    def record(self) -> JsonObject:
        """What the command adds to run.json."""
        config = self.config
        files = [
            str(path)
            for path in (config["cell_file"], *self._gains_files, config["model"]["cell_file"])
            if path is not None
        ]
        ignored = [each.key for each in caveats_in(self.shown.record, "not_as_asked") if each.code == Code.NO_EFFECT]
        untrue = [key for key in ignored if key in self.overrides]
        title, inputs = config["title"] or self.name, provenance.file_hashes(files)
        return {
            "config": config,
            "title": title,
            "command": self.command,
            **self.shown.record,
            "inputs": inputs,
            "overrides": self.overrides | dict.fromkeys(untrue) | self._gains_used,
            **self.in_multirun,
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
        self._finish(view_of(self.out), written)

    def _finish(self, view: View, written: Iterable[str]) -> None:
        print_view(self.out, view, self.console)
        for name in written:
            self.say(f"Wrote {self.out.path / name}")

    def finish_sweep(self, *written: str) -> Outcome:
        """As `finish`, for a sweep or another run with requirements. Returns whether they are met."""
        view = view_of(self.out)
        self._finish(view, [*written, *(["junit.xml"] if view.checks else [])])
        return Outcome.DONE if view.met else Outcome.MISSED
