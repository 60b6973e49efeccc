"""Whether an estimator's gains are stable, from the eigenvalues of its linearised step. One rule holds for all."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.estimators.base import Estimator
from socmc.estimators.design.linearised import slopes_on_grid
from socmc.estimators.design.linearised_step import SOCS_PER_CALL, jacobians
from socmc.estimators.parts.structure import is_built_in
from socmc.support.caveat import Caveat, CaveatWarning, Code

LARGEST_STABLE_RADIUS = 1 + 1e-6
"""An error that neither grows nor decays has an eigenvalue of 1. Where two such meet, rounding adds about 1e-7."""
_WARM_UP_STEPS = 2000
"""At a step of 1 s, this is several time constants of a usual Kalman filter."""
_LONG_WARM_UP_STEPS = 20_000
"""With extreme settings, a filter's gain takes this long to settle. Until then, one step can seem to be unstable."""
_QUICK_WARM_UP_STEPS = 100
"""A fixed gain needs no warm-up, and a filter's gain has lost its large first values by then."""


class FastestGrowth(NamedTuple):
    """The eigenvalue of the largest magnitude over all SOCs, and where it is."""

    eigenvalue: complex
    soc: float

    @property
    def is_unstable(self) -> bool:
        return abs(self.eigenvalue) > LARGEST_STABLE_RADIUS


def step_eigenvalues(estimator: Estimator, model: Model, socs: Sequence[float]) -> dict[float, np.ndarray]:
    """The eigenvalues of one step of a designed estimator, by SOC. A SOC at which there are none is left out."""
    by_soc = _eigenvalues_after(_WARM_UP_STEPS, estimator, model, socs)
    if growing := [soc for soc, values in by_soc.items() if _radius(values) > LARGEST_STABLE_RADIUS]:
        by_soc |= _eigenvalues_after(_LONG_WARM_UP_STEPS, estimator, model, growing)
    return by_soc


def _eigenvalues_after(
    warm_up_steps: int, estimator: Estimator, model: Model, socs: Sequence[float]
) -> dict[float, np.ndarray]:
    """The eigenvalues at no voltage error, by SOC.

    Where those grow or do not exist, the cause may be a switching term, which only chatters. There the eigenvalues are
    taken at a larger error, at which only the linear gain is still as steep.
    """
    checked = _at_highest_gain(estimator, model)
    found = None if checked is None else jacobians(checked, model, socs, warm_up_steps)
    if found is None:
        return {}
    by_soc = _eigenvalues_by_soc(found.at_no_error, socs)
    doubtful = [j for j, soc in enumerate(socs) if soc not in by_soc or _radius(by_soc[soc]) > LARGEST_STABLE_RADIUS]
    if doubtful:
        by_soc |= _eigenvalues_by_soc(found.beyond_chatter[doubtful], [socs[j] for j in doubtful])
    return {soc: by_soc[soc] for soc in socs if soc in by_soc}


def _at_highest_gain(estimator: Estimator, model: Model) -> Estimator | None:
    """A built-in `at_highest_gain` knows only the built-in equations. So it is not used if a subclass has its own."""
    if estimator._METHOD:
        return None
    cls = type(estimator)
    has_own_equations = not is_built_in(cls.step) or (hasattr(cls, "feedback") and not is_built_in(cls.feedback))
    if has_own_equations and is_built_in(cls.at_highest_gain):
        return estimator
    return estimator.at_highest_gain(model)


def _radius(eigenvalues: np.ndarray) -> float:
    return abs(eigenvalues).max()


def _eigenvalues_by_soc(matrices: np.ndarray, socs: Sequence[float]) -> dict[float, np.ndarray]:
    """The eigenvalues of each finite Jacobian, for the states that reach an output."""
    states = _states_that_reach_an_output(matrices)
    if not states.size:
        return {}
    loops = matrices[:, states[:, None], states]
    finite = np.flatnonzero(np.isfinite(loops).all(axis=(1, 2))).tolist()
    return {socs[j]: values for j, values in zip(finite, np.linalg.eigvals(loops[finite]))}


def _states_that_reach_an_output(matrices: np.ndarray) -> np.ndarray:
    """The states that change the estimate or the predicted voltage, now or later. Any other may grow without harm."""
    size = matrices.shape[2]
    depends_on = (matrices != 0).any(axis=0)
    reaching = depends_on[size:].any(axis=0)
    while (further := depends_on[:size][reaching].any(axis=0) & ~reaching).any():
        reaching |= further
    return np.flatnonzero(reaching)


def fastest_growth(estimator: Estimator, model: Model, *, quick: bool = False) -> FastestGrowth | None:
    """The verdict on a designed estimator, from SOC 0 to 1. It is None if the estimator cannot be checked.

    The `quick` check has fewer SOCs and a shorter warm-up. It is for a search, whose result then needs the full one.
    """
    if quick:
        by_soc = _eigenvalues_after(_QUICK_WARM_UP_STEPS, estimator, model, _few_socs(model))
    else:
        by_soc = step_eigenvalues(estimator, model, list(slopes_on_grid(model)))
    if not by_soc:
        return None
    soc = max(by_soc, key=lambda each: _radius(by_soc[each]))
    return FastestGrowth(complex(max(by_soc[soc], key=abs)), soc)


@lru_cache(maxsize=8)
def _few_socs(model: Model) -> list[float]:
    """Half of these cover SOC evenly. The others go from the flattest OCV to the steepest, where limits usually are."""
    slopes = slopes_on_grid(model)
    places = np.linspace(0, len(slopes) - 1, SOCS_PER_CALL // 2).round().astype(int)
    by_soc = sorted(slopes)
    by_slope = sorted(slopes, key=slopes.__getitem__)
    return sorted({ordered[place] for ordered in (by_soc, by_slope) for place in places})


def instability(estimator: Estimator, model: Model) -> Caveat | None:
    """The caveat on a designed estimator's gains, if they are unstable at any SOC. It has no key yet."""
    growth = fastest_growth(estimator, model)
    if growth is None or not growth.is_unstable:
        return None
    slope_v = slopes_on_grid(model)[growth.soc]
    text = (
        f"the estimator is unstable at dt_s={model.dt_s:g}. At SOC {growth.soc:.2f}, where the OCV slope is "
        f"{slope_v:.3g} V, errors grow by up to {100 * (abs(growth.eigenvalue) - 1):.3g}% a step. "
        f"{_advice(estimator, growth.eigenvalue, slope_v)}"
    )
    return Caveat(Code.UNSTABLE_GAINS, "", text)


def _advice(estimator: Estimator, eigenvalue: complex, slope_v: float) -> str:
    """The eigenvalue shows how the error grows: with a new sign at each step, as a slow swing, or in one direction."""
    if eigenvalue.real < 0:
        advice = "Each correction overshoots, so lower the gains or dt_s."
    elif slope_v < 0:
        return "The OCV falls there as SOC rises, so SOC is corrected the wrong way. Give the cell an OCV that rises."
    elif eigenvalue.imag:
        advice = "The error swings ever wider, so lower the integral gain or the gains of the RC voltages."
    else:
        advice = "A correction goes the wrong way, so check the gains' signs, and lower those of the RC voltages."
    return f"{advice} Any gain that you leave unset is designed." if is_built_in(type(estimator)) else advice


def warn_if_unstable(estimator: Estimator, model: Model) -> None:
    if caveat := instability(estimator, model):
        warnings.warn(CaveatWarning(caveat), stacklevel=3)
