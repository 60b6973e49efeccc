"""`task=gain_map`."""

from dataclasses import dataclass
from typing import Self

from socmc.analysis.gain_maps.axes import GainAxis, as_axes
from socmc.analysis.gain_maps.run import gain_map
from socmc.cli.config.build import Config, fields_of
from socmc.cli.config.groups import estimator_node
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import Task
from socmc.cli.tasks.qualify import QualifyTask, qualification_of
from socmc.cli.tasks.sweep import SweepTask, finish_shard
from socmc.engine.devices import Engine
from socmc.errors import check_flag
from socmc.estimators import ESTIMATORS
from socmc.results import RunFolder, Shard
from socmc.study import Study
from socmc.support.wording import counted, listed
from socmc.verdict.requirements import checked_limits

_SCENARIOS_IN_A_SITUATION = 128
"""A map has hundreds of points, so each gets fewer scenarios than in a qualification. These have every corner."""


@dataclass(frozen=True, kw_only=True)
class GainMapTask(Task):
    study: Study
    axes: list[GainAxis]
    engine: Engine
    shard: Shard
    require: dict[str, float]

    KEYS = ("gain_map",)
    RESUMES = True
    HINTS = {"profile": "gain_map.situations=false makes the map use the load that profile sets"}

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        if f"{key}.".startswith(("scenarios.only.", "scenarios.at.")):
            return False
        of_the_study = QualifyTask if _has_situations(config) else SweepTask
        return super().reads(config, key) or of_the_study.reads(config, key)

    @classmethod
    def from_job(cls, job: Job) -> Self:
        config = job.config
        axes = as_axes(config["gain_map"]["axes"])
        _select_mapped_estimator(job, str(axes[0].gain).partition(".")[0])
        return cls(
            axes=axes,
            require=checked_limits(config["require"]),
            shard=Shard(**fields_of(Shard, "shard", config["shard"])),
            engine=job.engine,
            study=qualification_of(job, _SCENARIOS_IN_A_SITUATION)
            if _has_situations(config)
            else SweepTask.study_of(job),
        )

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        return SweepTask.what_is_kept(out)

    def run(self, job: Job) -> Outcome:
        situation = self.study.plan.situation
        scenarios = counted(situation.sampling.total, "scenario")
        job.announce(f"{listed(str(axis.gain) for axis in self.axes)}, with {scenarios} at each point")
        with job.progress("Mapping", situation.timing.samples) as progress:
            rows = gain_map(
                self.study,
                self.axes,
                job.out,
                self.engine,
                shard=self.shard,
                require=self.require,
                progress=progress,
                record=job.record(),
            )
        return job.finish_sweep("gain_map.parquet") if len(rows) else finish_shard(job, self.shard)


def _has_situations(config: Config) -> bool:
    chosen = config["gain_map"]["situations"]
    if chosen == "auto":
        return any(value is not None for value in config["envelope"].values())
    return check_flag("gain_map.situations", chosen)


def _select_mapped_estimator(job: Job, label: str) -> None:
    """Unless the user has listed estimators, the one that the axes name takes the place of the default ones."""
    nodes = job.config["estimators"]
    if job.given.chose_estimators or not (label in nodes or label in ESTIMATORS):
        return
    own = estimator_node(label) | nodes.get(label, {}) if label in ESTIMATORS else nodes[label]
    job.config["estimators"] = {each: node for each, node in nodes.items() if job.given.under(f"estimators.{each}")}
    job.config["estimators"][label] = own
