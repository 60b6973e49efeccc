"""The caveats about the cell's model: scenarios that leave its range, and a model error that is left out."""

from collections.abc import Iterator

from socmc.array_types import Columns
from socmc.cell.file import is_from_a_paper
from socmc.cell.ranges import CoveredRange
from socmc.cell.spec import Cell
from socmc.results.tally import Tally
from socmc.scenarios.distributions import extremes
from socmc.scenarios.factors import FACTORS
from socmc.study import Study
from socmc.support.caveat import Caveat, Code
from socmc.verdict.caveats.evidence import Evidence, ShareText

_LEAST_ERROR_SHARE = 0.5
"""A model error under this share of the fit's own counts as left out."""
_ROUNDING = 1e-5
"""The ranges are recorded in float32."""
_KEYS = {"temperature_c": "temperature_c", "soc": "initial_soc", "current_a": "profile"}
"""The config key that does most to decide each quantity."""


def is_its_own_model(study: Study) -> bool:
    """Whether the true cell has nothing that the estimators' model could not describe."""
    drawn = study.uncertainty.get("model_error_v")
    return not (study.log or study.model.changes() or (drawn and extremes(drawn, FACTORS["model_error_v"])[1] > 0))


def error_is_left_out(evidence: Evidence) -> Iterator[Caveat]:
    study = evidence.study
    cell = study.cell
    if evidence.is_ideal or study.log:
        return
    if cell.model_error is None and is_its_own_model(study) and not is_from_a_paper(cell):
        text = (
            f"Cell '{cell.name}' states no model error, so the estimators have an exact model of the simulated cell. "
            "A real cell gives larger errors. Select the factor model_error_v, or fit a cell with task=identify."
        )
        yield Caveat(Code.NO_MODEL_ERROR, "uncertainty.model_error_v", text)
    if not (cell.model_error and cell.model_error.rms_v):
        return
    drawn = study.uncertainty.get("model_error_v")
    if drawn and extremes(drawn, FACTORS["model_error_v"])[1] >= _LEAST_ERROR_SHARE * cell.model_error.rms_v:
        return
    advice = "Add draw_from_fit=true, or in Python fitted_factors(cell)"
    if drawn or cell.correlation is None:
        advice = "Select the factor model_error_v, with uncertainty.model_error_v.dist=fitted"
    text = (
        f"Cell '{cell.name}' is simulated without its model error ({1e3 * cell.model_error.rms_v:.1f} mV at rest, and "
        "more under load), so the estimators' model is more accurate here than it would be on the real cell. "
        f"{advice}."
    )
    yield Caveat(Code.NO_MODEL_ERROR, "uncertainty.model_error_v", text)


class OutsideRange:
    """Counts the scenarios that leave one of the cell's ranges."""

    def __init__(self, cell: Cell, covered: CoveredRange) -> None:
        self._cell = cell
        self._covered = covered
        self.columns = (f"least_{covered.quantity}", f"most_{covered.quantity}")
        self.name = f"outside {covered.quantity} {covered.low:g} {covered.high:g}"

    def count(self, rows: Columns, tally: Tally) -> None:
        least, most = (rows[name].astype(float) for name in self.columns)
        tally.count("outside", (least < self._covered.low - _ROUNDING) | (most > self._covered.high + _ROUNDING))
        tally.note_range("reached", least, most)

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        covered, name = self._covered, self._cell.name
        least, most = tally.range_of("reached")
        if not max(covered.low - least, most - covered.high) > covered.margin + _ROUNDING:
            return
        share = share_text(tally.sums["outside"])
        reached = covered.as_text(least, most)
        if covered.basis:
            text = (
                f"{share} go outside the model's range: the {covered.basis} of cell '{name}' span "
                f"{covered.as_text(covered.low, covered.high)}, and the run reaches {reached}. The cell's behaviour "
                "outside that range is not known."
            )
        else:
            text = (
                f"The run reaches {reached}, which is outside the model's range: cell '{name}' has no tables over "
                f"temperature, so {share} ran as if at {(covered.low + covered.high) / 2:g} °C. Use a cell with such "
                "tables, or one that was measured at that temperature and says so in measured_at_c."
            )
        yield Caveat(Code.OUTSIDE_MODEL, _KEYS[covered.quantity], text)
