"""The output folder of a run, and the summary of the results in it."""

from socmc.results.folder import FORMAT_VERSION, RunFolder
from socmc.results.shard import Shard
from socmc.results.summary import summarize

__all__ = ["FORMAT_VERSION", "RunFolder", "Shard", "summarize"]
