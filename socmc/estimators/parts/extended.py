"""What the extended Kalman filters share: recovery from a tangent that was taken at a wrong SOC."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import gains
from socmc.estimators.gain_fields import scalar_gain
from socmc.estimators.parts.kalman import KalmanFilter

_BEND_SOC = 0.02
"""Near empty and full, an OCV's slope changes by its own size within about this much SOC."""
_HARMLESS_SLOPE_RATIO = 5.0
"""A sample whose tangent is m times too steep outweighs about m^2 later samples. Up to this ratio, the later samples
undo its error within a minute."""
_PLATEAU_RISE = 0.05
"""From SOC 0.3 to 0.9, LFP's OCV rises by less than this share, and that of other chemistries by far more. On such a
plateau, a repeated correction only follows the model's error."""


def jump_gain(*, kw_only: bool = False) -> Scalar:
    """The field `q_jump`. This times the fourth power of SOC's correction is added to SOC's process noise."""
    return scalar_gain("Process noise of SOC per fourth power of a correction", kw_only=kw_only)


@gains
class ExtendedFilter(KalmanFilter):
    """The base of the EKFs. It allows for the error of linearising the OCV.

    A tangent misplaces a correction d of SOC by about d^2 / `_BEND_SOC`. The textbook filter ignores that. It trusts
    its first correction, and can stay wrong for ever. Here the square of that error is added to SOC's process noise, so
    the next samples repeat the correction from a better place. The term vanishes with the fourth power of d.
    """

    DEFAULT_Q_JUMP: ClassVar[float] = 1 / _BEND_SOC**2

    q_jump: Scalar = jump_gain(kw_only=True)
    """This gain helps the filter to recover from a wrong initial guess on a steep part of the OCV. After a correction d
    of SOC, `q_jump` times d⁴ is added to the process noise of SOC, up to the variance that the correction removed.

    None means 2,500 in `ekf`, and 40,000 in the filters that also estimate parameters. This default applies only if no
    other gain is set, the OCV's slope varies more than fivefold, and the OCV is not as flat as that of LFP. Otherwise
    None adds nothing, which gives the textbook filter.
    """

    def design(self, model: Model) -> Self:
        has_no_gain_set = not jax.tree.leaves(self)
        q_jump = self.DEFAULT_Q_JUMP if has_no_gain_set and _needs_repeats(model) else self.q_jump
        designed = super().design(model)
        return replace(designed, q_jump=None if q_jump is None else check_number("q_jump", q_jump, at_least=0))

    def process_noise(self, correction: Vector, removed: Scalar) -> Vector:
        """Q's diagonal, given the variance of SOC that this correction `removed`.

        A correction gives back at most that much. With more, measurement noise alone would keep the variance high.
        """
        if self.q_jump is None:
            return self.q
        return (self.q[0] + jump_variance(self.q_jump, correction[0], removed), *self.q[1:])


def _needs_repeats(model: Model) -> bool:
    """Whether the OCV's slope varies so much that a first correction must be repeated."""
    slopes = [float(model.ocv(soc)[1]) for soc in np.linspace(0, 1, 201).tolist()]
    has_plateau = model.ocv(0.9)[0] < (1 + _PLATEAU_RISE) * model.ocv(0.3)[0]
    return not has_plateau and max(slopes) > _HARMLESS_SLOPE_RATIO * min(slopes)


def jump_variance(q_jump: Scalar, correction: Scalar, most: Scalar) -> Scalar:
    """The process noise that a correction of SOC adds, limited to `most`."""
    misplaced = q_jump * correction**4
    return jnp.where(misplaced < most, misplaced, most)
