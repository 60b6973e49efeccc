"""One estimator's files, from the templates."""

import inspect
import re
import textwrap
import warnings
from collections.abc import Iterable
from functools import cache
from importlib import metadata, resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from socmc.cell.curves import Table
from socmc.cell.pack import LEAST_WINDOW, Pack
from socmc.cell.ranges import ranges_of
from socmc.errors import InputError, SocmcWarning
from socmc.estimators import ESTIMATORS, method_of
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.export.calibration import OcvData, is_arrhenius
from socmc.export.code import number
from socmc.export.functions import Function, Functions
from socmc.export.pruning import identifiers, pruned
from socmc.export.saved_state import SAVE_VERSION, cell_hash, pack_save_id, save_id
from socmc.export.scalars import COSTS, FUNCTIONS
from socmc.export.vectors import CELL_STEP_V, vectors
from socmc.study import Study
from socmc.study.stored_form import stored_form

SUFFIXES = (".c", ".h", "_selftest.c", "_adapter.c")
_TOLERANCE, _SWITCHING_TOLERANCE = 1e-4, 5e-3
"""Of SOC, in the self-test. Rounding can tip a choice of an estimator that switches or resamples."""
_GUARD_WORDS = 7
"""Of the state, beside the estimator's own and its last outputs: see estimator.h.j2."""
_C_WORDS = """
    alignas alignof and asm auto bool break case char const constexpr continue default do double else enum errno extern
    false float for goto i386 if inline int isfinite isnan linux long math_errhandling memcpy not nullptr or register
    restrict return short signed sizeof static struct switch true typedef typeof union unix unsigned void volatile while
    xor class new delete this template operator private public protected friend virtual explicit export namespace using
    try catch throw mutable int32_t uint32_t fabsf powf atan2f fmodf rintf roundf
    state estimate soc current_a voltage_v voltage_valid temperature_c slept_s table sample ocv_at ocv_slope_at
    bar new_delta new_variance
"""


class Files(NamedTuple):
    texts: dict[str, str]
    """By the file's name."""
    state_bytes: int
    operations: dict[str, int]


class Traced(NamedTuple):
    functions: Functions
    bodies: dict[str, Function]


def bar_delta_of(study: Study, label: str) -> Pack | None:
    """The pack, if this estimator runs on it so. For the other methods, one cell's C is all that there is to write."""
    return study.pack if study.pack and study.pack.method_of(label) == "bar_delta" else None


def files_of(study: Study, label: str) -> Files:
    estimator, cell, limits = study.designed[label], study.model_cell, study.limits
    (functions, bodies), pack = traced(study, label), bar_delta_of(study, label)
    ocv = OcvData.of(cell)
    shapes = {name: member.shape for name, member in functions.members.items()}
    contents = {
        "name": label,
        "NAME": label.upper(),
        "method": method_of(estimator),
        "equations": inspect.cleandoc(vars(type(estimator)).get("__doc__") or ""),
        "settings": _settings(estimator),
        "gains_text": ", ".join(f"{key}={value:.6g}" for key, value in named_gains(estimator).items()) or "none",
        "version": metadata.version("socmc"),
        "cell": cell,
        "cell_hash": cell_hash(cell),
        "covered": [covered.worded(covered.low, covered.high) for covered in ranges_of(cell)],
        "dt_s": study.period_s,
        "design_c": study.estimator_model.temperature_c,
        "senses": study.senses_temperature,
        "limits": limits,
        "runaway_soc": RUNAWAY_SOC,
        # A user's estimator may keep NaN or infinity in its state on purpose.
        "is_built_in": type(estimator) in ESTIMATORS.values(),
        "ocv": ocv,
        "constants": functions.cell,
        "gains": functions.gains,
        "arrhenius": any(map(is_arrhenius, [ocv.shift_v, *(each.value for each in functions.cell)])),
        "members": functions.members,
        "outputs": functions.outputs,
        "save_version": SAVE_VERSION,
        "save_id": save_id(cell, method_of(estimator), study.period_s, shapes, functions.outputs),
        "bodies": {name: body.lines for name, body in bodies.items()},
        "vectors": vectors(study, estimator),
        "tolerance": _TOLERANCE
        if stored_form(estimator.smoothed()) == stored_form(estimator)
        else _SWITCHING_TOLERANCE,
    }
    contents |= {"pack": pack} | (_of_pack(study, estimator, pack, contents["save_id"]) if pack else {})
    texts = {f"{label}{end}": _templates().get_template(f"estimator{end}.j2").render(contents) for end in SUFFIXES}
    texts[f"{label}.c"] = pruned(texts[f"{label}.c"])
    own_words = sum(member.size for member in functions.members.values()) + len(functions.outputs)
    state_bytes = 4 * (own_words + _GUARD_WORDS + study.senses_temperature)
    state_bytes += 4 * (2 * pack.series + 1) if pack else 0
    return Files(texts, state_bytes, {cost: bodies["update"].costs[cost] for cost in COSTS})


