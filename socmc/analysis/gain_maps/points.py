"""The sets of gains that a map runs: its grid, the study's own gains, and a line through those along each axis."""

import itertools
import warnings
from collections.abc import Sequence
from functools import cache

import jax
import numpy as np
import pandas as pd

from socmc.analysis.gain_maps.axes import CheckedAxis
from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimator, named_gains, with_numbers
from socmc.estimators.design.stability import fastest_growth
from socmc.estimators.designing import designed_unchecked


class MapPoints:
    """`own` is the study's designed estimator. The gains that have no axis keep its values, as they do in tuning."""

    values: np.ndarray
    """The gains that have an axis, indexed [point, axis]. The grid comes first, and the study's own gains next."""

    def __init__(self, own: Estimator, model: Model, axes: Sequence[CheckedAxis]) -> None:
        self._own = own
        self._model = model
        self._axes = axes
        self._own_gains = named_gains(own)
        own_values = [self._own_gains[axis.name] for axis in axes]
        grid = list(itertools.product(*(axis.values for axis in axes)))
        self.grid_size = len(grid)
        lines = [
            [*own_values[:index], value, *own_values[index + 1 :]]
            for index, axis in enumerate(axes if len(axes) > 1 else ())  # One axis is its own line.
            for value in axis.values
        ]
        self.values = np.array([*grid, own_values, *lines])
        self._estimators = list(map(self._estimator_at, self.values))

    def __len__(self) -> int:
        return len(self.values)

    def _estimator_at(self, values: np.ndarray) -> Estimator:
        """`design` checks the gains, and a user's may work others out from them."""
        changed = {axis.name: float(value) for axis, value in zip(self._axes, values)}
        where = ", ".join(f"{name}={value:g}" for name, value in changed.items())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # A map is meant to have poor gains too.
                numbers = (self._own_gains | changed).values()
                designed = designed_unchecked(with_numbers(self._own, numbers, np), self._model)
        except InputError as error:
            raise InputError(f"gain_map.axes: {self._axes[0].label} refuses {where}: {error}") from None
        if jax.tree.structure(designed) != jax.tree.structure(self._own):  # type: ignore[operator]
            raise InputError(
                f"gain_map.axes: at {where}, design changes a static field, and one program cannot run that."
            )
        return designed

    def varied_gains(self) -> pd.DataFrame:
        """A row for each point, and a column for each gain that is not the study's own at every point."""
        gains = pd.DataFrame(map(named_gains, self._estimators))
        return gains.loc[:, (gains != pd.Series(self._own_gains)).any()]

    def stability(self) -> list[bool | None]:
        """Whether each point's gains are stable. It is None where they cannot be checked."""

        @cache
        def is_stable(point: int, quick: bool) -> bool | None:
            growth = fastest_growth(self._estimators[point], self._model, quick=quick)
            return None if growth is None else not growth.is_unstable

        found = [is_stable(self.grid_size, False)] * len(self)
        if found[0] is None and is_stable(0, True) is None:  # Each further try would trace the step again.
            return found
        for points in self._grid_and_lines():
            verdicts = np.array([is_stable(point, True) for point in points.flat], object).reshape(points.shape)
            doubtful = _corners(points.shape)
            while True:  # The full check is slow. So it follows the border between the verdicts, until that stays.
                doubtful = doubtful | _at_a_border(verdicts)
                before = verdicts.copy()
                verdicts[doubtful] = [is_stable(point, False) for point in points[doubtful]]
                if np.array_equal(verdicts, before):
                    break
            for point, verdict in zip(points.flat, verdicts.flat):
                found[point] = verdict
        return found

    def _grid_and_lines(self) -> list[np.ndarray]:
        shape = [len(axis.values) for axis in self._axes]
        lines = np.split(np.arange(self.grid_size + 1, len(self)), np.cumsum(shape)[:-1])
        return [np.arange(self.grid_size).reshape(shape), *(line for line in lines if line.size)]


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    is_corner = np.zeros(shape, bool)
    is_corner[np.ix_(*[[0, -1]] * len(shape))] = True
    return is_corner


def _at_a_border(verdicts: np.ndarray) -> np.ndarray:
    """Whether a neighbour along any axis has another verdict."""
    found = np.zeros(verdicts.shape, bool)
    for axis in range(verdicts.ndim):
        along, marks = np.moveaxis(verdicts, axis, 0), np.moveaxis(found, axis, 0)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return found
