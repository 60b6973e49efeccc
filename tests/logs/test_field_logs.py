"""Logs from products: their layouts, clocks and sensors. Each is made from a known cell, and has a known charge."""

import gzip
import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from socmc import InputError, SocmcWarning
from socmc.logs import LogSource, read_log
from socmc.logs.formats import base

pytestmark = pytest.mark.filterwarnings("error::socmc.SocmcWarning")


def cell_log(amps, dt_s=1.0, soc=1.0, noise_v=1e-3):
    """A 2 Ah cell with one RC pair. Charge is positive, as in most products."""
    amps, decay = np.asarray(amps, float), np.exp(-dt_s / 40)
    z = soc - (np.cumsum(amps) - amps) * dt_s / 7200
    volts = 3.3 + 0.6 * z + 0.3 * z**3 - 0.03 * amps - lfilter([0, 0.02 * (1 - decay)], [1, -decay], amps)
    volts += np.random.default_rng(0).normal(0, noise_v, len(amps))
    return pd.DataFrame({"Time (s)": dt_s * np.arange(len(amps)), "Voltage (V)": volts, "Current (A)": -amps})


def drive(seed=0, levels=150, hold=20, low=-1):
    return np.r_[np.zeros(30), np.random.default_rng(seed).uniform(low, 4, levels).repeat(hold)]


def net_ah(table):
    return np.trapezoid(-table["Current (A)"], table["Time (s)"]) / 3600


def stamped(table, start="2024-03-05 10:00", zone=None, form="%Y-%m-%d %H:%M:%S"):
    stamps = pd.Timestamp(start, tz=zone) + pd.to_timedelta(table["Time (s)"], unit="s")
    return table.drop(columns="Time (s)").assign(Timestamp=stamps.dt.strftime(form))


DRIVE = cell_log(drive())
SHORT = cell_log(np.repeat([0, 2.0], 30), 10.0)


def is_like(log, table):
    assert len(log.time_s) == len(table)
    assert log.time_s - log.time_s[0] == pytest.approx(table["Time (s)"].to_numpy(), abs=1e-3)
    assert log.voltage_v == pytest.approx(table["Voltage (V)"].to_numpy(), abs=1e-5)
    assert log.net_ah[-1] == pytest.approx(net_ah(table), rel=1e-3)
    return True


# Rows only on change.

AMPS, SECONDS = [0.01, 0.4] * 10, [3000, 300] * 10
ON_CHANGE = cell_log(np.r_[np.repeat(AMPS, SECONDS), 0]).iloc[np.r_[0, np.cumsum(SECONDS)]]
HELD_AH = np.dot(AMPS, SECONDS) / 3600


def test_rows_on_change_are_asked_about_and_both_answers_work(read):
    with pytest.raises(InputError, match=r"0.4167 Ah; set log.hold=true.*1.7 Ah; set log.hold=false"):
        read(ON_CHANGE)
    assert read(ON_CHANGE, hold=True).net_ah[-1] == pytest.approx(HELD_AH)
    assert read(ON_CHANGE, hold=False).net_ah[-1] == pytest.approx(1.7, abs=1e-3)


def test_a_held_log_keeps_its_charge_when_it_is_converted(read):
    again = read(read(ON_CHANGE, hold=True).to_bdf())
    assert again.discharged_ah[-1] == again.net_ah[-1] == pytest.approx(HELD_AH)


def test_empty_entries_hold_their_value(read):
    table = SHORT.copy()
    table.loc[table["Current (A)"].diff() == 0, "Current (A)"] = np.nan
    with pytest.warns(SocmcWarning, match="log.hold=true"):
        read(table, sign="charge_positive")
    assert read(table, hold=True).net_ah[-1] == pytest.approx(2 * 290 / 3600)


# Layouts.


def long_form(table, names=("sensor.battery_voltage", "sensor.battery_current")):
    wide = stamped(table, form="%Y-%m-%dT%H:%M:%S.000Z").set_axis([*names, "last_changed"], axis=1)
    return wide.melt("last_changed", var_name="entity_id", value_name="state")[["entity_id", "state", "last_changed"]]


def test_long_form(read):
    assert is_like(read(long_form(SHORT)), SHORT)
    assert is_like(read(long_form(SHORT).sample(frac=1, random_state=0)), SHORT)


