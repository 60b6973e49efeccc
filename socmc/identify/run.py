"""From files to a fitted cell."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.cell.file import cell_to_yaml
from socmc.cell.spec import Cell, ModelError
from socmc.destination import Destination, Progress, silent
from socmc.errors import InputError, SocmcWarning, check_count, check_number
from socmc.identify import data, ocv, pulses
from socmc.identify.circuit import Circuit, Free, predict
from socmc.identify.data import Samples
from socmc.identify.layout import layout
from socmc.identify.refine import ROUNDS, Linearised, correlation_samples, refine
from socmc.identify.search import first_guess, search
from socmc.identify.settings import DynamicLog, Identification
from socmc.identify.uncertainty import assess
from socmc.logs import Log, LogSource, read_log
from socmc.logs.table import SeveralParts

_AUTO_PAIRS, _WHITE_SAMPLES, _WORTH_A_PAIR = (2, 3), 3.0, 0.98
"""A third pair is tried if two leave a residual that is not noise, and kept if it takes 2% off that."""
_POINTS_STORED, _VOLTAGE_DOUBT_V = 20_000, 0.15


class Fit(NamedTuple):
    cell: Cell
    errors: pd.DataFrame
    """A row per log: `log`, `role` (fit or validation), `rmse_v`, `max_abs_error_v` and `mean_error_v`."""
    parameters: pd.DataFrame
    """A row per parameter and knot, with its `value`, `relative_std` and whether it is `determined`."""
    notes: list[str]


def fit_cell(
    settings: Identification,
    out: str | Path | None = None,
    *,
    dt_s: float = 1.0,
    seed: int = 0,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a cell at steps of `dt_s`, in float64. With `out`, also write `cell.yaml` and the report there."""
    dt_s, seed = check_number("dt_s", dt_s, above=0), check_count("seed", seed, at_least=0)
    check_number("identify.max_tau_s", settings.max_tau_s, at_least=5 * dt_s)
    entries = {
        f"identify.{key}[{j}]": e for key in ("logs", "validation") for j, e in enumerate(getattr(settings, key))
    }
    logs = {key: _read(key, entry.source) for key, entry in entries.items()}
    fitted = list(entries)[: len(settings.logs)]
    equilibrium = _equilibrium(settings, [(entries[key], logs[key]) for key in fitted])
    samples = {key: data.prepare(key, entries[key], log, equilibrium, dt_s) for key, log in logs.items()}
    for key in fitted:
        data.check_excited(key, entries[key], samples[key], equilibrium.capacity_ah)
    for key, log in samples.items():
        _warn_if_start_is_doubtful(key, log, equilibrium)
    files = [source.path for source in (*settings.ocv, *(entry.source for entry in entries.values()))]
    destination = Destination(out, "identify", {"identify": settings, "dt_s": dt_s, "seed": seed}, files, record)

    training, notes = [samples[key] for key in fitted], list(equilibrium.notes)
    seen = [entry.source for entry in settings.logs]
    notes += [
        f"{data.name_of(e)} is also fitted, so it validates nothing." for e in settings.validation if e.source in seen
    ]
    thin = data.joined([data.thinned(log) for log in training])
    choices = _AUTO_PAIRS if settings.rc_pairs == "auto" else (int(settings.rc_pairs),)
    rounds, steps = ROUNDS if settings.refine else 0, count()
    held = np.full(len(equilibrium.curve.soc), not settings.refine_ocv)
    held[-1] |= equilibrium.anchored
    total = len(choices) * (rounds + 1) + 1

    def tick() -> None:
        progress(next(steps), total)

    def fit_with(pairs: int) -> tuple[Circuit, Free, Linearised]:
        circuit = layout(settings, pairs, equilibrium, dict(zip(fitted, training)), dt_s)
        tick()
        start = _start(settings, circuit, training, thin, np.random.default_rng(seed))
        return circuit, *refine(circuit, thin, start, held, rounds, tick)

    with jax.enable_x64(True):
        circuit, free, linearised = fit_with(choices[0])
        if len(choices) > 1 and correlation_samples(linearised.residual_v) > _WHITE_SAMPLES:
            richer = fit_with(choices[1])
            if np.linalg.norm(richer[2].residual_v) < _WORTH_A_PAIR * np.linalg.norm(linearised.residual_v):
                circuit, free, linearised = richer
        spreads, parameters = assess(circuit, free, thin, linearised)
        cell = circuit.to_cell(free)
        predicted = {key: predict(cell, log) for key, log in samples.items()}
    residual, lowest = linearised.residual_v, min(float(logs[key].voltage_v.min()) for key in fitted)
    slow = equilibrium.points.get("slow discharge")  # Only that is known to reach the cut-off.
    lasts_s = correlation_samples(residual) * dt_s / 2
    cell = replace(
        cell,
        uncertainty=tuple(spreads.items()),
        model_error=ModelError(float(f"{np.sqrt(np.mean(residual**2)):.3g}"), float(f"{lasts_s:.3g}")),
        cutoff_v=round(min(lowest, float(slow[1].min())), 2) if slow else None,
    )
    errors, traces = _compare(entries, fitted, samples, predicted)
    points = [pd.DataFrame({"kind": kind, "soc": z, "voltage_v": v}) for kind, (z, v) in equilibrium.points.items()]
    points.append(pd.DataFrame({"kind": "fitted", **vars(cell.ocv)}))
    progress(total, total)
    tables = {"errors": errors, "parameters": parameters, "residuals": traces, "ocv": pd.concat(points)}
    described = {"name": cell.name, "capacity_ah": cell.capacity_ah, "hysteresis": cell.hysteresis, "spreads": spreads}
    described |= {"soc_range": (thin.soc.min(), thin.soc.max()), "tau_range_s": circuit.tau_range_s, "notes": notes}
    destination.publish(tables, {"cell.yaml": cell_to_yaml(cell)}, fit=described)
    return Fit(cell, errors, parameters, notes)


