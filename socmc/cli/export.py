"""`task=export`."""

from rich import box
from rich.table import Table

from socmc.cli.job import Job
from socmc.export import export_c


def run(job: Job) -> None:
    exported = export_c(job.study(job.log), job.out, record=job.record())
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, caption="Operations are per step.", caption_justify="left")
    table.add_column("estimator")
    for heading in ("state bytes", "+ -", "x", "/", "sqrt, exp...", "compare, select"):
        table.add_column(heading, justify="right")
    for label, code in exported.items():
        table.add_row(label, *map(str, (code.state_bytes, *code.operations.values())))
    job.console.print(table)
    job.say(f"Wrote {', '.join(f'{label}.c, {label}.h' for label in exported)} in {job.out}")
