"""Everything that can differ from one scenario to the next."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from socmc.array_types import Scalar
from socmc.cell.spec import MAX_RC_PAIRS, Cell
from socmc.errors import InputError

Draw = Mapping[str, Scalar]
"""One scenario's value of each selected factor. A factor that is absent adds nothing to the program."""

_TINY = 1e-6
_ANY, _POSITIVE, _SIZE, _FRACTION = (-math.inf, math.inf), (_TINY, math.inf), (0.0, math.inf), (0.0, 1.0)
_CELSIUS = (-100.0, 150.0)


class Factor(NamedTuple):
    name: str
    unit: str
    default: tuple[float, float]
    valid: tuple[float, float]
    description: str
    needs: str = ""
    """What the cell must have for the factor to act: `rc1`..`rc3`, `hysteresis` or `temperature`."""


CIRCUIT = ("r0", *(f"{kind}{j + 1}" for j in range(MAX_RC_PAIRS) for kind in "rc"), "capacity")
"""The parameters that can be scaled and can drift."""


def _circuit_factors() -> Iterator[Factor]:
    for name in CIRCUIT:
        needs = f"rc{name[1]}" if name[1] in "123" else ""
        what, size = ("capacity", 0.1) if name == "capacity" else (name.upper(), 0.2)
        yield Factor(f"{name}_scale", "ratio", (1 - size, 1 + size), _POSITIVE, f"True {what} over the model's", needs)
        for kind, default, valid, text in (
            ("ramp", (-size, size), (_TINY - 1, math.inf), f"Change of the true {what} by the end of the run"),
            ("walk", (0.0, size / 2), _SIZE, f"Standard deviation of a random walk in log {what} after an hour"),
            ("swing", (-size, size), (-0.99, 0.99), f"Starting amplitude of a damped sinusoid in the true {what}"),
        ):
            yield Factor(f"{name}_{kind}", "fraction", default, valid, text, needs)


