"""Running a map over gains: in memory, or into a folder in which it can resume and be split into shards."""

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial

import pandas as pd
import pyarrow as pa

from socmc.analysis.gain_maps.axes import CheckedAxis, GainAxis, as_axes, checked_axes
from socmc.analysis.gain_maps.points import MapPoints
from socmc.analysis.gain_maps.summaries import PointRunner
from socmc.array_types import Json, JsonObject
from socmc.engine.devices import Engine, as_engine
from socmc.errors import InputError, SocmcWarning, check_type
from socmc.estimators.base import named_gains
from socmc.estimators.designing import designed_unchecked
from socmc.estimators.gain_fields import describe_gain
from socmc.estimators.parts.gain_source import gain_source_of
from socmc.report import write_report
from socmc.report.destination import Out, Progress, check_hooks, identity_of_code, silent, writes_in_out
from socmc.report.document import view_of
from socmc.results import RunFolder, Shard
from socmc.results.folder import as_folder
from socmc.results.kept_inputs import KeptInputs
from socmc.results.memory import InMemory
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.study.study import replaced_quietly, without_foreign
from socmc.support import provenance
from socmc.support.caveat import stored_caveats
from socmc.support.wording import listed
from socmc.sweeps.resume import as_begun, guard_entry, requirements_on_resuming, revisions_of
from socmc.verdict.description import Description, study_facts
from socmc.verdict.gain_map import TASK, judged_tables
from socmc.verdict.junit import write_junit
from socmc.verdict.requirements import checked_limits, requirements_of
from socmc.verdict.view import displayed

_MOST_SCENARIOS = 2**21
"""A point's results are all in memory at once, and take about a gigabyte at this size."""
_ONLY_JAX = "only an estimator in JAX has gains that can differ between the scenarios of one program"


