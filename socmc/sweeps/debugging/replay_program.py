"""A C program that makes one scenario's calls of a user's firmware, without socmc or Python."""

import re
import shlex
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np

from socmc.engine.foreign.calls import Calls
from socmc.export.translation.graph import c_literal
from socmc.foreign import Firmware, exchange
from socmc.study.plan import Plan

BUILD_SCRIPT = "build.sh"


def folder_names(plan: Plan) -> dict[str, str]:
    """For each estimator in C, by its label: the folder of its program."""
    names: dict[str, str] = {}
    for label in (label for label, each in plan.estimators.items() if isinstance(each, Firmware)):
        name = f"replay_{re.sub(r'[^A-Za-z0-9_]', '_', label)}"
        names[label] = f"{name}_{len(names)}" if name.lower() in map(str.lower, names.values()) else name
    return names


def replay_files(plan: Plan, label: str, scenario: int, calls: Calls, soc: np.ndarray) -> dict[str, str]:
    """The text of each file, by its name. `soc` is what the firmware returned in socmc."""
    firmware, situation = plan.estimators[label], plan.situation
    assert isinstance(firmware, Firmware)
    hooks = plan.builds[label].trial.hooks
    cells = calls.cells_v.shape[1] if hooks & exchange.TAKES_CELLS else 0
    voltages_v = calls.cells_v if cells else calls.voltage_v[:, None]
    is_judged = calls.is_scored & (calls.time_s >= min(situation.scoring.deadline_s, calls.time_s[-1]))
    numbers = np.column_stack([calls.slept_s, calls.current_a, calls.temperature_c, calls.soc_true, soc])
    rows = (
        f"{{{time_s:.12g}, {events}, {int(judged)}, {_floats(values)}, {{{_floats(each_v)}}}}},"
        for time_s, events, judged, values, each_v in zip(calls.time_s, calls.events, is_judged, numbers, voltages_v)
    )
    fault = situation.sensors.fault
    program = _template().render(
        scenario=scenario,
        bits=exchange,
        hooks=hooks,
        voltages=voltages_v.shape[1],
        takes_cells=bool(cells) or not hooks & exchange.TAKES_ONE_VOLTAGE,
        reboots=bool((calls.events & exchange.RESTARTS).any()),
        restores=bool(fault and fault.restores),
        parameters={_c_string(name): value for name, value in (firmware.parameters or {}).items()},
        calls=calls,
        dt_s=situation.timing.period_s,
        band=situation.scoring.rule.band,
    )
    return {
        "replay.c": program,
        "samples.inc": "\n".join(rows) + "\n",
        "socmc.h": (resources.files("socmc.foreign") / "socmc.h").read_text(encoding="utf-8"),
        BUILD_SCRIPT: _build_script(firmware),
    }


def _build_script(firmware: Firmware) -> str:
    """Paths in the user's flags start from the folder that socmc ran in, so the script goes there."""
    command = shlex.join(firmware.program_command("@HERE@/socmc.h", "@HERE@/replay.c"))
    command = re.sub(r"@HERE@(\S*)", r'"$here\1"', command)
    lines = [
        "#!/bin/sh",
        "# Builds the program `replay` beside this script. Any further words are options for the compiler, such as "
        "-O0.",
        "set -e",
        'here=$(cd "$(dirname "$0")" && pwd)',
        f"cd {shlex.quote(str(Path.cwd()))}",
        f'{command} -I "$here" "$@" -o "$here/replay"',
    ]
    return "\n".join(lines) + "\n"


def _floats(values: np.ndarray) -> str:
    return ", ".join(map(c_literal, values))


def _c_string(text: str) -> str:
    return (
        '"'
        + "".join(chr(byte) if chr(byte).isalnum() and byte < 128 else f"\\{byte:03o}" for byte in text.encode())
        + '"'
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["c"] = lambda value: c_literal(np.float64(value))
    environment.filters["has"] = lambda hooks, bit: bool(hooks & bit)
    return environment.from_string((resources.files(__package__) / "replay.c.j2").read_text(encoding="utf-8"))
