"""A study's results and every sample of it, from one compilation."""

import numpy as np
import pandas as pd

from socmc import Engine
from socmc.engine.batch import Batch
from socmc.engine.traces import Tracer


class Traced:
    def __init__(self, study, style=None):
        self.study, self.batch = study, Batch(study.plan, Engine(), study.total, style)
        draws = self.batch.sampler.draw(0, study.total)
        totals = self.batch.totals(self.batch.labels, np.arange(study.total), draws)
        self.results = {label: pd.DataFrame(draws | self.batch.columns(each)) for label, each in totals.items()}

    def __getitem__(self, label):
        return self.results[label]

    def trace(self, label, scenario=0, **options):
        scenarios = scenario if isinstance(scenario, range) else range(scenario, scenario + 1)
        frame = Tracer(self.batch).table(label, scenarios, **options).sort_values(["scenario", "time_s"])
        return frame.assign(error=frame.soc_estimate - frame.soc_true).reset_index(drop=True)
