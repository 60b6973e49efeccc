"""What each column of a sweep's tables means. The manual's page of columns is generated from this.

A key has the names of one or more columns, with spaces between them. A part such as `<label>` stands for any text.
"""

import re

from socmc.results.statistics import PERCENTILES
from socmc.scenarios.factors import FACTORS

Meanings = dict[str, str]


def _percentiles(column: str) -> str:
    return " ".join(name for name in PERCENTILES if name.partition("_")[2] == column)


_OF_EVERY_RUN: Meanings = {
    "scenario": "The index of the scenario, counted from 0.",
    "estimator": "The label of the estimator.",
    "situation": "The name of the situation. The column exists only if the study has several situations.",
    "status": (
        "`ok` if the estimator ran to the end. `diverged` if its estimate diverged. `invalid_covariance` if its "
        "variance of SOC was ever negative. Your own C or Python code can also have `crashed` or `timed_out`. The "
        "errors and the times of convergence are null unless the status is `ok`."
    ),
    "passed": "True if the status is `ok`, and the error stays inside `band` from `deadline_s` to the end.",
    "max_abs_error_after_deadline": (
        "The largest size of the error from `deadline_s` on. If the run ends sooner, it is the size of the last error."
    ),
    "rmse_after_deadline": (
        "The RMS error from `deadline_s` on. If the run ends sooner, it is the size of the last error."
    ),
    "jitter": (
        "The RMS change of the error from one sample to the next, from `deadline_s` on. It is null if the run ends "
        "sooner."
    ),
    "max_jump": "The largest change of the error from one sample to the next, after the deadline.",
    "rmse": "The RMS error over the whole run.",
    "mae": "The mean size of the error over the whole run.",
    "max_abs_error": "The largest size of the error over the whole run.",
    "final_error": "The error at the last sample, with its sign.",
    "iae": "The integral of the error's size over time, in seconds.",
    "ise": "The integral of the squared error over time, in seconds.",
    "convergence_time_s": (
        "The first time at which the error is inside the band. It is 0 if the first sample is inside, and null if no "
        "sample is."
    ),
    "settling_time_s": "The time from which the error stays inside the band. It is null if the error ends outside.",
    "rmse_converged max_abs_error_converged": (
        "The RMS error and the largest error from `convergence_time_s` on. They are null if the error never enters "
        "the band."
    ),
    "voltage_rmse_v": (
        "The RMS of the measured voltage minus the voltage that the estimator predicted. It is null for estimators in "
        "C or Python."
    ),
    "within_3_sigma": (
        "The share of samples at which the true SOC is within three of the filter's own standard deviations. It is "
        "null for observers, which have no standard deviation."
    ),
    "capacity_error r0_error": (
        "A filter's last estimate of `capacity_ah` or `r0_ohm`, divided by the true value, minus 1. It is null if the "
        "estimator has no such estimate. A replay has no true R0. A replay takes `log.capacity_ah` as the true "
        "capacity, or else the cell's capacity."
    ),
    "duration_s": (
        "The time until the end of the run, or until the true cell's cut-off. It includes any sleep. The errors are "
        "scored up to this time."
    ),
    "least_soc most_soc": "The lowest and the highest true SOC. In a pack, they are taken over all the cells.",
    "least_current_a most_current_a": "The lowest and the highest true current. The range always includes 0.",
    "least_temperature_c most_temperature_c": (
        "The lowest and the highest true temperature. A replay does not have these columns."
    ),
    "set_aside": (
        "The number of samples in which the guard rejected a sensor's reading. It is null for estimators in C or "
        "Python. A run without a guard does not have this column."
    ),
}

_WITH_STEPS: Meanings = {
    "asleep_s": "The part of `duration_s` that the BMS slept, and so had no samples.",
    "first_failure_s first_failure_soc": (
        "The time and the true SOC at which the error is first outside the band after the deadline."
    ),
    "max_error_beyond_3_sigma": (
        "The largest error after the deadline that is also beyond three of the filter's own standard deviations."
    ),
    "stopped_step": (
        "The last step that socmc stopped because it did not reach its end. Steps count from 1, in the order in which "
        "they are written, and 0 means none. It is -1 if the whole run stalled or grew too long."
    ),
    "cut_off_step": (
        "The step that ended the scenario early, because the cell was empty, reached its cut-off or could not give "
        "the power. Steps count from 1, and 0 means none."
    ),
}

_WITH_A_FAULT: Meanings = {
    "faulted": "True if the fault touched at least one sample.",
    "recovery_time_s": (
        "The time from the end of the fault until the error stays inside the band. It is null if the error ends "
        "outside, if the scenario met no fault, or if the run ends before the fault does. A run without a fault has "
        "this column too."
    ),
    "fault_outlasts_run": "True if the run ends before the fault does.",
    "passed_without_fault max_abs_error_after_deadline_without_fault settling_time_s_without_fault "
    "max_jump_without_fault": "The same results for the same scenario, when it is run again without its fault.",
}

