"""A known current comes back with its charge, however a cycler logs it."""

import numpy as np
import pandas as pd
import pytest
from known_log import CURRENT, TIME, VOLTAGE, frame
from synthetic_logs import TRUE

from socmc.logs import LogSource
from socmc.logs.signals.resample import resample
from socmc.plant.recording import load_recording
from socmc.support.caveat import Code

COUNTERS = ("net", "net by step", "upwards", "upwards by step", "pair", "pair by step")


def program(rng):
    """Return each step's current, length and logging period. Rests are logged slowly, and some loads are adjacent."""
    steps, rest_period = [], rng.choice([1, 10, 60])
    for _ in range(8):
        steps.append((0, rest_period * rng.integers(6, 12), rest_period))
        loads = rng.choice([-3, -1, 2, 5, 9], rng.integers(1, 3), replace=False)
        steps += [(amps, rng.integers(10, 90), 1) for amps in loads]
    return np.array([*steps, (0, 6 * rest_period, rest_period)], float)


def cycle(steps, rows_at):
    """Return the rows of a cycler that logs at each step's start, end, both or neither, with the true charge."""
    parts, start_s, before = [], 0.0, np.zeros(2)
    for number, (amps, length_s, period_s) in enumerate(steps):
        ticks = np.arange(0, length_s + period_s, period_s)
        since_s = {"start": ticks[:-1], "end": ticks[1:], "both": ticks, "neither": ticks[:-1] + 0.4}[rows_at]
        rates = np.array([max(amps, 0), max(-amps, 0)]) / 3600
        in_step = np.outer(since_s, rates)
        columns = {"time": start_s + since_s, "since": since_s, "step": number + 1, "amps": amps}
        columns |= dict(zip(("step_out", "step_in", "out", "into"), (*in_step.T, *(before + in_step).T)))
        parts.append(pd.DataFrame(columns))
        start_s, before = start_s + length_s, before + rates * length_s
    return pd.concat(parts, ignore_index=True).eval("net = out - into")


def export(rows, rng, counter=None, **more):
    def pick(**units):
        return list(units.items())[rng.integers(len(units))]

    (time, per_s), (current, per_a), (charge, per_ah) = (
        pick(s=1, min=1 / 60, h=1 / 3600, ms=1e3),
        pick(A=1, mA=1e3),
        pick(Ah=1, mAh=1e3),
    )
    sign = rng.choice([-1, 1])
    columns = {f"Test Time ({time})": rows.time * per_s, f"Current ({current})": sign * rows.amps * per_a}
    columns["Voltage (V)"] = 3.9 - 0.03 * rows.amps - 0.1 * rows.net
    if counter:
        out, into = (rows.step_out, rows.step_in) if "by step" in counter else (rows.out, rows.into)
        of = "Step " if "by step" in counter else ""
        kinds = {
            "net": {"Net Capacity": sign * (out - into)},
            "upwards": {"Capacity": out + into},
            "pair": {f"{of}Discharging Capacity": out, f"{of}Charging Capacity": into},
        }
        columns |= {f"{name} ({charge})": (ah * per_ah).round(7) for name, ah in kinds[counter.split()[0]].items()}
    return pd.DataFrame(columns | more)


def assert_charge(log, rows, within_as=0.01):
    true_ah = rows.net - rows.net[0]
    np.testing.assert_allclose(log.current_a, rows.amps, atol=1e-9)
    for counted in (log.discharged_ah, log.net_ah):
        np.testing.assert_allclose(counted, true_ah, rtol=0, atol=within_as / 3600)
    series = resample(log, 1.0)
    summed = np.r_[0, series.current_a.cumsum()[:-1]] / 3600
    np.testing.assert_allclose(series.discharged_ah, summed, rtol=0, atol=within_as / 3600)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows_at", ["start", "end", "both", "neither"])
