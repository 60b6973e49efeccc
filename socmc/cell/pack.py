"""Cells in series: the keys under `pack.`, and what a pack's SOC is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from socmc.array_types import Scalar
from socmc.errors import InputError, as_list, check_count, check_name, check_number

METHODS = ("mean", "each", "bar_delta")
SCORES = ("usable", "min", "mean")
MOST_CELLS = 512
"""A 1,500 V string of LFP has about 420 cells."""
LEAST_WINDOW = 1e-3
"""The least usable capacity of a pack, as a share of one cell's capacity. If the cells' SOCs are so far apart that less
is usable, the usable SOC is divided by this, since the true ratio would mean nothing."""


@dataclass(frozen=True, kw_only=True)
class Pack:
    """The keys under `pack.`, for a string of cells in series. Cells in parallel count as one larger cell."""

    series: int = 1
    method: str | Sequence[str] = "mean"
    """One of `METHODS`. With a list, each estimator runs once for each, as `<label>_<method>`."""
    score: str = "usable"
    """One of `SCORES`: which SOC counts as the SOC of the pack."""
    balancing_a: float = 0.0
    """The current that is bled from each cell that is `balancing_above_v` above the lowest cell.

    Balancing acts only while the BMS is awake and the pack is not discharging."""
    balancing_above_v: float = 0.01
    delta_every: int = 1
    """Under `bar_delta`, the cells take turns, so that each cell's filter runs once in this many samples."""
    delta_soc: float = 0.05
    delta_voltage_v: float = 0.002
    delta_resistance: float = 0.05
    delta_capacity: float = 0.03
    """These four are the standard deviations between cells that `bar_delta` expects. The last two are relative."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", check_count("pack.series", self.series, at_most=MOST_CELLS))
        object.__setattr__(self, "delta_every", check_count("pack.delta_every", self.delta_every, at_most=100_000))
        methods = tuple(check_name("pack.method", method, METHODS) for method in as_list(self.method))
        if not methods or len(set(methods)) < len(methods):
            raise InputError(f"pack.method must name each of its methods once, out of: {', '.join(METHODS)}.")
        object.__setattr__(self, "method", methods if len(methods) > 1 else methods[0])
        check_name("pack.score", self.score, SCORES)
        for key in ("balancing_a", "balancing_above_v"):
            check_number(f"pack.{key}", getattr(self, key), at_least=0)
        for key in ("delta_soc", "delta_voltage_v", "delta_resistance", "delta_capacity"):
            check_number(f"pack.{key}", getattr(self, key), above=0, at_most=1)

    @property
    def methods(self) -> list[str]:
        return as_list(self.method)

    def labels_for(self, label: str) -> list[str]:
        """The labels under which an estimator runs, one for each method. A label that ends in a method is kept."""
        if len(self.methods) == 1 or label.endswith(tuple(f"_{method}" for method in self.methods)):
            return [label]
        return [f"{label}_{method}" for method in self.methods]

    def method_of(self, label: str) -> str:
        """The method of an estimator whose label came from `labels_for`."""
        return next(method for method in self.methods if len(self.methods) == 1 or label.endswith(f"_{method}"))


class PackCharge(NamedTuple):
    """The charge in a pack, worked out from its cells' SOCs z and relative capacities Q."""

    least_soc: Scalar
    mean_soc: Scalar
    to_empty: Scalar
    """min(Q z): the charge that can be taken out before the first cell is empty."""
    to_full: Scalar
    """min(Q (1 - z)): the charge that can be put in before the first cell is full."""

    def scored(self, score: str) -> Scalar:
        """The SOC of the pack, by one of `SCORES`."""
        if score == "usable":
            return self.to_empty / jnp.maximum(self.to_empty + self.to_full, LEAST_WINDOW)
        return self.least_soc if score == "min" else self.mean_soc
