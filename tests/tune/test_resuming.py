"""A tuning that is stopped, or split over jobs, gives what an unbroken one does."""

from dataclasses import replace

import pandas as pd
import pytest

from socmc import InputError, Study
from socmc.profiles import Dst
from socmc.results import Shard
from socmc.tune import Tuning, tune_gains
from socmc.tune.scorer import Scorer

STUDY = Study(
    cell="samsung_22f",
    profile=Dst(duration_s=200),
    deadline_s=100,
    estimators=["luenberger", "pi"],
    uncertainty={"r0_scale": (0.8, 1.2)},
)
TUNING = Tuning(swarm_rounds=2, steps=6, starts=2, batch=64, test_scenarios=64, front=1, check_elsewhere=False)


def assert_same(one, other):
    names = sorted(path.name for path in one.iterdir())
    assert names == sorted(path.name for path in other.iterdir())
    for name in names:
        if name.endswith(".yaml"):
            assert (one / name).read_text() == (other / name).read_text()
        elif name.endswith(".parquet"):
            pd.testing.assert_frame_equal(pd.read_parquet(one / name), pd.read_parquet(other / name))


@pytest.mark.slow
def test_resumed_and_split_tunings_equal_an_unbroken_one(tmp_path, monkeypatch):
    gradients, usual = [], Scorer.gradients
    monkeypatch.setattr(Scorer, "gradients", lambda *given: gradients.append(1) or usual(*given))
    tune_gains(STUDY, TUNING, tmp_path / "whole")
    needed = len(gradients)

    def stop_in_the_second_search(done, total):
        if len(gradients) == needed + needed // 2 + 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tune_gains(STUDY, TUNING, tmp_path / "stopped", progress=stop_in_the_second_search)
    with (tmp_path / "stopped/.socmc-tuning/1.jsonl").open("a") as journal:
        journal.write('{"candidates": "cut sh')
    tune_gains(STUDY, TUNING, tmp_path / "stopped")
    assert len(gradients) == 2 * needed
    assert_same(tmp_path / "whole", tmp_path / "stopped")

    assert not tune_gains(STUDY, TUNING, tmp_path / "split", shard=Shard(1, 2)).estimators
    with pytest.raises(InputError, match="tune.steps is 6 there and 5 now"):
        tune_gains(STUDY, replace(TUNING, steps=5), tmp_path / "split", shard=Shard(0, 2))
    assert list(tune_gains(STUDY, TUNING, tmp_path / "split", shard=Shard(0, 2)).estimators) == ["luenberger", "pi"]
    tune_gains(STUDY, TUNING, tmp_path / "split", shard=Shard(1, 2))
    assert len(gradients) == 3 * needed
    assert_same(tmp_path / "whole", tmp_path / "split")


def test_a_tuning_has_no_more_shards_than_estimators(socmc):
    assert "at most 1 here" in socmc("task=tune estimators=[pi] shard.count=2 out=x")
