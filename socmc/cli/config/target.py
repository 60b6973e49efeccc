"""Finding the class that a `_target_` key names."""

import importlib
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

from socmc.errors import InputError
from socmc.estimators.base import Estimator
from socmc.estimators.parts.structure import check_class
from socmc.foreign.loading import forget_modules_if_edited, watching_reads


def search_in(folders: Iterable[str | Path]) -> None:
    """Let targets be found in these folders too, after the installed packages."""
    sys.path += [str(Path(folder).absolute()) for folder in folders if str(Path(folder).absolute()) not in sys.path]


def estimator_class(key: str, target: object) -> type[Estimator]:
    module, _, name = str(target).rpartition(".")
    if not all(part.isidentifier() for part in (*module.split("."), name)):
        raise InputError(f"{key} must be MODULE.CLASS, such as my_filter.MyFilter for my_filter.py; not '{target}'.")
    forget_modules_if_edited()
    try:
        with watching_reads():
            return check_class(key, getattr(importlib.import_module(module), name))
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(f"{key}: no module '{module}' in this folder, in --config-dir, or installed.") from None
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
        raise InputError(f"{key}: loading {target}{where} raised {type(error).__name__}: {error}") from None
