"""C99 source of an estimator, generated from its traced functions."""

from socmc.export.run import Exported, export_c

__all__ = ["Exported", "export_c"]
