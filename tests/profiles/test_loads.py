import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from socmc.errors import InputError
from socmc.profiles import (
    PROFILES,
    Charge,
    Constant,
    Dst,
    Hppc,
    Nedc,
    Pulse,
    RandomDrive,
    Sequence,
    profile_from_mapping,
)

ROOT = Path(__file__).parents[2]


def soc(profile, initial_soc=1.0, dt_s=1.0):
    return initial_soc - np.cumsum(profile.current(2.5, dt_s, initial_soc)) * dt_s / (3600 * 2.5)


@pytest.mark.parametrize("dt_s", [1, 0.1, 0.3, 10])
def test_pulses_hold_exact_values(dt_s):
    assert_array_equal(Pulse().current(2.5, dt_s, 1), np.tile(np.repeat([2.5, 0], round(180 / dt_s)), 10))


def test_a_step_that_spans_an_edge_holds_the_mean():
    assert_allclose(Pulse(pulse_s=3, rest_s=2, duration_s=7).current(1, 2, 1), [1, 0.5, 0.5, 0.5])


def test_hppc_cycle_takes_out_its_soc_step():
    cycle = np.repeat([2, 0, -1.5, 0, 1, 0], [10, 40, 10, 40, 355, 600])
    assert cycle.sum() == 360
    assert_allclose(Hppc(c_rate=2, discharge_ratio=0.5, duration_s=2110).current(1, 1, 1), np.tile(cycle, 2))


def test_dst_matches_the_published_table(data):
    _, seconds, percent = np.loadtxt(data / "drive_schedules/usabc_dst_transcribed.csv", delimiter=",", skiprows=1).T
    assert_allclose(Dst(c_rate=2).current(5, 1, 1), np.tile(np.repeat(-percent / 10, seconds.astype(int)), 10))


def test_nedc_matches_a_published_trace(data):
    """That trace leaves out the gear changes and ends most ramps a second early."""
    published = np.loadtxt(data / "drive_schedules/nedc.csv", delimiter=",", skiprows=1)[:, 1]
    speed = Nedc().speed().speed_mps
    assert len(speed) == len(published) + 1
    assert 3.6 * np.abs(speed[:-1] - published).max() < 5.01
    assert 3.6 * np.abs(speed[:-1] - published).mean() < 0.6
    assert speed.sum() == pytest.approx(published.sum(), rel=0.005)


@pytest.mark.parametrize("kind", [Constant, Charge, Pulse, Hppc, Dst, Nedc, RandomDrive])
def test_peak_length_and_charge(kind):
    current = kind(c_rate=2, duration_s=7200).current(3, 1, 0.5)
    assert (current.dtype, np.abs(current).max()) == (np.float64, 6)
    assert len(kind().current(3, 1, 0.5)) == 3600
    for dt_s in (0.07, 7, 1000, 1e5):
        assert soc(kind(), dt_s=dt_s)[-1] == pytest.approx(soc(kind())[-1], abs=1e-9)


@pytest.mark.parametrize("kind", [Constant, Pulse, Hppc, Dst, Nedc, RandomDrive])
@pytest.mark.parametrize("final_soc", [0, 0.1, 0.437, 0.99])
def test_stops_when_it_first_reaches_final_soc(kind, final_soc):
    path = soc(kind(final_soc=final_soc))
    assert path[-1] == pytest.approx(final_soc, abs=1e-9)
    assert path[:-1].min() > final_soc + 1e-9


def test_the_earlier_end_wins():
    assert len(soc(Constant(final_soc=0.5, duration_s=100))) == 100
    assert len(soc(Constant(final_soc=0.5, duration_s=1e4))) == 1800
    assert len(soc(Charge(final_soc=0.9), 0.4)) == 1800


def test_random_drive_follows_its_seed_and_limits():
    assert_array_equal(soc(RandomDrive(seed=3)), soc(RandomDrive(seed=3)))
    assert not np.allclose(soc(RandomDrive(seed=3)), soc(RandomDrive(seed=4)))
    speed = RandomDrive(max_speed_kmh=72).speed().speed_mps
    assert speed[0] == speed[-1] == 0 and 10 < speed.max() <= 20 and np.abs(np.diff(speed)).max() < 1.4


