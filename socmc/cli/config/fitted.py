"""`draw_from_fit`: adding to a config all that the cell's fit does not know."""

import warnings

import numpy as np

from socmc.cli.config.build import Config, build_cell
from socmc.cli.config.groups import factor_node
from socmc.errors import InputError, SocmcWarning, check_flag
from socmc.identify.inputs.samples import SAME_TEMPERATURE_C
from socmc.scenarios.distributions import fitted_factors
from socmc.scenarios.factors import TRUE_CELL_FACTORS
from socmc.study import Study
from socmc.study.plan import Situation

_PRESETS_PAIR = ("r1_scale", "c1_scale")
"""`fitted_cell` lists these, which a cell with no pair lacks."""


def draw_from_fit(config: Config, typed: list[str], replay: bool) -> None:
    """Edit `config` in place. Factors that it already has keep their settings."""
    if not check_flag("draw_from_fit", config["draw_from_fit"]):
        return
    cell, factors = build_cell(config), config["uncertainty"]
    if cell.correlation is None:  # Drawn independently, all the factors together would overstate the uncertainty.
        message = f"draw_from_fit: cell '{cell.name}' has no correlation matrix of its fitted parameters"
        if "draw_from_fit" in typed:
            raise InputError(f"{message}. Fit it again with task=identify.")
        warnings.warn(
            f"{message}, so only the listed factors are drawn. To draw all of them, fit the cell again with "
            "task=identify.",
            SocmcWarning,
            1,
        )
        return
    # A list of factors on the command line replaces a preset's.
    if "uncertainty" not in typed or "draw_from_fit" in typed:
        known = [name for name in fitted_factors(cell) if not (replay and name in TRUE_CELL_FACTORS)]
        for name in known:
            factors.setdefault(name, factor_node(name) | {"dist": "fitted"})
        for name in set(factors) - set(known) - _typed_factors(typed):
            if name in _PRESETS_PAIR and factors[name]["dist"] == "fitted":
                del factors[name]

    profile = config["profile"]
    if profile.get("name") == "log" and profile.get("keep_amperes") is True and profile.get("as_logged") is None:
        profile["as_logged"] = True
    # A replay has the log's own current, without the preset's bias.
    presets_bias = "uncertainty" not in typed and factors.get("current_bias_a") == factor_node("current_bias_a")
    if profile.get("as_logged") is True and presets_bias and "current_bias_a" not in _typed_factors(typed):
        del factors["current_bias_a"]


def _typed_factors(typed: list[str]) -> set[str]:
    return {key.split(".")[1] for key in typed if key.startswith("uncertainty.")}


def check_temperature(study: Study, typed: list[str]) -> None:
    """A prediction follows the log's temperature, so one that was typed must not pass for having been simulated."""
    logged_c = study.plan.situation.plant.logged_c
    if logged_c is None or "temperature_c" not in typed:
        return
    where = f"the log is at {np.min(logged_c):.0f} to {np.max(logged_c):.0f} °C"
    if np.min(abs(logged_c - study.temperature_c)) > SAME_TEMPERATURE_C:
        raise InputError(
            f"temperature_c is {study.temperature_c:g}, but {where}. Drop it, or set profile.as_logged=false."
        )
    warnings.warn(
        f"temperature_c is used only to design the gains, as in a replay: {where}.", SocmcWarning, stacklevel=1
    )


def prediction_of(situation: Situation) -> str:
    """What a sweep with `profile.as_logged` takes from its log."""
    constants = situation.sampling.constants
    start = f"from SOC {constants['initial_soc']:.3g}"
    temperature = f"at {constants['temperature_c']:g} °C" if situation.plant.logged_c is None else "at its temperature"
    bias = "with" if "current_bias_a" in situation.sampling.uncertainty else "without"
    return f"Predicting a replay of {situation.name}: {start}, {temperature}, {bias} current bias."
