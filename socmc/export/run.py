"""From a study's estimators to a C file and a header for each."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jinja2
import numpy as np
import pandas as pd

from socmc.cell.model import Model
from socmc.destination import Destination, Out
from socmc.errors import InputError, check_type
from socmc.estimators import method_of
from socmc.estimators.base import Sample, as_floats, named_gains
from socmc.export.code import Body, Name, literal
from socmc.export.scalars import COSTS
from socmc.export.translate import boxed, translate
from socmc.study import Study


class Exported(NamedTuple):
    source: str
    header: str
    state_bytes: int
    operations: dict[str, int]
    """In one step, by class. All are always done: the code has no branches that skip work."""


def export_c(study: Study, out: Out = None, *, record: Mapping[str, Any] | None = None) -> dict[str, Exported]:
    """C99 for each estimator, with the study's model, step and gains. With `out`, write `<label>.c` and `.h` there."""
    check_type("study", study, Study)
    destination, exported = Destination(out, "export", {"study": study}, study.inputs, record), {}
    for label in study.designed:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", label):
            raise InputError(f"estimators.{label}: a label becomes a C name, so use letters, digits and _ only.")
        try:
            with jax.enable_x64(False):
                exported[label] = _export(study, label)
        except InputError as error:
            raise InputError(f"estimators.{label} cannot be exported: {error}") from None
    texts = {f"{label}.{suffix}": text for label, code in exported.items() for suffix, text in zip("ch", code[:2])}
    costs = [
        {"estimator": label, "state_bytes": code.state_bytes, **code.operations} for label, code in exported.items()
    ]
    return destination.publish(exported, {"cost": pd.DataFrame(costs)}, texts)


def _c_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")


def _members(tree: Any, prefix: str) -> dict[str, tuple[int, ...]]:
    """A struct's members and their shapes, named after the leaves' paths. The prefix keeps them clear of C's words."""
    members: dict[str, tuple[int, ...]] = {}
    for path, leaf in jax.tree.flatten_with_path(tree)[0]:
        name = _c_name(f"{prefix}_{jax.tree_util.keystr(path, simple=True, separator='_')}")
        members[f"{name}_{len(members)}" if name in members else name] = leaf.shape
    return members


def _function(
    function: Callable[..., Any],
    examples: Sequence[Any],
    inputs: Callable[[Body], list[np.ndarray]],
    targets: Sequence[str],
) -> tuple[list[str], Counter[str]]:
    """The statements that compute the function's outputs and then assign them to `targets`."""
    body = Body()
    outputs = translate(body, jax.make_jaxpr(function)(*examples), inputs(body))
    assignments, results = [], []
    for target, output in zip(targets, outputs, strict=True):
        values = list(output.flat)
        if output.ndim and (array := body.stored(values)):
            assignments.append(f"memcpy({target}, {array.text}, sizeof {target});")
        else:
            assignments += [f"{target}{f'[{j}]' * bool(output.ndim)} = {literal(v)};" for j, v in enumerate(values)]
        results += values
    statements, costs = body.finish(results)
    return statements + assignments, costs


def _export(study: Study, label: str) -> Exported:
    estimator, fixed = study.designed[label], study.estimator_model
    senses_temperature = study.model_cell.varies_with_temperature and study.model_temperature_c is None

    def model(temperature_c: Any) -> Model:
        return Model(fixed.cell, fixed.dt_s, temperature_c) if senses_temperature else fixed

    def init(soc: Any, temperature_c: Any) -> Any:
        return as_floats(estimator.init(model(temperature_c), soc))

    def step(state: Any, current_a: Any, voltage_v: Any, valid: Any, temperature_c: Any) -> Any:
        sample = Sample(current_a, jax.numpy.where(valid, voltage_v, 0.0), valid)
        return as_floats(estimator.step(model(temperature_c), state, sample))

    def arguments(*names: str) -> list[np.ndarray]:
        return [boxed([Name(name, "b" if name == "voltage_valid" else "f")], ()) for name in (*names, "temperature_c")]

    def state_and_sample(body: Body) -> list[np.ndarray]:
        def read(name: str, shape: tuple[int, ...]) -> list[Name]:
            member = Name(f"state->{name}", "f")
            return body.copy(member, int(np.prod(shape))) if shape else [body.value("f", "{}", [member])]

        return [boxed(read(*member), member[1]) for member in members.items()] + arguments(
            "current_a", "voltage_v", "voltage_valid"
        )

    number = np.float32(0)
    state = jax.eval_shape(init, number, number)
    examples = (state, number, number, np.True_, number)
    members = _members(state, "s")
    outputs = [
        re.sub("^e_parameters", "estimated", name).removeprefix("e_")
        for name in _members(jax.eval_shape(step, *examples)[1], "e")
    ]
    targets = [f"state->{name}" for name in members]
    start = _function(init, (number, number), lambda _: arguments("soc"), targets)[0]
    advance, costs = _function(step, examples, state_and_sample, targets + [f"estimate.{name}" for name in outputs])
    sizes = {name: int(np.prod(shape)) if shape else 0 for name, shape in members.items()}
    gains = ", ".join(f"{name}={value:.6g}" for name, value in named_gains(estimator).items()) or "none"
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.export"), trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["comment"] = _comment
    contents = {"name": label, "method": method_of(estimator), "cell": fixed.cell, "dt_s": fixed.dt_s, "gains": gains}
    contents |= {
        "members": sizes,
        "outputs": outputs,
        "init": start,
        "step": advance,
        "temperature": senses_temperature,
    }
    source, header = (environment.get_template(f"estimator.{suffix}.j2").render(contents) for suffix in "ch")
    return Exported(
        source, header, 4 * sum(size or 1 for size in sizes.values()), {cost: costs[cost] for cost in COSTS}
    )


def _comment(text: str) -> str:
    """Text that stays inside a C comment: plain ASCII, with nothing that could end it, nest it or form a trigraph."""
    safe = re.sub(r"[^ -~]|[*\\?]", "_", " ".join(str(text).split()))
    return "\n *   ".join(textwrap.wrap(safe, 100))
