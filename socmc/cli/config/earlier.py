"""Resuming a sweep that began before a built-in cell was refitted, or a preset gained estimators."""

import warnings

from socmc.cli.config.build import Config
from socmc.errors import SocmcWarning
from socmc.results import RunFolder
from socmc.results.memory import task_of

_REFITTED = ("panasonic_18650pf", "a123_26650")
"""The earlier fits of these cells are kept under their names with _v1 and _v2."""
_KEYS_SINCE_SECOND_FIT = ("coverage", "load_error", "correlation")
_KEY_SINCE_THIRD_FIT = "charge_resistance"
_ADDED_TO_PRESETS = ("coulomb_ocv", "bank_ekf", "particle")


def keep_earlier_config(config: Config, overrides: Config, folder: RunFolder) -> None:
    """Edit `config` in place, if the folder holds the same command's sweep from an earlier release."""
    if not folder.resumes():
        return
    stored = folder.info()
    if "overrides" not in stored or task_of(folder):
        return
    labels = stored["overrides"]  # That of a key without effect is None.
    if labels.keys() == overrides.keys() and all(labels[key] in (None, overrides[key]) for key in labels):
        _keep_fit(config, stored)
        _keep_estimators(config, stored)


def _keep_estimators(config: Config, stored: Config) -> None:
    begun = stored["identity"].get("estimators", {})
    added = [label for label in config["estimators"] if label not in begun]
    if begun and set(added) == set(_ADDED_TO_PRESETS):
        config["estimators"] = {label: node for label, node in config["estimators"].items() if label in begun}
        message = f"out: this run began before its preset had {', '.join(added)}, and goes on without them."
        warnings.warn(message, SocmcWarning, stacklevel=1)


def _keep_fit(config: Config, stored: Config) -> None:
    kept = {}
    begun, now = stored["config"]["cell"], config["cell"]
    if config["cell_file"] is None and _has_been_refitted(begun, now):
        config["cell"] = begun
        kept[begun["name"]] = _name_of_earlier_fit(begun)
    model = stored["identity"].get("model", {}).get("cell")
    if model and config["model"].get("cell") in _REFITTED and _KEY_SINCE_THIRD_FIT not in model:
        config["model"]["cell"] = kept[model["name"]] = _name_of_earlier_fit(model)
    for name, earlier in sorted(kept.items()):
        message = f"out: this run began before {name} was refitted, and goes on with the earlier fit, {earlier}."
        warnings.warn(message, SocmcWarning, stacklevel=1)


def _has_been_refitted(begun: Config, now: object) -> bool:
    if not (isinstance(now, dict) and now.get("name") in _REFITTED and now["name"] == begun.get("name")):
        return False
    return _KEY_SINCE_THIRD_FIT in now and _KEY_SINCE_THIRD_FIT not in begun


def _name_of_earlier_fit(cell: Config) -> str:
    number = 2 if any(cell.get(key) for key in _KEYS_SINCE_SECOND_FIT) else 1
    return f"{cell['name']}_v{number}"