_OF_A_PACK: Meanings = {
    "max_cell_error": "The largest error of any cell's SOC, after the deadline. It is null in a replay.",
    "balanced_s": "How long any cell was being bled. Only a pack with balancing has this column.",
}

_OF_A_FITTED_CELL: Meanings = {
    "outside_data_s": "How long the true cell was outside the conditions of the logs that it was fitted to.",
    "first_outside_data_s": "The time at which the cell first left those conditions. It is null if it never did.",
    "furthest_soc furthest_held_current_a furthest_temperature_c": (
        "The cell's condition when it was furthest outside. The held current is the current averaged with a time "
        "constant of 300 s."
    ),
}

FACTOR_COLUMNS: Meanings = {name: f"{factor.description} ({factor.unit})." for name, factor in FACTORS.items()}

RESULTS: dict[str, Meanings] = {
    "In every run": _OF_EVERY_RUN,
    "With steps or sleep": _WITH_STEPS,
    "With a fault": _WITH_A_FAULT,
    "For a pack": _OF_A_PACK,
    "For a fitted cell": _OF_A_FITTED_CELL,
    "The factors": FACTOR_COLUMNS,
}
"""The columns of the results, under the heading of the runs that have them."""

SUMMARY_PERCENTILES: Meanings = {
    _percentiles("max_abs_error_after_deadline"): "The largest error after the deadline.",
    _percentiles("rmse"): "The RMS error over the whole run.",
    _percentiles("rmse_after_deadline"): "The RMS error after the deadline.",
    _percentiles("convergence_time_s"): "The time until the error first enters the band.",
    _percentiles("settling_time_s"): "The time from which the error stays inside the band.",
    _percentiles("jitter"): "The RMS change of the error between samples, over the scenarios that reach the deadline.",
    _percentiles("max_jump"): "The largest change of the error between two samples.",
    _percentiles("recovery_time_s"): "The time to recover from a fault, over the scenarios that met their fault.",
    _percentiles("capacity_error"): "The size of the relative error in a filter's estimate of the capacity.",
    _percentiles("r0_error"): "The size of the relative error in a filter's estimate of R0.",
    _percentiles("max_cell_error"): "The largest error of any cell in a pack.",
}

SUMMARY: Meanings = {
    "estimator": "The label of the estimator. The rows are in the order of the run's estimators.",
    "situation": _OF_EVERY_RUN["situation"],
    "scenarios planned": (
        "The number of scenarios that are stored, and the number that was asked for. They differ if the run is "
        "incomplete."
    ),
    "failed": "The number of scenarios that did not pass.",
    "diverged": "The number of scenarios whose status is not `ok`.",
    "cut_off": "The number of scenarios in which the true cell was cut off early.",
    "pass_rate": "The share of the scenarios that passed.",
    "pass_low pass_high": (
        "The 95% Wilson interval of the pass rate. If the rarer outcome was seen one to nine times, one end is the "
        "exact one-sided bound instead. Both are null if nothing in the study is random."
    ),
    "within_3_sigma": "The mean of the results' `within_3_sigma`, over the scenarios whose status is `ok`.",
    "worst_scenario": (
        "The index of the first scenario whose status is not `ok`. If all are `ok`, it is the scenario with the "
        "largest error after the deadline."
    ),
    "set_aside": "The number of scenarios in which the guard rejected a sensor's reading.",
    "lost_and_sure": (
        "The number of scenarios in which the estimator was wrong but confident. Its error was then beyond twice the "
        "band, and at the same time beyond three of its own standard deviations. Only a run with steps or sleep has "
        "this column."
    ),
    "fault_outlasts_run": "With a fault: the number of scenarios that ended before their fault did.",
    "crashed timed_out": (
        "With estimators in C or Python: the number of scenarios in which the code crashed, and in which it timed "
        "out. Both are also counted in `diverged`."
    ),
    "first_crashed first_timed_out": "The index of the first such scenario, or -1 if there is none.",
    "scenarios_in_search failed_in_search diverged_in_search lost_and_sure_in_search": (
        "With several situations: the same counts, among the scenarios that the search around the worst ones tried. "
        "The columns that start with `worst_` include those scenarios too."
    ),
}

_TRACES_OF_EVERY_RUN: Meanings = {
    "scenario estimator": "The index of the scenario, and the label of the estimator.",
    "situation": _OF_EVERY_RUN["situation"],
    "time_s": "The time of the sample. A scenario's rows end at its cut-off.",
    "soc_true": "The true SOC. In a replay it is the reference SOC.",
    "soc_estimate": "The estimator's SOC.",
    "soc_std": "The filter's own standard deviation of its SOC. It is null for observers.",
    "envelope": (
        "True for the rows of the first 128 scenarios, at up to 500 common times. Use only these rows for statistics. "
        "The other rows show each estimator's worst scenario in detail."
    ),
    "estimated_<parameter>": (
        "A parameter that `bank_ekf` or an adaptive filter estimates, such as `estimated_capacity_ah` or "
        "`estimated_r0_ohm`. It is null for the other estimators."
    ),
    "true_capacity_ah": (
        "The true capacity. The column exists only beside an estimate of the capacity. In a pack, the cells' "
        "capacities scatter around this value."
    ),
}

