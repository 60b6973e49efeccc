"""What goes by the results of a sweep, for one that was stopped before it came to that."""

from socmc.array_types import JsonObject
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.errors import InputError
from socmc.estimators import Coulomb
from socmc.results import RunFolder
from socmc.results.restored_inputs import restored_inputs
from socmc.study.from_stored import from_stored, study_settings, with_stored_temperature
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat, caveats_in, stored_caveats, without_repeats
from socmc.sweeps.finish import store_search
from socmc.verdict.caveats.outcomes import Outcomes
from socmc.verdict.caveats.results import awaits_its_check
from socmc.verdict.requirements import requirements_of
from socmc.verdict.trial_runs import estimators_that_only_count


def check_if_stopped(folder: RunFolder) -> None:
    """If the run has all its scenarios and was never finished, find those caveats and store them.

    If its study cannot be made again from the folder, the run keeps the caveat that says it was not checked.
    """
    info = folder.info()
    if not awaits_its_check(info) or "caveats" not in info["study"] or folder.gaps(info["study"]["scenarios"]):
        return
    try:
        found, facts = _checked(folder, info)
    except InputError:
        return
    outdated = {(caveat.code, caveat.key) for caveat in found}  # An earlier release foretold these from the draws.
    others = [caveat for caveat in caveats_in(info["study"]) if (caveat.code, caveat.key) not in outdated]
    caveats = stored_caveats(without_repeats([*found, *others]))
    folder.update(study=info["study"] | facts | caveats, require=requirements_of(folder), timings={})


def _checked(folder: RunFolder, info: JsonObject) -> tuple[list[Caveat], JsonObject]:
    """The caveats that go by the results, and further facts of the study. None of the user's code is run.

    The caveats depend on the true cell alone. Only a replay and a search need the estimators too.
    """
    about, identity = info["study"], info["identity"]
    is_searched = "situations" in about and identity["scenarios"]["only"] is None
    settings = study_settings(identity)
    if not (is_searched or about.get("replay")):
        settings["estimators"] = stored_form({"any": Coulomb()})
    elif about.get("foreign") or identity.get("code"):
        raise InputError("The check would run the user's code.")
    with restored_inputs(folder, needs_all=False) as restored:
        plan = with_stored_temperature(from_stored(restored.relocated(settings), {}), info).plan
        outcomes = Outcomes(plan, folder.results(), about["estimators"][0])
        if is_searched:
            store_search(folder, Batch(plan, Engine(), plan.situation.sampling.total))
        only_count = {"only_count": estimators_that_only_count(plan)} if about.get("replay") else {}
        return outcomes.caveats, {"reached": outcomes.reached, **only_count}