# fmt: off
_FACTORS = (  # Append only: a factor's position is its Sobol dimension.
    Factor("initial_soc", "fraction", (0.5, 1.0), _FRACTION, "True SOC at the first sample"),
    Factor("initial_guess", "fraction", (0.3, 1.0), _FRACTION, "The estimators' starting SOC"),
    Factor("current_bias_a", "A", (-0.05, 0.05), _ANY, "Added to the measured current"),
    Factor("voltage_bias_v", "V", (-0.005, 0.005), _ANY, "Added to the measured voltage"),
    Factor("current_noise_a", "A", (0.005, 0.05), _SIZE, "Standard deviation of the current's noise"),
    Factor("voltage_noise_v", "V", (0.001, 0.01), _SIZE, "Standard deviation of the voltage's noise"),
    *_circuit_factors(),
    Factor("swing_target", "index", (0, 4), (0, len(CIRCUIT) - 1),
           "Only this parameter swings: 0 R0, 1 R1, 2 C1, 3 R2, 4 C2, 5 R3, 6 C3, 7 capacity"),
    Factor("efficiency_scale", "ratio", (0.98, 1.0), _POSITIVE, "True charge efficiency over the model's"),
    Factor("hysteresis_scale", "ratio", (0.5, 1.5), _SIZE, "True hysteresis voltage over the model's", "hysteresis"),
    Factor("hysteresis_rate_scale", "ratio", (0.5, 1.5), _SIZE, "True hysteresis rate over the model's", "hysteresis"),
    Factor("ocv_offset_v", "V", (-0.01, 0.01), _ANY, "Added to the true OCV"),
    Factor("ocv_tilt_v", "V", (-0.01, 0.01), _ANY, "Added to the true OCV at full, and taken from it at empty"),
    Factor("ocv_shape_v", "V", (-0.005, 0.005), _ANY, "Peak of an S-shaped OCV error that is zero at SOC 0, 0.5 and 1"),
    Factor("soh", "fraction", (0.8, 1.0), (_TINY, 1.0), "State of health: fades capacity and grows every resistance"),
    Factor("temperature_c", "°C", (10, 40), _CELSIUS, "Ambient temperature at the start", "temperature"),
    Factor("model_temperature_c", "°C", (10, 40), _CELSIUS,
           "Temperature that the model assumes, in place of the sensor's", "temperature"),
    Factor("temperature_ramp_c", "°C", (-10, 10), _ANY, "Change of the ambient by the end of the run", "temperature"),
    Factor("temperature_step_c", "°C", (-10, 10), _ANY, "Step in the ambient during the run", "temperature"),
    Factor("temperature_bias_c", "°C", (-3, 3), _ANY, "Added to the measured temperature", "temperature"),
    Factor("self_heating_c_per_w", "°C/W", (2, 10), _SIZE, "Thermal resistance from cell to ambient", "temperature"),
    Factor("current_noise_relative", "fraction", (0, 0.05), _SIZE, "Noise in proportion to the current"),
    Factor("voltage_noise_relative", "fraction", (0, 0.01), _SIZE, "Noise in proportion to the voltage"),
    Factor("voltage_noise_damped_v", "V", (0.005, 0.05), _SIZE, "Starting size of voltage noise that dies away"),
    Factor("current_gain", "ratio", (0.99, 1.01), _POSITIVE, "Measured current over true"),
    Factor("voltage_gain", "ratio", (0.999, 1.001), _POSITIVE, "Measured voltage over true"),
    Factor("current_drift_a_per_h", "A/h", (-0.02, 0.02), _ANY, "Growth of the current's bias"),
    Factor("voltage_drift_v_per_h", "V/h", (-0.002, 0.002), _ANY, "Growth of the voltage's bias"),
    Factor("current_quantum_a", "A", (0.001, 0.05), _SIZE, "Resolution of the measured current"),
    Factor("voltage_quantum_v", "V", (0.0005, 0.005), _SIZE, "Resolution of the measured voltage"),
    Factor("voltage_dropout", "fraction", (0, 0.1), _FRACTION, "Chance that a voltage sample is missing"),
    Factor("current_dropout", "fraction", (0, 0.05), _FRACTION, "Chance that a current sample repeats the last one"),
    Factor("voltage_lag_s", "s", (0, 1), _SIZE, "Delay of the measured voltage behind the current"),
    Factor("disturbance", "C-rate", (-0.05, 0.05), _ANY, "Amplitude of a sinusoidal current that no sensor sees"),
    Factor("load_scale", "ratio", (0.5, 1.5), _SIZE, "Multiplies the load"),
    Factor("prior_load", "C-rate", (-0.5, 0.5), _ANY, "Steady load before the start, which leaves the cell polarised"),
    Factor("join_soc", "fraction", (0.3, 0.9), _FRACTION, "Replay starts where the reference SOC first falls to this"),
    Factor("model_error_v", "V", (0.005, 0.02), _SIZE, "Standard deviation of a slow random error in the true voltage"),
    Factor("join_share", "fraction", (0.0, 0.6), (0.0, 0.99), "Replay starts this share of the way through the log"),
    Factor("parasitic_a", "A", (0, 0.002), _SIZE, "A drain that no sensor sees, awake or asleep"),
    Factor("current_deadband_a", "A", (0, 0.05), _SIZE, "Smaller currents read as 0"),
    Factor("temperature_daily_c", "°C", (0, 8), _ANY, "Amplitude of the ambient's daily cycle", "temperature"),
    Factor("fault_time_s", "s", (900, 1800), _SIZE, "When the fault begins"),
    Factor("fault_duration_s", "s", (10, 300), _SIZE, "How long the fault lasts"),
    Factor("fault_spike_v", "V", (-0.5, 0.5), _ANY, "What a voltage spike adds to the reading"),
    Factor("fault_kind", "index", (0, 1), (0, 5), "Which of the kinds that fault lists, from 0"),
    Factor("trip_scale", "ratio", (0.5, 1.5), _POSITIVE, "Multiplies the length of each drive"),
    Factor("parking_scale", "ratio", (0.5, 1.5), _POSITIVE, "Multiplies the length of each sleep"),
    Factor("plug_in_soc", "fraction", (0.3, 0.7), _FRACTION, "Takes the place of below_soc in the steps"),
    Factor("full_charge_days", "days", (1, 30), _POSITIVE, "Between full charges: takes the place of every_days"),
    Factor("soc_spread", "fraction", (0, 0.03), _FRACTION, "Standard deviation of the starting SOC between cells"),
    Factor("capacity_spread", "fraction", (0, 0.03), _FRACTION, "Standard deviation of log capacity between cells"),
    Factor("r0_spread", "fraction", (0, 0.1), _FRACTION, "Standard deviation of log R0 between cells"),
    Factor("temperature_spread_c", "°C", (0, 3), (0, 50), "Standard deviation between cells", "temperature"),
    Factor("leak_spread_a", "A", (0, 0.0005), _SIZE, "Standard deviation, and mean, of each cell's own leak"),
    Factor("voltage_spread_v", "V", (0, 0.002), _SIZE, "Standard deviation of the bias between the cells' sensors"),
    Factor("weak_capacity_scale", "ratio", (0.8, 1.0), _POSITIVE, "Multiplies the first cell's capacity"),
    Factor("weak_r0_scale", "ratio", (1.0, 1.5), _POSITIVE, "Multiplies the first cell's R0"),
    Factor("weak_soc_offset", "fraction", (-0.1, 0), (-1, 1), "Added to the first cell's starting SOC"),
    Factor("weak_leak_a", "A", (0, 0.002), _SIZE, "Added to the first cell's leak"),
)
# fmt: on
FACTORS = {factor.name: factor for factor in _FACTORS}
JOINS = ("join_soc", "join_share")
"""The factors that start a replay partway through. With both, the later place counts."""
HABITS = ("trip_scale", "parking_scale", "plug_in_soc", "full_charge_days")
"""The factors that act on a duty's steps."""
OF_PACKS = tuple(name for name in FACTORS if "spread" in name or name.startswith("weak_"))
CHANGES_TEMPERATURE = ("temperature_ramp_c", "temperature_step_c", "temperature_daily_c", "self_heating_c_per_w")


