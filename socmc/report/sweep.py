"""The report of a sweep or a replay: its tables and figures, as its template takes them."""

from functools import partial
from typing import Any

import pandas as pd

from socmc.report import palette
from socmc.report.gallery import Makers
from socmc.report.sample import draw_sample, influence, wins
from socmc.results.memory import Run
from socmc.results.summary import ERROR, HALTS, HEALTH, stored_summary
from socmc.verdict.answers import by_fault

_MOST_FACTORS_PLOTTED = 6
_FURTHER = ("max_cell_error", "max_jump", "recovery_time_s", *HEALTH)


class SweepReport:
    """From a run's results, summary and, if it has them, traces."""

    def __init__(self, run: Run) -> None:
        self._study = study = run.info()["study"]
        self._accounts = run.info().get("accounts", [])
        self._costs = [cost for cost in run.info().get("costs", []) if cost["operations"]]
        self._summary, self._results = stored_summary(run), run.results()
        self._traces = run.read_table("traces") if run.has_table("traces") else None
        self._factors = {factor["name"]: factor for factor in study["factors"]}
        stored = self._summary["scenarios"].iloc[0]
        self._sample = draw_sample(self._results, study["estimators"], list(self._factors), stored)
        varies = self._sample.draws.nunique() > 1
        self._grids = [name for name, factor in self._factors.items() if factor["dist"] == "grid" and varies[name]]
        self._shares = influence(self._sample, self._grids)
        self._plotted = [*self._grids, *self._shares.index.drop(self._grids)][:_MOST_FACTORS_PLOTTED]

    def figures(self) -> Makers:
        """Only these need Matplotlib, which is slow to import."""
        return self._over_scenarios() | ({} if self._traces is None else self._over_time(self._traces))

    def _over_scenarios(self) -> Makers:
        from socmc.report import pack_figures, sample_figures

        sample, band = self._sample, self._study["band"]
        figures: Makers = {"distributions": partial(sample_figures.distributions, sample, self._summary, band)}
        if self._plotted:
            plotted = [self._factors[name] for name in self._plotted]
            figures["factors"] = partial(sample_figures.curves, sample, plotted, band)
        if len(self._grids) >= 2:
            across, up = [self._factors[name] for name in self._shares.index if name in self._grids][:2]
            figures["heat_maps"] = partial(sample_figures.heat_maps, sample, across, up, band)
        if self._costs:
            errors = {f"p95_{ERROR}": "The pack's SOC", "p95_max_cell_error": "The worst cell"}
            table, colours = pd.DataFrame(self._costs).merge(self._summary), palette.colours(self._study["estimators"])
            measured = {name: title for name, title in errors.items() if table[name].notna().any()}
            figures["costs"] = partial(pack_figures.costs, table, measured, colours)
        return figures

    def _over_time(self, traces: pd.DataFrame) -> Makers:
        from socmc.report import pack_figures, trace_figures

        study, colours = self._study, palette.colours(self._study["estimators"])
        figures: Makers = {"envelopes": partial(trace_figures.envelopes, traces[traces["envelope"]], study)}
        if "least_voltage_v" in traces:
            first = traces[traces["envelope"] & (traces["estimator"] == study["estimators"][0])]
            figures["spread"] = partial(pack_figures.spread, first, study)
        for label, worst in zip(self._summary["estimator"], self._summary["worst_scenario"]):
            trace = traces[(traces["estimator"] == label) & (traces["scenario"] == worst)].sort_values("time_s")
            if len(trace):
                figures[f"worst_{label}"] = partial(trace_figures.scenario, trace, colours[label], study)
        return figures

    def contents(self) -> dict[str, Any]:
        study, rows, traces = self._study, self._summary.to_dict("records"), self._traces
        printed = {(each["estimator"], each["scenario"]): each["output"] for each in self._accounts}
        for row in rows:
            worst = row["worst_scenario"]
            drawn = self._results.scenario(worst).set_index("estimator").loc[row["estimator"]]
            row["status"] = HALTS.get(drawn["status"], "diverged")
            row["colour"] = palette.colours(study["estimators"])[row["estimator"]]
            row["rerun"] = study["rerun"].replace("{scenario}", str(worst))
            row["output"] = printed.get((row["estimator"], worst), "")
            row["draws"] = drawn[list(self._factors)].to_dict()
        strongest_first = dict.fromkeys([*self._shares.index, *self._factors])
        return {
            "title": study["title"],
            "study": study,
            "rows": rows,
            "error": ERROR,
            "traced": 0 if traces is None else traces.loc[traces["envelope"], "scenario"].nunique(),
            "sampled": len(self._sample.draws),
            "factors": [self._factors[name] for name in strongest_first],
            "plotted": len(self._plotted),
            "shares": self._shares.to_dict("index"),
            "faults": by_fault(self._results, study).to_dict("records") if study.get("faults") else [],
            "further": [name for name in _FURTHER if self._summary.get(f"worst_{name}", pd.Series()).notna().any()],
            "costs": {cost["estimator"]: cost for cost in self._costs},
            "wins": wins(self._sample).to_dict("index"),
        }
