"""Resuming a sweep that was started with an earlier fit of a built-in cell."""

import warnings
from pathlib import Path

from socmc.cli.build import Config
from socmc.errors import SocmcWarning
from socmc.results import RunFolder

EARLIER = {"panasonic_18650pf": "panasonic_18650pf_v1", "a123_26650": "a123_26650_v1"}
"""The cells that have been refitted, and the names under which their first fits are kept."""
_FIRST_FORMAT = 2


def keep_earlier_fit(config: Config, overrides: Config, out: Path) -> None:
    """Edit `config` in place, if `out` holds the same command's sweep from before its cell was refitted."""
    if not (out / "run.json").is_file():
        return
    stored = RunFolder(out).info()
    if stored.get("overrides") != overrides:
        return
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
