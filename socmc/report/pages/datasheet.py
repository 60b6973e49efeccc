"""The page of `task=identify` without logs: how well the cell follows a datasheet, and what had to be assumed."""

from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.identify import error_table, standard_deviations
from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots.fit import discharge_curves, fitted_logs, ocv_curves, parameter_curves
from socmc.results.memory import Run
from socmc.support.caveat import Code, caveats_in
from socmc.support.shell import setting, socmc_command
from socmc.support.wording import counted


def document(run: Run) -> Document:
    fit, errors = run.info()["datasheet"], run.read_table("errors")
    curves, logs = (errors[errors["role"] == role] for role in ("fit", "validation"))
    sections = []
    if len(errors):
        text = (
            "The model's voltage minus the voltage that you gave. The steep ends of each curve are left out, since "
            "they cannot be read accurately from a plot."
        )
        sections.append(Section("Voltage error", text, error_table(errors)))
    if len(curves):
        draw = partial(discharge_curves, curves, run.read_table("curves"))
        sections.append(
            Section("Discharge curves", "Points: the datasheet. Lines: the cell.", figure=NamedFigure("curves", draw))
        )
    if len(logs):
        draw = partial(fitted_logs, logs, run.read_table("residuals"), fit["capacity_ah"])
        sections.append(
            Section(
                "Logs that test the cell", "Grey: measured. Colour: the cell.", figure=NamedFigure("residuals", draw)
            )
        )
    sections += [
        Section("Open-circuit voltage", figure=NamedFigure("ocv", partial(ocv_curves, run.read_table("ocv")))),
        Section(
            "Parameters",
            "Discharge curves determine only the sum of the resistances. The shading spans two standard deviations.",
            figure=NamedFigure("parameters", partial(parameter_curves, run.read_table("parameters"))),
        ),
        Section(
            "Uncertainty",
            f"The model error is taken to be {1e3 * fit['model_error'][0]:.0f} mV at rest, and "
            f"{100 * fit['load_error'][0]:.0f}% of the overpotential under load. It is larger during charging, and "
            "outside the currents and temperatures of the curves. The command below simulates this model error "
            "together with the factors in the table.",
            standard_deviations(fit),
            command=socmc_command(["task=qualify", setting("cell_file", run.path / "cell.yaml")]),
        ),
    ]
    caveats = caveats_in(fit)
    answer = _answer(curves, logs)
    if any(caveat.code == Code.POOR_FIT for caveat in caveats):
        answer = f"The fit is poor. {answer}"
    return Document(answer, _conditions(fit, curves, logs), caveats, fit["notes"], sections)


def _answer(curves: pd.DataFrame, logs: pd.DataFrame) -> str:
    answer = "The cell has the OCV that was given, and a typical circuit."
    if len(curves):
        answer = f"The cell follows {counted(len(curves), 'curve')} within {1e3 * curves['rmse_v'].max():.1f} mV RMS."
    if len(logs):
        answer += f" It follows logs that it has not seen within {1e3 * logs['rmse_v'].max():.1f} mV RMS."
    return answer


def _conditions(fit: JsonObject, curves: pd.DataFrame, logs: pd.DataFrame) -> dict[str, str]:
    fitted = (f"{row.log} ({row.current_a:.3g} A, {row.temperature_c:g} °C)" for row in curves.itertuples())
    return {
        "Cell": f"{fit['name']}, {fit['capacity_ah']:.4g} Ah",
        "Chemistry": f"taken to be {fit['chemistry']}; identify.chemistry chooses another",
        "Fitted to": ", ".join(fitted) or "no curve",
        "Tested on": ", ".join(logs["log"]) or "no log",
    }
