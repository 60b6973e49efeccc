"""The page of a sweep or a replay: its figures, and the variables of templates/sweep.html.j2."""

import math
from functools import partial
from pathlib import PurePath

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.overlay import overlay_sections
from socmc.report.pages.pairs import pairs_sections
from socmc.report.pages.sections import DrawFigure, Section
from socmc.report.plots import palette
from socmc.report.sampled_results import influence, sample_results
from socmc.results.memory import Run
from socmc.results.statistics import ERROR, HALTS, HEALTH
from socmc.results.summary import SummaryRow, stored_summary
from socmc.support.wording import percent, points, seconds, significant
from socmc.verdict.caveats.rules import sweep_caveats
from socmc.verdict.debugging import debugging_hints
from socmc.verdict.fault_recovery import by_fault
from socmc.verdict.pairs import stored_pairs
from socmc.verdict.reference import why_errors_are_unknown, why_not_judged

_MOST_FACTORS_PLOTTED = 6
_FURTHER_METRICS = ("rmse_after_deadline", "jitter", "max_cell_error", "max_jump", "recovery_time_s", *HEALTH)
"""The page has a table of those among these metrics that the run has values for."""
_PACK_ERROR_TITLES = {f"p95_{ERROR}": "The pack's SOC", "p95_max_cell_error": "The worst cell"}


