"""The tasks of the command. Each is one class, which base.py describes."""

TASKS = {
    "sweep": "sweep.SweepTask",
    "replay": "sweep.ReplayTask",
    "qualify": "qualify.QualifyTask",
    "convert": "convert.ConvertTask",
    "identify": "identify.IdentifyTask",
    "import": "import_cell.ImportTask",
    "validate": "validate.ValidateTask",
    "tune": "tune.TuneTask",
    "gain_map": "gain_map.GainMapTask",
    "sensitivity": "analysis.SensitivityTask",
    "worst_case": "analysis.WorstCaseTask",
    "failure": "analysis.FailureTask",
    "analyze": "analysis.AnalyzeTask",
    "export": "export.ExportTask",
    "report": "report.ReportTask",
    "compare": "compare.CompareTask",
    "reproduce": "reproduce.ReproduceTask",
    "check_gpu": "check_gpu.CheckGpuTask",
}
"""The module and the class for each value of the key `task`. Only the one that is chosen is imported."""
