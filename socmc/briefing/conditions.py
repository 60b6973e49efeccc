"""What was run, in a line for each topic."""

import dataclasses

import numpy as np

from socmc.estimators.base import Estimator
from socmc.estimators.parts.origin import origin_of
from socmc.foreign.base import Foreign
from socmc.provenance import plain
from socmc.scenarios.distributions import Fixed, Grid, Uniform
from socmc.study import Study
from socmc.wording import listed, seconds, span

_CHANGES_TEMPERATURE = ("temperature_ramp_c", "temperature_step_c", "self_heating_c_per_w")


def conditions(study: Study) -> dict[str, str]:
    lines = {"Cell": _cell(study), "Load": load_text(study), "Temperature": _temperature(study)}
    if study.recording:
        lines["Reference SOC"] = study.recording.origin
    lines |= {"Start": _start(study), "Gains": _gains(study)}
    if study.foreign:
        lines["Own code"] = "; ".join(f"{label} is {ready.name}" for label, ready in study.foreign.items())
    if study.guard:
        lines["Guard"] = guard_text(study)
    return lines | {"Factors": ", ".join(study.uncertainty) or "none"}


def guard_text(study: Study) -> str:
    if not study.limits:
        return "off, unlike in exported C"
    units = ("V", "A", "°C")[: 2 + study.senses_temperature]
    return f"lets through {listed(f'{span(*ends, digits=6)} {unit}' for ends, unit in zip(study.limits, units))}"


def _cell(study: Study) -> str:
    changes = [f"model.{key}={getattr(value, 'name', value)}" for key, value in study.model.changes().items()]
    model = f"; the estimators get {', '.join(changes)}" if changes else ""
    return f"{study.cell.name}, {study.cell.capacity_ah:g} Ah{model}"


def load_text(study: Study) -> str:
    c_rate = study.load / study.cell.capacity_ah
    rates = f"peak {abs(c_rate).max():.3g} C, mean {round(c_rate.mean(), 3) + 0.0:.2g} C"
    if "load_scale" in study.uncertainty:
        rates += f", times {_values(study, 'load_scale')}"
    length = f"{seconds(study.samples * study.period_s)} s in steps of {study.period_s:g} s"
    return f"{study.load_name}, {rates}, {length}"


def _values(study: Study, name: str, scale: float = 1.0, unit: str = "") -> str:
    """Of a factor, or of the plain key that it would override."""
    distribution = study.uncertainty.get(name) or Fixed(study.constants[name])
    if isinstance(distribution, Fixed):
        return f"{scale * distribution.value:.4g}{unit}"
    if isinstance(distribution, Uniform):
        return f"{span(scale * distribution.low, scale * distribution.high)}{unit}"
    if isinstance(distribution, Grid):
        return f"{span(scale * min(distribution.points), scale * max(distribution.points))}{unit}"
    return f"{scale * distribution.mean:.4g} ± {scale * distribution.std:.2g}{unit}"


def _temperature(study: Study) -> str:
    recording, text = study.recording or study.predicted, _values(study, "temperature_c", unit=" °C")
    if recording and recording.logged_c is not None:
        text = f"{span(round(np.min(recording.logged_c)), round(np.max(recording.logged_c)))} °C, as logged"
    elif recording:
        text = f"not logged; {text} is assumed"
    if changes := [name for name in _CHANGES_TEMPERATURE if name in study.uncertainty]:
        text += f", changed by {listed(changes)}"
    if not study.cell.varies_with_temperature:
        return f"{text}; the cell's model does not depend on it"
    if "model_temperature_c" in {*study.uncertainty, *study.constants}:
        text += f"; the model assumes {_values(study, 'model_temperature_c', unit=' °C')}"
    return text


def _start(study: Study) -> str:
    guess = f"guess {_values(study, 'initial_guess', 100, '%')}"
    if not study.recording:
        return f"true SOC {_values(study, 'initial_soc', 100, '%')}, {guess}"
    places = {"join_soc": "at SOC {}", "join_share": "{} into the log"}
    joins = [text.format(_values(study, name, 100, "%")) for name, text in places.items() if name in study.uncertainty]
    return f"joins {listed(joins, 'or') if joins else 'at the first sample'}, {guess}"


def _gains(study: Study) -> str:
    groups: dict[str, list[str]] = {}
    for label, estimator in study.estimators.items():
        groups.setdefault(_origin_text(estimator), []).append(label)
    return "; ".join(f"{text} for {listed(labels)}" for text, labels in groups.items())


def _origin_text(estimator: Estimator) -> str:
    if origin := origin_of(estimator):
        return origin.text
    if isinstance(estimator, Foreign):
        return "parameters set" if estimator.parameters else "its own"
    fields = dataclasses.fields(estimator)  # type: ignore[arg-type]
    changed = [field.name for field in fields if plain(getattr(estimator, field.name)) != plain(field.default)]
    return f"{', '.join(changed)} set" if changed else "default"
