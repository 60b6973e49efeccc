"""Making the keys that the user set win over a preset's, or refusing those that cannot."""

from socmc.cli.config.build import Config, as_mapping, build_fault
from socmc.cli.config.fitted import draw_from_fit
from socmc.cli.config.groups import factor_node
from socmc.cli.config.own_files import GivenKeys
from socmc.errors import InputError, check_name
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import KEYS
from socmc.study import Study
from socmc.support.caveat import Caveat, Code, no_effect, warn_not_as_asked


def reconcile(config: Config, given: GivenKeys, replay: bool) -> None:
    """Edit `config` in place."""
    _fit_the_fault(config, given)
    _drop_deselected(config, given)
    if "temperature_c" not in given and config["temperature_c"] == Study.temperature_c:
        config["temperature_c"] = Study.temperature_c
    _end_the_load(config["profile"], given.typed)
    _choose_the_cell(config, given)
    if replay and is_default_cell(config, given):
        message = (
            f"The log is replayed with the default cell, {config['cell'].get('name')}; give the log's own cell with "
            "cell_file."
        )
        warn_not_as_asked(Caveat(Code.DEFAULT_CELL, "cell", message))
    draw_from_fit(config, given.typed, replay)


def is_default_cell(config: Config, given: GivenKeys) -> bool:
    return config["cell_file"] is None and not given.chose_cell


def _end_the_load(profile: Config, typed: list[str]) -> None:
    """An end that is typed takes the place of any other."""
    ends = [key for key in ("duration_s", "final_soc", "repeat") if key in profile]
    if any(f"profile.{key}" in typed and profile[key] is not None for key in ends):
        profile |= {key: None for key in ends if f"profile.{key}" not in typed}


def _fit_the_fault(config: Config, given: GivenKeys) -> None:
    """A preset's keys go with the kinds of fault that they were for. Several kinds select the factor that picks one."""
    if config["fault"] is None:
        config |= {key: None for key in KEYS if key not in given}
    if not (fault := build_fault(config)):
        return
    config |= {key: None for key in fault.unused_keys() if key not in given}
    if len(fault.kinds) > 1:
        in_turn = factor_node("fault_kind") | {"dist": "grid", "points": list(range(len(fault.kinds)))}
        node = as_mapping("uncertainty.fault_kind", config["uncertainty"].get("fault_kind", {}))
        is_only_selected = node == factor_node("fault_kind")
        config["uncertainty"]["fault_kind"] = in_turn if is_only_selected else in_turn | node


def _choose_the_cell(config: Config, given: GivenKeys) -> None:
    """A file takes the place of a built-in cell, and `cell.*` keys then change the file's."""
    if config["model"]["cell_file"] is not None and config["model"]["cell"] is not None and "model.cell" in given.typed:
        _warn_of_precedence("model.cell", "model.cell_file")
    if config["cell_file"] is None:
        return
    # Keys that were written for the experiment's own cell are not meant for one that is typed in its place.
    keys = [key for key in given.under("cell") if key in given.typed or "cell_file" not in given.typed]
    if "cell" in keys or set(given.under("cell")) - {"cell", *keys}:
        _warn_of_precedence("cell", "cell_file")
    if deep := [key for key in keys if key.count(".") > 1]:
        raise InputError(f"{deep[0]} cannot change a part of a table in cell_file. Edit a copy of that file.")
    names = [key.removeprefix("cell.") for key in keys if key != "cell"]
    config["cell_file_changes"] = {name: config["cell"].get(name) for name in names}


def _warn_of_precedence(key: str, file_key: str) -> None:
    warn_not_as_asked(no_effect(key, f"{file_key} takes precedence. To use it, add {file_key}=null"))


def _drop_deselected(config: Config, given: GivenKeys) -> None:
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
            keys = given.under(f"{group}.{name}")
            if set(keys) & set(given.typed):
                raise InputError(f"{group}.{name} is not selected; add it to '{group}=[...]'.")
            if keys and group not in given.typed:
                raise InputError(
                    f"{group}.{name} has settings in the experiment, but is not selected. Add it to the line "
                    f"`- override /{group}: [...]` under the file's defaults."
                )
            del config[group][name]
