"""Making the keys that the user set win over a preset's, or refusing those that cannot."""

import warnings

from socmc.cli.build import Config, as_mapping
from socmc.cli.fitted import draw_from_fit
from socmc.cli.groups import factor_node
from socmc.cli.own_files import Asked
from socmc.errors import InputError, NotAsAsked, check_name
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS


def reconcile(config: Config, asked: Asked, replay: bool) -> None:
    """Edit `config` in place."""
    _drop_deselected(config, asked)
    _end_the_load(config["profile"], asked.typed)
    _choose_the_cell(config, asked)
    if replay and is_default_cell(config, asked):
        message = (
            f"The log is replayed with the default cell, {config['cell'].get('name')}; give its own with cell_file."
        )
        warnings.warn(message, NotAsAsked, stacklevel=1)
    draw_from_fit(config, asked.typed, replay)


def is_default_cell(config: Config, asked: Asked) -> bool:
    return config["cell_file"] is None and not asked.chose_cell


def _end_the_load(profile: Config, typed: list[str]) -> None:
    for given, other in (("duration_s", "final_soc"), ("final_soc", "duration_s")):
        if f"profile.{given}" in typed and f"profile.{other}" not in typed and profile.get(given) is not None:
            profile[other] = None


def _choose_the_cell(config: Config, asked: Asked) -> None:
    """A file takes the place of a built-in cell, and `cell.*` keys then change the file's."""
    if config["model"]["cell_file"] is not None and config["model"]["cell"] is not None and "model.cell" in asked.typed:
        _warn_of_precedence("model.cell", "model.cell_file")
    if config["cell_file"] is None:
        return
    # Keys that were written for the experiment's own cell are not meant for one that is typed in its place.
    keys = [key for key in asked.under("cell") if key in asked.typed or "cell_file" not in asked.typed]
    if "cell" in keys or set(asked.under("cell")) - {"cell", *keys}:
        _warn_of_precedence("cell", "cell_file")
    if deep := [key for key in keys if key.count(".") > 1]:
        raise InputError(f"{deep[0]} cannot change a part of a table in cell_file. Edit a copy of that file.")
    names = [key.removeprefix("cell.") for key in keys if key != "cell"]
    config["cell_file_changes"] = {name: config["cell"].get(name) for name in names}


def _warn_of_precedence(key: str, file_key: str) -> None:
    message = f"{key} has no effect: {file_key} takes precedence. To use it, add {file_key}=null."
    warnings.warn(message, NotAsAsked, stacklevel=1)


def _drop_deselected(config: Config, asked: Asked) -> None:
    """Remove what a preset says of estimators and factors that were then left out, and so lack their marker key."""
    for group, marker, known in (("estimators", "method", ESTIMATORS), ("uncertainty", "factor", FACTORS)):
        for name, node in list(config[group].items()):
            if {marker, "_target_"} & as_mapping(f"{group}.{name}", node).keys():
                if group == "uncertainty":
                    config[group][name] = factor_node(check_name(group, name, known)) | node
                continue
            if group == "estimators" and node.keys() & {"sources", "library", "function"}:
                raise InputError(f"estimators.{name} needs method:{'python' if 'function' in node else 'c'}.")
            check_name(group, name, known)
            keys = asked.under(f"{group}.{name}")
            if set(keys) & set(asked.typed):
                raise InputError(f"{group}.{name} is not selected; add it to {group}=[...].")
            if keys and group not in asked.typed:
                raise InputError(
                    f"{group}.{name} has settings in the experiment, but is not selected. Add it to the line "
                    f"`- override /{group}: [...]` under the file's defaults."
                )
            del config[group][name]
