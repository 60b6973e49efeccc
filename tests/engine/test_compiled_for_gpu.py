"""What XLA makes of the program for an A100, which needs its CUDA plugin but no GPU."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.gpu.compiled import has_plugin, launches, loops

MOST_LAUNCHES = {
    "A sweep": 1,
    "A sweep of `luenberger`, 21 factors": 1,
    "A CC-CV duty": 2,
    "A duty with every kind of step": 3,
    "Tuning's gradient": 4,
    "12 cells, `each`": 2,
    "96 cells, `each`": 10.5,
    "96 cells, `mean`": 7.5,
}
SCRIPT = """
import sys
from experiments.gpu.counts import *
print(TASKS[sys.argv[1]]("A100"))
"""
PROGRAM = """
%region_1.2 (p: (f32[512], f32[30,2,512])) -> (f32[512], f32[30,2,512]) {
  %x = f32[512]{0} get-tuple-element(%p), index=0
  %table = f32[30,2,512]{2,1,0} get-tuple-element(%p), index=1
  %copy.1 = f32[512]{0} copy(%x)
  %loop_fusion = (f32[512]{0}, pred[512]{0}, f32[]) fusion(%copy.1, %copy.1), kind=kLoop, calls=%f
  %loop_dynamic_update_slice_fusion = f32[30,2,512]{2,1,0} fusion(%table, %x), kind=kLoop, calls=%g
}
ENTRY %main (t: f32[512]) -> f32[512] {
  %first = f32[512]{0} fusion(%t), kind=kLoop, calls=%h
  %while = f32[512]{0} while(%t), condition=%c, body=%region_1.2, backend_config={"known_trip_count":{"n":"30"}}
}
"""


def test_the_counting_of_a_known_loop():
    assert loops(PROGRAM, samples=60, lanes=512) == [(2 / 2, 1 / 2, ((4 + 4) + (4 + 4 + 1) + (4 + 8)) / 2)]
    assert launches(PROGRAM) == 1 + 30 * 3


@pytest.mark.slow
@pytest.mark.skipif(not has_plugin(), reason="needs JAX's CUDA plugin: pip install '.[cuda]'")
@pytest.mark.parametrize("work", MOST_LAUNCHES)
def test_the_launches_of_a_step_have_not_grown(work):
    options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"JAX_PLATFORMS": "cpu"}, "text": True}
    assert 0 < float(subprocess.check_output([sys.executable, "-c", SCRIPT, work], **options)) <= MOST_LAUNCHES[work]