def test_the_step_time_places_the_edges(read, rows_at):
    for rng in map(np.random.default_rng, range(8)):
        rows = cycle(program(rng), rows_at)
        counter = rng.choice([None, *COUNTERS])
        header, per_s = [("Step Time (s)", 1), ("Step (Min)", 1 / 60), ("t-Set[h]", 1 / 3600)][rng.integers(3)]
        log = read(export(rows, rng, counter, **{header: rows.since * per_s, "Step": rows.step}))
        assert_charge(log, rows)
        assert_charge(read(log.to_bdf().to_parquet()), rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("rows_at", ["start", "end", "both"])
def test_the_counter_places_the_edges(read, rows_at, counter):
    for rng in map(np.random.default_rng, range(8)):
        rows = cycle(program(rng), rows_at)
        assert_charge(read(export(rows, rng, counter)), rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows_at", ["start", "end", "both"])
def test_the_sampling_rate_places_the_edges(read, rows_at):
    for rng in map(np.random.default_rng, range(8)):
        steps = program(rng)
        rows = cycle(steps, rows_at)
        # Between even rows nothing shows where the edge lies, so the count may lead or lag by one row.
        within_as = 0.01 if steps[0, 2] > 1 else abs(steps[:, 0]).max() + 0.01
        for more in ({}, {"Step": rows.step}):
            assert_charge(read(export(rows, rng, **more)), rows, within_as)


@pytest.mark.parametrize("style", ["net", "restarting", "pair"])
def test_counter_bridges_gaps(read, style):
    time = TIME + 5000 * (np.arange(40) >= 25)
    moved = CURRENT * 90 / 3600 + 0.7 * (np.arange(40) == 25)  # 0.7 Ah leaves unlogged.
    counters = {
        "net": {"Ah": 2 - moved.cumsum()},
        "restarting": {"Capacity (mAh)": 1e3 * abs(moved).reshape(4, 10).cumsum(axis=1).ravel()},
        "pair": {"Chg Ah": -np.minimum(moved, 0).cumsum(), "Discharge (Ah)": np.maximum(moved, 0).cumsum()},
    }
    log = read(frame(time, VOLTAGE - 0.2 * (time > 5000), **counters[style]))
    assert log.gaps.tolist() == [24]
    np.testing.assert_allclose([log.counter_ah, log.discharged_ah], [moved.cumsum()] * 2, atol=1e-12)


def test_naming_one_of_a_pair_of_counters_names_both(read):
    out, into = (np.maximum(sign * CURRENT, 0).cumsum() / 40 for sign in (1, -1))
    log = read(frame(Charge_Ah=into, Discharge_Ah=out), counter_column="Charge_Ah")
    np.testing.assert_allclose(log.counter_ah, out - into)


def test_many_cycles_do_not_hide_a_wrong_unit(read):
    rows = cycle([(0, 60, 60), (0.9, 1800, 300), (-0.9, 1800, 300)] * 40, "both")
    content = frame(rows.time, 3.8 - 0.05 * rows.amps, 1e3 * rows.amps, ["Time (s)", "U", "I"])
    assert read(content.assign(**{"Capacity (Ah)": rows.step_out + rows.step_in})).current_a.max() == pytest.approx(0.9)


@pytest.mark.filterwarnings("error")
def test_a_coarse_counter_is_kept_and_a_pulse_between_rows_is_counted(read):
    current = np.random.default_rng(0).normal(0.2, 1, 3000).repeat(2)
    counted = (current.cumsum() / 3600).round(2)
    assert read(frame(np.arange(6000), 3.7 - 0.03 * current, current, Ah=counted)).net_ah[-1] == counted[-1]
    counted = CURRENT.cumsum() / 40 + 0.02 * (np.arange(40) > 24)
    np.testing.assert_allclose(read(frame(Ah=counted)).discharged_ah, counted, atol=1e-9)


@pytest.mark.filterwarnings("ignore::socmc.errors.SocmcWarning")
def test_a_window_counted_from_full_keeps_the_caveats_before_it(tmp_path):
    late = np.arange(40) >= 22
    frame(TIME + 9000 * late, VOLTAGE - 0.05 * late).to_csv(tmp_path / "a.csv", index=False)
    window = LogSource(tmp_path / "a.csv", start_s=11_000)
    caveat = load_recording(window, TRUE, 10.0, None).caveats[0]
    assert caveat.code == Code.CURRENT_NOT_LOGGED and "discharged in the gap" in caveat.text
    assert not load_recording(window, TRUE, 10.0, 0.7).caveats