def test_long_form_that_is_written_on_change_holds_its_current(read):
    whole = cell_log(np.r_[np.repeat(AMPS, SECONDS), 0])
    voltages = long_form(whole.iloc[7::60]).query("entity_id.str.endswith('voltage')")
    currents = long_form(ON_CHANGE).query("entity_id.str.endswith('current')")
    assert read(pd.concat([voltages, currents])).net_ah[-1] == pytest.approx(HELD_AH, rel=1e-3)


def test_long_form_with_units_topics_and_missing_values(read):
    table = long_form(SHORT, ("bms/pack/voltage", "bms/pack/current")).set_axis(["topic", "value", "time"], axis=1)
    table = table.assign(value=(1000 * table["value"]).astype(object), unit=np.repeat(["mV", "mA"], 60))
    table.loc[10, "value"] = "unavailable"
    with pytest.warns(SocmcWarning, match="left out row"):
        log = read(table)
    assert len(log.time_s) == 59
    assert log.net_ah[-1] == pytest.approx(net_ah(SHORT))


@pytest.mark.parametrize("form", [None, "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%Y%m%d%H%M%S"])
def test_newest_row_first(read, form):
    assert is_like(read((stamped(SHORT, form=form) if form else SHORT).iloc[::-1]), SHORT)


def test_rows_out_of_order_can_be_sorted(read):
    shuffled = SHORT.sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="log.backwards=sort"):
        read(shuffled)
    assert is_like(read(shuffled, backwards="sort"), SHORT)


def two_batteries(header, stacked=False):
    other = cell_log(np.repeat([0, 0.5], 30), 10.0, soc=0.5)
    other["Time (s)"] += 0 if stacked else 1e-4
    both = pd.concat([SHORT.assign(**{header: "A"}), other.assign(**{header: "B"})])
    return both if stacked else both.sort_values("Time (s)")


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("header", ["Inst", "battery_id", "id", "Serial Number"])
def test_several_batteries_are_asked_about(read, header, stacked):
    with pytest.raises(InputError, match="2 batteries: A, B. Choose one, as in log.battery=A"):
        read(two_batteries(header, stacked))
    assert is_like(read(two_batteries(header, stacked), battery="A"), SHORT)
    with pytest.raises(InputError, match="no battery 'C'"):
        read(two_batteries(header, stacked), battery="C")


def test_several_batteries_under_an_unknown_header_are_noticed(read):
    with pytest.warns(SocmcWarning) as warned:
        read(two_batteries("Gerät"), sign="charge_positive", hold=False)
    assert any("2 levels" in str(each.message) for each in warned)
    assert is_like(read(two_batteries("Gerät"), battery_column="Gerät", battery="A"), SHORT)


def test_a_column_that_numbers_the_rows_or_is_constant_is_no_battery(read):
    assert is_like(read(SHORT.assign(id=range(60), Channel=3, cell_id="x")), SHORT)


@pytest.mark.parametrize("as_list", [False, True])
def test_json(read, as_list):
    rows = [{"t": t, "battery": {"voltage": v, "current": i}} for t, v, i in SHORT.to_numpy().tolist()]
    text = json.dumps(rows, indent=1) if as_list else "\n".join(map(json.dumps, rows))
    assert is_like(read(text), SHORT)
    with pytest.raises(InputError, match="JSON"):
        read(text.replace("30.0", "30.0.0", 1))


def test_a_header_of_three_rows_with_several_devices(read):
    head = "timestamp,Solar Charger,Solar Charger,Battery Monitor,Battery Monitor\n"
    head += "Berlin,Voltage,Current,Voltage,Current\n"
    body = stamped(SHORT).assign(a=4.4, b=0.5)[["Timestamp", "a", "b", "Voltage (V)", "Current (A)"]]
    assert is_like(read(f"{head},V,A,V,A\n{body.to_csv(index=False, header=False)}"), SHORT)


def test_what_was_not_measured_at_the_cells_is_not_taken(read):
    table = SHORT.set_axis(["ms_today", "input_voltage", "current_in"], axis=1).assign(current_motor=9.0, temp_mos=40)
    log = read(table.assign(ms_today=4e7 + 1000 * SHORT["Time (s)"], **{"Max Temp": 21 + np.arange(60) / 60}))
    assert is_like(log, SHORT)
    assert log.temperature_c[0] == 21


def test_microvolts(read):
    assert is_like(read(SHORT.assign(**{"Voltage (µV)": lambda t: 1e6 * t.pop("Voltage (V)")})), SHORT)


