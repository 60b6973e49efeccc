"""Finding a study's own gains in a folder of tunings, as a multirun writes it."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError
from socmc.estimators.parts.model_fingerprint import fingerprint
from socmc.results.collect import runs_below
from socmc.results.folder import RunFolder
from socmc.results.json_text import brief, differences, to_json
from socmc.results.memory import task_of
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat
from socmc.support.wording import capped, listed
from socmc.support.yaml_files import read_yaml

GAINS_FILE = "gains.yaml"
_MOST_NAMED = 4


class _StoredTuning(NamedTuple):
    file: Path
    labels: Iterable[str]
    """The labels of the study's estimators that it has gains for."""
    model: tuple[Json, Json]
    """The fingerprint of the cell that it was tuned for, and the step."""
    settings: JsonObject
    """The stored form of the first study that it was tuned on."""
    swept: set[str]


def own_tunings(study: Study, folder: Path, labels_for: Callable[[list[Json]], Iterable[str]]) -> list[Path]:
    """The gains file of each estimator that has one. `labels_for` gives the study's labels for a file's entries.

    A tuning is the study's own if it is for the study's model, and agrees with the study wherever the tunings differ.
    """
    if (folder.expanduser() / GAINS_FILE).is_file():
        return [folder / GAINS_FILE]
    runs, missing = runs_below(folder.expanduser())
    tunings = [_stored_tuning(run, labels_for) for run in runs if task_of(run) == "tune"]
    files = {}
    for label in study.estimators:
        if candidates := [tuning for tuning in tunings if label in tuning.labels]:
            files[label] = _only_match(study, label, candidates, missing).file
    if not files:
        raise InputError(f"{folder} holds no tuning of {listed(study.estimators, 'or')}.{_missing_text(missing)}")
    _check_no_file_overrides_another(files, tunings)
    return list(dict.fromkeys(files.values()))


def _stored_tuning(run: RunFolder, labels_for: Callable[[list[Json]], Iterable[str]]) -> _StoredTuning:
    file = run.path / GAINS_FILE
    document = read_yaml(file)
    try:
        labels, tuned_for = labels_for(list(document["estimators"])), document["tuned_for"]
        model = (tuned_for["fingerprint"], tuned_for["dt_s"])
    except (KeyError, TypeError):
        raise InputError(f"{file} does not say what it was tuned for, as task=tune does. Give one file.") from None
    return _StoredTuning(
        file, labels, model, _without_estimators(run.info()["identity"]["studies"][0]), _swept_keys(run)
    )


def _without_estimators(settings: JsonObject) -> JsonObject:
    return {key: value for key, value in settings.items() if key != "estimators"}


def _only_match(
    study: Study, label: str, candidates: Sequence[_StoredTuning], missing: Sequence[Caveat]
) -> _StoredTuning:
    model = study.plan.design_model
    of_model = [tuning for tuning in candidates if tuning.model == (fingerprint(model.cell), model.dt_s)]
    if not of_model:
        wanted = f"cell '{model.cell.name}' at a step of {model.dt_s:g} s"
        raise InputError(f"no tuning of {label} is for {wanted}. Tune it, or give one file.{_missing_text(missing)}")
    own = json.loads(to_json(_without_estimators(stored_form(study))))
    swept = {key for tuning in of_model for key, *_ in differences(of_model[0].settings, tuning.settings)}
    swept |= {key for tuning in of_model for key in tuning.swept}
    mismatches = [list(_mismatches(own, tuning.settings, swept)) for tuning in of_model]
    matches = [tuning for tuning, found in zip(of_model, mismatches) if not found]
    if not matches:
        nearest = listed(capped(min(mismatches, key=len), _MOST_NAMED))
        raise InputError(f"no tuning of {label} has this run's {nearest}. Give one file.{_missing_text(missing)}")
    if len(matches) > 1:
        files = listed(capped([str(tuning.file) for tuning in matches], _MOST_NAMED))
        raise InputError(f"{files} all suit {label} in this run. Give one of them.")
    return matches[0]


def _swept_keys(run: RunFolder) -> set[str]:
    """The settings that its multirun varied. If jobs have failed, the tunings that are left may not differ in these."""
    words = run.info().get("multirun", {}).get("swept", "").split()
    keys = (word.lstrip("+").partition("=")[0] for word in words)
    return {"profile.kind" if key == "profile" else key for key in keys}


def _mismatches(own: JsonObject, theirs: JsonObject, swept: set[str]) -> Iterator[str]:
    for key, value, _ in differences(own, theirs):
        if any(f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in swept):
            yield f"{key}={brief(value)}"


def _check_no_file_overrides_another(files: dict[str, Path], tunings: Sequence[_StoredTuning]) -> None:
    for tuning in tunings:
        if tuning.file in files.values() and (others := [each for each in tuning.labels if files[each] != tuning.file]):
            raise InputError(f"both {tuning.file} and {files[others[0]]} have gains for {others[0]}. Give one of them.")


def _missing_text(missing: Sequence[Caveat]) -> str:
    return "".join(f"\n{caveat.text}" for caveat in missing[:_MOST_NAMED])
