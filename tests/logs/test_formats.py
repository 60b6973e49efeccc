"""The known log in binary and packed files, and in several parts."""

import bz2
import gc
import gzip
import importlib
import io
import lzma
import pkgutil
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from asammdf import MDF, Signal
from known_log import CURRENT, STAMPS, TIME, VOLTAGE, assert_known, frame
from scipy.io import savemat

from socmc.errors import InputError
from socmc.logs import LogSource, formats, read_log
from socmc.logs.formats import base, registry

FIELDS = {"time": TIME, "voltage": VOLTAGE, "current": CURRENT}


def test_every_format_is_registered_and_text_is_tried_last():
    names = [module.name for module in pkgutil.iter_modules(formats.__path__, f"{formats.__name__}.")]
    defined = [module for module in map(importlib.import_module, names) if hasattr(module, "open_tables")]
    assert set(defined) == set(registry.FORMATS)
    assert registry.FORMATS[-1] is formats.delimited


def test_binary_formats_by_content(read, tmp_path):
    assert_known(read(frame(STAMPS).to_parquet()))
    book = tmp_path / "a.xlsx"
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"Info": ["cell 7"]}).to_excel(writer, sheet_name="info")
        mixed = [str(v).replace(".", ",") if n % 2 else v for n, v in enumerate(VOLTAGE)]
        frame(STAMPS, mixed).to_excel(writer, sheet_name="data", startrow=2, startcol=1, index=False)
    assert_known(read(book.read_bytes()))

    savemat(tmp_path / "a.mat", {"test": {"one": {**FIELDS, "voltage": VOLTAGE + 1}, "two": FIELDS}})
    with pytest.raises(InputError, match="log.struct=test.one"):
        read_log(tmp_path / "a.mat")
    assert_known(read_log(LogSource(tmp_path / "a.mat", struct="two")))


def zipped(content, name="log.csv"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_text_within_the_size_limit(read, monkeypatch, pack):
    text = frame().to_csv(index=False).encode()
    assert_known(read(pack(text)))
    with pytest.raises(InputError):
        read(pack(text)[:-30])
    monkeypatch.setattr(base, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, it exceeds"):
        read(pack(text + b"\n" * 20_000))


def test_matlab_4(tmp_path):
    savemat(tmp_path / "a.mat", FIELDS, format="4")
    assert_known(read_log(tmp_path / "a.mat"))
    savemat(tmp_path / "a.mat", {"data": frame().to_numpy()}, format="4")
    assert_known(read_log(LogSource(tmp_path / "a.mat", time_column=1, voltage_column=2, current_column=3)))


def test_hdf5_and_matlab_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in FIELDS.items():
            file[f"meas/{name}"] = values[None, :]
        file["meas/capacity"] = [[2.9]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_known(read_log(path))
    with h5py.File(path, "w") as file:
        for name, values in {**FIELDS, "current": CURRENT * 1e3}.items():
            file[name] = values
        file["current"].attrs["units"] = "mA"
    assert_known(read_log(path))
    with h5py.File(path, "w") as file:
        file["records"] = frame().to_records(index=False)
    assert_known(read_log(path))


def test_mdf_puts_signals_on_the_clock_of_the_current(tmp_path):
    fine_s = np.arange(0, 3600, 30.0)
    with MDF() as mdf:
        mdf.append([Signal(np.interp(fine_s, TIME, VOLTAGE), fine_s, name="HV_Batt_Voltage", unit="V")])
        mdf.append([Signal(CURRENT * 1e3, TIME, name="BMS_Current", unit="mA")])
        mdf.append([Signal(20 + TIME[::3] / 1000, TIME[::3], name="BattTemp", unit="degC")])
        log = read_log(mdf.save(tmp_path / "a.mf4"))
    assert_known(log)
    np.testing.assert_allclose(log.temperature_c, 20 + TIME / 1000)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # From a half-opened MDF.
@pytest.mark.parametrize(
    ("module", "content"),
    [("h5py", b"\x89HDF\r\n\x1a\n"), ("asammdf", b"MDF     4.10"), ("fastnda", zipped("", "data.ndc"))],
    ids=["hdf5", "mdf", "ndax"],
)
def test_a_broken_file_and_a_missing_library_are_named(read, monkeypatch, module, content):
    with pytest.raises(InputError, match="this is .*cannot be read"):
        read(content)
    gc.collect()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"socmc\[formats\]"):
        read(content)


def test_one_log_in_several_files(tmp_path):
    for number, rows in ((9, slice(15)), (10, slice(15, None))):
        frame()[rows].to_csv(tmp_path / f"run{number}.csv", index=False)
        frame(STAMPS)[rows].to_csv(tmp_path / f"dated{number}.csv", index=False)
        frame(TIME - TIME[14] * (number == 10))[rows].to_csv(tmp_path / f"anew{number}.csv", index=False)
    for name in ("run", "dated", "anew"):
        assert_known(read_log(tmp_path / f"{name}*.csv"))
    for name in ("run", "dated"):
        with pytest.raises(InputError, match=f"{name}9.csv starts before"):
            read_log([tmp_path / f"{name}10.csv", tmp_path / f"{name}9.csv"])
    (tmp_path / "run10.csv").write_text((tmp_path / "run10.csv").read_text().replace("1440.0,", "1440.0,x"))
    with pytest.raises(InputError, match="run10.csv, row 3"):
        read_log(tmp_path / "run*.csv")


def test_parts_whose_clocks_start_below_zero_join_forwards(tmp_path):
    frame(TIME - 5).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(read_log([tmp_path / "a.csv"] * 2).time_s, np.r_[TIME, TIME + TIME[-1]] - 5)


def test_files_of_one_day_each_show_the_order_of_their_dates(tmp_path):
    dated = frame(STAMPS.strftime("%d/%m/%Y %H:%M:%S"))
    dated[:20].to_csv(tmp_path / "1.csv", index=False)
    dated[20:].to_csv(tmp_path / "2.csv", index=False)
    assert_known(read_log(tmp_path / "*.csv"))


def test_sheets(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
            for name, table in sheets.items():
                table.to_excel(writer, sheet_name=name, index=False)
        return tmp_path / "a.xlsx"

    assert_known(read_log(book(steps=frame()[9::10], one=frame()[:25], two=frame()[25:], spare=frame()[:0])))
    with pytest.raises(InputError, match="sheet 'two', row 2"):
        read_log(book(one=frame()[:25], two=frame(voltage="3.8x")[25:]))
    with pytest.raises(InputError, match="log.sheet=first"):
        read_log(path := book(first=frame(), second=frame(voltage=VOLTAGE - 1)))
    assert_known(read_log(LogSource(path, sheet="first")))
