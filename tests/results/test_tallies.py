"""A sweep's summary comes from what was counted as its chunks finished."""

import pandas as pd
import pytest

from socmc import Engine, Study, simulate, summarize, sweep
from socmc.profiles import Dst
from socmc.results import RunFolder, Shard, reader
from socmc.results.statistics import summary_counting
from socmc.support.background import background

STUDY = Study(
    cell="samsung_22f",
    profile=Dst(duration_s=120),
    deadline_s=60,
    estimators=["luenberger", "coulomb"],
    uncertainty={"r0_scale": (0.5, 2.0), "initial_guess": (0.8, 1.0)},
    scenarios=700,
)


def test_shards_and_chunks_add_up_to_the_summary_of_all_rows(tmp_path, monkeypatch):
    sweep(STUDY, tmp_path, Engine(chunk=150), shard=Shard(1, 2))
    summary = sweep(STUDY, tmp_path, Engine(chunk=200), shard=Shard(0, 2))
    rows = simulate(STUDY)
    pd.testing.assert_frame_equal(summary, summarize(rows), rtol=1e-9)
    for label, own in rows.groupby("estimator"):
        found = summary.set_index("estimator").loc[label]
        assert found.p95_rmse == pytest.approx(own.rmse.astype(float).quantile(0.95), rel=1e-6)
        assert found.pass_rate == (own.max_abs_error_after_deadline <= STUDY.band).mean()

    folder = RunFolder(tmp_path)
    results = folder.results()
    monkeypatch.setattr(reader, "_read", lambda *_: pytest.fail("A part was read."))
    assert len(results.tallies(summary_counting(folder.info()["study"]))) == 2


def test_a_failed_write_is_raised_and_nothing_follows_it():
    done = []

    def fail():
        raise OSError("full")

    with pytest.raises(OSError, match="full"), background(1) as in_background:
        for work in (lambda: done.append(1), fail, lambda: done.append(2)):
            in_background(work)
    assert done == [1]
