"""Running a stored run again."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from socmc import analysis
from socmc.array_types import Json, JsonObject
from socmc.engine.devices import Engine
from socmc.errors import InputError, SocmcWarning, as_list
from socmc.export import export_c
from socmc.foreign.loading import watching_reads
from socmc.foreign.python_worker import is_users_file
from socmc.identify import fit_cell
from socmc.logs.source import as_source
from socmc.other_tools import import_cell
from socmc.report.destination import Progress
from socmc.reproduce.comparison import differences_between
from socmc.results import RunFolder
from socmc.results.agreement import Difference
from socmc.results.conversion import convert
from socmc.results.restored_inputs import RestoredInputs, restored_inputs
from socmc.study.from_stored import from_stored, study_settings, with_stored_temperature
from socmc.study.own_code import COMPILER_VARIABLE
from socmc.support.caveat import Code, caveats_in, stored_caveats
from socmc.support.wording import listed
from socmc.sweeps.resume import as_begun, revised_since
from socmc.sweeps.run import sweep
from socmc.tune import tune_gains
from socmc.validate.run import validate_with_marks

_RUN_OUTSIDE_JAX = ("Firmware", "PythonFunction")
_OF_THE_ORIGIN = (
    Code.TUNED_FROM_ONE_GUESS, Code.TUNED_ON_LOG, Code.TUNED_FOR_ANOTHER_MODEL, Code.FITTED_ON_LOG, Code.POOR_FIT,
    Code.GAINS_NOT_CHECKED, Code.TEMPERATURE_NOT_LOGGED, Code.ASSUMED,
)  # fmt: skip
"""The stored study has the gains and the cell, but not where they came from. So these caveats are carried over."""
_SEARCHES: dict[str, Callable[..., object]] = {
    "sensitivity": analysis.sensitivity,
    "worst_case": analysis.worst_case,
    "failure": analysis.failure_probability,
}


def reproduce(
    run: RunFolder, out: RunFolder, engine: Engine, *, run_code: bool, progress: Progress
) -> list[Difference]:
    """Run the stored study again, into `out`, and return how its results differ from the stored ones."""
    info = run.info()
    _check_can_be_run(run, info, run_code=run_code)
    _check_out(run, out)
    settings = {key: value for key, value in info["identity"].items() if key not in ("task", "files", "code")}
    code = dict(info["identity"].get("code", {}))
    compiler = code.pop(COMPILER_VARIABLE, None)
    with out.in_use():
        with restored_inputs(run) as restored, _with_compiler(compiler and restored.relocated(compiler)):
            if run_code:
                _make_importable(restored)
            classes = {key: _stored_class(key, name) for key, name in code.items()}
            _run_again(info, _restored(settings, info, restored), classes, out, engine, progress)
        found = list(differences_between(run, out))
        entries = [difference._asdict() for difference in found]
        out.update(reproduction={"of": run.path.as_posix(), "differences": entries})
    return found


def _check_can_be_run(run: RunFolder, info: JsonObject, *, run_code: bool) -> None:
    identity = info["identity"]
    if identity.get("task") == "compare":
        raise InputError(f"reproduce.run: {run.path} is a comparison. Reproduce the runs that it compares.")
    own = [*identity.get("code", ()), *_keys_of_foreign_code(identity, "")]
    own += ["import.path"] if identity.get("run_code") else []
    if own and not run_code:
        raise InputError(
            f"reproduce.run_code: {run.path} holds code of its author's, for {own[0]}. It would run with your rights. "
            f"Read it in {run.path / 'kept_inputs'}, and its settings in run.json. If you trust them, add "
            "reproduce.run_code=true."
        )


def _keys_of_foreign_code(value: Json, key: str) -> Iterator[str]:
    if isinstance(value, dict) and value.get("kind") in _RUN_OUTSIDE_JAX:
        yield key
    entries = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, item in entries:
        yield from _keys_of_foreign_code(item, f"{key}.{name}" if key else str(name))


def _check_out(run: RunFolder, out: RunFolder) -> None:
    """A sweep would take the rows that it finds in `out`, and so agree with them without computing anything."""
    if out.location.resolve().is_relative_to(run.location.resolve()):
        raise InputError("out: that is in the run that is to be reproduced. Give another folder.")
    if out.resumes():
        raise InputError(f"out: {out.path} holds a run already. Give another folder, or add overwrite=true.")


@contextmanager
def _with_compiler(command: str | None) -> Iterator[None]:
    usual = os.environ.get(COMPILER_VARIABLE)
    _set_compiler(command)
    try:
        yield
    finally:
        _set_compiler(usual)


def _set_compiler(command: str | None) -> None:
    os.environ.pop(COMPILER_VARIABLE, None)
    if command:
        os.environ[COMPILER_VARIABLE] = command


def _make_importable(restored: RestoredInputs) -> None:
    """The stored modules take the place of any with the same names, such as those of an earlier job."""
    sys.path[:0] = restored.python_path
    stored = {path.stem for folder in restored.python_path for path in Path(folder).glob("*")} - {"socmc", "__main__"}
    for name in [name for name in sys.modules if name.partition(".")[0] in stored]:
        file = getattr(sys.modules[name], "__file__", None)
        if is_users_file(file) if file else hasattr(sys.modules[name], "__path__"):
            del sys.modules[name]


def _stored_class(key: str, name: str) -> type:
    module = name.partition(":")[0]
    if module == "__main__" or " " in name or "<locals>" in name:
        raise InputError(
            f"reproduce.run: the class of {key} was defined in a script, a notebook or a function, and cannot be "
            "imported. To reproduce a run, its classes must be at the top level of a module."
        )
    try:
        with watching_reads():
            return resolve_name(name)
    except Exception as error:
        raise InputError(f"reproduce.run: loading {name} raised {type(error).__name__}: {error}") from None


def _restored(settings: JsonObject, info: JsonObject, restored: RestoredInputs) -> JsonObject:
    if info["identity"].get("task") == "convert":  # Its identity has the settings only as texts.
        settings = {"log": info["config"]["log"]}
    settings = restored.relocated(settings)
    for folder in _include_folders(settings):  # The compiler may have taken no header from one, but it must exist.
        if (restored.folder / folder).resolve().is_relative_to(restored.place("/")):
            (restored.folder / folder).mkdir(parents=True, exist_ok=True)
    return settings


def _include_folders(value: Json) -> Iterator[str]:
    if isinstance(value, dict) and value.get("kind") == "Firmware":
        yield from map(str, as_list(value["include"]))
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _include_folders(item)


def _run_again(
    info: JsonObject,
    stored: JsonObject,
    classes: Mapping[str, type],
    out: RunFolder,
    engine: Engine,
    progress: Progress,
) -> None:
    task = info["identity"].get("task")
    record = _record(info)
    if task is None:
        counts = stored["scenarios"]
        study = from_stored(study_settings(stored), classes)
        if revised := revised_since(info, study):
            message = f"reproduce.run: another release made this run, and {listed(revised)} gave other results then."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        study = as_begun(with_stored_temperature(study, info), info)
        sweep(
            study,
            out,
            engine,
            only=counts["only"],
            at=counts.get("at"),
            require=info.get("require"),
            progress=progress,
            record=record,
        )
        return
    settings = from_stored(stored, classes)
    if "study" in settings:
        settings["study"] = with_stored_temperature(settings["study"], info)
    if task in _SEARCHES:
        _SEARCHES[task](**settings, out=out, engine=engine, progress=progress, record=record)
    elif task == "gain_map":
        study = as_begun(settings["study"], info)
        analysis.gain_map(
            study, settings["axes"], out, engine, require=info["require"], progress=progress, record=record
        )
    elif task == "analyze":
        analysis.analyze(settings["study"], out, progress=progress, record=record)
    elif task == "tune":
        studies, test_on = list(settings["studies"]), list(settings["test_on"])
        tuning, envelope = settings["tune"], settings.get("envelope")
        if envelope is None:  # The run is of a release that had no such check.
            tuning = replace(tuning, check_elsewhere=False)
        tune_gains(studies, tuning, out, engine, test_on=test_on, envelope=envelope, progress=progress, record=record)
    elif task == "identify":
        fit_cell(settings.pop("identify"), out, **settings, progress=progress, record=record)
    elif task == "import":
        if "source" not in settings:
            raise InputError("reproduce.run: that cell was imported from an object in Python, which is not stored.")
        import_cell(settings.pop("source"), out, **settings, record=record)
    elif task == "validate":
        validation = with_stored_temperature(settings["validate"], info)
        validate_with_marks(validation, out, engine, info["require"], progress, record, info["marks"])
    elif task == "export":
        export_c(settings["study"], out, always_temperature=settings.get("always_temperature", False), record=record)
    elif task == "convert":
        convert(as_source("log", settings["log"]), out, {"config": stored})
    else:
        raise InputError(f"reproduce.run: this socmc has no task '{task}'. Upgrade it.")


def _record(info: JsonObject) -> JsonObject:
    """What the new run.json takes over from the stored one."""
    of_the_origin = [each for each in caveats_in(info.get("study", info)) if each.code in _OF_THE_ORIGIN]
    record = stored_caveats([*caveats_in(info, "not_as_asked"), *of_the_origin], "not_as_asked")
    labels = info.get("study", {}) | info
    return record | {key: labels[key] for key in ("title", "config", "command", "rerun", "overrides") if key in labels}
