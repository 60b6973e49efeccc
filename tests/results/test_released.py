"""format_1 is a run that version 0.1.0 stored, less its report."""

import shutil
from pathlib import Path

import pandas as pd

STORED = Path(__file__).with_name("format_1")


def test_a_stored_run_opens_and_resumes(socmc):
    shutil.copytree(STORED, "a")
    assert not socmc("task=report out=a")
    pd.testing.assert_frame_equal(pd.read_parquet("a/summary.parquet"), pd.read_parquet(STORED / "summary.parquet"))
    min(Path("a/results").iterdir()).unlink()
    assert not socmc("estimators=[ekf,aesmo] scenarios.n=8 profile.duration_s=20 out=a")
    for table in ("results", "traces.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(Path("a", table)), pd.read_parquet(STORED / table), atol=1e-5)
