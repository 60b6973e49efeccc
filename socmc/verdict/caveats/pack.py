"""The caveats about a pack."""

from collections.abc import Iterator

from socmc.array_types import Columns
from socmc.cell.pack import Pack
from socmc.results.tally import Tally
from socmc.scenarios.factors import Need, factors_that_need
from socmc.support.caveat import Caveat, Code, no_effect
from socmc.support.wording import listed
from socmc.verdict.caveats.evidence import Evidence, ShareText


def cells_are_alike_or_unmeasured(evidence: Evidence) -> Iterator[Caveat]:
    study = evidence.study
    if study.pack and study.log:
        text = (
            "No cell's own SOC was measured. The reference is one count of charge for the whole pack, so the errors "
            "include how the cells differ from it, and max_cell_error is null."
        )
        yield Caveat(Code.CELLS_NOT_MEASURED, "pack.series", text)
    elif study.pack and not study.uncertainty.keys() & factors_that_need(Need.PACK):
        text = (
            "All the cells are the same, unlike in a real pack. Select factors such as soc_spread and capacity_spread."
        )
        yield Caveat(Code.CELLS_ALIKE, "uncertainty", text)


def method_cannot_reach_own_code(evidence: Evidence) -> Iterator[Caveat]:
    study = evidence.study
    on_the_mean = [label for label, build in study.plan.builds.items() if not build.takes_cells]
    if study.pack and on_the_mean and "mean" not in study.pack.methods:
        text = (
            f"pack.method cannot affect {listed(on_the_mean)}, which gets only the mean voltage. To get every cell's "
            "voltage in C, define socmc_pack_step."
        )
        yield Caveat(Code.NO_EFFECT, "pack.method", text)


class Balancing:
    """Notes whether any cell of any scenario was bled."""

    name = "balancing"
    columns = ("balanced_s",)

    def __init__(self, pack: Pack) -> None:
        self._pack = pack

    def count(self, rows: Columns, tally: Tally) -> None:
        tally.count("balanced", rows["balanced_s"])

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        if not tally.sums["balanced"]:
            reason = (
                f"nothing was balanced, since no cell was pack.balancing_above_v ({self._pack.balancing_above_v:g} V) "
                "over the lowest while the pack was awake and at rest or on charge"
            )
            yield no_effect("pack.balancing_a", reason)
