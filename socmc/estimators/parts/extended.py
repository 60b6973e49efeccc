"""What the extended Kalman filters share: recovery from a tangent that was taken at a wrong SOC."""

from dataclasses import field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import gains
from socmc.estimators.parts.kalman import KalmanFilter

_BEND_SOC = 0.02
"""Near empty and full, an OCV's slope changes by its own size within about this much SOC."""
_HARMLESS_SLOPE_RATIO = 5.0
"""A tangent that is m times too steep outweighs about m^2 later samples. Up to here they undo it within a minute."""
_PLATEAU_RISE = 0.05
"""From SOC 0.3 to 0.9, LFP's OCV rises by under this share, and other chemistries' by well over. On such a plateau a
repeated correction only chases the model's error."""


@gains
class ExtendedFilter(KalmanFilter):
    """A tangent misplaces a correction d of SOC by about d^2 / `_BEND_SOC`, which the textbook filter ignores.

    It then trusts its first correction, and can stay wrong for good. Here that error joins SOC's process noise, so the
    next samples repeat the correction from a better place. It fades with the fourth power of d.
    """

    DEFAULT_Q_JUMP: ClassVar[float] = 1 / _BEND_SOC**2

    q_jump: Any = field(default=None, kw_only=True)
    """Adds this times d^4 to SOC's `q`. It has a default only while no gain is set, so given gains mean the textbook's
    filter; and only on an OCV whose shape calls for it."""

    def design(self, model: Model) -> Self:
        is_default = not jax.tree.leaves(self)
        q_jump = self.DEFAULT_Q_JUMP if is_default and _needs_repeats(model) else self.q_jump
        designed = super().design(model)
        return replace(designed, q_jump=None if q_jump is None else check_number("q_jump", q_jump, at_least=0))

    def process_noise(self, correction: Vector, removed: Scalar) -> Vector:
        """Q's diagonal, given the variance of SOC that this correction `removed`.

        A correction gives back at most that much. Were more allowed, noise would keep itself up.
        """
        if self.q_jump is None:
            return self.q
        return (self.q[0] + jump_variance(self.q_jump, correction[0], removed), *self.q[1:])


def _needs_repeats(model: Model) -> bool:
    slopes = [float(model.ocv(soc)[1]) for soc in np.linspace(0, 1, 201).tolist()]
    has_plateau = model.ocv(0.9)[0] < (1 + _PLATEAU_RISE) * model.ocv(0.3)[0]
    return not has_plateau and max(slopes) > _HARMLESS_SLOPE_RATIO * min(slopes)


def jump_variance(q_jump: Scalar, correction: Scalar, most: Scalar) -> Scalar:
    misplaced = q_jump * correction**4
    return jnp.where(misplaced < most, misplaced, most)