class SweepPage:
    """It is built from the run's results, its summary, and its traces if it has them.

    Only the figures need Matplotlib, which is slow to import. So their methods import plots/ when they are called.
    """

    def __init__(self, run: Run) -> None:
        info = run.info()
        self._study: JsonObject = info["study"]
        self._labels: list[str] = self._study["estimators"]
        self._colours = palette.estimator_colours(self._labels)
        self._factors: dict[str, JsonObject] = {factor["name"]: factor for factor in self._study["factors"]}
        self._costs = [cost for cost in info.get("costs", []) if cost["operations"]]
        # What an estimator in C or Python printed, by its label and the scenario.
        self._outputs = {(each["estimator"], each["scenario"]): each["output"] for each in info.get("accounts", [])}
        self._summary = stored_summary(run)
        self._caveats = sweep_caveats(info, self._summary)
        self._not_judged = why_not_judged(self._study, self._summary, self._caveats)
        self._run = run
        self._results = run.results()
        self._traces = run.read_table("traces") if run.has_table("traces") else None

        grid_points = math.prod(len(factor.get("points") or [0]) for factor in self._factors.values())
        self._sample = sample_results(self._results, self._labels, list(self._factors), grid_points)
        varies = self._sample.draws.nunique() > 1
        self._grids = [name for name, factor in self._factors.items() if factor["dist"] == "grid" and varies[name]]
        self._influence = influence(self._sample, self._grids)
        grids_then_strongest = [*self._grids, *self._influence.index.drop(self._grids)]
        self._plotted_factors = grids_then_strongest[:_MOST_FACTORS_PLOTTED]

    def figures(self) -> dict[str, DrawFigure]:
        """The function that draws each figure, by the figure's name."""
        figures = self._figures_over_scenarios()
        if self._run.has_table("reference"):
            from socmc.report.plots.reference import reference_over_time

            figures["reference"] = partial(reference_over_time, self._run.read_table("reference"), self._labels)
        if self._traces is not None:
            figures |= self._figures_over_time(self._traces)
        return figures

    def _figures_over_scenarios(self) -> dict[str, DrawFigure]:
        from socmc.report.plots import error_statistics, pack

        band = self._study["band"]
        figures: dict[str, DrawFigure] = {}
        figures["distributions"] = partial(error_statistics.box_plots, self._sample, self._summary, band)
        if self._plotted_factors:
            factors = [self._factors[name] for name in self._plotted_factors]
            figures["factors"] = partial(error_statistics.error_against_factors, self._sample, factors, band)
        if len(self._grids) >= 2:
            strongest, second, *_ = (self._factors[name] for name in self._influence.index if name in self._grids)
            figures["heat_maps"] = partial(error_statistics.heat_maps, self._sample, strongest, second, band)
        if self._costs:
            table = pd.DataFrame(self._costs).merge(self._summary)
            titles = {column: title for column, title in _PACK_ERROR_TITLES.items() if table[column].notna().any()}
            figures["costs"] = partial(pack.error_against_cost, table, titles, self._labels)
        return figures

    def _figures_over_time(self, traces: pd.DataFrame) -> dict[str, DrawFigure]:
        from socmc.report.plots.pack import cell_spread
        from socmc.report.plots.traces import error_envelopes, one_scenario

        in_envelope = traces[traces["envelope"]]
        figures: dict[str, DrawFigure] = {"envelopes": partial(error_envelopes, in_envelope, self._study)}
        figures |= dict(section.figure for section in overlay_sections(traces, self._study) if section.figure)
        if "least_voltage_v" in traces:
            of_first_estimator = in_envelope[in_envelope["estimator"] == self._labels[0]]
            figures["spread"] = partial(cell_spread, of_first_estimator, self._study)
        for label, worst in zip(self._summary["estimator"], self._summary["worst_scenario"]):
            trace = traces[(traces["estimator"] == label) & (traces["scenario"] == worst)].sort_values("time_s")
            if len(trace):
                figures[f"worst_{label}"] = partial(one_scenario, trace, label, self._study)
        return figures

    def template_variables(self) -> dict[str, object]:
        study, traces = self._study, self._traces
        strongest_first = dict.fromkeys([*self._influence.index, *self._factors])
        return {
            "title": study["title"],
            "study": study,
            "rows": [self._estimator_row(row) for row in self._summary.to_dict("records")],
            "error": ERROR,
            "traced_scenarios": 0 if traces is None else traces.loc[traces["envelope"], "scenario"].nunique(),
            "sampled_scenarios": len(self._sample.draws),
            "factors": [self._factors[name] for name in strongest_first],
            "plotted_factors": len(self._plotted_factors),
            "influence": self._influence.to_dict("index"),
            "faults": by_fault(self._results, study).to_dict("records") if study.get("faults") else [],
            "further_metrics": [name for name in _FURTHER_METRICS if self._has_values(f"worst_{name}")],
            "costs": {cost["estimator"]: cost for cost in self._costs},
            "overlay": next(overlay_sections(traces, study), None),
            "pairs": self._pairs_sections(),
            "debugging": list(debugging_hints(self._run.info(), PurePath())),
        }

    def _pairs_sections(self) -> list[Section]:
        unknown = why_errors_are_unknown(self._study, self._summary, self._caveats)
        return list(pairs_sections(stored_pairs(self._run), not_judged=unknown))

    def tables(self) -> list[Section]:
        """The page's main tables, for a paper."""
        summary = Section("Summary", table=_summary_for_a_paper(self._summary), numbers=self._summary)
        sections = [summary, *self._pairs_sections()]
        if len(self._influence):
            shares = self._influence.rename_axis("Factor")
            as_text = shares.map(percent).reset_index(allow_duplicates=True)
            sections.append(Section("Influence", table=as_text, numbers=shares.reset_index(allow_duplicates=True)))
        return sections

    def _has_values(self, column: str) -> bool:
        return column in self._summary and bool(self._summary[column].notna().any())

    def _estimator_row(self, row: SummaryRow) -> SummaryRow:
        """The estimator's row of the summary, with its colour and with the details of its worst scenario."""
        label = row["estimator"]
        scenario = row["worst_scenario"]
        worst = self._results.scenario(scenario).set_index("estimator").loc[label]
        return {
            **row,
            "why_not_judged": self._not_judged.get(label, ""),
            "colour": self._colours[label],
            "status": HALTS.get(worst["status"], "diverged"),
            "draws": worst[list(self._factors)].to_dict(),
            "rerun": self._study["rerun"].replace("{scenario}", str(scenario)),
            "output": self._outputs.get((label, scenario), ""),
        }


def _summary_for_a_paper(summary: pd.DataFrame) -> pd.DataFrame:
    """Errors are in points. The error is the largest after the deadline, and a figure without a level is a median."""
    columns = {"Estimator": summary["estimator"], "Pass (%)": summary["pass_rate"].map(percent)}
    columns |= {f"Error, {level}": summary[f"{level}_{ERROR}"].map(points) for level in ("median", "p95", "worst")}
    columns["RMSE"] = summary["median_rmse"].map(points)
    if "median_jitter" in summary:  # An earlier release has neither of these.
        columns["Settling (s)"] = summary["median_settling_time_s"].map(seconds)
        columns["Jitter"] = (100 * summary["median_jitter"]).map(significant)
    return pd.DataFrame(columns)
