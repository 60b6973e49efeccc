"""Compile a program for a GPU that is not there, and count what its loops over time would do."""

import math
import re
import shutil
import subprocess
import tempfile
import time
from importlib import util
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

from socmc.engine.batch import Batch
from socmc.engine.layout import STYLES
from socmc.engine.segments import Segments
from socmc.tune.objective import PARTS
from socmc.tune.scorer import TUNING_BLOCK, _SituationPrograms
from socmc.tune.settings import FILLS_A_GPU
from socmc.tune.space import Space

_DESCRIPTION = """
gpu_device_info {{
  core_count: {cores} fpus_per_core: {fpus} clock_rate_ghz: {ghz} cuda_compute_capability {{ major: {major} }}
  memory_bandwidth: {bandwidth} device_memory_size: {memory} l2_cache_size: {l2}
  shared_memory_per_core: {shared} shared_memory_per_block_optin: {optin} shared_memory_per_block: 49152
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}}
platform_name: "CUDA" device_description_str: "NVIDIA {name}"
runtime_version {{ major: 12 minor: 9 }} dnn_version_info {{ major: 9 minor: 8 }}
"""
GPUS = {  # The SXM models, by NVIDIA's data sheets.
    "A100": {"major": 8, "cores": 108, "fpus": 64, "ghz": 1.41, "gb_per_s": 1555, "gb": 40, "l2_mb": 40, "kb": 164},
    "H100": {"major": 9, "cores": 132, "fpus": 128, "ghz": 1.98, "gb_per_s": 3350, "gb": 80, "l2_mb": 50, "kb": 228},
}
_LAUNCHES = ("fusion", "copy", "custom-call")
_BYTES = {"pred": 1, "f32": 4, "s32": 4, "u32": 4, "f64": 8, "s64": 8}


class Loop(NamedTuple):
    """For one sample."""

    kernels: float
    copies: float
    bytes_moved: float
    """To and from the device's memory, for each scenario, if nothing stayed in its cache."""


class Counts(NamedTuple):
    loops: list[Loop]
    """The estimator's, and before it the plant's if that is shared."""
    registers: int
    spilled_bytes: int
    """Both for a thread, in the kernel that has the most."""
    memory_bytes: float
    """For each scenario."""
    compile_s: float


