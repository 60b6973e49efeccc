"""The earlier name of `MetricEvaluator`, which tests/scenarios/test_fitted.py imports."""

from socmc.analysis.evaluator import MetricEvaluator
from socmc.engine.devices import Engine
from socmc.study import Study


class Probe(MetricEvaluator):
    def __init__(self, study: Study, metric: str, engine: Engine | None, most_at_once: int) -> None:
        super().__init__(study.plan, metric, engine, most_at_once)

    draws = MetricEvaluator.draws_at
