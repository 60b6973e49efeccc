"""Everything that can differ from one scenario to the next, and what each factor needs in order to act."""

import math
from collections.abc import Iterator, Mapping
from enum import Flag, auto
from typing import NamedTuple

from socmc.array_types import Scalar
from socmc.cell.spec import MAX_RC_PAIRS

Draw = Mapping[str, Scalar]
"""One scenario's value of each selected factor. A factor that is absent adds nothing to the program."""


class Need(Flag):
    """What a study must have for a factor to act. needs.py has the sentence that says why one is not met."""

    NOTHING = 0
    SIMULATION = auto()
    """The factor acts on the true cell, which a replay cannot change."""
    REPLAY = auto()
    RC1 = auto()
    RC2 = auto()
    RC3 = auto()
    HYSTERESIS = auto()
    TEMPERATURE_TABLES = auto()
    TIMED_DRIVE = auto()
    TIMED_SLEEP = auto()
    PLUG_IN_RULE = auto()
    FULL_CHARGE_TIMER = auto()
    FAULT = auto()
    SEVERAL_FAULTS = auto()
    VOLTAGE_SPIKE = auto()
    PACK = auto()
    # Without any of the above, the study is refused. Without one of these two, it runs with a caveat.
    CURRENT = auto()
    CHARGING = auto()


class Effect(Flag):
    """What else the engine and the verdict must know about a factor."""

    PLAIN = 0
    NOISE = auto()
    """It is the size of something that is random in time, or between a pack's cells."""
    CHANGES_TEMPERATURE = auto()
    """It changes the cell's temperature during the run."""
    MOVES_MODEL = auto()
    """In a replay it moves the estimators' model, since the measured cell is as it was."""


class Factor(NamedTuple):
    name: str
    unit: str
    default: tuple[float, float]
    valid: tuple[float, float]
    description: str
    needs: Need = Need.NOTHING
    effect: Effect = Effect.PLAIN
    shaped_by: tuple[str, ...] = ()
    """The keys under `shapes` that act on it."""


_TINY = 1e-6
_ANY = (-math.inf, math.inf)
_POSITIVE = (_TINY, math.inf)
_SIZE = (0.0, math.inf)
_FRACTION = (0.0, 1.0)
_CELSIUS = (-100.0, 150.0)

_TRUE_CELL = Need.SIMULATION
_LOADED_CELL = Need.SIMULATION | Need.CURRENT
_TRUE_TEMPERATURE = Need.SIMULATION | Need.TEMPERATURE_TABLES
_TRUE_PACK = Need.SIMULATION | Need.PACK
_HYSTERESIS = Need.HYSTERESIS | Need.CURRENT

CIRCUIT = ("r0", *(f"{kind}{j + 1}" for j in range(MAX_RC_PAIRS) for kind in "rc"), "capacity")
"""The parameters that can be scaled and can drift."""


def _circuit_factors() -> Iterator[Factor]:
    for name in CIRCUIT:
        needs = Need.CURRENT | (Need[f"RC{name[1]}"] if name[1] in "123" else Need.NOTHING)
        what, size = ("capacity", 0.1) if name == "capacity" else (name.upper(), 0.2)
        # fmt: off
        yield Factor(f"{name}_scale", "ratio", (1 - size, 1 + size), _POSITIVE, f"True {what} over the model's",
                     needs, Effect.MOVES_MODEL)
        yield Factor(f"{name}_ramp", "fraction", (-size, size), (_TINY - 1, math.inf),
                     f"Change of the true {what} by the end of the run", needs | _TRUE_CELL)
        yield Factor(f"{name}_walk", "fraction", (0.0, size / 2), _SIZE,
                     f"Standard deviation of a random walk in log {what} after an hour",
                     needs | _TRUE_CELL, Effect.NOISE)
        yield Factor(f"{name}_swing", "fraction", (-size, size), (-0.99, 0.99),
                     f"Starting amplitude of a damped sinusoid in the true {what}",
                     needs | _TRUE_CELL, shaped_by=("swing_period_s", "damping_time_s"))
        # fmt: on


