"""The report of a sweep or a replay: its tables and figures, as its template takes them."""

from typing import Any

from socmc.report import canvas, sample_figures, trace_figures, wording
from socmc.report.sample import draw_sample, influence, wins
from socmc.results import RunFolder
from socmc.results.summary import ERROR

_MOST_FACTORS_PLOTTED = 6


def contents(folder: RunFolder) -> dict[str, Any]:
    """From the folder's results, summary and, if it has them, traces."""
    info, summary, results = folder.info(), folder.read_table("summary"), folder.results()
    study, rows = info["study"], summary.to_dict("records")
    factors = {factor["name"]: factor for factor in study["factors"]}
    sample = draw_sample(results, study["estimators"], list(factors), rows[0]["scenarios"])
    grids = [name for name, factor in factors.items() if factor["dist"] == "grid" and sample.draws[name].nunique() > 1]
    shares = influence(sample, grids)
    plotted = [*grids, *shares.index.drop(grids)][:_MOST_FACTORS_PLOTTED]
    traces = folder.read_table("traces") if folder.has_table("traces") else None

    images, traced = {}, 0
    with canvas.style():
        images["distributions"] = canvas.encode(sample_figures.distributions(sample, summary, study["band"]))
        if plotted:
            figure = sample_figures.curves(sample, [factors[name] for name in plotted], study["band"])
            images["curves"] = canvas.encode(figure)
        if len(grids) >= 2:
            across, up = [factors[name] for name in shares.index if name in grids][:2]
            images["heat_maps"] = canvas.encode(sample_figures.heat_maps(sample, across, up, study["band"]))
        if traces is not None:
            unbiased = traces[traces["envelope"]]
            traced = unbiased["scenario"].nunique()
            images["envelopes"] = canvas.encode(trace_figures.envelopes(unbiased, study))
        for row in rows:
            label, worst = row["estimator"], row["worst_scenario"]
            row["colour"] = canvas.colours(study["estimators"])[label]
            row["rerun"] = study["rerun"].replace("{scenario}", str(worst))
            row["draws"] = results.scenario(worst)[list(factors)].iloc[0].to_dict()
            if traces is not None:
                trace = traces[(traces["estimator"] == label) & (traces["scenario"] == worst)]
                if len(trace):
                    row["trace"] = canvas.encode(
                        trace_figures.scenario(trace.sort_values("time_s"), row["colour"], study)
                    )

    return dict(  # noqa: C408
        study=study,
        rows=rows,
        error=ERROR,
        verdict=wording.verdict(study, summary),
        notes=[*wording.caveats(study, summary), *wording.missing_shards(folder), *info.get("warnings", [])],
        images=images,
        traced=traced,
        sampled=len(sample.draws),
        factors=[factors[name] for name in [*shares.index, *(name for name in factors if name not in shares.index)]],
        plotted=len(plotted),
        shares=shares.to_dict("index"),
        wins=wins(sample).to_dict("index"),
    )
