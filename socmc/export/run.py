"""Exporting each of a study's estimators as C files."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import jax
import pandas as pd

from socmc.errors import InputError, check_flag, check_type
from socmc.estimators.designing import stability_caveats
from socmc.estimators.parts.gain_source import gain_source_of
from socmc.export.files import SUFFIXES, files_of
from socmc.export.subject import ExportSubject
from socmc.report.destination import Destination, Out, writes_in_out
from socmc.study import Study
from socmc.study.study import without_foreign
from socmc.support.caveat import Caveat, caveats_in, stored_caveats, without_repeats
from socmc.verdict.caveats.estimators import caveats_on_gains, not_checked
from socmc.verdict.caveats.plausibility import slips_in
from socmc.verdict.caveats.poor_fit import caveats_on_fit

ONLY_JAX = "only estimators written in JAX can be exported"


class _Exported(NamedTuple):
    source: str
    """The text of the C source file."""
    header: str
    """The text of the C header file."""
    state_bytes: int
    """The size of the estimator's state, in bytes."""
    operations: dict[str, int]
    """The largest number of operations in one update, for each class of operation.

    The guard is not counted. A look-up in a table counts as one function.
    """


class Exported(_Exported):
    """The C code of one estimator. It unpacks as `source, header, state_bytes, operations`."""

    files: dict[str, str]
    """The text of every file by its name: the source, the header, the self-test, and the adapter for `method:c`."""


@writes_in_out
def export_c(
    study: Study, out: Out = None, *, always_temperature: bool = False, record: Mapping[str, object] | None = None
) -> dict[str, Exported]:
    """Generate C99 code for each of a study's estimators, with the study's model, step, gains and guard.

    Args:
        study: The study whose estimators are exported. Estimators in C or plain Python are left out.
        out: The folder for the C files and the report, as a path or a `RunFolder`. With None, nothing is written.
        always_temperature: If True, the C functions take a temperature even if the cell does not depend on it. One
            calling program then suits every export.
        record: Further entries for `run.json`.

    Returns:
        The code of each estimator, by its label.
    """
    check_flag("export.always_temperature", always_temperature)
    study = without_foreign(check_type("study", study, Study), ONLY_JAX)
    plan = study.plan
    if not plan.situation.model.limits:
        raise InputError("guard.enabled: exported C always has the guard. Widen its limits instead.")
    _check_labels(plan.estimators)
    identity = {"study": study, **({"always_temperature": True} if always_temperature else {})}
    destination = Destination(out, "export", identity, plan.inputs, record)
    exported, all_caveats = {}, []
    for label in plan.estimators:
        caveats = without_repeats([*caveats_in(record or {}, "not_as_asked"), *_caveats_on(study, label)])
        all_caveats += caveats
        try:
            with jax.enable_x64(False):
                texts, state_bytes, operations = files_of(
                    ExportSubject.of(plan, label)._replace(
                        caveats=tuple(caveats), always_temperature=always_temperature
                    )
                )
        except InputError as error:
            raise InputError(f"estimators.{label} cannot be exported: {error}") from None
        exported[label] = Exported(texts[f"{label}.c"], texts[f"{label}.h"], state_bytes, operations)
        exported[label].files = texts
    texts = {name: text for code in exported.values() for name, text in code.files.items()}
    costs = [
        {"estimator": label, "state_bytes": code.state_bytes, **code.operations} for label, code in exported.items()
    ]
    return destination.publish(
        exported, {"cost": pd.DataFrame(costs)}, texts, **stored_caveats(without_repeats(all_caveats))
    )


def _caveats_on(study: Study, label: str) -> list[Caveat]:
    """To start quickly, a study checks the stability of only some estimators. An export checks every one."""
    unstable = stability_caveats(study.plan.design_model, label, study.plan.estimators[label])
    source = gain_source_of(study.estimators[label])
    unchecked = [not_checked([label], source)] if source and source.checked_in != {} else []
    return [*slips_in(study.cell), *caveats_on_fit(study), *caveats_on_gains(study, label), *unstable, *unchecked]


def _check_labels(labels: Iterable[str]) -> None:
    """Each label must be a name in C, and no two estimators may write the same file."""
    owners: dict[str, str] = {}
    for label in labels:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", label):
            raise InputError(f"estimators.{label}: a label becomes a C name, so use letters, digits and _ only.")
        for name in (f"{label}{suffix}" for suffix in SUFFIXES):
            if owners.setdefault(name, label) != label:
                raise InputError(f"estimators.{label}: {owners[name]} writes {name} too. Relabel one.")