def has_plugin():
    return any(util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


def absent_gpu(name):
    """A list of one device, which can be compiled for."""
    gpu = GPUS[name]
    sizes = {"bandwidth": gpu["gb_per_s"] * 10**9, "memory": gpu["gb"] << 30, "l2": gpu["l2_mb"] << 20}
    text = _DESCRIPTION.format(name=name, shared=gpu["kb"] << 10, optin=(gpu["kb"] - 1) << 10, **sizes, **gpu)
    jax.devices()  # Loads the plugin.
    return topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices


def counts(study, name, style, scenarios):
    """For a study of one estimator."""
    engine = SimpleNamespace(chunk=scenarios, chosen_devices=lambda: absent_gpu(name))
    batch = Batch(study.plan, engine, scenarios, style)
    lowered = batch.traced().lower()
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        compiled = lowered.compile({"xla_dump_to": folder})
        compile_s = time.perf_counter() - began
        registers, spilled = _registers(Path(folder), GPUS[name]["major"])
    samples = Segments(study.plan.situation, style.unroll, cells_at_once=True).size
    memory = compiled.memory_analysis()
    each = (memory.temp_size_in_bytes + memory.argument_size_in_bytes) / scenarios
    return Counts(loops(compiled.as_text(), samples, batch.layout.lanes), registers, spilled, each, compile_s)


def sweep_launches(study, name, scenarios):
    """For a step of a study of one estimator, with its share of all that a segment or a frame needs besides."""
    engine = SimpleNamespace(chunk=scenarios, chosen_devices=lambda: absent_gpu(name))
    batch = Batch(study.plan, engine, scenarios)
    samples = Segments(study.plan.situation, batch.layout.style.unroll, cells_at_once=True).size
    return launches(batch.traced().lower().compile().as_text()) / samples


def gradient_launches(study, name):
    """For a step of tuning's gradient, with the batch that is the default on a GPU."""
    (label, estimator), situation = next(iter(study.plan.estimators.items())), study.plan.situation
    space = Space(label, estimator, study.plan.design_model)
    runner = _SituationPrograms(situation, space, absent_gpu(name), STYLES["wide"]).slope
    blocks = (FILLS_A_GPU["starts"] * FILLS_A_GPU["gradient_batch"] // TUNING_BLOCK, TUNING_BLOCK)
    draws = {factor: np.zeros(blocks, "float32") for factor in situation.sampling.drawn}
    weights, thetas = np.zeros((blocks[0], len(PARTS)), "float32"), np.zeros((*blocks, len(space.names)), "float32")
    traced = runner.jitted.trace((weights, thetas, draws, np.zeros(blocks, "uint32")), runner._source)
    return launches(traced.lower().compile().as_text()) / situation.timing.samples


def launches(program):
    """The kernels and copies of one call. A loop whose length is not known counts as one turn."""
    bodies = {found[1]: found[0] for found in re.finditer(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n.*?^\}", program, re.S | re.M)}

    def of_line(line, kind):
        if kind in _LAUNCHES:
            return 1
        if kind == "while":
            turns = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
            return (int(turns[1]) if turns else 1) * of_body(re.search(r"body=%([\w.\-]+)", line)[1])
        if kind in ("call", "conditional"):
            return max(of_body(name) for name in re.findall(r"%([\w.\-]+)", line) if name in bodies)
        return 0

    def of_body(name):
        return sum(
            of_line(*found) for found in re.findall(r"^( +(?:ROOT )?%\S+ = .*? ([a-z\-]+)\(.*)", bodies[name], re.M)
        )

    return of_body(re.search(r"^ENTRY %(\S+)", program, re.M)[1])


def loops(program, samples, lanes):
    """The innermost loops of a known length, over a segment of so many `samples`, in the order in which they run."""
    found = []
    for name, turns in re.findall(r'body=%?([\w.\-]+).*?known_trip_count":\{"n":"(\d+)"', program):
        body = re.search(rf"^%?{re.escape(name)} .*?^\}}", program, re.S | re.M)[0]
        if " while(" not in body:
            found.append(
                (int(re.search(r"region_(\d+)", name)[1]), _loop(body, int(turns), samples / int(turns), lanes))
            )
    return [loop for _, loop in sorted(found)]


def _loop(body, turns, unroll, lanes):
    lines = re.findall(r"^\s*(?:ROOT )?%(\S+) = (.*?) ([a-z\-]+)\((.*?)\)(?:,|$)", body, re.M)
    shapes = {name: shape for name, shape, _, _ in lines}
    launched = [line for line in lines if line[2] in _LAUNCHES]

    def wide_bytes(shape):
        """Of a table over a segment, a turn touches only its own part."""
        arrays = [(kind, list(map(int, sizes.split(",")))) for kind, sizes in re.findall(r"(\w+)\[([\d,]+)\]", shape)]
        wide = [(kind, sizes) for kind, sizes in arrays if lanes in sizes]
        return sum(_BYTES[kind] * math.prod(sizes) / (turns if sizes[0] == turns else 1) for kind, sizes in wide)

    moved = 0
    for name, shape, _, operands in launched:
        read = [shapes[operand] for operand in set(re.findall(r"%([\w.\-]+)", operands))]
        if "dynamic_update_slice" in name:  # It writes in place, and reads nothing of the table.
            read = [each for each in read if each != shape]
        moved += sum(map(wide_bytes, [shape, *read]))
    copies = sum(kind == "copy" for _, _, kind, _ in launched)
    return Loop((len(launched) - copies) / unroll, copies / unroll, moved / lanes / unroll)


def _registers(folder, major):
    package = util.find_spec("nvidia")
    bundled = [
        path
        for root in (package.submodule_search_locations if package else ())
        for path in Path(root).glob("*/bin/ptxas")
    ]
    ptxas, said = bundled[0] if bundled else shutil.which("ptxas"), ""
    for file in folder.glob("*.ptx"):
        command = [ptxas, "-v", f"-arch=sm_{major}0{'a' * (major > 8)}", file, "-o", folder / "cubin"]
        said += subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return (
        max(map(int, re.findall(pattern, said))) for pattern in (r"Used (\d+) registers", r"(\d+) bytes spill stores")
    )