def test_a_file_without_a_time(read):
    text = SHORT.drop(columns="Time (s)").to_csv(index=False)
    with pytest.raises(InputError, match="log.period_s"):
        read(text)
    assert is_like(read(text, period_s=10), SHORT)
    assert is_like(read(text.replace("\n", "\n\n"), period_s=10), SHORT)


def test_a_pack_is_scaled_to_its_mean_cell(read):
    assert is_like(read(SHORT * [1, 96, 3], cells_in_series=96, cells_in_parallel=3), SHORT)


# Clocks.


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2025-03-29"),
        ("Europe/Berlin", "2025-10-25"),
        ("America/Denver", "2024-03-09"),
        ("America/Denver", "2024-11-02"),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_a_change_of_the_local_clock_invents_no_charge(read, zone, start):
    table = cell_log(np.where(np.arange(2880) % 1440 < 360, -0.21, 0.07), 60.0, soc=0.2)
    for keys in ({}, {"time_zone": zone}):
        log = read(stamped(table, start, zone), **keys)
        assert np.diff(log.time_s) == pytest.approx(60)
        assert "change of the local clock" in log.understood["Time"]
    assert np.diff(read(stamped(table, start, zone).iloc[::-1]).time_s) == pytest.approx(60)


def test_an_hour_that_is_missing_on_another_night_is_a_gap_that_matters_by_the_capacity(read):
    table = cell_log(np.where(np.arange(30 * 1440) % 1440 < 360, -0.21, 0.07), 60.0, soc=0.2)
    with pytest.warns(SocmcWarning, match="0.21. Ah is in doubt"):
        assert len(read(stamped(table.drop(range(120, 180)), "2025-06-11")).gaps) == 1


def test_microseconds_since_boot(read):
    table = SHORT.set_axis(["timestamp", "voltage_v", "current_a"], axis=1)
    assert is_like(read(table.assign(timestamp=5e7 + 1e6 * SHORT["Time (s)"])), SHORT)
    counted = np.r_[0, np.cumsum(np.convolve(-SHORT["Current (A)"], [0.5, 0.5], "valid"))] * 10 / 3.6
    assert read(table.assign(timestamp=1e6 * SHORT["Time (s)"], discharged_mah=counted)).counter_ah is not None


@pytest.mark.parametrize("per_second", [1e3, 1e6])
def test_ticks_without_a_unit_are_never_taken_for_seconds(read, per_second):
    table = DRIVE.set_axis(["time", "voltage", "current"], axis=1).assign(time=per_second * DRIVE["Time (s)"])
    try:
        assert is_like(read(table), DRIVE)
    except InputError as error:
        assert f"log.time_unit={'ms' if per_second == 1e3 else 'us'}" in str(error)


@pytest.mark.parametrize(("header", "period", "scale"), [("ms_today", 86_400_000, 1e3), ("micros", 2**32, 1e6)])
def test_a_clock_that_rolls_over(read, header, period, scale):
    ticks = (period + scale * (SHORT["Time (s)"] - 205)) % period
    assert is_like(read(SHORT.drop(columns="Time (s)").assign(**{header: ticks})), SHORT)


def test_a_counter_is_kept_beside_a_clock_that_is_coarser_than_the_rows(read):
    time_s = 769_267.25 + np.arange(200) / 100
    out_ah = 0.019 + 4.84 * np.arange(200) / 360_000
    table = {"test_time": time_s.astype(np.float32).astype(float), "current": -4.84, "voltage": 3.868 - out_ah}
    log = read(pd.DataFrame(table).assign(state="D", charge_capacity=0.0, discharge_capacity=out_ah))
    assert log.net_ah[-1] == pytest.approx(4.84 * 1.99 / 3600)


# Gaps.


def with_gap(goes_on):
    """Ten hours without rows, in the middle of a steady load."""
    amps = np.r_[np.zeros(5), np.full(300, 0.08), np.full(600, 0.08 * goes_on), np.full(300, 0.08)]
    return cell_log(amps, 60.0, noise_v=2e-4).drop(range(305, 905))


def test_a_load_flows_in_a_gap_only_if_the_voltage_has_followed_it(read):
    with pytest.warns(SocmcWarning, match="no charge is taken to flow in 1 gap"):
        assert read(with_gap(False)).net_ah[-1] == pytest.approx(0.8, abs=0.005)
    with pytest.warns(SocmcWarning, match="0.801 Ah is assumed"):
        assert read(with_gap(True)).net_ah[-1] == pytest.approx(1.6, abs=0.005)