def _of_pack(study: Study, estimator: Estimator, pack: Pack, one_cell_id: Any) -> dict[str, Any]:
    return {
        "pack_socs": [row.soc for row in vectors(study, estimator, pack)],
        "pack_save_id": pack_save_id(one_cell_id, pack),
        "cell_step_v": CELL_STEP_V,
        "least_window": LEAST_WINDOW,
    }


def traced(study: Study, label: str) -> Traced:
    def written(calibrated: bool) -> Traced:
        functions = Functions(study, study.designed[label], _reserved(), calibrated=calibrated)
        bodies = {name: getattr(functions, name)() for name in ("start", "update", "sleep", "first_voltage")}
        pack = bar_delta_of(study, label)
        return Traced(functions, bodies | (functions.of_pack(pack) if pack else {}))

    try:
        return written(calibrated=True)
    except InputError:
        raise
    except Exception as error:  # A user's estimator may do anything with the model's numbers.
        found = written(calibrated=False)
        reason = f"it uses the model in a way that needs plain numbers ({type(error).__name__})"
        warnings.warn(f"estimators.{label}: the cell is built into the code, since {reason}.", SocmcWarning, 4)
        return found


def _settings(estimator: Estimator) -> str:
    """Those that shaped the code, and are no gains."""
    gains = {key.partition(".")[0] for key in named_gains(estimator)}
    fields = {key: value for key, value in stored_form(estimator).items() if key not in ("kind", *gains)}
    return ", ".join(f"{key}={value}" for key, value in fields.items() if value is not None)


@cache
def _reserved() -> set[str]:
    """What a local variable must not be called."""
    texts = (file.read_text(encoding="utf-8") for file in (resources.files("socmc.export") / "templates").iterdir())
    defined = {name for text in texts for name in re.findall(r"^static [\w ]*?(\w+)[(\[]", text, re.M)}
    return {*_C_WORDS.split(), *(f"{name}f" for name in FUNCTIONS), *defined}


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": _comment, "c": _float, "floats": _floats, "unused": _unused}
    environment.tests |= {"table": lambda value: isinstance(value, Table), "arrhenius": is_arrhenius}
    return environment


def _comment(text: Any) -> str:
    """Text that stays inside a C comment: plain ASCII, with nothing that could end it, nest it or form a trigraph."""
    plain_text = " ".join(str(text).split()).replace("°", "deg ").replace("²", "^2")
    return "\n *   ".join(textwrap.wrap(re.sub(r"[^ -~]|[*\\?]", "_", plain_text), 100))


def _float(value: float) -> str:
    return number(np.float64(value))


def _floats(values: Iterable[float]) -> str:
    """Indented, as the entries of an array."""
    return textwrap.fill(
        " ".join(f"{_float(value)}," for value in values), 116, initial_indent="    ", subsequent_indent="    "
    )


def _unused(lines: list[str], arguments: str) -> list[str]:
    used = identifiers("\n".join(lines))
    return [name for name in arguments.replace(",", " ").split() if name not in used]
