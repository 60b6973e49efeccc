"""`task=export`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rich import box
from rich.prompt import Confirm
from rich.table import Table

from socmc.cli.config.precedence import is_default_cell
from socmc.cli.job import Job
from socmc.cli.tasks.base import MODEL_KEYS, OUT_KEYS, Task
from socmc.errors import InputError
from socmc.estimators.scenario_model import ModelSetup
from socmc.export import export_c
from socmc.export.costs import pack_costs
from socmc.export.run import ONLY_JAX
from socmc.report.terminal import print_conditions
from socmc.study import Study
from socmc.study.study import without_foreign
from socmc.support.caveat import Caveat, Code, warn_not_as_asked
from socmc.support.shell import setting
from socmc.tune.gains_file import tuned_cell_name
from socmc.verdict.conditions import conditions, guard_text

_USUAL_FITS = ("cell.yaml", "*/cell.yaml", "outputs/identify/*/cell.yaml")
"""Where a cell of the user's would lie. Whoever has one there has most likely just forgotten to name it."""
_ON_A_PACK = {
    "mean": "call {}_step with the cells' mean voltage",
    "each": "keep a state for each cell, and call {}_step on each",
    "bar_delta": "call {}_pack_step",
}


@dataclass(frozen=True)
class ExportTask(Task):
    study: Study

    KEYS = (*OUT_KEYS, *MODEL_KEYS, "export")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        if is_default_cell(job.config, job.given):
            _guard_default_cell(job)
        return cls(without_foreign(job.study_for_its_estimators(), ONLY_JAX))

    def run(self, job: Job) -> None:
        study = self.study
        exported = export_c(
            study, job.out, always_temperature=job.config["export"]["always_temperature"], record=job.record()
        )
        built_in = conditions(study)
        if not study.model.changes():  # An export has no true cell to compare its model with.
            built_in["Cell"] = f"{study.cell.name}, {study.cell.capacity_ah:g} Ah"
        print_conditions(
            {topic: built_in[topic] for topic in ("Cell", "Gains")} | _fixed(study.plan.situation.model), job.console
        )
        for text in job.out.info()["caveats"]:
            job.say(f"Caveat: {text}")
        job.say("")
        table = Table(
            box=box.SIMPLE_HEAD,
            show_edge=False,
            caption="Operations are per step, without the guard.",
            caption_justify="left",
        )
        table.add_column("estimator")
        for heading in ("state bytes", "+ -", "x", "/", "exp, look-up...", "compare, select"):
            table.add_column(heading, justify="right")
        for label, code in exported.items():
            table.add_row(label, *map(str, (code.state_bytes, *code.operations.values())))
        job.console.print(table)
        for cost in pack_costs(study.plan) if study.pack else ():
            how = _ON_A_PACK[cost["method"]].format(cost["estimator"])
            job.say(f"On the pack, {cost['estimator']} takes {cost['operations']:,} operations a step: {how}.")
        job.say(f"Wrote {', '.join(f'{label}.c, {label}.h' for label in exported)} in {job.out.path}")
        job.say("Beside each are a self-test for your target, and an adapter with which socmc can test the C itself.")


def _fixed(model: ModelSetup) -> dict[str, str]:
    """The conditions that are built into the C."""
    temperature = "the cell's model does not depend on it"
    designed_c = model.nominal.temperature_c
    if model.senses_temperature:
        temperature = f"an argument of the step function; the gains are for {designed_c:g} °C"
    elif model.nominal.cell.varies_with_temperature:
        temperature = f"fixed at {designed_c:g} °C"
    return {"Temperature": temperature, "Step": f"{model.nominal.dt_s:g} s", "Guard": guard_text(model)}


def _is_interactive() -> bool:
    return bool(sys.stdin) and sys.stdin.isatty() and sys.stdout.isatty()


def _guard_default_cell(job: Job) -> None:
    """Firmware for the wrong cell looks just like that for the right one. Released scripts must go on working."""
    name, gains_file = job.config["cell"]["name"], job.config["gains_file"]
    chosen = f"No cell was chosen, so this is the default cell, {name}: an example from a paper, and not yours."
    advice = f"Give your cell with cell_file=PATH, or choose the default cell with cell={name}."
    if gains_file is not None and (other := tuned_cell_name(str(gains_file))) not in (None, name):
        raise InputError(f"cell: the gains were tuned for cell '{other}'. {chosen} {advice}")
    if fitted := next((path for pattern in _USUAL_FITS for path in sorted(Path().glob(pattern))), None):
        word = setting("cell_file", fitted)
        raise InputError(
            f"cell: {chosen} To export the fitted cell that was found here, add {word}. To export the example, add "
            f"cell={name}."
        )
    if _is_interactive():
        job.say(chosen)
        if not Confirm.ask("Export it anyway?", default=False, console=job.console):
            raise InputError(f"cell: nothing was exported. {advice}")
    warn_not_as_asked(Caveat(Code.DEFAULT_CELL, "cell", f"{chosen} {advice}"))