_CHANGES_THE_TRUTH = re.compile(
    r".*_(ramp|walk|swing)|temperature_(ramp_|step_|daily_)?c|initial_soc|swing_target|soh|self_heating.*"
    r"|disturbance|.*load.*|model_error_v|parasitic_a"
)


def changes_the_truth(name: str) -> bool:
    """Whether the factor acts on the cell, and so cannot in a replay."""
    is_of_cells = name in OF_PACKS and name != "voltage_spread_v"
    return name in HABITS or is_of_cells or bool(_CHANGES_THE_TRUTH.fullmatch(name))


def is_noise(name: str) -> bool:
    """Whether the factor is the size of something that is random in time, or between cells."""
    return bool(re.search("noise|dropout|walk|model_error|spread", name))


class CannotApply(InputError):
    """Factors that would do nothing in a study, which would then look more robust than it is."""

    def __init__(self, reasons: str, dropped: Sequence[str], kept: Sequence[str]) -> None:
        super().__init__(reasons, dropped, kept)
        self.reasons, self.dropped = reasons, dropped
        self.new_list = f"uncertainty=[{','.join(kept)}]"

    def __str__(self) -> str:
        return self.advising(self.new_list)

    def advising(self, words: str) -> str:
        return f"{self.reasons}\nTo drop {'it' if len(self.dropped) == 1 else 'them'}, set {words}"


def check_apply(names: Collection[str], cell: Cell, replay: bool, lacking: Mapping[str, str]) -> None:
    """Refuse all the factors that cannot act, at once. `lacking` has further reasons, by factor."""
    idle: dict[str, list[str]] = {}
    for name in names:
        if reason := _why_not(FACTORS[name], cell, replay) or lacking.get(name):
            idle.setdefault(reason, []).append(name)
    if idle:
        lines = [f"{', '.join(f'uncertainty.{name}' for name in group)}: {reason}." for reason, group in idle.items()]
        dropped = [name for group in idle.values() for name in group]
        raise CannotApply("\n".join(lines), dropped, [name for name in names if name not in dropped])


def _why_not(factor: Factor, cell: Cell, replay: bool) -> str:
    if replay and factor.name == "initial_soc":
        return "a replay cannot change where the measured cell started; join_soc starts partway through the log"
    if replay and changes_the_truth(factor.name):
        return "a replay cannot change what the measured cell did; a sweep can"
    if factor.name in JOINS and not replay:
        return "this is for task=replay; a sweep has initial_soc"
    has = {f"rc{j + 1}": j < len(cell.rc) for j in range(MAX_RC_PAIRS)}
    has |= {"": True, "hysteresis": cell.hysteresis is not None, "temperature": cell.varies_with_temperature}
    if has[factor.needs]:
        return ""
    lacks = {"hysteresis": "hysteresis", "temperature": "tables over temperature (samsung_pgf has them)"}
    return f"cell '{cell.name}' has no {lacks.get(factor.needs, f'RC pair {factor.needs[-1]}')}"
