"""Programs that are kept are used again only where they compute the same."""

import os
import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from socmc import Study, load_runs, simulate
from socmc.engine import programs
from socmc.engine.layout import STYLES, Layout
from socmc.numerics import cell_loop
from socmc.numerics.fingerprint import fingerprint_of
from socmc.profiles import Dst

STUDY = Study(
    cell="samsung_22f",
    profile=Dst(duration_s=60),
    deadline_s=30,
    estimators=["luenberger"],
    uncertainty={"r0_scale": (0.8, 1.2)},
    scenarios=20,
)


def hash_of(function):
    return fingerprint_of(jax.make_jaxpr(function)(1.0))


def test_the_fingerprint_follows_what_is_computed():
    table = np.arange(3000.0)
    other_table = np.where(table == 1500, 0, table)
    different = [
        lambda x: x + 1,
        lambda x: x + np.float32(1.0000001),
        lambda x: 1 - x,
        lambda x: x - 1,
        lambda x: x * table,
        lambda x: x * other_table,
        lambda x: jax.lax.fori_loop(0, 2, lambda _, y: 2 * y, x),
        lambda x: jax.lax.fori_loop(0, 3, lambda _, y: 2 * y, x),
        lambda x: jax.lax.fori_loop(0, 3, lambda _, y: 3 * y, x),
    ]
    assert len(set(map(hash_of, different)) - {None}) == len(different)
    assert hash_of(lambda renamed: renamed + 1) == hash_of(different[0])
    assert hash_of(lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x)) is None


@pytest.mark.parametrize(
    ("change", "compilations"),
    [
        ({"seed": 5, "band": 0.01, "initial_guess": 0.5, "uncertainty": {"r0_scale": (0.5, 2.0)}}, 0),
        ({"cell": replace(STUDY.cell, capacity_ah=1.0)}, 1),
        ({"profile": Dst(duration_s=60, c_rate=2.0)}, 0),
        ({"precision": "float64"}, 1),
    ],
)
def test_a_kept_program_gives_what_a_new_one_does(monkeypatch, change, compilations):
    monkeypatch.setattr(programs, "_kept", {})
    simulate(STUDY)
    after_another = simulate(replace(STUDY, **change))
    assert len(programs._kept) == 1 + compilations
    programs._kept.clear()
    pd.testing.assert_frame_equal(after_another, simulate(replace(STUDY, **change)), check_exact=True)


@pytest.mark.slow
def test_a_stored_program_is_used_again_and_a_damaged_one_is_not(tmp_path):
    def run(out):
        words = ["scenarios.n=20", "profile.duration_s=700", "estimators=[ekf]", f"out={tmp_path / out}"]
        environment = os.environ | {"SOCMC_CACHE": str(tmp_path / "cache")}
        subprocess.run([sys.executable, "-m", "socmc", *words], env=environment, check=True, capture_output=True)
        return load_runs(tmp_path / out).rmse.tolist(), {file: file.stat() for file in tmp_path.rglob("socmc-*")}

    first, stored = run("first")
    again, unchanged = run("again")
    assert stored and [each.st_ino for each in stored.values()] == [unchanged[file].st_ino for file in stored]
    for file in stored:
        file.write_bytes(file.read_bytes()[:-100])
    assert first == again == run("damaged")[0]


@pytest.mark.parametrize(("scenarios", "cores"), [(1, 1), (128, 1), (129, 2), (1000, 8), (65_536, 192)])
def test_only_the_cores_that_have_work_hold_memory(scenarios, cores):
    assert len(Layout.of(range(192), STYLES["narrow"], scenarios, 4).devices) == cores


@pytest.mark.parametrize("values", [[3, 1, 2, 1], [np.nan, 2, 0.5, np.nan], [np.nan] * 4, [0, 0, 0, 0]])
def test_cells_at_once_reduce_as_they_do_in_turn(values):
    names = ("SUM", "MIN_MAX", "LARGEST", "FIRST_LEAST")

    def reduced(at_once):
        def terms(cell):
            return 2 * cell.value, dict.fromkeys(names, cell.value) | {"FIRST_LEAST": cell}

        cells = cell_loop.Numbered(jnp.array(values, float), cell_loop.cell_numbers(len(values)))
        with cell_loop.taking_cells(at_once=at_once):
            found = cell_loop.over_cells(terms, cells, {name: getattr(cell_loop, name) for name in names})
        return np.hstack(jax.tree.leaves(found))

    np.testing.assert_array_equal(reduced(True), reduced(False))
