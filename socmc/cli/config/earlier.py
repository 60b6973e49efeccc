"""Resuming a sweep that began before a built-in cell was refitted, or a preset gained estimators."""

import warnings

from socmc.cli.config.build import Config
from socmc.errors import SocmcWarning
from socmc.results import RunFolder

EARLIER = {"panasonic_18650pf": "panasonic_18650pf_v1", "a123_26650": "a123_26650_v1"}
"""The cells that have been refitted, and the names under which their first fits are kept."""
_FIRST_FORMAT = 2
_ADDED_TO_PRESETS = ("coulomb_ocv", "bank_ekf", "particle")


def keep_earlier_config(config: Config, overrides: Config, folder: RunFolder) -> None:
    """Edit `config` in place, if the folder holds the same command's sweep from an earlier release."""
    if not folder.resumes():
        return
    stored = folder.info()
    if "overrides" not in stored:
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
    earlier, names = stored["config"]["cell"], set()
    same_name = isinstance(config["cell"], dict) and earlier.get("name") == config["cell"].get("name")
    if config["cell_file"] is None and same_name and _is_first_fit(earlier, config["cell"]):
        config["cell"] = earlier
        names.add(earlier["name"])
    model, name = stored["identity"].get("model", {}).get("cell"), str(config["model"].get("cell"))
    if name in EARLIER and model and not model.get("coverage"):
        config["model"]["cell"] = EARLIER[name]
        names.add(name)
    for name in sorted(names):
        message = f"out: this run began before {name} was refitted, and goes on with the earlier fit, {EARLIER[name]}."
        warnings.warn(message, SocmcWarning, stacklevel=1)


def _is_first_fit(earlier: Config, now: Config) -> bool:
    return earlier.get("name") in EARLIER and earlier.get("format_version") == _FIRST_FORMAT != now.get(
        "format_version"
    )
