"""The text of keys.md that is not in a table."""

from docs.tools.reference.markdown import paragraph

PAGE = (
    paragraph("""
This page lists every config key, with its default and its meaning. You set a key as `key=value` on the command line,
or in an experiment file. This command sets three keys:
"""),
    "```sh\nsocmc 'estimators=[ekf]' estimators.ekf.r=1e-3 scenarios.n=1000\n```",
    paragraph("""
SOC and its errors are fractions, so 0.05 is five percentage points. A default of `null` means that the key is not set.
[The command](command.md) explains quoting, presets and exit codes, and [the glossary](glossary.md) explains the terms.
"""),
)

INTRODUCTIONS = {
    "Top-level keys": "These keys belong to no group.",
    "scenarios": "These keys say how many scenarios are run, and how they are drawn.",
    "uncertainty": """
        A factor is a quantity that is drawn anew for each scenario. Each factor that you select has the keys below, as
        in `uncertainty.r0_scale.high=1.5`. [Uncertainty](uncertainty.md) lists the factors and their default ranges.
        """,
    "shapes": "These keys give the time constants and shapes of the factors that change during a run.",
    "fault": """
        These keys give each scenario [a sensor fault or a reboot](../guides/faults.md). They are top-level keys.
        """,
    "require": """
        These keys state [what must hold](../explanations/verdicts.md) for every estimator. By default none is set, and
        a miss gives the exit code 3. Each key limits the [column of the summary](columns.md#summary) that has its name.
        Errors are fractions, and times are in seconds. A value that the run could not measure counts as a miss.
        """,
    "cell": """
        These are the keys of a `cell.yaml`. Each one also changes the selected cell, as in `cell.capacity_ah=2.5`. The
        defaults are those of that cell. Where a meaning names a Python class, such as `RcPair`, a file has a mapping.
        [The cell model](../explanations/cell-model.md) shows how to write each one.
        """,
    "model": """
        These keys make the estimators' model differ in structure from the true cell. By default it does not differ.
        """,
    "pack": "These keys describe [a pack of cells in series](../guides/packs.md).",
    "profile": """
        `profile=NAME` selects [a load](loads.md), and stores that name in `profile.name`. Each load has its own keys,
        which you set as in `profile.c_rate=2`. `profile=four_cycles` is a ready-made `sequence`. An entry of a
        sequence's `parts` is a mapping with a load's `name` and its keys.
        """,
    "estimators": """
        Each estimator has a label, and you set its keys as in `estimators.ekf.r=1e-3`. A key that is not set keeps its
        default. Most gains whose default is `null` are designed from the cell. Every estimator takes the keys in this
        table, and the sections below list the keys of each method.
        """,
    "guard": "The guard rejects sensor readings that are not plausible. These keys set its limits.",
    "log": "These keys name a measured log, and say [how to read it](data-files.md).",
    "identify": "These keys are for `task=identify`, which [fits a cell](../explanations/fitting.md).",
    "An entry of a list of logs": """
        An entry of `identify.logs`, `identify.validation`, `validate.logs`, `tune.logs` or `tune.test_logs` is a path,
        or a mapping such as `{path:dst.xls,step:7,initial_soc:0.8}`. The mapping takes [the keys of `log`](#log) and
        the keys below. The top-level `initial_soc` and the `log.*` keys are the defaults of every entry. The two lists
        of `tune` do not take `temperature_c`. An entry of `identify.ocv` takes only the keys of `log`.
        """,
    "An entry of identify.curves": """
        An entry is a mapping such as `{path:1c.csv,c_rate:1}`. It takes `path`, the other [keys of `log`](#log), and
        the keys below.
        """,
    "import": "These keys are for `task=import`, which [reads another tool's circuit](../guides/other-tools.md).",
    "validate": "These keys are for `task=validate`, which [checks a cell on measured logs](../guides/validation.md).",
    "envelope": """
        These keys give the battery's operating range, for [a qualification](../guides/qualify.md) and for tuning. Write
        a range as in `'envelope.soh=[0.9,1]'`.
        """,
    "tune": "These keys are for `task=tune`, which [tunes gains](../guides/tuning.md).",
    "gain_map": "These keys are for `task=gain_map`, which [runs a grid of gains](../guides/gain-maps.md).",
    "An entry of gain_map.axes": "An entry is a mapping. Give its `gain`, and either `low` and `high`, or `values`.",
    "worst_case": "These keys are for `task=worst_case`, which [searches for the worst case](../guides/analyses.md).",
    "failure": "These keys are for `task=failure`, which [estimates the chance of a failure](../guides/analyses.md).",
    "export": "This key is for `task=export`, which [writes an estimator as C](../guides/export.md).",
    "compare": "This key is for `task=compare`, which [compares runs](../guides/compare.md).",
    "reproduce": "These keys are for `task=reproduce`, which [runs a stored run again](runs.md).",
    "report": """
        These keys are for `task=report`, when it [exports figures and tables for a paper](../guides/new-observer.md).
        """,
    "engine": "These keys choose [the devices](../guides/clusters.md). They change no result beyond rounding.",
    "shard": "These keys [split one run over several processes](../guides/clusters.md), which all write in one folder.",
}
"""The paragraph under each heading. The groups are on the page in this order."""
