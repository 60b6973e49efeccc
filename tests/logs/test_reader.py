"""One small known log, written in many ways."""

import re

import numpy as np
import pytest
from known_log import CURRENT, NAMES, STAMPS, STEP, TIME, VOLTAGE, assert_known, frame

from socmc.errors import InputError, SocmcWarning
from socmc.logs.formats import base
from socmc.support.caveat import Code, NotAsAsked


def clock(seconds):
    return [f"{int(t) // 3600}:{int(t) // 60 % 60:02}:{t % 60:06.3f}" for t in seconds]


CSV = frame().to_csv(index=False)
COUNTED = CURRENT.cumsum() / 40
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
    "maccor minutes": frame(TIME / 60, names=["TestTime", "Volts", "Amps"], **{"DPT Time": STAMPS}),
    "maccor milliamps": frame(current=CURRENT * 1e3, names=["Test (Sec)", "Volts", "mAmps"]),
    "spreadsheet days": frame(45000.5 + TIME / 86400, names=["Timestamp", *NAMES[1:]]),
    "unix milliseconds": frame(1.7e12 + TIME * 1e3, names=["Timestamp", *NAMES[1:]]),
    "packed digits": frame(STAMPS.strftime("%Y%m%d%H%M%S"), names=["Timestamp", *NAMES[1:]]),
    "packed without a year": frame(STAMPS.strftime("%m%d%H%M%S"), names=["time", "hv_voltage", "hv_current"]),
    "one time twice": frame(TIME / 60, names=["Time [min]", *NAMES[1:]], **{"Time [s]": TIME}),
    "one voltage works": frame(**{"Pack Voltage (V)": 0}),
    "test number": frame(4711, names=["Test", *NAMES[1:]], **{"Total Time (Seconds)": TIME}),
    "milliamps by the counter": frame(current=CURRENT * 1e3, names=[*NAMES[:2], "I"], **{"Net Charge (Ah)": COUNTED}),
    "hours by the counter": frame(TIME / 3600, names=["Time", *NAMES[1:]], **{"Net Charge (Ah)": COUNTED}),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "step time alone": frame(clock(TIME % 900 + 90), names=["Relative Time(h:min:s.ms)", "U", "I"], Step=STEP),
    "potentiostat": "CURVE\tTABLE\n\tT\tVf\tIm\tVu\n\ts\tV vs. Ref.\tA\tV\n"
    + frame(Vu=0).assign(n="").set_index("n").to_csv(sep="\t", header=False),
    "settings like a table": "Set  Time  Time  Voltage  Current\n" * 30 + frame().to_csv(index=False, sep="\t"),
    "interleaved": "Cycle,Ah\n,Step,Type,End (V)\n,,"
    + CSV.replace("\n", "\n,,").replace("\n,,900.0", "\n,2,7,3.1,4.2,9\n1,5\n,,900.0"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_spellings(read, name):
    log = read(SAME[name])
    assert_known(log)
    assert log.caveats == ()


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
    "dates against the header": (
        frame(TIME / 60, Date=STAMPS),
        "by the dates.*log.time_unit=min",
        {"time_unit": "min"},
    ),
    "volts called millivolts": (frame(names=["t", "U (mV)", "I"]), "log.voltage_unit=V", {"voltage_unit": "V"}),
    "two units could be wrong": (
        frame(current=CURRENT * 1e3, names="tUI", Ah=COUNTED),
        "log.current_unit=mA",
        {"current_unit": "mA"},
    ),
    "beyond any battery": (frame(current=CURRENT * 1e6, names="tUI"), "log.current_unit", {"current_unit": "uA"}),
    "m:ss": (frame([f"{t // 60:.0f}:{t % 60:02.0f}" for t in TIME], names="tUI"), "h:mm", {"time_unit": "s"}),
}


@pytest.mark.parametrize("name", RESOLVED)
def test_messages_name_the_key_that_resolves_them(read, name):
    content, message, keys = RESOLVED[name]
    with pytest.raises(InputError, match=message):
        read(content)
    assert_known(read(content, **keys))


