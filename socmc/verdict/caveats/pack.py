"""What a study of a pack must say of itself."""

from collections.abc import Iterator

from socmc.cell.pack import Pack
from socmc.profiles.schedule import GATE, HOLD, SLEEP
from socmc.scenarios.factors import OF_PACKS
from socmc.study import Study
from socmc.support.wording import listed

_METHODS = {"mean": "on the mean voltage", "each": "on each cell", "bar_delta": "by bar-delta"}
_SCORES = {"usable": "usable SOC", "min": "lowest cell's SOC", "mean": "mean SOC"}
_DELTA_KEYS = ("delta_every", "delta_soc", "delta_voltage_v", "delta_resistance", "delta_capacity")


def pack_text(pack: Pack) -> str:
    methods = listed(_METHODS[method] for method in pack.methods)
    if "bar_delta" in pack.methods and pack.delta_every > 1:
        methods += f", with each cell's turn every {pack.delta_every} samples"
    bleeds = f"; {pack.balancing_a:g} A is bled from cells {1e3 * pack.balancing_above_v:g} mV over the lowest"
    text = f"{pack.series} cells in series, estimated {methods}; the {_SCORES[pack.score]} is scored"
    return text + bleeds * bool(pack.balancing_a)


def pack_caveats(study: Study) -> Iterator[str]:
    if not study.pack:
        return
    if study.recording:
        yield (
            "No cell's own SOC was measured. The reference is one count of charge for the whole pack, so the errors "
            "include how the cells differ from it, and max_cell_error is null."
        )
    elif not study.uncertainty.keys() & OF_PACKS:
        yield "All the cells are the same, which no pack's are. Select factors such as soc_spread and capacity_spread."
    on_the_mean = [label for label, build in study.foreign.items() if not build.takes_cells]
    if on_the_mean and "mean" not in study.pack.methods:
        advice = "In C, socmc_pack_step gets them all"
        yield f"pack.method cannot reach {listed(on_the_mean)}, which gets the mean voltage. {advice}."


def idle_pack_keys(study: Study) -> Iterator[tuple[str, str]]:
    """Each with the reason."""
    if not (pack := study.pack):
        return
    idle = {} if "bar_delta" in pack.methods else dict.fromkeys(_DELTA_KEYS, "it is for pack.method=bar_delta")
    if study.recording:
        idle |= dict.fromkeys(("balancing_a", "balancing_above_v"), "a replay cannot change what the cells did")
    elif not pack.balancing_a:
        idle["balancing_above_v"] = "pack.balancing_a is 0"
    elif _always_discharges(study):
        idle["balancing_a"] = "cells are bled only at rest or on charge, and the load discharges whenever it is awake"
    yield from ((f"pack.{key}", reason) for key, reason in idle.items() if getattr(pack, key) != getattr(Pack, key))


def _always_discharges(study: Study) -> bool:
    if not (schedule := study.schedule):
        return bool(study.load.min() > 0)
    awake = (row for row in schedule.rows[:-1] if row.kind not in (SLEEP, GATE))  # The last only closes the run.
    discharges = all(row.kind != HOLD and (min(row.level) > 0 or row.has_own_level) for row in awake)
    return discharges and all(cycle.shape.min() > 0 for cycle in schedule.cycles)