# The sign.


@pytest.mark.parametrize("lag", [-2, 1, 2, 3, 5])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_is_right_at_any_small_lag(read, lag, sign):
    table = cell_log(drive(8, levels=600, hold=5))
    late = table.assign(**{"Voltage (V)": table["Voltage (V)"].shift(lag).bfill().ffill()}) * [1, 1, sign]
    assert read(late).net_ah[-1] == pytest.approx(net_ah(table), rel=2e-3)


def test_hours_of_rising_voltage_show_the_sign_where_the_steps_do_not(read):
    table = cell_log(np.tile(np.repeat([1.0, -1.0], 500), 3), 10.0, soc=0.9)
    table["Voltage (V)"] -= 0.03 * table["Current (A)"]  # This takes the response to the steps away.
    table["Current (A)"] += np.random.default_rng(1).normal(0, 0.15, len(table))
    assert read(table).current_a[:500].mean() == pytest.approx(1, abs=0.05)


def test_the_last_digit_of_the_voltage_does_not_decide_the_sign(read):
    blips = np.arange(20) % 5 == 3
    table = pd.DataFrame({"time_s": 10 * np.arange(20), "voltage_v": 3.569 + 1e-4 * blips, "current_a": -8e-6 * blips})
    with pytest.raises(InputError, match="log.sign"):
        read(table)


def test_rows_that_are_hours_apart_do_not_overrule_the_flag(read):
    steps = [(0, 1, 1.6, 3.05, "C"), (11_000, 2, 0, 4.17, "R"), (14_600, 3, -4.8, 4.0, "D"), (18_000, 4, 0, 3.0, "R")]
    rows = [(18_600 * cycle + start, *rest) for cycle in range(5) for start, *rest in steps]
    log = read(pd.DataFrame(rows, columns=["Test (Sec)", "Step", "Amps", "Volts", "State"]))
    assert log.current_a.max() == 4.8


# Sensors.


@pytest.mark.parametrize("limit_a", [327.67, 300.0])
def test_a_sensor_that_saturates_is_named(read, limit_a):
    table = DRIVE.assign(**{"Current (A)": (110 * DRIVE["Current (A)"]).clip(-limit_a, limit_a)})
    with pytest.warns(SocmcWarning, match=f"saturates.*limit of {limit_a:g} A"):
        read(table)


def test_a_load_that_really_is_limited_is_no_saturation(read):
    assert not read(cell_log(drive().clip(max=3.0))).caveats


@pytest.mark.parametrize(
    ("low", "scale", "wrapped"),
    [
        (-1, 8.5, lambda a: (a + 32.768) % 65.536 - 32.768),
        (-3.5, 9.0, lambda a: (a + 32.768) % 65.536 - 32.768),
        (-1, 50, lambda a: a % 655.36),
    ],
)
def test_an_integer_that_wraps_is_undone_and_named(read, low, scale, wrapped):
    table = cell_log(drive(low=low), soc=0.8) * [1, 1, scale]
    logged = table.assign(**{"Current (A)": wrapped(table["Current (A)"])})
    with pytest.warns(SocmcWarning, match="wraps around") as warned:
        assert is_like(read(logged), table)
    advised = float(str(warned[0].message).split("log.current_wrap_a=")[1].split()[0])
    assert is_like(read(logged, current_wrap_a=advised), table)


def test_a_wrap_of_an_unusual_range_is_named(read):
    table = DRIVE * [1, 1, 5.4]
    logged = table.assign(**{"Current (A)": (table["Current (A)"] + 20.48) % 40.96 - 20.48})
    with pytest.warns(SocmcWarning, match="wraps around: it jumps by about 4"):
        read(logged)
    assert is_like(read(logged, current_wrap_a=40.96), table)


