"""Linear observer gains by pole placement or by the Riccati equation, exact for the step in use."""

from collections.abc import Sequence

import numpy as np

from socmc.cell.model import Model
from socmc.errors import InputError, check_name, check_number
from socmc.estimators.base import design_setting, gains
from socmc.estimators.design.linearised import ErrorSystem, error_system, ocv_slopes
from socmc.estimators.parts.observer import Observer

SOC_TIME_CONSTANT_S = 80.0
"""By default an error of SOC decays with this time constant."""
DRIFT_SLOWER_BY = 10.0
"""By default integral action is this many times slower."""
RC_WEIGHT = 1e-5
"""The default LQ weight of each RC voltage, unless its pair is so slow that `_rc_weights` lowers it."""


def default_soc_gain(model: Model) -> float:
    """The gain that gives SOC its time constant at the typical slope, unless it would overshoot at the steepest."""
    slopes = ocv_slopes(model)
    return min(1 / (SOC_TIME_CONSTANT_S * slopes.typical), 0.8 / (model.dt_s * slopes.high))


def place_poles(system: ErrorSystem, poles: tuple[float, ...]) -> np.ndarray:
    """L such that F (I - dt L C) has the eigenvalues exp(pole dt).

    If there are fewer poles than states, the last states keep their open-loop poles.
    This is Ackermann's formula on F - I, scaled to the poles, which stays well conditioned at short steps.
    """
    n = len(poles)
    targets = np.expm1(np.array(poles) * system.dt_s)
    f = system.f[:n, :n]
    unit = np.abs(targets).max()
    a = (f - np.eye(n)) / unit
    observability = np.array([system.c[:n] @ np.linalg.matrix_power(a, k) for k in range(n)])
    if np.linalg.matrix_rank(observability) < n or np.diag(f).min() < 1e-9:
        raise InputError(
            "poles cannot all be placed: RC pairs share a time constant, or one dies out within a step. "
            "Give fewer poles, or set rule=lq."
        )
    gain = np.linalg.solve(observability, np.eye(n)[-1])
    for target in targets:
        gain = a @ gain - target / unit * gain
    return np.pad(np.linalg.solve(f, gain) * unit / system.dt_s, (0, len(system.c) - n))


def riccati_gain(system: ErrorSystem, q: tuple[float, ...]) -> np.ndarray:
    """The steady Kalman gain per second, for state noise intensities `q` and a voltage noise intensity of 1."""
    from scipy.linalg import solve_discrete_are  # SciPy is slow to import.

    c, dt = system.c, system.dt_s
    try:
        p = solve_discrete_are(system.f.T, c[:, None], np.diag(q) * dt**2, np.eye(1))
    except ValueError as error:
        raise InputError(f"q: the Riccati equation has no solution for {list(q)}; use less extreme weights.") from error
    return p @ c / (c @ p @ c + 1) / dt


def _rc_weights(system: ErrorSystem, pairs: int) -> tuple[float, ...]:
    """No pair's voltage may wander by more than the voltage's own noise, over a long time.

    A slow pair would otherwise take up the error of a wrong guess, and give it to SOC only over hours.
    """
    states = range(len(system.c) - pairs, len(system.c))
    return tuple(min(RC_WEIGHT, float((1 - system.f[j, j]) / (system.dt_s * system.c[j])) ** 2) for j in states)


def _check_list(key: str, values: object, fewest: int, names: list[str], **limits: float) -> tuple[float, ...]:
    if not isinstance(values, tuple | list) or not fewest <= len(values) <= len(names):
        count = f"{fewest} to {len(names)}" if fewest < len(names) else fewest
        raise InputError(f"{key} must be a list of {count} numbers, for {', '.join(names)}; not {values!r}.")
    return tuple(check_number(key, value, **limits) for value in values)


@gains
class LinearDesign(Observer):
    """An observer whose linear gain, unless given, is designed by `rule`: from `poles` (1/s) or LQ weights `q`."""

    rule: str = design_setting("poles")
    """How the linear gain is designed if you do not give it. `poles` uses pole placement, with the setting `poles`.
    `lq` solves the Riccati equation, with the weights `q`."""
    poles: Sequence[float] | None = design_setting(None)
    """For `rule=poles`: the real, negative poles of the error, in 1/s. List the pole of SOC, then the pole of the
    integral (only in `pi` and `pid`), then those of the RC pairs. A pair that you leave out keeps its own pole. None
    means -1/80 for SOC and a tenth of that for the integral, or slower poles if a step would overshoot."""
    q: Sequence[float] | None = design_setting(None)
    """For `rule=lq`: the positive weights of the states, relative to a voltage weight of 1. List the weight of SOC,
    then the weight of the integral (only in `pi` and `pid`), then one for each RC pair. None gives about the same speed
    as the default poles. A slow RC pair then gets less weight, so that it does not absorb a wrong initial guess."""

    def linear_gain(self, model: Model, *, drift: bool = False) -> np.ndarray:
        """The gain on SOC, then on its drift if there is integral action, then on each RC voltage."""
        rule = check_name("rule", self.rule, ("poles", "lq"))
        for key, needs in (("poles", "poles"), ("q", "lq")):
            if getattr(self, key) is not None and rule != needs:
                raise InputError(f"{key} has no effect with rule={rule}; set rule={needs}, or leave {key} unset.")
        system = error_system(model).with_drift() if drift else error_system(model)
        slow = ["SOC", "its drift"] if drift else ["SOC"]
        names = [*slow, *model.states.rc_of(model.states.names)]
        gain = default_soc_gain(model)
        rate = gain * system.c[0]
        if rule == "lq":
            q = (gain**2, (gain * rate / DRIFT_SLOWER_BY) ** 2)[: len(slow)] + _rc_weights(system, model.pairs)
            return riccati_gain(system, _check_list("q", q if self.q is None else self.q, len(names), names, above=0))
        poles = (-rate, -rate / DRIFT_SLOWER_BY)[: len(slow)] if self.poles is None else self.poles
        return place_poles(system, _check_list("poles", poles, len(slow), names, at_most=-1e-9))
