"""Tuning every estimator of a study, and judging the result on scenarios that the search never saw."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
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
from socmc.study import Study
from socmc.study.plan import Plan, pooled
from socmc.study.run_time import warn_if_slow
from socmc.tune import description, starts
from socmc.tune.choice import Chooser, tries_in_envelope
from socmc.tune.envelope_scorer import EnvelopeScorer
from socmc.tune.foreign_scorer import ForeignScorer
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.one_estimator import front_file, tune_one
from socmc.tune.optimise import swarm_evaluations
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space
from socmc.verdict.caveats.estimators import caveats_on_gains
from socmc.verdict.description import Description, study_facts


class _Tuned(NamedTuple):
    estimators: dict[str, Estimator]
    """The estimators by label. One that tuning did not improve has its starting gains."""
    scores: pd.DataFrame
    """A row per estimator: the objective `before` and `after` on the test set, their `change`, each with a 95% interval
    in `_low` and `_high`; whether the gains were `improved`; `pass_rate_before` and `pass_rate_after`; and
    `worse_elsewhere`, if they are worse from the study's own start or from others. `kept_because` says why gains were
    not improved. `evaluations` counts the scenarios that the search ran, of `evaluations_allowed`."""


class Tuned(_Tuned):
    """A named tuple that a notebook can show as its answer."""


@writes_in_out
def tune_gains(
    studies: Study | Sequence[Study],
    tuning: Tuning | None = None,
    out: Out = None,
    engine: Engine | None = None,
    *,
    test_on: Study | Sequence[Study] = (),
    envelope: Envelope | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> Tuned:
    """Tune the first study's estimators on the scenarios of all the studies, simulated or replayed.

    The final scores are on `test_on`, or else on new scenarios of the same studies. With `out`, also write
    `gains.yaml` and the report there. Gains are kept only if they do no harm in the situations of `envelope`, which is
    by default the cell's whole range.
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
    settings = {"studies": studies, "test_on": test_on, "tune": tuning, "envelope": envelope}
    front_files = list(map(front_file, range(tuning.front)))
    destination = Destination(out, "tune", settings, everything.inputs, record, progress, ["gains.yaml", *front_files])

    if any(spaces[label].names for label in plan.builds) and not tuning.swarm_rounds:
        raise InputError("tune.swarm_rounds must be above 0, since only the swarm can tune C and Python estimators.")
    warn_if_slow(studies[0].plan, swarm_evaluations(tuning), "tune.swarm_rounds, tune.batch and tune.test_scenarios")
    elsewhere = EnvelopeScorer(studies[0], envelope, spaces, engine) if tuning.check_elsewhere else None
    rounds = (1 + tuning.front) * (tuning.swarm_rounds + tuning.steps) + tries_in_envelope(tuning)
    counter = _ProgressCount(progress, rounds, len(spaces))
    estimators, fronts, tables = {}, {}, defaultdict[str, list[pd.DataFrame]](list)
    for label, space in spaces.items():
        kind, its_tuning = (ForeignScorer, replace(tuning, steps=0)) if label in plan.builds else (Scorer, tuning)
        scorer = kind(plan, space, devices, starts.searched(tuning))
        tester = kind(test_plan, space, devices, starts.scored(tuning)) if test_on else scorer
        chooser = Chooser(scorer=scorer, tester=tester, envelope=elsewhere, tuning=its_tuning)
        estimators[label], fronts[label], found = tune_one(chooser, studies[0].seed, counter.tick)
        for name, table in found.items():
            tables[name].append(table.assign(estimator=label))
        counter.finish_estimator()
    counter.tick()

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
    for point, name in enumerate(front_files):  # These gains have not been checked for harm elsewhere.
        at_point = {label: front[point] for label, front in fronts.items() if front}
        files[name] = gains_to_yaml(at_point, plan.design_model, source._replace(checked_in=None), at_point)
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