REFUSED = [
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
    ("Date,U,I\n01/02/2024 10:00,3,0\n03/05/2024 10:00,3,0\n", {}, "log.date_order"),
    (frame(time=0), {}, "stands still"),
    (frame(voltage=3.7), {}, "row 12.*log.sign"),
    (CSV, {"start_s": 1e4}, "from 0 to 3510 s"),
    (CSV, {"step": 1}, "log.step_column"),
    (CSV, {"sheet": "a"}, "not a workbook"),
    (CSV, {"sign": "negative"}, "log.sign"),
    (CSV, {"encoding": "nope"}, "log.encoding"),
    (CSV, {"temperature_column": "nope"}, "no column 'nope'"),
    (b"BIO-LOGIC MODULAR FILE\x1a", {}, "BioLogic.*Export as Text"),
    (b"\0\1\0\0Standard Jet DB\0", {}, "Arbin.*export it as CSV"),
    (b"\x1f\x8b\x08broken", {}, "cannot be unpacked"),
    (frame(np.r_[TIME[:20], TIME[15:35]]), {}, "row 22.*backwards"),
]


@pytest.mark.parametrize(("content", "keys", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.filterwarnings("ignore::socmc.errors.SocmcWarning")
def test_every_setting_that_a_refusal_suggests_works(read):
    tried = 0
    for content, keys in [(case[0], {}) for case in RESOLVED.values()] + [case[:2] for case in REFUSED]:
        with pytest.raises(InputError) as refusal:
            read(content, **keys)
        for key, value in re.findall(r"log\.(\w+)=(\w+)", str(refusal.value)):
            assert read(content, **{**keys, key: {"true": True, "false": False}.get(value, value)}).time_s.size > 1
            tried += 1
    assert tried > 12


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(base, "MAX_ROWS", 39)
    with pytest.raises(InputError, match="40 rows exceed"):
        read(CSV)
    monkeypatch.setattr(base, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="GB exceeds"):
        read(CSV)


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


def test_temperatures(read):
    warm = 25 + TIME / 1000
    log = read(frame(**{"Aux Temperature 1 (C)": 0, "Aux Temperature 2 (C)": warm}))
    np.testing.assert_allclose(log.temperature_c, warm)
    assert "25 to 28.5 °C" in log.summary()["Range"] and "Temperature 1" in log.summary()["Not used"]
    np.testing.assert_allclose(read(frame(Temp=warm + 273.15)).temperature_c, warm)
    np.testing.assert_allclose(read(frame(LogTemp001=warm)).temperature_c, warm)
    with pytest.warns(SocmcWarning, match="dead: it reads -127"):
        assert read(frame(Temp=-127)).temperature_c is None
    with pytest.warns(SocmcWarning, match="dead in 10 rows, from row 32"):
        assert np.nanmax(read(frame(Temp=np.where(STEP == 4, 999, warm))).temperature_c) < 30
    assert not read(frame(Temp=0), temperature_column="Temp").temperature_c.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("quantity", "unit", "values"), [("temperature", "K", 298 + TIME / 1e3), ("counter", "Ah", COUNTED)]
)
def test_a_unit_for_a_column_that_was_not_found_is_not_ignored(read, quantity, unit, values):
    content, keys = frame(x=values), {f"{quantity}_unit": unit}
    with pytest.warns(NotAsAsked, match=f"log.{quantity}_unit has no effect") as warned:
        read(content, **keys)
    assert [each.message.caveat[:2] for each in warned] == [(Code.NO_EFFECT, f"log.{quantity}_unit")]
    assert "'x'" in read(content, **keys, **{f"{quantity}_column": "x"}).understood[quantity.capitalize()]


def test_steps_under_the_old_and_new_names(read):
    row = np.arange(40) % 10 + 1
    assert read(frame(**{"Step Index / 1": STEP}).to_parquet()).step.tolist() == STEP.tolist()
    assert read(frame(**{"Step Index / 1": row})).step is None
    both = read(frame(**{"Step Index / 1": row, "Step ID": STEP}))
    assert both.to_bdf()["Step ID"].tolist() == STEP.tolist()


def test_rows_at_rest_take_the_sign_that_the_flag_shows(read):
    discharge = np.where(STEP == 2, 65, 0.02)
    log = read(frame(current=-discharge, State=np.where(STEP == 2, "DCH", "Rest")))
    np.testing.assert_allclose(log.current_a, discharge)