TRACES: dict[str, Meanings] = {
    "In every trace": _TRACES_OF_EVERY_RUN,
    "Traces with steps, sleep or a fault": {
        "current_a voltage_v": "The sensors' readings. The voltage is null where it is missing.",
        "faulty": "With a fault: true while the fault acts.",
        "step": "With steps: the number of the step.",
        "charging": "With steps: true if the step is a charge.",
        "slept_s": "With steps or sleep: the length of the sleep just before this sample.",
        "asleep": (
            "With steps or sleep: true for a row at a common time that falls in a sleep. Such a row has the values on "
            "waking."
        ),
    },
    "Traces of a pack": {
        "least_soc most_soc": "The true SOC of the lowest cell and of the highest cell.",
        "empties_first fills_first": (
            "The number of the cell that would be empty first, and of the cell that would be full first. Cells count "
            "from 1."
        ),
        "least_voltage_v most_voltage_v": "The lowest and the highest of the cells' measured voltages.",
        "estimated_least_soc estimated_most_soc": "The lowest and the highest of the estimator's SOCs for the cells.",
        "estimated_empties_first": "The number of the cell that has the lowest estimated SOC.",
        "estimated_cell_<N>_capacity_ah": "With `pack.method=each`: the estimated capacity of cell N, counted from 1.",
    },
}

LOAD: Meanings = {
    "time_s": "The time from the start of the run.",
    "current_a": "The current of the load.",
    "c_rate": "The current divided by the cell's capacity.",
    "soc": "The SOC of the nominal cell under this load. In a replay it is the reference SOC.",
    "voltage_v": "In a replay: the measured voltage.",
    "predicted_v": "In a replay: the voltage that the cell's model predicts along the reference SOC.",
    "asleep": "With steps or sleep: true while the BMS sleeps.",
    "charging": "With steps: true during a charge.",
    "load name": "With several situations: the index of the situation, counted from 0, and its name.",
}

REFERENCE: Meanings = {
    "time_s": "The time from the start of the replayed log.",
    "soc": "The reference SOC, which the estimators are scored against.",
    "uncertainty": "The uncertainty of the reference SOC.",
    "capacity_ah capacity_uncertainty_ah": "The capacity that the anchors show, and its uncertainty.",
    "current_offset_a current_offset_uncertainty_a": (
        "The offset of the current sensor that the anchors show, and its uncertainty."
    ),
    "anchor_soc": "The SOC that the voltage shows at an anchor. It is null in the other rows.",
    "logged_<label>": "The SOC that the BMS logged, for the estimator with this label and `method: logged`.",
}

SAMPLES: Meanings = {
    "time_s": "The time of the call.",
    "dt_s": "The time between two samples.",
    "current_a": "The measured current.",
    "voltage_v": "The measured voltage. It is `nan` where the voltage is missing. In a pack it is the cells' mean.",
    "temperature_c": "The temperature that the estimators are given.",
    "cell_<N>_v": "In a pack: the measured voltage of cell N, counted from 1.",
    "charger": (
        "If the scenario has a charge: the charger's state. 0 is absent, 1 is constant current, 2 is constant "
        "voltage, and 3 is finished."
    ),
    "slept_s": "With sleep: the length of the sleep just before this row. The estimator is woken if it is above 0.",
    "reboot": "With a reboot: 1 in the row in which the estimator restarts, and 0 in the others.",
    "save_before_sleep": "With a reboot from the saved state: 1 if the state is saved before the sleep of this row.",
    "save": "With a reboot from the saved state: 1 if the state is saved before this row's sample.",
    "reboot_soc": "With a reboot from the guess or the voltage: the SOC that the estimator restarts from.",
    "is_step": (
        "0 if the estimators get no sample in this row, because they are down for a reboot or because the row only "
        "ends a sleep. It is 1 in the other rows. The column exists only if some row has 0."
    ),
    "initial_guess": "The SOC that the estimators start from. It is the same in every row.",
    "soc_true": "The true SOC. In a replay it is the reference SOC.",
    "soc_estimate_<label>": (
        "The SOC that the estimator with this label returned. It is `nan` from the moment at which your own code "
        "crashes or times out."
    ),
}


def _merged(groups: dict[str, Meanings]) -> Meanings:
    return {names: meaning for group in groups.values() for names, meaning in group.items()}


TABLES: dict[str, Meanings] = {
    "results": _merged(RESULTS),
    "summary": SUMMARY | SUMMARY_PERCENTILES,
    "traces": _merged(TRACES),
    "load": LOAD,
    "reference": REFERENCE,
    "samples": SAMPLES,
}


def meaning_of(table: str, column: str) -> str | None:
    """It is None for a column that the table is not known to have. Of several names that fit, the longest counts."""
    meanings = {name: meaning for names, meaning in TABLES[table].items() for name in names.split()}
    fitting = [name for name in meanings if re.fullmatch(re.sub(r"<\w+>", ".+", name), column)]
    return meanings[max(fitting, key=lambda name: (name == column, len(name)))] if fitting else None
