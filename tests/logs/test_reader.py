"""One small known log, written in many ways."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from socmc.errors import InputError, SocmcWarning
from socmc.logs import LogSource, formats, read_log, table

TIME = np.arange(40) * 90.0
STEP = np.arange(40) // 10 + 1
CURRENT = np.repeat([0, 1.25, 0, -0.5], 10)  # Discharge positive.
VOLTAGE = 3.875 - 0.0625 * CURRENT
NAMES = ["Time (s)", "Voltage (V)", "Current (A)"]
START = pd.Timestamp("2024-02-01 23:30")
STAMPS = START + pd.to_timedelta(TIME, "s")


def frame(time=TIME, voltage=VOLTAGE, current=-CURRENT, names=NAMES, **more):
    return pd.DataFrame({**dict(zip(names, (time, voltage, current))), **more})


def clock(seconds):
    return [f"{int(t) // 3600}:{int(t) // 60 % 60:02}:{t % 60:06.3f}" for t in seconds]


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "log.dat"
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(LogSource(path, **keys))

    return read


def assert_known(log):
    np.testing.assert_allclose(log.time_s - log.time_s[0], TIME, atol=1e-5)
    np.testing.assert_allclose(log.voltage_v, VOLTAGE)
    np.testing.assert_allclose(log.current_a, CURRENT)


CSV = frame().to_csv(index=False)
BODY = CSV.split("\n", 1)[1]
SAME = {
    "discharge positive": frame(current=CURRENT),
    "bdf": frame(names=["Test Time / s", "Voltage / V", "Current / A"]),
    "bdf machine names": frame(names=["test_time_second", "voltage_volt", "current_ampere"]),
    "milli and hours": frame(TIME / 3600, VOLTAGE * 1e3, CURRENT * 1e3, ["time_h", "Ecell/mV", "I [mA]"]),
    "camel case": frame(TIME / 60, VOLTAGE, CURRENT * 1e6, ["TestTimeMin", "CellVoltage", "Current (µA)"]),
    "units only": frame(names=["Seconds", "Volts", "Amps"]),
    "unknown names": frame(names=["Czas [s]", "Napiecie [V]", "Prad [A]"]),
    "step time first": frame(TIME % 900, **{"Total Time": clock(TIME + 100 * 3600)}),
    "iso dates": frame(STAMPS.strftime("%Y-%m-%dT%H:%M:%S+01:00"), names=["Timestamp", *NAMES[1:]]),
    "day first": frame(STAMPS.strftime("%d.%m.%Y %H:%M:%S"), names=["Date", *NAMES[1:]]),
    "month first": frame(STAMPS.strftime("%m/%d/%Y %I:%M:%S %p"), names=["Date", *NAMES[1:]]),
    "flag": frame(current=abs(CURRENT), State=np.repeat(["Rest", "CC_DChg", "Rest", "CCCV_Chg"], 10)),
    "decimal comma": frame().to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    "quoted decimal comma": frame().to_csv(index=False, decimal=","),
    "thousands": frame(voltage=[f"{v * 1e3:,.3f}" for v in VOLTAGE], names=["t", "U (mV)", "I"]),
    "blanks": frame().to_string(index=False),
    "title and units": "Cell 7, 25 C\nCurrent,2,A\n\nTime,Voltage,Current\n[s],[V],[mA]\n"
    + frame(current=CURRENT * 1e3).to_csv(index=False, header=False),
    "repeated header and footer": CSV.replace("\n900.0", f"\n\n{','.join(NAMES)}\n900.0") + "End of test\n",
    "trailing separators": CSV.replace("0\n", "0,\n"),
    "wrapped cells": frame(names=["Time\n(s)", *NAMES[1:]], Note="two\nlines"),
    "interleaved": "Cycle,Ah\n,Step,Type,End (V)\n,,"
    + CSV.replace("\n", "\n,,").replace("\n,,900.0", "\n,2,7,3.1,4.2,9\n1,5\n,,900.0"),
}


@pytest.mark.parametrize("name", SAME)
def test_spellings(read, name):
    assert_known(read(SAME[name]))


# The content, what the message says, and the keys that resolve it.
RESOLVED = {
    "two voltages": (
        frame(**{"Pack Voltage (V)": 400}),
        "could be .*log.voltage_column",
        {"voltage_column": "Voltage (V)"},
    ),
    "no header": (BODY, "log.time_column", {"time_column": 1, "voltage_column": 2, "current_column": 3}),
    "odd unit": (frame(names=[*NAMES[:2], "Current (Q)"]), "log.current_unit", {"current_unit": "A"}),
    "bare millivolts": (frame(voltage=VOLTAGE * 1e3, names="tUI"), "row 2.*log.voltage_unit", {"voltage_unit": "mV"}),
    "step time": (frame(np.r_[TIME[:20], TIME[1:21]]), "row 22.*backwards", {"backwards": "restart"}),
    "unnamed current": (frame(names=["t", "U", "x"]), "no current column", {"current_column": "x"}),
    "unsigned": (frame(current=abs(CURRENT), Step=STEP), "row 32.*no sign.*log.sign", {"sign": "unsigned"}),
    "m:ss": (frame([f"{t // 60:.0f}:{t % 60:02.0f}" for t in TIME], names="tUI"), "h:mm", {"time_unit": "s"}),
}


@pytest.mark.parametrize("name", RESOLVED)
def test_messages_name_the_key_that_resolves_them(read, name):
    content, message, keys = RESOLVED[name]
    with pytest.raises(InputError, match=message):
        read(content)
    assert_known(read(content, **keys))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "empty"),
        (",".join(NAMES), {}, "fewer than two rows"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04broken", {}, "workbook"),
        (b"PAR1broken", {}, "Parquet"),
        (b"MATLAB 5.0 broken", {}, "MATLAB"),
        (CSV.replace("180.0,3.875", "180.0,3.8x"), {}, "row 4: '3.8x'"),
        (CSV.replace("180.0,3.875", "180.0,3,875"), {}, "row 4: more cells"),
        (CSV.replace("\n180.0,3.875", '\n180.0,"3.875'), {}, "row 4: a quotation mark"),
        (CSV.replace(".", ","), {}, "row 2: more cells"),
        ("t;U;I\n1;3,712;0\n2;3,713;0\n", {}, "log.decimal"),
        ("Date,U,I\n01/02/2024 10:00,3,0\n02/01/2024 10:00,3,0\n", {}, "log.date_order"),
        (frame(time=0), {}, "stands still"),
        (frame(voltage=3.7), {}, "row 12.*log.sign"),
        (CSV, {"start_s": 1e4}, "from 0 to 3510 s"),
        (CSV, {"step": 1}, "log.step_column"),
        (CSV, {"sheet": "a"}, "not a workbook"),
        (CSV, {"sign": "negative"}, "log.sign"),
        (CSV, {"encoding": "nope"}, "log.encoding"),
        (CSV, {"temperature_column": "nope"}, "no column 'nope'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 39)
    with pytest.raises(InputError, match="40 rows exceed"):
        read(CSV)
    monkeypatch.setattr(formats, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="GB exceeds"):
        read(CSV)


def test_binary_formats_by_content(read, tmp_path):
    assert_known(read(frame(STAMPS).to_parquet()))
    book = tmp_path / "a.xlsx"
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"Info": ["cell 7"]}).to_excel(writer, sheet_name="info")
        mixed = [str(v).replace(".", ",") if n % 2 else v for n, v in enumerate(VOLTAGE)]
        frame(STAMPS, mixed).to_excel(writer, sheet_name="data", startrow=2, startcol=1, index=False)
    assert_known(read(book.read_bytes()))

    fields = {"time": TIME, "voltage": VOLTAGE, "current": CURRENT}
    savemat(tmp_path / "a.mat", {"test": {"one": {**fields, "voltage": VOLTAGE + 1}, "two": fields}})
    with pytest.raises(InputError, match="log.struct=test.one"):
        read_log(tmp_path / "a.mat")
    assert_known(read_log(LogSource(tmp_path / "a.mat", struct="two")))


def test_rows_left_out_are_reported(read):
    with pytest.warns(SocmcWarning, match="row 4 with an empty"):
        assert read(CSV.replace("\n180.0,3.875", "\n180.0,")).time_s[2] == 270
    with pytest.warns(SocmcWarning, match="row 42, which holds totals"):
        assert_known(read(CSV + ",".join(map(str, frame().sum()))))
    with pytest.warns(SocmcWarning, match="row 42 with an empty"):
        assert_known(read(CSV + "3600,3."))


def test_sign_without_steps(read):
    falling = 4 - TIME * 1e-4
    assert (read(frame(voltage=falling, current=-2)).current_a == 2).all()
    assert (read(frame(voltage=falling[::-1], current=-2)).current_a == -2).all()
    assert (read(frame(voltage=3.3, current=2, names=["t", "U", "Current / A"])).current_a == -2).all()


def test_sign_with_late_and_noisy_voltage(read):
    rng = np.random.default_rng(0)
    current = np.repeat(rng.normal(size=200), 5)
    voltage = 3.7 - 0.03 * np.roll(current, 1) + rng.normal(0, 0.002, 1000)
    np.testing.assert_allclose(read(frame(np.arange(1000), voltage, -current)).current_a, current)
    with pytest.raises(InputError, match="log.sign"):
        read(frame(np.arange(1000), rng.normal(3.7, 0.002, 1000), current))


def test_step_window_and_temperature(read):
    content = frame(Step=STEP, **{"Chamber Temp (C)": 5, "Temperature (°F)": [77, None] * 20})
    log = read(content, step=2, end_s=1000)
    assert log.time_s.tolist() == [900, 990]
    np.testing.assert_allclose(log.temperature_c, 25)
    np.testing.assert_allclose(log.discharged_ah, [0, 1.25 * 90 / 3600])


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
    np.testing.assert_allclose(log.counter_ah, moved.cumsum(), atol=1e-12)
    np.testing.assert_allclose(log.discharged_ah, moved.cumsum(), atol=0.016)


def test_doubtful_charge_warns(read):
    with pytest.warns(SocmcWarning, match="log.current_unit"):
        assert read(frame(current=CURRENT * 1e3, names="tUI", Ah=CURRENT.cumsum() / 40)).counter_ah is None
    with pytest.warns(SocmcWarning, match="assumed to flow in gaps.*row 16"):
        read(frame(TIME + 5000 * (np.arange(40) >= 15)))
