"""Finishing a stored sweep, although default gains, the guard and the reading of logs may have changed since."""

import dataclasses
import math
import re
import warnings
from collections.abc import Iterator, Mapping

import pyarrow as pa

from socmc.array_types import Json, JsonObject
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.rows import as_frame
from socmc.engine.tables import chunk_tables
from socmc.errors import SocmcWarning
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.designing import is_users
from socmc.estimators.guard import Guard
from socmc.profiles import Measured
from socmc.results import RunFolder
from socmc.results.agreement import table_differences
from socmc.results.identity import unrecorded_files
from socmc.results.parts import named_as_parts, parts_total, revisions_in
from socmc.results.statistics import ERROR
from socmc.study import Study
from socmc.study.from_stored import from_stored
from socmc.study.plan import Plan
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import capped, listed
from socmc.verdict.caveats.results import awaits_its_check
from socmc.verdict.conditions import conditions
from socmc.verdict.requirements import requirements_of, strictest

LOG_READING = 3
"""Stored with a sweep, and raised when a log may give another charge.

Reading 1 ramped across every step. Reading 2 differs only on some field logs, and a run's conditions then show that.
"""
_CONDITIONS_OF_A_LOG = ("Load", "Temperature", "Reference SOC")
_SAME_START = 1e-6
"""Two machines find the same start to within rounding."""
_SAME_GAIN = 1e-3
"""The solvers of two machines design the same gain to within this share."""
_FILES_NAMED = 3
_SCENARIOS_CHECKED = 128
"""One block of scenarios shows whether the code has changed."""


def revisions_of(study: Study) -> dict[str, int]:
    """The entry of run.json that `revisions_in` reads."""
    return {label: each._REVISION for label, each in study.estimators.items() if each._REVISION > 1}


def guard_entry(plan: Plan) -> Json:
    """The entry of run.json that has the guard's limits."""
    limits = plan.situation.model.limits
    return limits and stored_form(limits._asdict())


def revised_since(info: JsonObject, study: Study) -> list[str]:
    """The estimators whose results are no longer those of the stored run whose run.json is `info`."""
    stored, now = revisions_in(info), revisions_of(study)
    return [label for label in study.estimators if stored.get(label) != now.get(label)]


def entries_on_beginning_again(folder: RunFolder, record: JsonObject, revised: list[str]) -> JsonObject:
    """Set the stored rows aside, since they must not be mixed with new ones. Only the requirements stay."""
    require = requirements_on_resuming(folder, record["require"], is_shard=record["shards"] > 1)
    if named_as_parts(folder.location):
        place = folder.set_results_aside()
        message = (
            f"out: another release began this run, and {listed(revised)} gave other results then. "
            f"Its rows are kept in {place}, and all the scenarios are computed anew."
        )
        warnings.warn(message, SocmcWarning, stacklevel=4)
    return {"require": require}


def entries_on_resuming(folder: RunFolder, study: Study, identity: JsonObject, record: JsonObject) -> JsonObject:
    """The entries of run.json that depend on how the stored run began. `record` has those of a new run."""
    info = folder.info()
    unrecorded = info.get("unrecorded_inputs", []) + unrecorded_files(info, identity)
    return {
        "require": requirements_on_resuming(folder, record["require"], is_shard=record["shards"] > 1),
        "log_reading": _log_reading_of(info, study),
        "unrecorded_inputs": unrecorded if folder.parts().usable else [],
    }


def caveats_of_its_beginning(study: Study, record: JsonObject) -> Iterator[Caveat]:
    """The caveats of a sweep that keeps scenarios which an earlier release computed."""
    if record["log_reading"] != LOG_READING and _reads_a_log(study):
        text = (
            "This run was begun by a release that could misread a log's charge, and keeps the scenarios computed then. "
            "Run it with a new out, or with overwrite=true."
        )
        yield Caveat(Code.EARLIER_READING, "out", text)
    if files := record.get("unrecorded_inputs"):
        text = (
            f"This run was begun by a release that stored no hash of {listed(capped(files, _FILES_NAMED))}, so its "
            "scenarios may be from another version of your code. Run it with a new out, or with overwrite=true."
        )
        yield Caveat(Code.INPUTS_NOT_RECORDED, "out", text)


