"""How a factor's values are spread. Random distributions are given by their quantile functions."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from os import PathLike

import numpy as np
import scipy  # It loads `special` only if that is used, which is slow.

from socmc.array_types import JsonObject
from socmc.cell.file import as_cell
from socmc.cell.spec import Cell
from socmc.errors import InputError, check_name, check_number, wrong_type
from socmc.scenarios.factors import FACTORS, Factor

_LEAST_SHARE = 1e-15
"""The quantile that stands for an end of a distribution without one."""
_END_SHARE = 0.1
"""`UniformWithEnds` draws each of its ends so often. A hundredth of the scenarios then lie on a given edge of two."""


def _check_value(factor: Factor, key: str, value: float) -> float:
    return check_number(f"uncertainty.{factor.name}.{key}", value, at_least=factor.valid[0], at_most=factor.valid[1])


@dataclass(frozen=True)
class Uniform:
    """A uniform distribution of a factor: every value from `low` to `high` is equally likely."""

    low: float
    """The lowest value, in the factor's unit."""
    high: float
    """The highest value, in the factor's unit. It must not be below `low`."""

    def check(self, factor: Factor) -> None:
        if _check_value(factor, "low", self.low) > _check_value(factor, "high", self.high):
            raise InputError(f"uncertainty.{factor.name}.low ({self.low:g}) must not exceed high ({self.high:g}).")

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        return self.low + (self.high - self.low) * u

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()} {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class LogUniform(Uniform):
    """A distribution of a factor whose logarithm is uniform. Use it for a range that spans several powers of ten.

    `low` must be above 0.
    """

    def check(self, factor: Factor) -> None:
        super().check(factor)
        check_number(f"uncertainty.{factor.name}.low", self.low, above=0)

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        return self.low * (self.high / self.low) ** u


@dataclass(frozen=True)
class UniformWithEnds(Uniform):
    """A uniform distribution that also tests the ends of its range, where estimators often fail.

    A tenth of the draws are exactly `low`, and a tenth are exactly `high`. The other draws are uniform between them.
    """

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        share = np.clip((u - _END_SHARE) / (1 - 2 * _END_SHARE), 0, 1)
        return np.clip(self.low * (1 - share) + self.high * share, self.low, self.high)

    def __str__(self) -> str:
        return f"uniform {self.low:g} to {self.high:g}, with its ends"


@dataclass(frozen=True)
class Normal:
    """A normal distribution of a factor. It is truncated to the values that are valid for the factor."""

    mean: float
    """The mean before truncation, in the factor's unit."""
    std: float
    """The standard deviation before truncation, in the factor's unit. It is at least 0."""

    def check(self, factor: Factor) -> None:
        _check_value(factor, "mean", self.mean)
        check_number(f"uncertainty.{factor.name}.std", self.std, at_least=0)

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        if self.std == 0:
            return np.full_like(u, self.mean)
        low, high = scipy.special.ndtr((np.array(factor.valid) - self.mean) / self.std)
        return np.clip(self.mean + self.std * scipy.special.ndtri(low + (high - low) * u), *factor.valid)

    def at_sigmas(self, sigmas: np.ndarray, factor: Factor) -> np.ndarray:
        return np.clip(self.mean + self.std * sigmas, *factor.valid)

    def __str__(self) -> str:
        return f"normal, mean {self.mean:g}, standard deviation {self.std:g}"


@dataclass(frozen=True)
class Correlated(Normal):
    """One of a fit's factors, drawn together with the others. A ratio, whose mean is 1, is normal in its logarithm."""

    correlations: tuple[tuple[str, float], ...]
    """Its correlation with each of the fit's factors."""

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        return self.at_sigmas(scipy.special.ndtri(u), factor)

    def at_sigmas(self, sigmas: np.ndarray, factor: Factor) -> np.ndarray:
        return self.mean * np.exp(self.std * sigmas) if self.mean else super().at_sigmas(sigmas, factor)

    def __str__(self) -> str:
        return f"from the fit, standard deviation {self.std:g}, correlated"


def correlate(uncertainty: Mapping[str, "Distribution"], shares: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Independent quantiles, with those of the `Correlated` factors mixed so that they have their correlations.

    The mixing matrix is the symmetric root, which leaves each factor nearest its own draw and favours no order.
    """
    joint = {name: dict(d.correlations) for name in shares if isinstance(d := uncertainty[name], Correlated)}
    if len(joint) < 2:
        return dict(shares)
    matrix = np.array([[row.get(other, 0.0) for other in joint] for row in joint.values()])
    variances, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    scores = root @ scipy.special.ndtri(np.clip([shares[name] for name in joint], _LEAST_SHARE, 1 - _LEAST_SHARE))
    return dict(shares) | dict(zip(joint, scipy.special.ndtr(scores).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)))


@dataclass(frozen=True)
class Grid:
    """A list of values that a factor takes in turn. With several grids, a study runs every combination of values."""

    points: tuple[float, ...]
    """The values, in the factor's unit. Give at least one."""

    def check(self, factor: Factor) -> None:
        if not isinstance(self.points, Sized):
            raise wrong_type(f"uncertainty.{factor.name}.points", self.points, "a list of values")
        if not len(self.points):
            raise InputError(f"uncertainty.{factor.name}.points is empty; give a count or a list of values.")
        for point in self.points:
            _check_value(factor, "points", point)

    def __str__(self) -> str:
        return "grid " + ", ".join(f"{point:g}" for point in self.points)


@dataclass(frozen=True)
class Fixed:
    """A factor that has the same value in every scenario."""

    value: float
    """The value, in the factor's unit."""

    def check(self, factor: Factor) -> None:
        _check_value(factor, "value", self.value)

    def quantile(self, u: np.ndarray, factor: Factor) -> np.ndarray:
        return np.full_like(u, self.value)

    def __str__(self) -> str:
        return f"fixed at {self.value:g}"


Distribution = Uniform | Normal | Grid | Fixed


def fitted(cell: Cell | str | PathLike[str], factor: str) -> Distribution:
    """Get the distribution that a cell's fit found for one factor. This is `dist=fitted` on the command line.

    Args:
        cell: A `Cell`, the name of a built-in cell, or the path of a `cell.yaml`.
        factor: The name of a factor in the cell's `uncertainty`, such as `r0_scale`. It can also be `model_error_v`, if
            the cell has a `model_error`. Any other name raises `InputError`.

    Returns:
        A distribution for a study's `uncertainty`. If the cell has a `correlation`, its factors are drawn with those
        correlations, and ratios are log-normal.
    """
    cell = as_cell("cell", cell)
    if factor == "model_error_v" and cell.model_error:
        return Fixed(cell.model_error.rms_v)
    spreads = dict(cell.uncertainty or ())
    if factor not in spreads:
        known = f"It has one for {', '.join(spreads)}" if spreads else "task=identify writes cells that do"
        raise InputError(f"uncertainty.{factor}.dist: cell '{cell.name}' states no uncertainty for this. {known}.")
    mean = 1.0 if factor.endswith("_scale") else 0.0
    if cell.correlation is None:
        return Normal(mean, spreads[factor])
    return Correlated(mean, spreads[factor], tuple(zip(spreads, cell.correlation[list(spreads).index(factor)])))


def fitted_factors(cell: Cell | str | PathLike[str]) -> dict[str, Distribution]:
    """Get the distributions of all the factors that a cell's fit left uncertain, and of its model error.

    This is `draw_from_fit=true` on the command line. A cell that states no uncertainty and no model error raises
    `InputError`.

    Args:
        cell: A `Cell`, the name of a built-in cell, or the path of a `cell.yaml`.

    Returns:
        The distribution of each factor, by its name. Pass this to `Study` as `uncertainty`.
    """
    cell = as_cell("cell", cell)
    names = [name for name, _ in cell.uncertainty or ()]
    if cell.model_error or not names:
        names.append("model_error_v")
    return {name: fitted(cell, check_name("cell.uncertainty", name, FACTORS)) for name in names}


def extremes(distribution: Distribution, factor: Factor) -> tuple[float, float]:
    """Two values that every draw lies between."""
    if isinstance(distribution, Grid):
        return min(distribution.points), max(distribution.points)
    low, high = distribution.quantile(np.array([_LEAST_SHARE, 1 - _LEAST_SHARE]), factor)
    return float(low), float(high)


def median(distribution: Distribution, factor: Factor) -> float:
    if isinstance(distribution, Grid):
        return float(np.median(distribution.points))
    return float(distribution.quantile(np.array([0.5]), factor)[0])


def described_factors(uncertainty: Mapping[str, Distribution]) -> list[JsonObject]:
    """What a report needs to know of each factor."""
    return [
        {
            "name": name,
            "unit": FACTORS[name].unit,
            "description": FACTORS[name].description,
            "dist": type(distribution).__name__.lower(),
            "text": str(distribution),
            "points": list(map(float, distribution.points)) if isinstance(distribution, Grid) else [],
        }
        for name, distribution in uncertainty.items()
    ]