def _read(key: str, source: LogSource) -> Log:
    try:
        return read_log(source)
    except InputError as error:
        hint = " For this file alone, write its entry as {path:FILE,KEY:VALUE}." if "log." in str(error) else ""
        raise InputError(f"{key}: {error}{hint}") from None


def _slow_test(key: str, source: LogSource) -> list[Log]:
    """Every part of the file, if it has several and none is named."""
    try:
        return [read_log(source)]
    except SeveralParts as several:
        return [_read(key, part) for part in several.sources]
    except InputError:
        return [_read(key, source)]


def _equilibrium(settings: Identification, dynamic: list[tuple[DynamicLog, Log]]) -> ocv.Equilibrium:
    logs = [log for j, source in enumerate(settings.ocv) for log in _slow_test(f"identify.ocv[{j}]", source)]
    if not logs:
        known = [(log, entry.initial_soc) for entry, log in dynamic if not isinstance(entry.initial_soc, str)]
        return ocv.from_rests(known, settings.capacity_ah)
    if stepped := [(log, 1.0) for log in logs if ocv.has_rest_points(log) and log.net_ah.max() > -log.net_ah.min()]:
        return ocv.from_rests(stepped, settings.capacity_ah)
    return ocv.from_slow_test(logs, settings.capacity_ah)


def _warn_if_start_is_doubtful(key: str, log: Samples, equilibrium: ocv.Equilibrium) -> None:
    expected, found = equilibrium.curve(float(log.soc[0]))[0], log.voltage_v[0]
    if abs(found - expected) > _VOLTAGE_DOUBT_V * (1 + abs(log.current_a[0]) / equilibrium.capacity_ah):
        message = f"{key} starts at {found:.3f} V, but SOC {log.soc[0]:.3g} suggests {expected:.3f} V."
        warnings.warn(f"{message} Check its initial_soc.", SocmcWarning, stacklevel=1)


def _start(settings: Identification, circuit: Circuit, logs: list[Samples], thin: Samples, rng: Any) -> Free:
    constant, found = circuit.constant(), pulses.find(logs, circuit)
    guess = first_guess(constant, thin)
    if settings.method == "swarm":
        guesses = [guess, pulses.tabled(found, constant, guess)] if found else [guess]
        return circuit.spread(search(constant, thin, guesses, rng))
    if not found:
        raise InputError("identify.method: no log has a steady pulse followed by 30 s of rest. Use method=swarm.")
    return pulses.tabled(found, circuit, guess)


def _compare(
    entries: dict[str, DynamicLog], fitted: list[str], samples: dict[str, Samples], predicted: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The error on each log, over all its samples; and the voltages, thinned for figures."""
    rows, traces = [], []
    for place, (key, log) in enumerate(samples.items()):
        error = (predicted[key] - log.voltage_v)[np.isfinite(log.voltage_v)]
        row = {"log": data.name_of(entries[key]), "role": "fit" if key in fitted else "validation"}
        sizes = {
            "rmse_v": np.sqrt(np.mean(error**2)),
            "max_abs_error_v": abs(error).max(),
            "mean_error_v": error.mean(),
        }
        rows.append(row | sizes | {"temperature_c": np.median(log.temperature_c)})
        columns = {"time_s": log.time_s, "soc": log.soc, "voltage_v": log.voltage_v, "predicted_v": predicted[key]}
        traces.append(pd.DataFrame({"log": place, **columns}).iloc[:: -(-len(log.soc) // _POINTS_STORED)])
    return pd.DataFrame(rows), pd.concat(traces)