def check_rows_of_unrecorded_code(folder: RunFolder, study: Study, engine: Engine, identity: JsonObject) -> None:
    """Where the hashes cannot show that the user's code is the same, its first stored scenarios are run again."""
    info, parts = folder.info(), folder.parts().usable
    files = unrecorded_files(info, identity)
    reads_otherwise_now = _log_reading_of(info, study) != LOG_READING and _reads_a_log(study)
    if not files or not parts or reads_otherwise_now:
        return
    first = parts[0].start + (identity["scenarios"]["only"] or 0)
    count = min(parts[0].stop - parts[0].start, _SCENARIOS_CHECKED)
    batch = Batch(study.plan, engine, count)
    now = as_frame(pa.concat_tables(table for *_, table in chunk_tables(batch, [(first, first + count)])))
    for label, estimator in study.estimators.items():
        if is_users(estimator) or label in study.plan.builds:
            stored = next(folder.results().batches(label, ["scenario", "rmse", ERROR])).head(count)
            for found in table_differences("results", stored, now[now["estimator"] == label]):
                changed = listed(capped(files, _FILES_NAMED), "or")
                raise folder.different_run([f"{label} now gives another {found.column}, so {changed} has changed"])


def check_start_is_the_same(folder: RunFolder, study: Study) -> None:
    """An earlier release took every log to start full, unless it was told otherwise."""
    situation = study.plan.situation
    log = situation.plant.recording or situation.predicted
    if log is None or study.initial_soc is not None:
        return
    stored, found = folder.info()["study"].get("found_soc"), log.found_soc
    if (stored is None) != (found is None) or abs((stored or 0.0) - (found or 0.0)) > _SAME_START:
        there, now = ("full" if soc is None else f"at SOC {soc:.3f}" for soc in (stored, found))
        raise folder.different_run([f"the log was taken to start {there} there, and is found to start {now} now"])


def _log_reading_of(info: JsonObject, study: Study) -> int:
    """The reading that the stored rows were computed with, or the present one if that gives the same numbers."""

    def numbers(lines: Mapping[str, str]) -> list[list[str]]:
        return [re.findall(r"\d+", lines.get(topic, "")) for topic in _CONDITIONS_OF_A_LOG]

    stored = info.get("log_reading", 1)
    if stored != 2 or not _reads_a_log(study) or "conditions" not in info.get("study", {}):
        return LOG_READING if stored == 2 else stored
    return LOG_READING if numbers(info["study"]["conditions"]) == numbers(conditions(study)) else stored


def _reads_a_log(study: Study) -> bool:
    return bool(study.log) or isinstance(study.profile, Measured)


def as_begun(study: Study, info: JsonObject) -> Study:
    """The study with the defaults that its stored run began with. `info` is that run's run.json."""
    revised = revised_since(info, study)
    stored_gains = {label: gains for label, gains in info.get("gains", {}).items() if label not in revised}
    return _with_earlier_guard(_with_earlier_gains(study, stored_gains), info)


def _with_earlier_gains(study: Study, stored_gains: Mapping[str, Mapping[str, Json]]) -> Study:
    """A built-in estimator whose default gains have changed goes on with those that it began with."""
    built_in = {label: each for label, each in study.plan.estimators.items() if type(each) in ESTIMATORS.values()}
    stored = {label: from_stored(stored_gains[label], {}) for label in built_in if label in stored_gains}
    earlier = {label: then for label, then in stored.items() if _differs(built_in[label], then)}
    if not earlier:
        return study
    message = f"out: this run began with earlier default gains for {', '.join(earlier)}, and keeps them."
    warnings.warn(f"{message} Give a new folder for today's.", SocmcWarning, stacklevel=4)
    return dataclasses.replace(study, estimators={**study.estimators, **earlier})


def _differs(designed: Estimator, stored: Estimator) -> bool:
    now, then = named_gains(designed), named_gains(stored)
    return now.keys() != then.keys() or not all(math.isclose(now[name], then[name], rel_tol=_SAME_GAIN) for name in now)


def _with_earlier_guard(study: Study, info: JsonObject) -> Study:
    """A run that began without a guard goes on without one. Its conditions say so."""
    return study if info.get("guard") else dataclasses.replace(study, guard=Guard(enabled=False))


def requirements_on_resuming(folder: RunFolder, stated: dict[str, float], *, is_shard: bool) -> dict[str, float]:
    """Whoever finishes a run checks what it was begun with. Running a finished one again states them anew.

    A shard cannot ease a limit, since the other shards have left theirs to be checked.
    """
    info, stored = folder.info(), requirements_of(folder)
    if awaits_its_check(info) or folder.gaps(parts_total(info)):
        return strictest([stored, stated]) if is_shard else stored | stated
    if dropped := [f"require.{name}" for name in stored if name not in stated]:
        warnings.warn(f"This run was checked against {', '.join(dropped)}, and no longer is.", SocmcWarning, 3)
    return stated
