"""Each estimator's colour, marker and dashes."""

import itertools
from collections.abc import Sequence
from typing import Any

# From the colour-blind-safe sets of Okabe and Ito and of Paul Tol. So many cannot all be told apart by colour alone,
# so lines also differ in marker and dashes.
_COLOURS = {
    "ekf": "#0072b2",
    "luenberger": "#d55e00",
    "aesmo": "#009e73",
    "ukf": "#cc79a7",
    "pid": "#e69f00",
    "robust_ekf": "#56b4e9",
    "pi": "#882255",
    "coulomb": "#666666",
    "smo": "#999933",
    "srckf": "#332288",
    "adaptive_gain": "#44aa99",
    "asmo": "#cc6677",
    "aukf": "#117733",
    "joint_ekf": "#aa4499",
    "two_stage_ekf": "#997700",
    "enhanced_ekf": "#6699cc",
    "bank_ekf": "#000000",
    "particle": "#ee3377",
    "coulomb_ocv": "#994455",
}
_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", ":", "-.")


def colour(index: int) -> str:
    """For series that are not estimators."""
    return list(_COLOURS.values())[index % len(_COLOURS)]


def _slots(labels: Sequence[str]) -> dict[str, int]:
    """A built-in estimator has the same slot in every report. Other labels take those that are left."""
    names = list(_COLOURS)
    free = (slot for slot in itertools.count() if slot >= len(names) or names[slot] not in labels)
    return {label: names.index(label) if label in names else next(free) for label in labels}


def colours(labels: Sequence[str]) -> dict[str, str]:
    """The colour of each of a run's estimators."""
    return {label: colour(slot) for label, slot in _slots(labels).items()}


def line(label: str, labels: Sequence[str]) -> dict[str, Any]:
    """An estimator's colour, marker and dashes, for panels that several share."""
    slot = _slots(labels)[label]
    dashes = _DASHES[slot // len(_MARKERS) % len(_DASHES)]
    return {"color": colour(slot), "marker": _MARKERS[slot % len(_MARKERS)], "linestyle": dashes}
