"""The files of one exported estimator: everything that the templates are filled in with."""

import inspect
from importlib import metadata
from typing import NamedTuple

from socmc.cell.pack import LEAST_WINDOW, Pack
from socmc.cell.ranges import ranges_of
from socmc.estimators import ESTIMATORS, Particle, method_of
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.display import STEP_AT_FULL
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.estimators.series import APART_SHARE, NO_VOLTAGE
from socmc.export.calibration import OcvData, is_arrhenius
from socmc.export.earlier_bank import earlier_bank
from socmc.export.functions import translate_estimator
from socmc.export.rendering import render, without_unused_definitions
from socmc.export.saved_state import SAVE_VERSION, cell_hash, method_id, pack_save_id, save_id
from socmc.export.self_test import CELL_STEP_V, SmallCount, self_test_rows
from socmc.export.subject import ExportSubject
from socmc.export.translation.elementwise import COSTS
from socmc.study.stored_form import stored_form

SUFFIXES = (".c", ".h", "_selftest.c", "_adapter.c")
WORD_BYTES = 4
"""The size of every number in the state."""
_TOLERANCE = 1e-4
"""How far SOC may differ from JAX's in the self-test."""
_SWITCHING_TOLERANCE = 5e-3
"""The same for an estimator that switches or resamples. Rounding can change one of its decisions."""
_OTHER_WORDS, _LINE_WORDS = 20, 4
"""The words in the state beside the estimator's own members, its last outputs and what it keeps; and those of
a kept line. estimator.h.j2 lists them."""


class ExportedFiles(NamedTuple):
    texts: dict[str, str]
    """The text of each file, by its name."""
    state_bytes: int
    operations: dict[str, int]


def files_of(subject: ExportSubject) -> ExportedFiles:
    label, estimator, setup, pack, caveats, always_temperature = subject
    cell = setup.nominal.cell
    writer, bodies = translate_estimator(subject)
    ocv = OcvData.of(cell)
    shapes = {name: member.shape for name, member in writer.members.items()}
    one_cell_id = save_id(cell, method_of(estimator), setup.nominal.dt_s, shapes, writer.outputs)
    learns_capacity = "estimated_capacity_ah" in writer.outputs
    is_built_in = type(estimator) in ESTIMATORS.values()
    contents = {
        "name": label,
        "NAME": label.upper(),
        "method": method_of(estimator),
        "equations": inspect.cleandoc(vars(type(estimator)).get("__doc__") or ""),
        "settings": _settings_text(estimator),
        "gains_text": ", ".join(f"{key}={value:.6g}" for key, value in named_gains(estimator).items()) or "none",
        "caveats": [caveat.text for caveat in caveats],
        "version": metadata.version("socmc"),
        "cell": cell,
        "cell_hash": cell_hash(cell),
        "covered": [covered.as_text(covered.low, covered.high) for covered in ranges_of(cell)],
        "dt_s": setup.nominal.dt_s,
        "design_c": setup.nominal.temperature_c,
        "senses": setup.senses_temperature,
        "limits": setup.limits,
        "runaway_soc": RUNAWAY_SOC,
        # A user's estimator may keep NaN or infinity in its state on purpose.
        "is_built_in": is_built_in,
        "is_calibrated": writer.is_calibrated,
        "takes_temperature": setup.senses_temperature or always_temperature,
        "learns_capacity": learns_capacity,
        "kept": writer.kept,
        "display_constants": writer.display_constants,
        "step_at_full": STEP_AT_FULL,
        "method_id": method_id(method_of(estimator)),
        "small_count": SmallCount.of(setup.nominal) if is_built_in and not isinstance(estimator, Particle) else None,
        "ocv": ocv,
        "constants": writer.cell_constants,
        "gains": writer.gain_constants,
        "arrhenius": any(map(is_arrhenius, [ocv.shift_v, *(each.value for each in writer.cell_constants)])),
        "members": writer.members,
        "outputs": writer.outputs,
        "save_version": SAVE_VERSION,
        "save_id": one_cell_id,
        "bodies": {name: body.lines for name, body in bodies.items()},
        "vectors": self_test_rows(setup, estimator),
        "tolerance": _SWITCHING_TOLERANCE if _switches(estimator) else _TOLERANCE,
        "pack": pack,
        "earlier": None,
    }
    if pack:
        contents |= {
            "pack_socs": [row.soc for row in self_test_rows(setup, estimator, pack)],
            "pack_save_id": pack_save_id(one_cell_id, pack),
            "cell_step_v": CELL_STEP_V,
            "least_window": LEAST_WINDOW,
            "apart_share": APART_SHARE,
            "no_voltage": NO_VOLTAGE,
        }
    if "take_over" in bodies:
        contents["earlier"] = earlier_bank(setup, estimator, pack)
    texts = {f"{label}{suffix}": render(f"estimator{suffix}.j2", contents) for suffix in SUFFIXES}
    texts[f"{label}.c"] = without_unused_definitions(texts[f"{label}.c"])

    words = sum(member.size for member in writer.members.values()) + len(writer.outputs) + _OTHER_WORDS
    words += learns_capacity + writer.kept.terms + _LINE_WORDS * writer.kept.lines
    if setup.senses_temperature:
        words += 1  # The guard keeps the last good temperature.
    if pack:
        words += delta_words(pack)
    return ExportedFiles(texts, WORD_BYTES * words, {cost: bodies["update"].costs[cost] for cost in COSTS})


def delta_words(pack: Pack) -> int:
    """The words that bar-delta adds to the state: each cell's delta and its variance, and whose turn it is."""
    return 2 * pack.series + 1


def _switches(estimator: Estimator) -> bool:
    """Whether the estimator switches or resamples. Only such an estimator differs from its smoothed version."""
    return stored_form(estimator.smoothed()) != stored_form(estimator)


def _settings_text(estimator: Estimator) -> str:
    """The settings that are not gains, for the header's comment."""
    gains = {key.partition(".")[0] for key in named_gains(estimator)}
    fields = {key: value for key, value in stored_form(estimator).items() if key not in ("kind", *gains)}
    return ", ".join(f"{key}={value}" for key, value in fields.items() if value is not None)
