"""The caveats that go by the results, for a sweep that was stopped before it came to them."""

import dataclasses

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.estimators import Coulomb
from socmc.results import RunFolder
from socmc.results.restored_inputs import restored_inputs
from socmc.study.from_stored import from_stored, with_stored_temperature
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat, caveats_in, stored_caveats, without_repeats
from socmc.verdict.caveats.evidence import Evidence
from socmc.verdict.caveats.outcomes import outcome_columns, scenarios_went_otherwise
from socmc.verdict.caveats.results import awaits_its_check
from socmc.verdict.requirements import requirements_of


def check_if_stopped(folder: RunFolder) -> None:
    """If the run has all its scenarios and was never finished, find those caveats and store them.

    If its study cannot be made again from the folder, the run keeps the caveat that says it was not checked.
    """
    info = folder.info()
    if not awaits_its_check(info) or "caveats" not in info["study"] or folder.gaps(info["study"]["scenarios"]):
        return
    try:
        forecast, found = _outcome_caveats(folder, info)
    except InputError:
        return
    outdated = {caveat.text for caveat in forecast}
    others = [caveat for caveat in caveats_in(info["study"]) if caveat.text not in outdated]
    caveats = stored_caveats(without_repeats([*found, *others]))
    folder.update(study=info["study"] | caveats, require=requirements_of(folder), timings={})


def _outcome_caveats(folder: RunFolder, info: JsonObject) -> tuple[list[Caveat], list[Caveat]]:
    """Those that the run was begun with, which go by its first draws, and those of its results.

    They depend on the true cell alone. So none of the user's code is run, and none of its files is needed.
    """
    settings = {key: value for key, value in info["identity"].items() if key not in ("files", "code")}
    settings |= {"scenarios": settings["scenarios"]["n"], "estimators": stored_form({"any": Coulomb()})}
    with restored_inputs(folder, needs_all=False) as restored:
        study = with_stored_temperature(from_stored(restored.relocated(settings), {}), info)
        outcomes = folder.results().batches(info["study"]["estimators"][0], outcome_columns(study.plan.situation))
        before = Evidence(study=study, open_loop=None, outcomes=None, is_sweep=True, is_ideal=False)
        after = dataclasses.replace(before, outcomes=outcomes)
        return list(scenarios_went_otherwise(before)), list(scenarios_went_otherwise(after))
