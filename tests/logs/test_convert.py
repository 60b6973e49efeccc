import hashlib
import json

import pandas as pd
import pytest
from known_log import frame

from socmc.logs import read_log, reader
from socmc.logs.formats.registry import open_file


def test_convert(socmc, said, tmp_path):
    path, out = tmp_path / "a.csv", tmp_path / "out"
    path.write_text("t [min],U [mV],I [mA],Temp [K],Ah\n1,4000,0,300,0\n1,3900,600,300,0\n2,3890,600,300,0.01\n")

    assert not socmc("task=convert log.path=a.csv out=out")
    screen = said()
    expected = {
        "Test Time / s": [0.0, 0, 60],
        "Voltage / V": [4, 3.9, 3.89],
        "Current / A": [0, -0.6, -0.6],
        "Temperature T1 / degC": 26.85,
        "Net Capacity / Ah": [0, 0, -0.01],
    }
    written = out / "log.bdf.parquet"
    pd.testing.assert_frame_equal(pd.read_parquet(written), pd.DataFrame(expected))
    pd.testing.assert_frame_equal(read_log(written).to_bdf(), pd.DataFrame(expected))
    for words in ("'t [min]' in min", "discharge is positive", "0 Ah in, 0.01 Ah out"):
        assert words in screen
    assert (
        hashlib.sha256(path.read_bytes()).hexdigest() in json.loads((out / "run.json").read_text())["inputs"].values()
    )
    assert "holds a different run" in socmc("task=convert log.path=a.csv log.sign=charge_positive out=out")


@pytest.mark.parametrize("more", ["", "profile.keep_amperes=true profile.as_logged=true"])
def test_a_measured_load_reads_its_log_once(socmc, studies, monkeypatch, more):
    frame().to_csv("a.csv", index=False)
    opened = []
    monkeypatch.setattr(reader, "open_file", lambda *given: opened.append(given) or open_file(*given))
    assert not socmc(f"profile=log log.path=a.csv {more}")
    assert studies[0].load.any() and bool(studies[0].predicted) == bool(more)
    assert len(opened) == 1
