"""The studies that are timed, in terms that every release understands."""

from socmc import Study
from socmc.cell import builtin_cell
from socmc.estimators import ESTIMATORS
from socmc.profiles import Dst
from socmc.scenarios import Uniform
from socmc.scenarios.factors import FACTORS

OBSERVERS = ("luenberger", "smo", "pi", "pid", "adaptive_gain", "asmo", "aesmo")
_MANY_FACTORS = (
    "initial_soc", "initial_guess", "r0_scale", "r1_scale", "c1_scale", "capacity_scale", "soh", "r0_ramp",
    "ocv_offset_v", "ocv_tilt_v", "temperature_c", "temperature_bias_c", "current_bias_a", "voltage_bias_v",
    "current_noise_a", "voltage_noise_v", "current_gain", "voltage_quantum_v", "voltage_dropout", "load_scale",
    "prior_load",
)  # fmt: skip


def _study(cell, names, uncertainty, scenarios):
    estimators = {name: ESTIMATORS[name]() for name in names}
    load = Dst(duration_s=3600)
    return Study(
        cell=builtin_cell(cell), profile=load, estimators=estimators, uncertainty=uncertainty, scenarios=scenarios
    )


def plain(names=("ekf",)):
    uncertainty = {"r0_scale": Uniform(0.8, 1.2), "initial_soc": Uniform(0.8, 1.0)}
    return _study("samsung_pgf_20c", names, uncertainty, 65536)


def under_many_factors(names):
    """The cell and the factors of `full_robustness`, in their default ranges."""
    return _study("samsung_pgf", names, {name: Uniform(*FACTORS[name].default) for name in _MANY_FACTORS}, 16384)
