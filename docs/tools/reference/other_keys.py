"""The meanings of the keys that are neither the field of a dataclass nor a line of conf/config.yaml."""

OTHER_KEYS = {
    "cell.format_version": "The version of the file's format. socmc also reads files of earlier versions.",
    "cell.correlation_order": (
        "The names of the factors, in the order of the rows of `correlation`. Without it, the rows follow the order of "
        "the keys of `uncertainty`."
    ),
    "estimators.<label>.method": (
        "The kind of estimator. An estimator that you select by its name has that name as its label and its method."
    ),
    "estimators.<label>.paper": (
        "The letter of a paper whose printed settings are taken in place of the defaults. Only some methods have one."
    ),
    "estimators.<label>._target_": (
        "Your own JAX estimator, as `MODULE.CLASS`, in place of `method`. Its keys are the fields of that class."
    ),
    "uncertainty.<factor>.dist": (
        "The distribution: `uniform`, which is the default, `loguniform`, `normal`, `grid`, `fixed` or `fitted`. "
        "`fitted` takes what the cell's fit found."
    ),
    "uncertainty.<factor>.low": "The low end of the range. Each factor has its own default.",
    "uncertainty.<factor>.high": "The high end of the range. Each factor has its own default.",
    "uncertainty.<factor>.mean": "For `normal`: the mean. By default it is halfway between `low` and `high`.",
    "uncertainty.<factor>.std": (
        "For `normal`: the standard deviation. By default it is a quarter of the range from `low` to `high`. The "
        "distribution is cut off where the factor's values stop being valid."
    ),
    "uncertainty.<factor>.points": (
        "For `grid`: a list of values, or the number of values to spread evenly from `low` to `high`. The default is "
        "5. Several grids are crossed with each other."
    ),
    "uncertainty.<factor>.value": "For `fixed`: the value.",
    "uncertainty.<factor>.factor": "The name of the factor. socmc sets it when you select the factor.",
    "report.export": "`pdf` or `svg` writes the report's figures in that format, and its tables, for a paper.",
    "require.pass_rate": "A lower limit on the pass rate. The low end of the rate's 95% interval must reach it.",
    "require.failed": "An upper limit on the number of scenarios that do not pass.",
    "require.diverged": "An upper limit on the number of scenarios that diverge, crash or time out.",
    "require.cut_off": "An upper limit on the number of scenarios in which the true cell is cut off early.",
    "require.lost_and_sure": "An upper limit on the number of scenarios in which an estimator is wrong but confident.",
    "require.caveats": "An upper limit on the number of caveats, which are the reasons to doubt the run's result.",
}
