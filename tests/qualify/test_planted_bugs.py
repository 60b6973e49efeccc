"""Firmware that is right everywhere but in one corner. A qualification with default settings must find and name it."""

import re
import shutil

import pytest

from socmc import Study
from socmc.cell import Cell, TableOcv
from socmc.foreign import Firmware
from socmc.profiles import Dst
from socmc.qualify import Envelope, qualify
from socmc.report.document import view_of
from socmc.results import RunFolder

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")]

CELL = Cell(2.0, TableOcv((0, 1), (3.0, 4.2)), 0.002, cutoff_v=2.9)
GAUGE = """
#include <math.h>
#include <string.h>
static struct { float soc, awake_s, rest_s, longest_gap_s, first_a; int steps, restored; } s;
void socmc_init(float soc_guess, float temperature_c) { memset(&s, 0, sizeof s); s.soc = soc_guess; }
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    if (!s.steps++) s.first_a = current_a;
    if (isnan(voltage_v)) { s.longest_gap_s = fmaxf(s.longest_gap_s, dt_s); return s.soc; }
    s.awake_s += dt_s;
    s.rest_s = fabsf(current_a) < 0.05f ? s.rest_s + dt_s : 0;
    s.soc += 0.8f * ((voltage_v + 0.002f * current_a - 3.0f) / 1.2f - s.soc);
    const float soc = s.soc;
    return (BUG) ? soc + 0.2f : soc;
}
"""
BUGS = {
    "sound": "0",
    "cold_charge": "temperature_c < -10 && soc < 0.2f && current_a < -0.5f && s.awake_s > 700 && s.first_a > -0.1f",
    "hot_and_full": "temperature_c > 44 && soc > 0.98f && current_a < -0.1f",
    "long_sleep": "s.longest_gap_s > 2.5f * 86400",
    "long_rest": "s.rest_s > 2.5f * 3600",
    "tick_counter": "s.awake_s > 65535",
    "large_pulse": "current_a > 5.5f",
    "start_in_charge": "s.first_a < -1.5f && s.awake_s < 3000 && s.longest_gap_s == 0",
    "narrow": "temperature_c > 11 && temperature_c < 13 && soc > 0.41f && soc < 0.42f && current_a > 1.9f",
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    for name, bug in BUGS.items():
        (folder / f"{name}.c").write_text(GAUGE.replace("BUG", bug))
    estimators = {name: Firmware(sources=[folder / f"{name}.c"]) for name in BUGS}
    study = Study(cell=CELL, profile=Dst(), estimators=estimators, scenarios=512, dt_s=10)
    qualify(study, folder / "out", envelope=Envelope(temperature_c=(-20, 45)))
    return RunFolder(folder / "out")


def failures(run, label):
    return {each.situation: each.text for each in view_of(run).failures if each.estimator == label}


def test_the_sound_gauge_holds_everywhere_and_every_other_fails(run):
    assert "holds in all 10 situations for sound;" in view_of(run).answer
    assert {each.estimator for each in view_of(run).failures} == BUGS.keys() - {"sound"}


@pytest.mark.parametrize(
    ("label", "situation"),
    [("long_sleep", "sleep"), ("long_rest", "rest"), ("tick_counter", "shallow_cycling"), ("large_pulse", "pulses")],
)
def test_a_bug_of_one_situation_shows_in_that_one_alone(run, label, situation):
    assert list(failures(run, label)) == [situation]


def test_the_sentences_name_the_corners(run):
    assert re.search(r"while charging below -10 °C from under \d+% SOC", failures(run, "cold_charge")["charge"])
    assert "fails while charging above 40 °C" in failures(run, "hot_and_full")["charge"]
    assert "of the highest rate" in failures(run, "large_pulse")["pulses"]
    assert "start_in_charge" in failures(run, "start_in_charge")
    assert "leave the band after about 2.5 hours" in failures(run, "long_rest")["rest"]
    assert re.search(r"at SOC (41 to )?42% and at 1[12] to 1[23] °C", failures(run, "narrow")["discharge"])
