"""The observer whose gain grows with the voltage error (paper A)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_number
from socmc.estimators.base import gains, static
from socmc.estimators.design.linear import default_soc_gain
from socmc.estimators.design.linearised import ocv_slopes
from socmc.estimators.gain_fields import GainVector, per_pair_gain, scalar_gain
from socmc.estimators.luenberger import Luenberger
from socmc.estimators.parts.observer import Observer

MATCHING_ERROR_V = 0.02
"""At this error the default gain equals the Luenberger observer's."""


class GainBounds(NamedTuple):
    """Paper A's conditions on the RC gains for errors up to 1 V: g1 < `g1`, and g2 < `g2` - `g2_per_g1` g1."""

    g1: float
    g2: float
    g2_per_g1: float


def gain_bounds(model: Model, soc: float = 0.5) -> GainBounds:
    """Paper A's bounds for a cell with two RC pairs, with its parameters at this SOC."""
    if model.pairs != 2:
        raise InputError(
            f"cell: the adaptive-gain paper's bounds are for two RC pairs, and this cell has {model.pairs}."
        )
    first, second = (-math.log1p(-float(leak)) / model.dt_s for leak in model.parameters(soc).leak)
    return GainBounds(first, second, second / first)


@gains
class AdaptiveGain(Observer):
    """An observer whose gain grows with the voltage error.

    dx/dt = f(x, I) + G |e| e, where f is the cell model and e is the measured minus the predicted voltage.
    """

    # The paper leaves its time unit open. Read as per sample at its 10 Hz, the gains are ten times these per second.
    PAPERS = {
        "A": {"soc_gain": 0.005, "rc_gain": 0.001},
        "A_lfp": {"soc_gain": 0.004, "rc_gain": 0.001},
        "A_per_sample": {"soc_gain": 0.05, "rc_gain": 0.01},
        "A_lfp_per_sample": {"soc_gain": 0.04, "rc_gain": 0.01},
    }

    soc_gain: Scalar = scalar_gain("Correction of SOC by the squared error", "1/(V² s)")
    """The entry of G for SOC, which the adaptive-gain paper calls g3. With None, the observer has the default gain of
    `luenberger` at a voltage error of 20 mV."""
    rc_gain: GainVector = per_pair_gain("Correction of {} by the squared error", "1/(V s)", default=0.0)
    """The entries of G for the RC voltages, which the adaptive-gain paper calls g1 and g2. Give one number for all RC
    pairs, or a list with one for each."""
    error_limit_v: Scalar = static(None)
    """The voltage error at which the gain stops growing, in volts. Stability is checked at this error. None means the
    paper's 1 V, or less if the designed `soc_gain` would overshoot."""

    def design_unchecked(self, model: Model) -> Self:
        soc_gain = self.soc_gain
        limit = 1.0
        if soc_gain is None:
            soc_gain = default_soc_gain(model) / MATCHING_ERROR_V
            limit = min(limit, 1 / (model.dt_s * soc_gain * ocv_slopes(model).high))
        rc_gain = self.rc_gain if isinstance(self.rc_gain, tuple | list) else (self.rc_gain,) * model.pairs
        if len(rc_gain) != model.pairs:
            raise InputError(f"rc_gain must be one number, or a list of {model.pairs}; not {self.rc_gain!r}.")
        limit = check_number("error_limit_v", limit if self.error_limit_v is None else self.error_limit_v, above=0)
        return replace(
            self,
            soc_gain=check_number("soc_gain", soc_gain),
            rc_gain=tuple(check_number("rc_gain", gain) for gain in rc_gain),
            error_limit_v=limit,
        )

    def signed_gains(self, model: Model) -> Mapping[str, float]:
        return {f"rc_gain.{j}": 0.01 for j in range(model.pairs)}

    def _gain(self, model: Model, factor: Scalar) -> Vector:
        """G times `factor`."""
        return scale(factor, model.states.vector(soc=self.soc_gain, rc=tuple(self.rc_gain)))

    def at_highest_gain(self, model: Model) -> Luenberger:
        """The linear observer that this one is for errors beyond `error_limit_v`."""
        return Luenberger(gain=self._gain(model, self.error_limit_v))

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        return self._gain(model, jnp.minimum(abs(error), self.error_limit_v) * error), memory
