"""The page of `task=import`: the cell's parameters, and what could not be carried over."""

import pandas as pd

from socmc.report.pages.sections import Document, Section
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.support.shell import setting, socmc_command
from socmc.support.wording import counted, significant


def document(run: Run) -> Document:
    about, parameters = run.info()["imported"], run.read_table("parameters")
    pairs = counted(sum(name.startswith("tau") for name in parameters), "RC pair")
    answer = f"The circuit of {about['tool']} is now a cell of {about['capacity_ah']:.4g} Ah with {pairs}."
    if not about["not_carried"]:
        answer += " All of it was carried over."
    sections = [
        Section(
            f"Parameters at {about['temperature_c']:g} °C",
            "Compare these with the other tool's, to check the units and the order of its tables.",
            _shown(parameters),
            numbers=parameters,
            name="parameters",
        ),
        Section(
            "Next step",
            about["assumed"],
            command=socmc_command(["task=qualify", setting("cell_file", run.path / "cell.yaml")]),
        ),
    ]
    caveats = [Caveat(Code.ASSUMED, "import.path", f"Not carried over: {text}") for text in about["not_carried"]]
    return Document(answer, {"Cell": about["name"]}, caveats, [about["assumed"]], sections)


def _shown(parameters: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"SOC %": [f"{100 * soc:.0f}" for soc in parameters["soc"]]})
    table["OCV V"] = [f"{voltage_v:.4f}" for voltage_v in parameters["ocv_v"]]
    for name in parameters.columns[2:]:
        stem, _, unit = name.partition("_")
        heading, scale = {"ohm": (f"{stem.upper()} mΩ", 1e3), "s": (f"τ{stem[3:]} s", 1), "v": ("hyst. mV", 1e3)}[unit]
        table[heading] = [significant(scale * value, 3) for value in parameters[name]]
    return table
