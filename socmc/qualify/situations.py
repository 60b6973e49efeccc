"""The situations that a battery meets, as steps within an envelope."""

import math

from socmc.cell.ranges import voltage_range
from socmc.cell.spec import Cell
from socmc.profiles.duty import Group
from socmc.qualify.envelope import OperatingLimits
from socmc.scenarios import Situations, SituationSteps, Uniform, UniformWithEnds

LIGHTEST_LOAD = 0.2
"""Each scenario's rates are from this share of the highest ones up."""
_DRIVE_PEAK, _DISCHARGE_PULSE, _CHARGE_PULSE = 2, 3, 2
"""As multiples of the highest steady rate."""
_SHALLOW_C_RATE = 0.2
"""An hour of shallow cycling takes the cell 20 points at most."""
_MINUTE, _HOUR = 60, 3600
_LAST_REST_S = 20 * _MINUTE
_LEAST_SAMPLES_AT_END = 20
_REBOOT_AFTER_S = (5 * _MINUTE, 30 * _MINUTE)
"""The reboot comes so long after the deadline."""


class _Phrases:
    """Steps that stay within the envelope. A load ends early at a limit of the voltage or of SOC, as in a real BMS."""

    def __init__(self, limits: OperatingLimits, cell: Cell, period_s: float) -> None:
        self._limits = limits
        self._period_s = period_s
        least_v = math.ceil(1e3 * voltage_range(cell)[0]) / 1e3
        self._empty = f"{least_v:.10g}V or {100 * limits.soc[0]:.10g}%"
        self._full = f"{100 * limits.soc[1]:.10g}%"

    def _for(self, *times_s: float) -> str:
        """One length or a range, in whole samples."""
        lengths = (max(round(time_s / self._period_s), 1) * self._period_s for time_s in times_s)
        return f"for {' to '.join(dict.fromkeys(map(_with_unit, lengths)))}"

    def rest(self, *times_s: float) -> str:
        return f"Rest {self._for(*times_s)}"

    def sleep(self, *times_s: float) -> str:
        return f"Sleep {self._for(*times_s)}"

    def discharge(self, time_s: float | None = None, c_rate: float | None = None) -> str:
        length = f"{self._for(time_s)} or " if time_s else ""
        return f"Discharge at {c_rate or self._limits.discharge_c_rate:.4g}C {length}until {self._empty}"

    def charge(self, time_s: float | None = None, c_rate: float | None = None) -> str:
        length = f"{self._for(time_s)} or " if time_s else ""
        full = f"{self._limits.charge_voltage_v:.10g}V or {self._full}"
        return f"Charge at {c_rate or self._limits.charge_c_rate:.4g}C {length}until {full}"

    def hold(self, time_s: float) -> str:
        return f"Hold at {self._limits.charge_voltage_v:.10g}V {self._for(time_s)} or until C/50 or above {self._full}"

    def drive(self, tens_of_minutes: int) -> Group:
        """It is in pieces, so that one pulse at the cut-off does not end all of it."""
        peak = f"{_DRIVE_PEAK * self._limits.discharge_c_rate:.4g}C"
        piece = f"Drive dst or nedc at {peak} from anywhere {self._for(10 * _MINUTE)} or until {self._empty}"
        return Group((piece,), repeat=tens_of_minutes)


def _with_unit(time_s: float) -> str:
    unit, size = next(
        (unit, size) for unit, size in (("h", _HOUR), ("min", _MINUTE), ("s", None)) if not size or time_s % size == 0
    )
    return f"{time_s / (size or 1):.10g} {unit}"


def situations_within(limits: OperatingLimits, cell: Cell, period_s: float, deadline_s: float) -> Situations:
    """Each ends with a rest that outlasts the deadline, so a scenario that can carry no load is still judged."""
    say = _Phrases(limits, cell, period_s)
    wake = say.rest(10)
    last_rest_s = max(_LAST_REST_S, 2 * deadline_s, deadline_s + _LEAST_SAMPLES_AT_END * period_s)
    end = say.rest(last_rest_s)
    pulses = (
        say.discharge(10, _DISCHARGE_PULSE * limits.discharge_c_rate),
        say.rest(40),
        say.charge(10, _CHARGE_PULSE * limits.charge_c_rate),
        say.rest(40),
        say.discharge(3 * _MINUTE),
        say.rest(1 * _MINUTE, 5 * _MINUTE),
    )
    shallow = min(_SHALLOW_C_RATE, limits.charge_c_rate, limits.discharge_c_rate)
    cycle = (say.discharge(_HOUR, shallow), say.rest(5 * _MINUTE), say.charge(_HOUR, shallow), say.rest(5 * _MINUTE))
    day = (Group(cycle, repeat=3), say.sleep(17.5 * _HOUR), wake)
    # No sleep comes before the deadline, which would pass without a sample.
    before_sleep = (wake, say.drive(1), say.rest(max(deadline_s, period_s)), say.drive(1))
    sleeps = (say.sleep(_HOUR, 12 * _HOUR), wake, say.drive(1), say.sleep(12 * _HOUR, 72 * _HOUR), wake)
    sleeps_after_charge = (say.charge(15 * _MINUTE), say.sleep(10 * _MINUTE, 2 * _HOUR))
    reboot_s = Uniform(*(deadline_s + after_s for after_s in _REBOOT_AFTER_S))
    both_ways = (say.drive(2), say.charge(10 * _MINUTE), say.discharge(10 * _MINUTE))

    def under_load(c_rate: float) -> dict[str, UniformWithEnds]:
        return {"prior_load": UniformWithEnds(*sorted((LIGHTEST_LOAD * c_rate, c_rate)))}

    situations = {
        "driving": SituationSteps((wake, say.drive(12), end), activity="driving"),
        "discharge": SituationSteps((wake, say.discharge(), end), activity="discharging steadily"),
        "charge": SituationSteps((wake, say.charge(), say.hold(4 * _HOUR), end), activity="charging"),
        "pulses": SituationSteps((wake, Group(pulses, repeat=12), end), activity="taking pulses"),
        "rest": SituationSteps(
            (Group((say.rest(3 * _HOUR), say.drive(1)), repeat=2), end), activity="resting awake for hours"
        ),
        "sleep": SituationSteps((*before_sleep, *sleeps, *sleeps_after_charge, end), activity="sleeping between loads"),
        "shallow_cycling": SituationSteps(
            (wake, Group(day, repeat=3), end), {"load_scale": UniformWithEnds(0.5, 1.0)}, "cycling for days"
        ),
        "start_in_discharge": SituationSteps(
            (say.discharge(20 * _MINUTE), say.drive(2), end),
            under_load(limits.discharge_c_rate),
            "starting in a discharge",
        ),
        "start_in_charge": SituationSteps(
            (say.charge(20 * _MINUTE), say.drive(2), end), under_load(-limits.charge_c_rate), "starting in a charge"
        ),
        "reboot": SituationSteps(
            (wake, *both_ways, say.rest(reboot_s.high + last_rest_s / 2)),
            {"fault_time_s": reboot_s},
            "going through a reboot",
        ),
    }
    return Situations(by_name=situations)