def test_zeros_for_a_missing_temperature_or_soc(read):
    table = cell_log(np.repeat([0, 0.2], 30), 60.0).assign(
        Temperature=25 + np.arange(60) / 60, SOC=90 - np.arange(60) // 6
    )
    table.loc[[0, 20, 21], ["Temperature", "SOC"]] = 0
    table.loc[40, "SOC"] = 255
    with pytest.warns(SocmcWarning, match="temperature sensor is dead in 3 rows"):
        log = read(table, soc_column="SOC")
    assert log.soc == pytest.approx(0.9 - np.arange(60) // 6 / 100)


def test_the_logged_soc_in_each_unit(read):
    soc = np.linspace(0.9, 0.8, 60)
    for header, values, keys in (
        ("SOC", soc, {}),
        ("SOC [%]", 100 * soc, {}),
        ("x", 1000 * soc, {"soc_unit": "permille"}),
    ):
        assert read(SHORT.assign(**{header: values}), soc_column=header, **keys).soc == pytest.approx(soc)
    with pytest.raises(InputError, match="log.soc_unit"):
        read(SHORT.assign(SOC=1000 * soc), soc_column="SOC")


# Binary files.


def test_a_text_that_unpacks_to_too_much_is_refused_in_little_memory(read, monkeypatch):
    monkeypatch.setattr(base, "MAX_BYTES", 300_000_000)
    packed = gzip.compress(b"0" * 2**24, 1) * 20
    tracemalloc.start()
    with pytest.raises(InputError, match="exceeds the limit"):
        read(packed)
    assert tracemalloc.get_traced_memory()[1] < 150e6
    tracemalloc.stop()


def hdf5(fill):
    h5py = pytest.importorskip("h5py")
    with h5py.File(stream := io.BytesIO(), "w") as file:
        fill(file, h5py)
    return stream.getvalue()


def test_hdf5_with_a_scale_factor(read):
    def fill(file, _):
        file["time"], file["voltage"] = SHORT["Time (s)"], SHORT["Voltage (V)"]
        file["current"] = (100 * SHORT["Current (A)"] - 500).astype("int16")
        file["current"].attrs.update(scale_factor=0.01, add_offset=5.0)

    assert is_like(read(hdf5(fill)), SHORT)


def test_hdf5_as_a_pandas_table_with_dates_for_its_index(read):
    def fill(file, _):
        rows = np.zeros(60, [("index", "i8"), ("values_block_0", "f8", (2,))])
        rows["index"], rows["values_block_0"] = 1e9 * (1.7e9 + SHORT["Time (s)"]), SHORT.iloc[:, 1:]
        file["raw/table"] = rows
        names = np.bytes_(b"(lp0\nVvoltage\np1\naVcurrent\np2\na.")
        file["raw/table"].attrs.update(values_block_0_kind=names, index_kind=np.bytes_(b"datetime64[ns]"))

    assert is_like(read(hdf5(fill)), SHORT)


def test_a_struct_array_of_matlab_7_3(read):
    def fill(file, h5py):
        for name, column in zip(("time", "voltage", "current"), SHORT.to_numpy().T):
            targets = [file.create_dataset(f"#refs#/{name}{n}", data=column[None, :n]).ref for n in (60, 40)]
            file.create_dataset(f"cycles/{name}", data=np.array(targets)[:, None], dtype=h5py.ref_dtype)

    with pytest.raises(InputError, match="cycles.1, cycles.2"):
        read(hdf5(fill))
    assert is_like(read(hdf5(fill), struct="cycles.1"), SHORT)


def test_a_short_test_is_no_summary_and_the_longest_is_suggested(read):
    from scipy.io import savemat

    def struct(amps, rows):
        return dict(zip(("time", "voltage", "current"), cell_log(np.r_[0, np.full(rows, amps)], 10.0).to_numpy().T))

    savemat(stream := io.BytesIO(), {"a": struct(0.2, 30), "b": struct(0.1, 600)})
    with pytest.raises(InputError, match="a, b. Choose one, as in log.struct=b"):
        read(stream.getvalue())


@pytest.mark.parametrize("unfinalised", [False, True])
def test_mdf_with_a_current_that_is_written_on_change(tmp_path, unfinalised):
    asammdf = pytest.importorskip("asammdf")
    table = cell_log(np.resize(np.repeat([2, 0, -0.5], 60), 1801))
    changes = table[table["Current (A)"].diff() != 0]
    mdf = asammdf.MDF()
    for name, unit, rows, column in (("CAN_PackVoltage", "V", table, 1), ("CAN_PackCurrent", "A", changes, 2)):
        mdf.append([asammdf.Signal(rows.iloc[:, column].to_numpy(), rows["Time (s)"].to_numpy(), unit, name)])
    path = mdf.save(tmp_path / "log.mf4")
    if unfinalised:
        content = bytearray(path.read_bytes())
        content[:8], content[60] = b"UnFinMF ", 1
        path.write_bytes(content)
    before = path.read_bytes()
    assert read_log(LogSource(path)).net_ah[-1] == pytest.approx(0.25)
    assert path.read_bytes() == before
