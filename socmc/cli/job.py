"""What every task is handed."""

from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from socmc.cli.build import Config


@dataclass(frozen=True)
class Job:
    config: Config
    typed: list[str]
    """The keys given on the command line."""
    out: Path
    name: str
    """The experiment's, or else the task's."""
    command: str
    """The command that runs this job again, in a new folder."""
    console: Console
