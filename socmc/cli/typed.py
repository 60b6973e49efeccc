"""Making the keys that the user typed win over a preset's, and saying when one has no effect."""

import warnings

from socmc.cli.build import Config, as_mapping
from socmc.cli.fitted import draw_from_fit
from socmc.errors import InputError, SocmcWarning, check_name
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS

_DEFAULT_CELL = "samsung_pgf_20c"


def reconcile(config: Config, typed: list[str], replay: bool) -> None:
    """Edit `config` in place. `typed` holds the keys on the command line."""
    _drop_deselected(config, typed)
    profile = as_mapping("profile", config.get("profile"))
    for given, other in (("duration_s", "final_soc"), ("final_soc", "duration_s")):
        if f"profile.{given}" in typed and f"profile.{other}" not in typed and profile.get(given) is not None:
            profile[other] = None
    default_cell = config["cell_file"] is None and "cell" not in typed and config["cell"].get("name") == _DEFAULT_CELL
    if replay and default_cell:
        message = f"cell: the log is replayed with the default cell, {_DEFAULT_CELL}; give its own with cell_file."
        warnings.warn(message, SocmcWarning, stacklevel=1)
    if config["gains_file"] is not None and any(key.startswith("estimators.") and key.count(".") > 1 for key in typed):
        warnings.warn("gains_file overrides the estimators.* keys for every gain that it holds.", SocmcWarning, 1)
    draw_from_fit(config, typed, replay)
    for name, node in config["uncertainty"].items():
        for key in _unused_keys(node):
            if f"uncertainty.{name}.{key}" in typed:
                message = f"uncertainty.{name}.{key} has no effect on this {node['dist']} distribution."
                warnings.warn(f"{message} Check uncertainty.{name}.dist.", SocmcWarning, stacklevel=1)


def _drop_deselected(config: Config, typed: list[str]) -> None:
    """Remove what a preset says of estimators and factors that were then left out, and so lack their marker key."""
    for group, marker, known in (("estimators", "method", ESTIMATORS), ("uncertainty", "factor", FACTORS)):
        for name, node in list(as_mapping(group, config.get(group)).items()):
            if {marker, "_target_"} & as_mapping(f"{group}.{name}", node).keys():
                continue
            check_name(group, name, known)
            if any(f"{key}.".startswith(f"{group}.{name}.") for key in typed):
                raise InputError(f"{group}.{name} is not selected; add it to {group}=[...].")
            del config[group][name]


def _unused_keys(node: Config) -> list[str]:
    ends = ("low", "high")
    used = {
        "normal": ("mean", "std", *(ends if None in (node["mean"], node["std"]) else ())),
        "grid": ("points", *(() if isinstance(node["points"], list) else ends)),
        "fixed": ("value",),
        "fitted": (),
    }.get(str(node["dist"]), ends)
    return [key for key in (*ends, "mean", "std", "points", "value") if key not in used]
