"""What a run of one scenario tells its reader about debugging it."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from socmc.array_types import JsonObject
from socmc.support.shell import shell_word
from socmc.support.wording import listed, points, seconds
from socmc.verdict.situations.failures import command_at


class DebuggingHint(NamedTuple):
    text: str
    commands: tuple[str, ...] = ()


def debugging_hints(info: JsonObject, folder: PurePath) -> Iterator[DebuggingHint]:
    """`folder` is the run's, as the commands are to name it."""
    if not (found := info.get("debugging")):
        return
    yield DebuggingHint(f"The inputs of every call to the estimators are in {(folder / 'samples.csv').as_posix()}.")
    for label, script in found["builds"].items():
        path = folder / script
        program = path.with_name("replay").as_posix()
        commands = (f"sh {shell_word(path.as_posix())}", f"{shell_word(program)} --stop")
        yield DebuggingHint(
            f"To repeat those calls to {label} without socmc, up to its first sample outside the band:", commands
        )
    for label, simplest in found["simplest"].items():
        yield _on_simplest(label, simplest, info["study"]["rerun"], found["scenario"])


def _on_simplest(label: str, simplest: JsonObject, template: str, scenario: int) -> DebuggingHint:
    needed = [f"{name} = {value:.4g}" for name, value in simplest["needed"].items()]
    cause = f"needs only {listed(needed)}" if needed else "remains with the factors at their nominal values"
    text = f"The failure of {label} {cause}. It then begins at {seconds(simplest['first_failure_s'])} s."
    if (first_error := simplest["lasting_first_error"]) is not None:
        text += f" The estimate starts {points(abs(first_error))} points off, and has not reached the band by then."
    command = command_at(template, scenario, simplest["at"])
    if not template.endswith(")"):
        command += "".join(f" {key}={value:.12g}" for key, value in simplest["cut"].items())
    return DebuggingHint(f"{text} This is the simplest scenario that still fails:", (command,))
