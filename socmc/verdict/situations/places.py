"""The quantities that say where a scenario lies, and the words for a box over them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.verdict.situations.boxes import Bounds, Quantity

_GUESS_QUANTITIES = ("guess_error", "guess_too_high", "guess_too_low")
_LEAST_GUESS_ERROR = 1e-6
_GUESS_EDGES = np.array([_LEAST_GUESS_ERROR, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7])
_MOST_EDGES = 20
_ROUND_STEPS = (1, 2, 5, 10)
_UNDER_OR_OVER = ("under {}", "over {}", "{} to {}")
_BELOW_OR_ABOVE = ("below {}", "above {}", "between {} and {}")
"""For an upper limit, a lower one, and both."""
_WORDS = {
    "temperature_c": ("{} °C", _BELOW_OR_ABOVE, 1),
    "initial_soc": ("from {}% SOC", _UNDER_OR_OVER, 100),
    "guess_error": ("with a guess {} points off", _UNDER_OR_OVER, 100),
    "guess_too_high": ("with a guess {} points too high", _UNDER_OR_OVER, 100),
    "guess_too_low": ("with a guess {} points too low", _UNDER_OR_OVER, 100),
    "initial_guess": ("with a guess of {}%", _UNDER_OR_OVER, 100),
    "soh": ("at a state of health of {}%", _UNDER_OR_OVER, 100),
    "load_scale": ("at {}% of the highest rate", _UNDER_OR_OVER, 100),
}
"""The phrase, the words for its limits, and the number that the quantity is multiplied by. In a sentence's order."""
_AT_THE_RIGHT_GUESS = {
    "guess_error": ("with the right guess", "with a wrong guess"),
    "guess_too_high": ("with a guess that is not too high", "with a guess that is too high"),
    "guess_too_low": ("with a guess that is not too low", "with a guess that is too low"),
}


def quantities_in(rows: pd.DataFrame, factors: Sequence[JsonObject]) -> dict[str, Quantity]:
    """The factors that vary among these rows, and the error of the guess. A fit's factors say nothing to a reader."""
    names = dict.fromkeys(factor["name"] for factor in factors if factor["dist"] != "correlated")
    quantities = {}
    if {"initial_guess", "initial_soc"} <= names.keys():
        error = (rows["initial_guess"] - rows["initial_soc"]).to_numpy()
        for name, values in zip(_GUESS_QUANTITIES, (abs(error), error, -error)):
            quantities[name] = Quantity(values, _GUESS_EDGES)
    for name in names:
        values = rows[name].to_numpy(float, na_value=np.nan)
        if np.ptp(values) > 0:
            quantities[name] = Quantity(values, round_edges(values.min(), values.max()))
    return quantities


def round_edges(low: float, high: float, most: int = _MOST_EDGES) -> np.ndarray:
    """At most so many round values, evenly spaced, that lie strictly between these two."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * digit for digit in _ROUND_STEPS if (high - low) / (decade * digit) <= most + 1e-9)
    edges = np.array(
        [float(f"{step * count:.12g}") for count in range(math.floor(low / step), math.ceil(high / step) + 1)]
    )
    return edges[(edges > low) & (edges < high)]


def has_right_guess(rows: pd.DataFrame) -> np.ndarray:
    return (rows["initial_guess"] - rows["initial_soc"]).abs().to_numpy() < _LEAST_GUESS_ERROR


def box_text(limits: Mapping[str, Bounds]) -> str:
    """Such as "below 5 °C from under 35% SOC"."""
    order = [*_WORDS, *limits]
    return " ".join(_limit_text(name, limits[name]) for name in sorted(limits, key=order.index))


def _limit_text(name: str, interval: Bounds) -> str:
    ends = [end for end in interval if math.isfinite(end)]
    form = 2 if len(ends) == 2 else int(math.isfinite(interval.low))
    if name in _AT_THE_RIGHT_GUESS and ends == [_LEAST_GUESS_ERROR]:
        return _AT_THE_RIGHT_GUESS[name][form]
    phrase, limits, scale = _WORDS.get(name, (f"with {name} {{}}", _BELOW_OR_ABOVE, 1))
    shown = (round(scale * end) if name in _GUESS_QUANTITIES else scale * end for end in ends)
    return phrase.format(limits[form].format(*(f"{value + 0.0:g}" for value in shown)))