# fmt: off
_FACTORS = (  # Add new ones at the end, and rename none: a factor's random draws depend on its name and its position.
    Factor("initial_soc", "fraction", (0.5, 1.0), _FRACTION, "True SOC at the first sample", _TRUE_CELL),
    Factor("initial_guess", "fraction", (0.3, 1.0), _FRACTION, "The estimators' starting SOC"),
    Factor("current_bias_a", "A", (-0.05, 0.05), _ANY, "Added to the measured current"),
    Factor("voltage_bias_v", "V", (-0.005, 0.005), _ANY, "Added to the measured voltage"),
    Factor("current_noise_a", "A", (0.005, 0.05), _SIZE, "Standard deviation of the current's noise",
           effect=Effect.NOISE),
    Factor("voltage_noise_v", "V", (0.001, 0.01), _SIZE, "Standard deviation of the voltage's noise",
           effect=Effect.NOISE),
    *_circuit_factors(),
    Factor("swing_target", "index", (0, 4), (0, len(CIRCUIT) - 1),
           "Only this parameter swings: 0 R0, 1 R1, 2 C1, 3 R2, 4 C2, 5 R3, 6 C3, 7 capacity", _TRUE_CELL),
    Factor("efficiency_scale", "ratio", (0.98, 1.0), _POSITIVE, "True charge efficiency over the model's",
           Need.CURRENT | Need.CHARGING, Effect.MOVES_MODEL),
    Factor("hysteresis_scale", "ratio", (0.5, 1.5), _SIZE, "True hysteresis voltage over the model's",
           _HYSTERESIS, Effect.MOVES_MODEL),
    Factor("hysteresis_rate_scale", "ratio", (0.5, 1.5), _SIZE, "True hysteresis rate over the model's",
           _HYSTERESIS, Effect.MOVES_MODEL),
    Factor("ocv_offset_v", "V", (-0.01, 0.01), _ANY, "Added to the true OCV", effect=Effect.MOVES_MODEL),
    Factor("ocv_tilt_v", "V", (-0.01, 0.01), _ANY, "Added to the true OCV at full, and taken from it at empty",
           effect=Effect.MOVES_MODEL),
    Factor("ocv_shape_v", "V", (-0.005, 0.005), _ANY, "Peak of an S-shaped OCV error that is zero at SOC 0, 0.5 and 1",
           effect=Effect.MOVES_MODEL),
    Factor("soh", "fraction", (0.8, 1.0), (_TINY, 1.0), "State of health: fades capacity and grows every resistance",
           _LOADED_CELL, shaped_by=("resistance_growth",)),
    Factor("temperature_c", "°C", (10, 40), _CELSIUS, "Ambient temperature at the start", _TRUE_TEMPERATURE),
    Factor("model_temperature_c", "°C", (10, 40), _CELSIUS,
           "Temperature that the model assumes, in place of the sensor's", Need.TEMPERATURE_TABLES),
    Factor("temperature_ramp_c", "°C", (-10, 10), _ANY, "Change of the ambient by the end of the run",
           _TRUE_TEMPERATURE, Effect.CHANGES_TEMPERATURE),
    Factor("temperature_step_c", "°C", (-10, 10), _ANY, "Step in the ambient during the run",
           _TRUE_TEMPERATURE, Effect.CHANGES_TEMPERATURE, shaped_by=("temperature_step_at",)),
    Factor("temperature_bias_c", "°C", (-3, 3), _ANY, "Added to the measured temperature", Need.TEMPERATURE_TABLES),
    Factor("self_heating_c_per_w", "°C/W", (2, 10), _SIZE, "Thermal resistance from cell to ambient",
           _TRUE_TEMPERATURE | Need.CURRENT, Effect.CHANGES_TEMPERATURE, shaped_by=("thermal_time_s",)),
    Factor("current_noise_relative", "fraction", (0, 0.05), _SIZE, "Noise in proportion to the current",
           effect=Effect.NOISE),
    Factor("voltage_noise_relative", "fraction", (0, 0.01), _SIZE, "Noise in proportion to the voltage",
           effect=Effect.NOISE),
    Factor("voltage_noise_damped_v", "V", (0.005, 0.05), _SIZE, "Starting size of voltage noise that dies away",
           effect=Effect.NOISE, shaped_by=("damping_time_s",)),
    Factor("current_gain", "ratio", (0.99, 1.01), _POSITIVE, "Measured current over true"),
    Factor("voltage_gain", "ratio", (0.999, 1.001), _POSITIVE, "Measured voltage over true"),
    Factor("current_drift_a_per_h", "A/h", (-0.02, 0.02), _ANY, "Growth of the current's bias"),
    Factor("voltage_drift_v_per_h", "V/h", (-0.002, 0.002), _ANY, "Growth of the voltage's bias"),
    Factor("current_quantum_a", "A", (0.001, 0.05), _SIZE, "Resolution of the measured current"),
    Factor("voltage_quantum_v", "V", (0.0005, 0.005), _SIZE, "Resolution of the measured voltage"),
    Factor("voltage_dropout", "fraction", (0, 0.1), _FRACTION, "Chance that a voltage sample is missing",
           effect=Effect.NOISE),
    Factor("current_dropout", "fraction", (0, 0.05), _FRACTION, "Chance that a current sample repeats the last one",
           effect=Effect.NOISE),
    Factor("voltage_lag_s", "s", (0, 1), _SIZE, "Delay of the measured voltage behind the current"),
    Factor("disturbance", "C-rate", (-0.05, 0.05), _ANY, "Amplitude of a sinusoidal current that no sensor sees",
           _TRUE_CELL, shaped_by=("disturbance_hz",)),
    Factor("load_scale", "ratio", (0.5, 1.5), _SIZE, "Multiplies the load", _LOADED_CELL),
    Factor("prior_load", "C-rate", (-0.5, 0.5), _ANY, "Steady load before the start, which leaves the cell polarised",
           _TRUE_CELL),
    Factor("join_soc", "fraction", (0.3, 0.9), _FRACTION, "Replay starts where the reference SOC first falls to this",
           Need.REPLAY),
    Factor("model_error_v", "V", (0.005, 0.02), _SIZE, "Standard deviation of a slow random error in the true voltage",
           _TRUE_CELL, Effect.NOISE),
    Factor("join_share", "fraction", (0.0, 0.6), (0.0, 0.99), "Replay starts this share of the way through the log",
           Need.REPLAY),
    Factor("parasitic_a", "A", (0, 0.002), _SIZE, "A drain that no sensor sees, awake or asleep", _TRUE_CELL),
    Factor("current_deadband_a", "A", (0, 0.05), _SIZE, "Smaller currents read as 0"),
    Factor("temperature_daily_c", "°C", (0, 8), _ANY, "Amplitude of the ambient's daily cycle",
           _TRUE_TEMPERATURE, Effect.CHANGES_TEMPERATURE),
    Factor("fault_time_s", "s", (900, 1800), _SIZE, "When the fault begins", Need.FAULT),
    Factor("fault_duration_s", "s", (10, 300), _SIZE, "How long the fault lasts", Need.FAULT),
    Factor("fault_spike_v", "V", (-0.5, 0.5), _ANY, "What a voltage spike adds to the reading",
           Need.FAULT | Need.VOLTAGE_SPIKE),
    Factor("fault_kind", "index", (0, 1), (0, 5), "Which of the kinds that fault lists, from 0",
           Need.FAULT | Need.SEVERAL_FAULTS),
    Factor("trip_scale", "ratio", (0.5, 1.5), _POSITIVE, "Multiplies the length of each drive",
           _TRUE_CELL | Need.TIMED_DRIVE),
    Factor("parking_scale", "ratio", (0.5, 1.5), _POSITIVE, "Multiplies the length of each sleep",
           _TRUE_CELL | Need.TIMED_SLEEP),
    Factor("plug_in_soc", "fraction", (0.3, 0.7), _FRACTION, "Takes the place of below_soc in the steps",
           _TRUE_CELL | Need.PLUG_IN_RULE),
    Factor("full_charge_days", "days", (1, 30), _POSITIVE, "Between full charges: takes the place of every_days",
           _TRUE_CELL | Need.FULL_CHARGE_TIMER),
    Factor("soc_spread", "fraction", (0, 0.03), _FRACTION, "Standard deviation of the starting SOC between cells",
           _TRUE_PACK, Effect.NOISE),
    Factor("capacity_spread", "fraction", (0, 0.03), _FRACTION, "Standard deviation of log capacity between cells",
           _TRUE_PACK | Need.CURRENT, Effect.NOISE),
    Factor("r0_spread", "fraction", (0, 0.1), _FRACTION, "Standard deviation of log R0 between cells",
           _TRUE_PACK | Need.CURRENT, Effect.NOISE),
    Factor("temperature_spread_c", "°C", (0, 3), (0, 50), "Standard deviation between cells",
           _TRUE_PACK | Need.TEMPERATURE_TABLES, Effect.NOISE),
    Factor("leak_spread_a", "A", (0, 0.0005), _SIZE, "Standard deviation, and mean, of each cell's own leak",
           _TRUE_PACK, Effect.NOISE),
    Factor("voltage_spread_v", "V", (0, 0.002), _SIZE, "Standard deviation of the bias between the cells' sensors",
           Need.PACK, Effect.NOISE),
    Factor("weak_capacity_scale", "ratio", (0.8, 1.0), _POSITIVE, "Multiplies the first cell's capacity", _TRUE_PACK),
    Factor("weak_r0_scale", "ratio", (1.0, 1.5), _POSITIVE, "Multiplies the first cell's R0", _TRUE_PACK),
    Factor("weak_soc_offset", "fraction", (-0.1, 0), (-1, 1), "Added to the first cell's starting SOC", _TRUE_PACK),
    Factor("weak_leak_a", "A", (0, 0.002), _SIZE, "Added to the first cell's leak", _TRUE_PACK),
)
# fmt: on

FACTORS = {factor.name: factor for factor in _FACTORS}


def factors_that_need(needs: Need) -> tuple[str, ...]:
    """The names of the factors that have any of these needs."""
    return tuple(factor.name for factor in _FACTORS if factor.needs & needs)


def factors_with(effect: Effect) -> tuple[str, ...]:
    return tuple(factor.name for factor in _FACTORS if effect in factor.effect)


NEEDS_STEPS = Need.TIMED_DRIVE | Need.TIMED_SLEEP | Need.PLUG_IN_RULE | Need.FULL_CHARGE_TIMER
TRUE_CELL_FACTORS = factors_that_need(Need.SIMULATION)
JOIN_FACTORS = factors_that_need(Need.REPLAY)
"""They start a replay partway through its log. With both, the later place counts."""
NOISE_FACTORS = factors_with(Effect.NOISE)
TEMPERATURE_CHANGES = factors_with(Effect.CHANGES_TEMPERATURE)
