"""The output folder of a run, the summary of the results in it, and whether they meet the requirements."""

from socmc.results.collect import check_requirements, summarize
from socmc.results.folder import FORMAT_VERSION, RunFolder
from socmc.results.shard import Shard

__all__ = ["FORMAT_VERSION", "RunFolder", "Shard", "check_requirements", "summarize"]
