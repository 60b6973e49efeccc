"""Run folders with made-up results, for testing what reads them."""

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.results import RunFolder, summarize


def factor(name, points=None):
    dist = "grid" if points else "uniform"
    return {"name": name, "unit": "A", "description": "A factor", "dist": dist, "text": dist, "points": points or []}


def make_run(path, errors, draws=None, grids=(), planned=None, chunk=400, traced=True, duration_s=3600.0, **about):
    """A folder in which each estimator has the given errors; NaN stands for a diverged scenario.

    `about` replaces entries of the study, or the `seed`.
    """
    draws, count = draws or {}, len(next(iter(errors.values())))
    factors = [factor(name, np.unique(values).tolist() if name in grids else None) for name, values in draws.items()]
    study = {"title": "made up", "cell": "cell", "profile": "dst", "duration_s": 3600.0, "dt_s": 1.0, "band": 0.05}
    study |= {"deadline_s": 900.0, "scenarios": planned or count, "estimators": list(errors), "factors": factors}
    folder = RunFolder(path)
    study |= {"caveats": [], "rerun": "socmc a={b:1} scenarios.only={scenario}"}
    folder.claim({"seed": about.pop("seed", 0)}, {"study": study | about})
    rows = pd.concat(_rows(label, np.asarray(error, float), draws, duration_s) for label, error in errors.items())
    for start in range(0, count, chunk):
        part = rows[rows["scenario"].between(start, start + chunk - 1)]
        folder.write_part(start, min(start + chunk, count), pa.Table.from_pandas(part, preserve_index=False))
    summary = summarize(folder)
    folder.write_table("summary", summary)
    if traced:
        traces = [
            _trace(label, scenario, errors[label][scenario], scenario < 16)
            for label, worst in zip(errors, summary["worst_scenario"])
            for scenario in {*range(min(count, 16)), worst}
        ]
        folder.write_table("traces", pd.concat(traces))
    return folder


def _rows(label, error, draws, duration_s):
    return pd.DataFrame(
        {
            "scenario": np.arange(len(error)),
            "estimator": label,
            **draws,
            "status": np.where(np.isnan(error), "diverged", "ok"),
            "max_abs_error_after_deadline": error,
            "rmse": error / 2,
            "convergence_time_s": np.where(error < 0.05, 1000 * error, np.nan),
            "within_3_sigma": 1 - error if label == "ekf" else np.nan,
            "duration_s": duration_s,
            "passed": error < 0.05,
        }
    )


def _trace(label, scenario, error, envelope):
    time_s = np.arange(0.0, 3600, 20)
    truth = 1 - time_s / 4000
    estimate = truth + error * np.sin(time_s / 400 + scenario) - 0.4 * np.exp(-time_s / 100)
    extra = 0.01 if label == "ekf" else np.nan
    columns = {"soc_true": truth, "soc_estimate": estimate, "soc_std": extra, "estimated_r0_ohm": extra}
    return pd.DataFrame({"scenario": scenario, "estimator": label, "time_s": time_s, **columns, "envelope": envelope})
