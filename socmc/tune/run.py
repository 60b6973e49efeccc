"""Tuning every estimator of a study, and judging the result on scenarios that the search never saw."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from socmc.array_types import Json
from socmc.engine.devices import Engine, as_engine
from socmc.errors import InputError, check_type
from socmc.estimators.base import Estimator, gain_matches, named_gains
from socmc.estimators.parts.gain_source import with_gain_source
from socmc.qualify import Envelope
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.results import Shard
from socmc.study import Study
from socmc.study.plan import Plan, pooled
from socmc.study.run_time import warn_if_slow
from socmc.tune import description, starts
from socmc.tune.choice import Chooser, tries_in_envelope
from socmc.tune.envelope_scorer import EnvelopeScorer
from socmc.tune.foreign_scorer import ForeignScorer
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.one_estimator import TunedEstimator, front_file, tune_one
from socmc.tune.optimise import swarm_evaluations
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space
from socmc.tune.unfinished import Unfinished
from socmc.verdict.caveats.estimators import caveats_on_gains
from socmc.verdict.description import Description, study_facts


class _Tuned(NamedTuple):
    estimators: dict[str, Estimator]
    """The tuned estimators, by label. An estimator that tuning did not improve has its starting gains."""
    scores: pd.DataFrame
    """The scores on the test set, with one row for each estimator.

    A row has the objective `before` and `after` tuning, and its `change`. Each of these has a 95% interval, in the
    columns that end in `_low` and `_high`. The pass rates are `pass_rate_before` and `pass_rate_after`. `improved` says
    whether the new gains were taken, and `kept_because` says why the old gains were kept. `worse_elsewhere` says
    whether the new gains are worse from the study's own start or from other starts. `evaluations` counts the scenarios
    that the search ran, out of `evaluations_allowed`.
    """


class Tuned(_Tuned):
    """The result of `tune_gains`. It is a named tuple, which a notebook can display."""


@writes_in_out
def tune_gains(
    studies: Study | Sequence[Study],
    tuning: Tuning | None = None,
    out: Out = None,
    engine: Engine | None = None,
    *,
    test_on: Study | Sequence[Study] = (),
    envelope: Envelope | None = None,
    shard: Shard | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> Tuned:
    """Tune the gains of a study's estimators, so that they do well over the study's uncertainty.

    A tuning that was stopped resumes if it is given the same `out`.

    Args:
        studies: One study or a list, each simulated or replayed. The first study's estimators are tuned on the
            scenarios of all the studies.
        tuning: What to minimise, and how long to search. None stands for `Tuning()`.
        out: The folder for `gains.yaml` and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        test_on: The studies for the final scores. Without any, the scores are from new scenarios of `studies`.
        envelope: The operating range in which the new gains must do no harm. None means the cell's whole range.
        shard: The part of the estimators to tune, if the work is split over several processes. The shard that completes
            the run writes the results. None means all the estimators.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        The tuned estimators and their scores. A shard that does not complete the run returns an empty result.
    """
    studies, test_on = _as_studies("studies", studies), _as_studies("test_on", test_on)
    if not studies:
        raise InputError("studies is empty; give at least one to tune on.")
    tuning = Tuning() if tuning is None else check_type("tuning", tuning, Tuning)
    envelope = Envelope() if envelope is None else check_type("envelope", envelope, Envelope)
    engine = as_engine(engine)
    devices = engine.chosen_devices()
    plan = pooled([study.plan for study in studies])
    everything = pooled([study.plan for study in (*studies, *test_on)])
    everything.check_has_one_load("tuning")
    test_plan = plan.with_situations(everything.situations[len(studies) :])
    spaces = _spaces(everything, tuning)
    shard = _checked_shard(shard, out, len(spaces))
    settings = {"studies": studies, "test_on": test_on, "tune": tuning, "envelope": envelope}
    delivers = ["gains.yaml", *map(front_file, range(tuning.front))]
    destination = Destination(out, "tune", settings, everything.inputs, record, progress, delivers, shard)

    if any(spaces[label].names for label in plan.builds) and not tuning.swarm_rounds:
        raise InputError("tune.swarm_rounds must be above 0, since only the swarm can tune C and Python estimators.")
    warn_if_slow(studies[0].plan, swarm_evaluations(tuning), "tune.swarm_rounds, tune.batch and tune.test_scenarios")
    elsewhere = EnvelopeScorer(studies[0], envelope, spaces, engine) if tuning.check_elsewhere else None
    rounds = (1 + tuning.front) * (tuning.swarm_rounds + tuning.steps) + tries_in_envelope(tuning)
    folder = destination.folder
    if folder and shard.count > 1 and folder.resumes():
        return Tuned({}, pd.DataFrame())  # The shards have completed this very run before.
    unfinished = Unfinished(folder, destination.identity, list(spaces), shard)
    own = list(spaces)[slice(*shard.span(len(spaces)))]
    counter = _ProgressCount(progress, rounds, len(own))
    for label in own:
        if not unfinished.tuned(label):
            kind, its_tuning = (ForeignScorer, replace(tuning, steps=0)) if label in plan.builds else (Scorer, tuning)
            scorer = kind(plan, spaces[label], devices, starts.searched(tuning))
            tester = kind(test_plan, spaces[label], devices, starts.scored(tuning)) if test_on else scorer
            chooser = Chooser(scorer=scorer, tester=tester, envelope=elsewhere, tuning=its_tuning)
            unfinished.store(label, tune_one(chooser, studies[0].seed, counter.tick, unfinished.journal(label)))
        counter.finish_estimator()
    counter.tick()

    with folder.updating() if folder else nullcontext():
        tuned = {label: each for label in spaces if (each := unfinished.tuned(label))}
        if len(tuned) < len(spaces):
            return Tuned({}, pd.DataFrame())
        result = _published(destination, tuned, spaces, _Asked(studies, test_on, plan, test_plan, tuning, envelope))
        unfinished.discard()
        return result


def _checked_shard(shard: Shard | None, out: Out, estimators: int) -> Shard:
    shard = check_type("shard", shard or Shard(), Shard)
    if shard.count > 1 and out is None:
        raise InputError("out: all shards must write in one folder; give it.")
    if shard.count > estimators:
        raise InputError(f"shard.count: a tuning is split by estimator, so it can be at most {estimators} here.")
    return shard


class _Asked(NamedTuple):
    studies: list[Study]
    test_on: list[Study]
    plan: Plan
    test_plan: Plan
    tuning: Tuning
    envelope: Envelope


def _published(
    destination: Destination, tuned: Mapping[str, TunedEstimator], spaces: Mapping[str, Space], asked: _Asked
) -> Tuned:
    studies, test_on, plan, test_plan, tuning, envelope = asked
    estimators, tables = {}, defaultdict[str, list[pd.DataFrame]](list)
    for label, each in tuned.items():
        estimators[label] = spaces[label].start if each.kept is None else spaces[label].estimator(each.kept)
        for name, table in each.tables.items():
            tables[name].append(table.assign(estimator=label))
    stored = {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}
    scores = stored.pop("scores")
    scores.insert(0, "estimator", scores.pop("estimator"))
    earlier = description.limited_checks(studies[0].estimators)
    source = description.gain_source(plan.situations, tuning, envelope, earlier.values())
    improved = list(scores["estimator"][scores["improved"]])
    for label in improved:
        estimators[label] = with_gain_source(estimators[label], source)
    of_kept = [each for label in spaces if label not in improved for each in caveats_on_gains(studies[0], label)]
    descriptions = [Description(study) for study in (*studies, *test_on)]
    about = {
        "settings": tuning,
        "study": study_facts(studies[0]),
        "on_logs": any(study.log for study in studies),
        "tuned_on": [situation.name for situation in plan.situations],
        "tested_on": [situation.name for situation in test_plan.situations],
    }
    files = {"gains.yaml": gains_to_yaml(estimators, plan.design_model, source, [*improved, *earlier])}
    for point in range(tuning.front):  # These gains have not been checked for harm elsewhere.
        at_point = {label: spaces[label].estimator(each.front[point]) for label, each in tuned.items() if each.front}
        files[front_file(point)] = gains_to_yaml(
            at_point, plan.design_model, source._replace(checked_in=None), at_point
        )
    return destination.publish(
        Tuned(estimators, scores),
        {"scores": scores, **stored, "load": description.loads(descriptions)},
        files,
        tune=about,
        study=description.described(descriptions, len(studies), tuning, source, of_kept),
    )


class _ProgressCount:
    """Counts the rounds and steps of so many estimators for `progress`, with one more for the very end."""

    def __init__(self, progress: Progress, each: int, estimators: int) -> None:
        self._progress = progress
        self._each = each
        self._total = each * estimators + 1
        self._finished = self._done = 0
        progress(0, self._total)

    def tick(self) -> None:
        self._done += 1
        self._progress(self._done, self._total)

    def finish_estimator(self) -> None:
        """Its search may have stopped early."""
        self._finished += 1
        self._done = self._each * self._finished
        self._progress(self._done, self._total)


def _as_studies(key: str, given: object) -> list[Study]:
    return [check_type(key, study, Study) for study in (given if isinstance(given, list | tuple) else [given])]


def _spaces(plan: Plan, tuning: Tuning) -> dict[str, Space]:
    model = plan.design_model
    others = (situation.model.nominal for situation in plan.situations)
    if any((other.dt_s, other.cell) != (model.dt_s, model.cell) for other in others):
        raise InputError("tune: all studies must give the estimators the same cell and step.")
    gains = [(label, name) for label, estimator in plan.estimators.items() for name in named_gains(estimator)]
    for pattern in tuning.freeze:
        if not any(gain_matches(*gain, pattern) for gain in gains):
            known = ", ".join(dict.fromkeys(f"{label}.{name.split('.')[0]}" for label, name in gains))
            raise InputError(f"tune.freeze: no gain is called '{pattern}'. Choose from: {known}.")
    spaces = {label: Space(label, each, model, tuning.freeze) for label, each in plan.estimators.items()}
    if not any(space.names for space in spaces.values()):
        own = " Your own code's gains are its parameters, which must not start at 0." if plan.builds else ""
        raise InputError(f"estimators: none has a gain to tune. Choose others, or shorten tune.freeze.{own}")
    return spaces
