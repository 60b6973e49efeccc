"""What each built-in gain is called in a report, and its unit. SOC counts as a fraction, and so has none."""

from socmc.cell.model import Model
from socmc.estimators import AdaptiveGain, Aesmo, Asmo, CoulombOcv, Estimator, Luenberger, Particle, Pi
from socmc.estimators.parts.adaptive import AdaptiveFilter
from socmc.estimators.parts.coloured_noise import ColouredNoiseFilter
from socmc.estimators.parts.kalman import KalmanFilter

_UNKNOWNS = {
    "soc_per_a": ("the capacity's multiplier", ""),
    "leak": ("the RC decays' multipliers", ""),
    "rc_gain": ("the RC gains' multipliers", ""),
    "hysteresis_per_a": ("the hysteresis rate's multiplier", ""),
    "r0": ("R0's multiplier", ""),
    "current_bias_a": ("the current's bias", "A²"),
    "voltage_bias_v": ("the voltage's bias", "V²"),
}
_PER_STATE: dict[type, dict[str, tuple[str, str, str]]] = {
    KalmanFilter: {"q": ("Process noise of {}, per sample", "", "V²"), "p0": ("Starting variance of {}", "", "V²")},
    Luenberger: {
        "gain": ("Correction of {} by the voltage error", "1/(V s)", "1/s"),
        "switching_gain": ("Correction of {} by the error's sign", "1/s", "V/s"),
    },
    Pi: {"kp": ("Correction of {} by the voltage error", "1/(V s)", "1/s")},
    Asmo: {
        "gain": ("Correction of {} by the voltage error", "1/(V s)", "1/s"),
        "direction": ("Share of the switching term for {}", "1/V", ""),
    },
    Aesmo: {
        "gain": ("Correction of {} by the voltage error", "1/(V s)", "1/s"),
        "direction": ("Share of the switching term for {}", "V", "V²"),
    },
}
"""The words, the unit of SOC's entry, and that of a voltage's."""
_JUMP = ("Process noise of SOC per fourth power of a correction", "")
_NOISE = {
    "r": ("Variance of the voltage, per sample", "V²"),
    "r_load": ("Variance of the voltage per square of the overpotential", ""),
}
_SINGLE: dict[type, dict[str, tuple[str, str]]] = {
    KalmanFilter: _NOISE
    | {
        "q_jump": _JUMP,
        "alpha": ("Spread of the sigma points", ""),
        "beta": ("Extra weight of the central sigma point", ""),
        "kappa": ("Secondary scaling of the sigma points", ""),
    },
    Particle: {"q": ("Least process noise of SOC, per sample", "")},
    ColouredNoiseFilter: _NOISE
    | {
        "p0": ("Variance of the guess", ""),
        "count_error": ("Wander of the count in one full discharge", ""),
        "current_bias_a": ("Size of the current's bias", "A"),
        "prior_load_a": ("Size of the current before the start", "A"),
        "prior_load_share": ("Expected current before the start, as a share of that since", ""),
        "rest_error_v": ("Model error at rest", "V"),
        "rest_error_soc": ("Model error at rest, along SOC", ""),
        "hysteresis_error": ("Model error as a share of the hysteresis", ""),
        "rest_error_time_s": ("Duration of the model error at rest", "s"),
        "load_error": ("Model error as a share of the overpotential", ""),
        "load_error_time_s": ("Duration of the model error under load", "s"),
        "r_residual": ("Variance of the voltage per variance of the residuals", ""),
        "q_residual": ("Process noise of SOC for a lasting residual", ""),
        "q_jump": _JUMP,
    },
    Pi: {
        "ki": ("Correction of SOC by the error's integral", "1/(V s²)"),
        "kd": ("Correction of SOC by the error's change", "1/V"),
    },
    AdaptiveGain: {"soc_gain": ("Correction of SOC by the squared error", "1/(V² s)")},
    Asmo: {"adaptation": ("Growth of the switching term", "1/s²"), "boundary_v": ("Width of the boundary layer", "V")},
    Aesmo: {"mu": ("Size of the switching term", "1/(V s)")},
    CoulombOcv: {
        "rest_current_a": ("Largest current that counts as rest", "A"),
        "rest_s": ("Rest before SOC is read from the OCV", "s"),
        "tail_current_a": ("Largest current that counts as full", "A"),
        "full_s": ("Time at full before the reset", "s"),
    },
}


def describe_gain(estimator: Estimator, model: Model, name: str) -> tuple[str, str]:
    """The words and the unit for a name such as `q.0`. Both are empty for a gain of the user's own."""
    field, _, place = name.partition(".")
    if not place.isdigit():
        found = (names[field] for cls, names in _SINGLE.items() if isinstance(estimator, cls) and field in names)
        return next(found, ("", ""))
    index = int(place)
    if isinstance(estimator, AdaptiveGain) and field == "rc_gain":
        return f"Correction of RC voltage {index + 1} by the squared error", "1/(V s)"
    if isinstance(estimator, AdaptiveFilter) and field in ("q_theta", "p0_theta"):
        what, unit = _UNKNOWNS[estimator.KINDS[index]]
        return f"Process noise of {what}, per sample" if field == "q_theta" else f"Starting variance of {what}", unit
    for cls, names in _PER_STATE.items():
        if isinstance(estimator, cls) and field in names:
            words, soc_unit, voltage_unit = names[field]
            states = ("SOC", *(f"RC voltage {j + 1}" for j in range(model.pairs)), "the hysteresis voltage")
            return words.format(states[index]), voltage_unit if index else soc_unit
    return "", ""