@writes_in_out
def gain_map(
    study: Study,
    axes: Sequence[GainAxis | Mapping[str, Json]],
    out: Out = None,
    engine: Engine | None = None,
    *,
    shard: Shard | None = None,
    require: Mapping[str, float] | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Run a study's scenarios at every point of a grid of one estimator's gains.

    A map that was stopped resumes if it is given the same `out`.

    Args:
        study: The study to run at each point. For all the situations of a qualification, give `over_envelope(study)`.
        axes: The axes of the grid. Each is a `GainAxis`, or a mapping with its fields. All must be gains of one
            estimator.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        shard: The part of the points to compute, if the work is split over several processes. None means all the
            points.
        require: The limits that a point must meet, such as `{"pass_rate": 0.9}`. With None, every scenario must pass.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        A table with one row for each point, and for each situation if the study has several. A row has the gains, the
        summary's columns, whether the gains are `stable`, and whether the requirements are `met`.
    """
    check_type("study", study, Study)
    check_hooks(progress, record)
    shard = check_type("shard", shard or Shard(), Shard)
    study = without_foreign(study, _ONLY_JAX)
    axes = as_axes(axes)
    study = _with_only(study, checked_axes(axes, study.plan.estimators)[0].label)
    if study.plan.situation.sampling.total > _MOST_SCENARIOS:
        raise InputError(f"scenarios.n: each point of a map can have {_MOST_SCENARIOS:,} scenarios at most.")
    record = {"title": TASK, **(record or {}), "shards": shard.count, "require": checked_limits(require)}
    if out is not None:
        return _in_folder(study, axes, as_folder(out), as_engine(engine), shard, progress, record)
    if shard.count > 1:
        raise InputError("out: all shards must write in one folder; give it as out.")

    work = _MapWork(study, axes, as_engine(engine))
    rows = pd.concat(table for _, table in work.tables([(0, len(work.points))], progress))
    info = {"identity": {"task": TASK}, **record, **work.first_info()}
    description = Description(study)
    info |= {"study": work.described(description), "timings": {}}
    tables = judged_tables(info, rows) | {"load": description.load_table()}
    run = InMemory(info, tables)
    return displayed(tables[TASK], partial(view_of, run), run)


def _with_only(study: Study, label: str) -> Study:
    if not (others := [each for each in study.estimators if each != label]):
        return study
    warnings.warn(f"estimators: {listed(others)} left out, since the map's axes are of {label}.", SocmcWarning, 3)
    return replaced_quietly(study, estimators={label: study.estimators[label]})


class _MapWork:
    """`study` has one estimator."""

    def __init__(self, study: Study, axes: Sequence[GainAxis], engine: Engine) -> None:
        self._study = study
        self._engine = engine
        self._axes = checked_axes(axes, study.plan.estimators)
        (self._own,) = study.plan.estimators.values()
        self.points = MapPoints(self._own, study.plan.design_model, self._axes)
        self._runner = PointRunner(study.plan, self.points.varied_gains(), engine)

    def tables(self, spans: Sequence[tuple[int, int]], progress: Progress) -> Iterator[tuple[range, pd.DataFrame]]:
        """The rows of these ranges of points, some points at a time. `progress` counts scenarios."""
        size, facts = self._study.plan.situation.sampling.total, study_facts(self._study)
        all_points, done = sum(stop - start for start, stop in spans), 0
        progress(0, all_points * size)
        stability = pd.Series(self.points.stability() if spans else [], dtype="boolean")
        for start, stop in spans:
            for first in range(start, stop, self._runner.points_at_once):
                points = range(first, min(first + self._runner.points_at_once, stop))

                def on_progress(share: float, before: int = done, now: int = len(points)) -> None:
                    progress(round((before + share * now) * size), all_points * size)

                rows = self._runner.summaries(points, facts, on_progress)
                yield points, rows.assign(stable=stability.array[rows["point"]])
                done += len(points)

    def first_info(self) -> JsonObject:
        """The entries of run.json that need no results."""
        plan = self._study.plan
        about = {"axes": [self._described_axis(axis) for axis in self._axes], "points": self.points.values.tolist()}
        return {
            TASK: about | {"own_are": self._own_gains_are()},
            "date": provenance.now(),
            "gains": stored_form(plan.estimators),
            "revisions": revisions_of(self._study),
            "guard": guard_entry(plan),
            **provenance.devices(self._engine.chosen_devices()),
            **provenance.versions(),
        }

    def described(self, description: Description) -> JsonObject:
        """The entry `study` of run.json. How the true cell goes is the same at every point."""
        described = description.of_sweep(self._runner.results(self.points.grid_size), has_all_scenarios=True)
        return described | {"scenarios": self._study.plan.situation.sampling.total}

    def _described_axis(self, axis: CheckedAxis) -> JsonObject:
        meaning, unit = describe_gain(self._own, self._study.plan.design_model, axis.name)
        marks = {"own": named_gains(self._own)[axis.name], "default": self._default_gains.get(axis.name)}
        return axis._asdict() | marks | {"meaning": meaning, "unit": unit}

    @cached_property
    def _default_gains(self) -> dict[str, float]:
        with suppress(InputError, TypeError), warnings.catch_warnings():  # A user's class may have no defaults.
            warnings.simplefilter("ignore")
            return named_gains(designed_unchecked(type(self._own)(), self._study.plan.design_model))
        return {}

    def _own_gains_are(self) -> str:
        if named_gains(self._own) == self._default_gains:
            return "default"
        source = gain_source_of(*self._study.estimators.values())
        return "tuned" if source and source.text.startswith("tuned") else "given"


def _in_folder(
    study: Study,
    axes: Sequence[GainAxis],
    folder: RunFolder,
    engine: Engine,
    shard: Shard,
    progress: Progress,
    record: JsonObject,
) -> pd.DataFrame:
    """The parts in `results/` have the summaries of ranges of points. A shard that leaves some gets an empty table."""
    began = time.perf_counter()
    settings = {"study": study, "axes": axes}
    hashes = provenance.hashes_for_a_run(study.plan.inputs)
    identity = {"task": TASK, **stored_form(settings), **identity_of_code(settings, hashes)}
    record = {"config": stored_form(settings), **record, "inputs": record.get("inputs", {}) | hashes}
    work = _MapWork(study, axes, engine)  # A mistake in the gains must show before anything is written.
    with folder.resumable_run(identity, record["inputs"], shard):
        with folder.updating():
            folder.check(identity)  # Another shard may have begun another run meanwhile.
            if folder.resumes():
                record["require"] = requirements_on_resuming(folder, record["require"], is_shard=shard.count > 1)
                if (begun := as_begun(study, folder.info())) is not study:
                    study, work = begun, _MapWork(begun, axes, engine)
            kept = KeptInputs(record["inputs"])
            folder.claim(identity, record | work.first_info() | kept.record())
            folder.remove("junit.xml")
            kept.store(folder)
        total = len(work.points)
        for points, rows in work.tables(folder.left_to_compute(total, shard), progress):
            folder.write_part(points.start, points.stop, pa.Table.from_pandas(rows, preserve_index=False))
        with folder.updating():
            if not folder.is_complete(total, shard):
                return pd.DataFrame()
            description = Description(study)
            folder.write_table("load", description.load_table())
            finished = {"study": work.described(description), "require": requirements_of(folder)}
            timings = {"task_s": time.perf_counter() - began}
            folder.update(**finished, timings=timings, warnings=record.get("warnings", []))
            table = write_map_verdict(folder, folder.read_table("results"))
    return displayed(table, partial(view_of, folder), folder)


def write_map_verdict(folder: RunFolder, rows: pd.DataFrame) -> pd.DataFrame:
    """Judge the `rows` of all points, and store the tables, the report and any junit.xml. Returns the map."""
    tables = judged_tables(folder.info(), rows)
    for name, table in tables.items():
        folder.write_table(name, table)
    view = view_of(folder)
    folder.update(outputs=[f"{name}.parquet" for name in (*tables, "load")], **stored_caveats(view.caveats))
    write_junit(folder, folder.info()["title"], view)
    write_report(folder)
    return tables[TASK]
