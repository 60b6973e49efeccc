"""The words of `profile=steps`."""

import re

import numpy as np
import pytest

from socmc import InputError
from socmc.cell import builtin_cell
from socmc.profiles import Dst, Duty
from socmc.profiles.schedule import CURRENT, HOLD, NEVER, POWER, SLEEP, schedule_of

CELL = builtin_cell("samsung_pgf_20c")  # 5 Ah, cut off at 2.75 V


def schedule(*steps, dt_s=1.0, **keys):
    return schedule_of(Duty(steps=steps, **keys), CELL, dt_s, 1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Discharge at 1C until 3.0V", {"kind": CURRENT, "level": 5, "least_v": 3, "is_bound": True}),
        ("discharge  at C/20 for 0.5 hours", {"level": 0.25, "length": 1800, "is_bound": False}),
        ("Discharge at 200 mA for 45 minutes or until 3300 mV", {"level": 0.2, "length": 2700, "least_v": 3.3}),
        ("Discharge at 5W for 10 minutes", {"kind": POWER, "level": 5, "length": 600}),
        ("Discharge at C/100 until 30% SOC", {"least_soc": 0.3, "length": 3 * 100 * 3600}),
        ("Charge at 0.5 C until 4.1 V", {"level": -2.5, "most_v": 4.1, "most_soc": 1.1, "least_v": -NEVER}),
        ("Charge at 1 to 2A until 70 to 90% or 4.2V", {"level": (-2, -1), "most_soc": (0.7, 0.9), "most_v": 4.2}),
        ("Hold at 4.1V until C/50", {"kind": HOLD, "level": 4.1, "least_a": 0.1, "length": 86400}),
        ("Hold at 4.1 V until 50mA", {"least_a": 0.05}),
        ("Hold at 3.6V until 50%", {"least_soc": 0.5}),
        ("Rest for 60 seconds", {"level": 0, "length": 60}),
        ("Rest until > 3.5 V", {"most_v": 3.5}),
        ("Sleep for 90 min to 2 days", {"kind": SLEEP, "length": (5400, 172800)}),
        ("Sleep until 7:00 to 8:30", {"time_of_day": (25200, 30600)}),
        ("Drive dst until 30%", {"least_soc": 0.3, "has_own_level": True, "cycles": 1}),
        ("Drive DST or nedc at 2C from anywhere", {"level": 10, "cycles": (1, 2), "is_one_cycle": True}),
        ("Drive charge until 90%", {"most_soc": 0.9}),
    ],
)
def test_a_step_is_read_as_it_is_worded(text, expected):
    row = schedule(text).rows[0]._asdict()
    for name, value in expected.items():
        np.testing.assert_allclose(row[name], value, atol=2e-6, err_msg=name)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Dischrage at 1C for 1 hour", "Did you mean 'discharge'"),
        ("Discharge at 1C", "never end"),
        ("Rest", "never end"),
        ("Discharge for 1 hour", "should read like"),
        ("Rest at 1C for 1 hour", "should read like"),
        ("Rest from anywhere for 1 hour", "should read like"),
        ("Discharge at 1C from anywhere for 1 hour", "should read like"),
        ("Discharge at 0A until 3V", "nothing would flow"),
        ("Discharge at -1C for 1 hour", "without a sign"),
        ("Discharge at 1,5C for 1 hour", "not understood"),
        ("Charge at 4 Ohm for 1 hour", "must be in C, A, W"),
        ("Discharge at 0 Ohm for 1 hour", "short circuit"),
        ("Discharge at 1C until 0.3", "not understood"),
        ("Discharge at 1C until C/20", "cannot end at a current"),
        ("Discharge at 1C until 2.5V", "cut off at 2.75 V"),
        ("Discharge at 1C until 3V or until 3.1V", "two ends of one kind"),
        ("Discharge at 1C for 10 minutes (1 furlong period)", "not understood"),
        ("Charge at 1C until 48V", "full at 4.18 V"),
        ("Charge at 1C until 120%", "beyond full"),
        ("Hold at 4.1V until 0A", "never end"),
        ("Hold at 4.1V until 4.2V", "cannot end at a voltage"),
        ("Rest until 3.8V", "until above 3.8V"),
        ("Rest for 0.1 seconds", "shorter than a sample"),
        ("Rest for 0 seconds", "no length of time"),
        ("Sleep until 30%", "cannot end at a SOC"),
        ("Sleep for 10 to 6 hours", "lesser to the greater"),
        ("Sleep for 1e9 days", "samples long"),
        ("Drive dts until 30%", "Did you mean 'dst'"),
        ("Drive log for 1 hour", "profile.loads={log:{name:log,source:"),
        ("Drive missing.csv for 1 hour", "missing.csv"),
    ],
)
def test_a_bad_step_is_named_with_the_cause(text, complaint):
    with pytest.raises(InputError, match=f'profile.steps, "{re.escape(text)}": .*{re.escape(complaint)}'):
        schedule("Rest for 1 minute", text)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"steps": []}, "profile.steps must list"),
        ({"steps": [5]}, r"profile.steps\[0\] must be words"),
        ({"steps": [{"steps": "Rest for 1 s", "chanse": 0.5}]}, "Did you mean 'chance'"),
        ({"steps": [{"steps": "Rest for 1 s", "below_soc": 60}]}, r"steps\[0\].below_soc .* write 0.6"),
        ({"steps": [{"steps": "Rest for 1 s", "repeat": 10**6}]}, "profile.repeat"),
        ({"repeat": 0}, "profile.repeat must be at least 1"),
        ({"loads": {"city": Dst()}}, "profile.loads.city is never driven"),
        ({"loads": {"city": {"name": "dst", "final_soc": 0.3}}}, "profile.loads.city.final_soc .* 'until 30%'"),
        ({"loads": {"city": {"name": "steps"}}}, "profile.loads.city.name: unknown"),
    ],
)
def test_bad_keys_are_named(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        Duty(**{"steps": ["Rest for 1 minute"], **keys})


def test_any_load_is_a_step_with_its_own_current(tmp_path):
    (tmp_path / "log.csv").write_text("Time (s),Current (A),Voltage (V)\n0,-2,3.6\n10,-2,3.6\n10,1,3.8\n20,1,3.8\n")
    source = {"path": tmp_path / "log.csv", "sign": "charge_positive"}
    loads = {"hard": {"name": "dst", "c_rate": 3}, "mine": {"name": "log", "source": source, "keep_amperes": True}}
    found = schedule("Drive hard", "Drive mine", "Drive dst", loads=loads, c_rate=0.5)
    hard, mine, plain = (cycle.peak_a * cycle.shape for cycle in found.cycles[1:])
    np.testing.assert_allclose(hard, Dst(c_rate=3, duration_s=360).current(5, 1, 1))
    np.testing.assert_allclose(plain, hard / 6)
    np.testing.assert_allclose(mine, np.repeat([2, -1], 10))


def test_only_a_range_or_a_chance_makes_a_life_random():
    assert not schedule("Drive dst", {"every_days": 2, "below_soc": 0.5, "steps": "Rest for 1 hour"}).is_random
    for step in (
        "Drive dst or nedc",
        "Drive dst from anywhere",
        "Rest for 1 to 2 s",
        {"chance": 0.5, "steps": "Drive dst"},
    ):
        assert schedule(step).is_random
