"""The caveats that a cell carries from where it came from: a poor fit, or what had to be assumed."""

from collections.abc import Iterator

from socmc.study import Study
from socmc.support.caveat import Caveat, Code
from socmc.verdict.caveats.evidence import Evidence


def cell_was_fitted_poorly(evidence: Evidence) -> Iterator[Caveat]:
    return caveats_on_fit(evidence.study)


def caveats_on_fit(study: Study) -> Iterator[Caveat]:
    """These hold whatever the load is. So an export has them too."""
    for key, cell in (("cell_file", study.cell), ("model.cell", study.model.cell)):
        if cell and cell.poor_fit:
            yield Caveat(Code.POOR_FIT, key, f"The fit of cell '{cell.name}' was poor. {cell.poor_fit}")
        if cell and cell.assumed:
            yield Caveat(Code.ASSUMED, key, f"Not all of cell '{cell.name}' was measured. {' '.join(cell.assumed)}")