def test_sequence_plays_once_and_scales():
    parts = [Constant(final_soc=0.2), Constant(c_rate=0, duration_s=600), Charge(c_rate=0.5, final_soc=0.9)]
    assert_allclose(Sequence(parts=parts).current(1, 1, 1), np.repeat([1, 0, -0.5], [2880, 600, 5040]))
    assert_allclose(Sequence(parts=parts, c_rate=2).current(1, 1, 1), np.repeat([2, 0, -1], [1440, 600, 2520]))


def test_each_pass_of_a_sequence_starts_where_the_last_ended():
    path = soc(Sequence(parts=[Constant(final_soc=0.2), Charge(final_soc=0.7)], duration_s=2880 + 6 * 1800))
    assert_allclose(path[2879::1800], [0.2, 0.7, 0.2, 0.7, 0.2, 0.7, 0.2])


def test_sequence_repeats_to_final_soc():
    path = soc(Sequence(parts=[Constant(duration_s=720), Charge(duration_s=360)], final_soc=0.55))
    assert (len(path), path[-1]) == (3 * 1080 + 540, pytest.approx(0.55))


@pytest.mark.parametrize("name", PROFILES)
def test_config_group_holds_the_defaults(name):
    group = yaml.safe_load((ROOT / "conf/profile" / f"{name}.yaml").read_text())
    defaults = {field.name: [] if field.default == () else field.default for field in fields(PROFILES[name])}
    assert group == {"name": name, **defaults}


def test_the_documented_example_runs():
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/loads.md").read_text(encoding="utf-8"), re.S)[1],
        names,
    )
    assert names["amps"].sum() / 3600 == pytest.approx(0.1 * 5)


CYCLING = [{"name": "constant", "final_soc": 0.4}, {"name": "charge", "final_soc": 0.7}]


@pytest.mark.parametrize(
    "mapping, message",
    [
        ({"name": "dts"}, "Did you mean 'dst'"),
        ({"c_rate": 1}, "with a name"),
        ({"name": "pulse", "rest": 1}, "profile.rest: .* Did you mean 'rest_s'"),
        ({"name": "pulse", "pulse_s": 0}, "profile.pulse_s"),
        ({"name": "pulse", "pulse_s": 1e-9, "rest_s": 1e-9}, "changes of current"),
        ({"name": "hppc", "c_rate": 0}, "profile.c_rate"),
        ({"name": "constant", "c_rate": -1}, "profile=charge"),
        ({"name": "constant", "duration_s": 1e9}, "Shorten profile.duration_s"),
        ({"name": "constant", "c_rate": 0, "final_soc": 0.1}, "never"),
        ({"name": "dst", "duration_s": "1h"}, "profile.duration_s"),
        ({"name": "dst", "final_soc": 20}, "write 0.2"),
        ({"name": "dst", "final_soc": 0.9}, "never"),
        ({"name": "dst", "final_soc": 0.8}, "equals initial_soc"),
        ({"name": "charge", "final_soc": 0.1}, "never"),
        ({"name": "nedc", "mass_kg": 0}, "profile.mass_kg"),
        ({"name": "random_drive", "seed": 1.5}, "profile.seed"),
        ({"name": "drive"}, "profile.path"),
        ({"name": "drive", "path": "a.csv", "speed_unit": "kmh"}, "Did you mean 'km/h'"),
        ({"name": "sequence"}, "profile.parts"),
        ({"name": "sequence", "parts": ["dst"]}, r"profile.parts\[0\] must be a mapping"),
        ({"name": "sequence", "parts": [*CYCLING, {"name": "dst", "c_rate": None}]}, r"profile.parts\[2\].c_rate"),
        ({"name": "sequence", "parts": CYCLING[1:]}, r"profile.parts\[0\].final_soc"),
        ({"name": "sequence", "parts": CYCLING[:1], "duration_s": 1e4}, "all at their final_soc"),
        ({"name": "sequence", "parts": CYCLING, "final_soc": 0.1}, "never"),
    ],
)
def test_bad_settings_are_refused(mapping, message):
    with pytest.raises(InputError, match=message):
        profile_from_mapping(mapping).current(1, 1, 0.8)
