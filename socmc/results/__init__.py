"""The output folder of a run, and the summary of the results in it."""

from functools import partial
from typing import TYPE_CHECKING

from socmc.earlier_names import moved_name
from socmc.results.folder import RunFolder
from socmc.results.manifest import FORMAT_VERSION
from socmc.results.shard import Shard

if TYPE_CHECKING:
    from socmc.verdict.judge import check_requirements, paired_differences, summarize

__all__ = ["FORMAT_VERSION", "RunFolder", "Shard", "check_requirements", "paired_differences", "summarize"]
__getattr__ = partial(moved_name, __name__)
