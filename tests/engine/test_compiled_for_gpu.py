"""What XLA makes of the program for an A100, which needs its CUDA plugin but no GPU."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.gpu.compiled import has_plugin, loops

SCRIPT = """
from experiments.gpu.counts import *
for study in (plain(["ekf"]), plain(["luenberger"]), under_many_factors(["luenberger"])):
    print(sum(counts(study, "A100", CHOSEN, WIDEST).loops[0][:2]))
"""
PROGRAM = """
%region_1.2 (p: (f32[512], f32[30,2,512])) -> (f32[512], f32[30,2,512]) {
  %x = f32[512]{0} get-tuple-element(%p), index=0
  %table = f32[30,2,512]{2,1,0} get-tuple-element(%p), index=1
  %copy.1 = f32[512]{0} copy(%x)
  %loop_fusion = (f32[512]{0}, pred[512]{0}, f32[]) fusion(%copy.1, %copy.1), kind=kLoop, calls=%f
  %loop_dynamic_update_slice_fusion = f32[30,2,512]{2,1,0} fusion(%table, %x), kind=kLoop, calls=%g
}
  %while = while(%t), condition=%c, body=%region_1.2, backend_config={"known_trip_count":{"n":"30"}}
"""


def test_the_counting_of_a_known_loop():
    assert loops(PROGRAM, samples=60, lanes=512) == [(2 / 2, 1 / 2, ((4 + 4) + (4 + 4 + 1) + (4 + 8)) / 2)]


@pytest.mark.skipif(not has_plugin(), reason="needs JAX's CUDA plugin: pip install '.[cuda]'")
def test_ekf_and_an_observer_take_at_most_one_launch_a_step():
    options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"JAX_PLATFORMS": "cpu"}, "text": True}
    launches = list(map(float, subprocess.check_output([sys.executable, "-c", SCRIPT], **options).split()))
    assert len(launches) == 3 and all(0 < each <= 1 for each in launches)
