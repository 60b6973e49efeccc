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
    """A pack of cells in series. The fields are the config keys under `pack.`."""

    series: int = 1
    """The number of cells in series, from 1 to 512. Cells in parallel count as one larger cell."""
    method: str | Sequence[str] = "mean"
    """How an estimator runs on the pack. `mean` runs one estimator on the mean cell voltage. `each` runs one estimator
    for each cell. `bar_delta` runs one on the mean voltage, and a small Kalman filter for each cell's difference in
    SOC. With a list of methods, each estimator runs once with each method, under the label `<label>_<method>`."""
    score: str = "usable"
    """Which SOC counts as the pack's SOC. `usable` is the charge that can still be drawn, as a fraction of the charge
    between the pack's empty and full. `min` is the lowest SOC of the cells, and `mean` is their mean SOC."""
    balancing_a: float = 0.0
    """The passive balancing current, in amperes. It is drawn from each cell that is `balancing_above_v` above the
    lowest cell, while the BMS is awake and the pack is not discharging. No sensor measures it. 0 means no balancing."""
    balancing_above_v: float = 0.01
    """A cell is balanced if its voltage is this far above the lowest cell's voltage, in volts."""
    delta_every: int = 1
    """For `bar_delta`: each cell's filter runs once in this many samples, and the cells take turns. A larger number
    needs fewer operations. The range is 1 to 100,000."""
    delta_soc: float = 0.05
    """For `bar_delta`: the standard deviation of SOC between cells that the filters expect, as a fraction. It is above
    0 and at most 1. Tuning does not change it."""
    delta_voltage_v: float = 0.002
    """For `bar_delta`: the standard deviation of the voltage between cells that the filters treat as noise, in volts.
    It is above 0 and at most 1. Tuning does not change it."""
    delta_resistance: float = 0.05
    """For `bar_delta`: the standard deviation of resistance between cells that the filters expect, as a fraction of the
    resistance. It is above 0 and at most 1. Tuning does not change it."""
    delta_capacity: float = 0.03
    """For `bar_delta`: the standard deviation of capacity between cells that the filters expect, as a fraction of the
    capacity. It is above 0 and at most 1. Tuning does not change it."""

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
        """The field `method` as a list, even if there is only one method."""
        return as_list(self.method)

    def labels_for(self, label: str) -> list[str]:
        """List the labels under which one estimator appears in the results.

        Args:
            label: The estimator's label in the study, such as `ekf`.

        Returns:
            One label for each method, such as `ekf_mean`. The label is returned unchanged if there is only one method,
            or if it already ends in one of the methods.
        """
        if len(self.methods) == 1 or label.endswith(tuple(f"_{method}" for method in self.methods)):
            return [label]
        return [f"{label}_{method}" for method in self.methods]

    def method_of(self, label: str) -> str:
        """Find the method with which an estimator runs.

        Args:
            label: One of the labels that `labels_for` returned.

        Returns:
            The name of the method.
        """
        return next(method for method in self.methods if len(self.methods) == 1 or label.endswith(f"_{method}"))


class PackCharge(NamedTuple):
    """The charge in a pack, worked out from its cells' SOCs z and relative capacities Q."""

    least_soc: Scalar
    mean_soc: Scalar
    to_empty: Scalar
    """min(Q z): the charge that can be taken out before the first cell is empty."""
    to_full: Scalar
    """min(Q (1 - z)): the charge that can be put in before the first cell is full."""

    @classmethod
    def of_equal_cells(cls, least: Scalar, mean: Scalar, most: Scalar) -> "PackCharge":
        """From the SOCs of cells that have one capacity, as an estimator takes them to have."""
        return cls(least, mean, to_empty=least, to_full=1 - most)

    def scored(self, score: str) -> Scalar:
        """The SOC of the pack, by one of `SCORES`."""
        if score == "usable":
            return self.to_empty / jnp.maximum(self.to_empty + self.to_full, LEAST_WINDOW)
        return self.least_soc if score == "min" else self.mean_soc
