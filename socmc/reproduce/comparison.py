"""How a stored run and its reproduction differ: in their results, and in what may have caused that."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from socmc.cell.file import cell_to_yaml, load_cell
from socmc.errors import InputError
from socmc.results import RunFolder, parquet, parts
from socmc.results.agreement import Difference, table_differences, text_differences
from socmc.results.json_text import brief, differences
from socmc.results.memory import task_of
from socmc.results.ownership import is_derived
from socmc.results.reader import Results
from socmc.results.summary import summary_of
from socmc.support.provenance import is_this_socmc, socmc_text, this_socmc
from socmc.support.wording import capped, listed
from socmc.support.yaml_files import read_yaml

_MOST_NAMED = 3
_HANGS_ON_ROUNDING = "worst_scenario"
"""Where several scenarios are alike, rounding decides which of them is the worst."""


def differences_between(stored: RunFolder, now: RunFolder) -> Iterator[Difference]:
    if task_of(stored) is None:
        yield from _of_a_sweep(stored, now)
        return
    for name in stored.info().get("outputs", ()):
        if name not in now.info()["outputs"]:
            yield Difference(name, "", "it is no longer written")
        elif not (stored.location / name).is_file():
            yield Difference(name, "", "the stored run lacks it")
        elif is_derived(name):
            found = _of_a_table(name, stored, now.read_table(name.removesuffix(".parquet")))
            yield from (each for each in found if each.column != _HANGS_ON_ROUNDING)
        else:
            yield from text_differences(name, _text_of(stored.location / name), _text_of(now.location / name))


def _text_of(path: Path) -> str:
    """A YAML file is put in one form, whatever the order of its keys and the version of its format."""
    with suppress(InputError):
        if path.name == "cell.yaml":
            return cell_to_yaml(load_cell(path))
        if path.suffix == ".yaml":
            return json.dumps(read_yaml(path), sort_keys=True, default=str)
    return path.read_text(encoding="utf-8", errors="replace")


def _of_a_table(name: str, stored: RunFolder, now: pd.DataFrame) -> Iterator[Difference]:
    if parquet.is_readable(stored.location / name):
        yield from table_differences(name, parquet.read(stored.location / name).to_pandas(), now)
    else:
        yield Difference(name, "", "the stored file is damaged")


def _of_a_sweep(stored: RunFolder, now: RunFolder) -> Iterator[Difference]:
    """Every part is compared as it is, even one that has been changed. Only one part is in memory at a time."""
    results, by_column = now.results(), dict[str, list[Difference]]()
    for part in parts.named_as_parts(stored.location):
        for found in _of_a_part(part, results):
            by_column.setdefault(found.column or found.file, []).append(found)
    for first, *others in by_column.values():
        yield first._replace(text=f"{first.text}; {len(others):,} more parts differ there too") if others else first
    if gaps := stored.gaps(stored.info()["study"]["scenarios"]):
        ranges = listed(capped([f"{begin:,} to {end - 1:,}" for begin, end in gaps], _MOST_NAMED))
        yield Difference(parts.FOLDER, "", f"the rows of scenarios {ranges} are missing, or not as the run wrote them")
    elif stored.has_table("summary"):
        in_summary = _of_a_table("summary.parquet", stored, summary_of(now))
        yield from (each for each in in_summary if each.column != _HANGS_ON_ROUNDING)


def _of_a_part(part: parts.Part, results: Results) -> Iterator[Difference]:
    name, order = f"{parts.FOLDER}/{part.path.name}", ["scenario", "estimator"]
    if not parquet.is_readable(part.path) or not set(order) <= set((table := parquet.read(part.path)).column_names):
        yield Difference(name, "", "the stored file is damaged")
        return
    before = table.to_pandas().sort_values(order)
    scenario, first, last = pc.field("scenario"), before["scenario"].min(), before["scenario"].max()
    after = results.where((scenario >= first) & (scenario <= last)).sort_values(order)
    yield from table_differences(name, before, after)


def possible_causes(stored: RunFolder, now: RunFolder) -> Iterator[str]:
    """What was not the same for the two runs."""
    before, after = stored.info(), now.info()
    if not is_this_socmc(before.get("socmc")):
        yield f"It was made by {socmc_text(before.get('socmc'))}. This is {socmc_text(this_socmc())}."
    for name, there, here in differences(before.get("versions", {}), after.get("versions", {})):
        if name != "socmc" and there:
            yield f"{name} was {there}, and is {here} now."
    kinds = [{device.partition(" ")[2] for device in info.get("devices", ())} for info in (before, after)]
    if kinds[0] != kinds[1]:
        yield f"It ran on {' '.join(sorted(kinds[0]))}, and now on {' '.join(sorted(kinds[1]))}."
    gains = differences(before.get("gains", {}), after.get("gains", {}), "estimators")
    changed = [f"{key} was {brief(there)}, and is {brief(here)} now." for key, there, here in gains if _is_gain(there)]
    yield from capped(changed, _MOST_NAMED)


def _is_gain(value: object) -> bool:
    """The other settings are paths, which differ for any reproduction."""
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, int | float)
