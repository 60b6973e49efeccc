"""What a multirun leaves of its jobs, so that whoever reads it learns of those that gave no run.

Beside the folder of each job lies a hidden note, from the job's start until it has succeeded.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from socmc.results.folder import RunFolder
from socmc.support.atomic import save_text
from socmc.support.caveat import Caveat, Code
from socmc.support.text_files import printable
from socmc.support.wording import by_numbers, capped, listed

_SUFFIX = ".socmc-failed"
_JOBS_NAMED = 20


def _note_of(folder: Path) -> Path:
    return folder.absolute().parent / f".{folder.absolute().name}{_SUFFIX}"


def note_failure(folder: Path, text: str) -> None:
    with suppress(OSError):  # What made the job fail may be that nothing can be written there.
        _note_of(folder).parent.mkdir(parents=True, exist_ok=True)
        save_text(_note_of(folder), printable(text))


def forget_failure(folder: Path) -> None:
    with suppress(OSError):
        _note_of(folder).unlink()


def failed_jobs(root: Path) -> dict[Path, Caveat]:
    """By their folders, which are `root` or lie below it. A run that such a folder holds may be an earlier one."""
    notes = [*filter(Path.exists, [_note_of(root)]), *sorted(root.rglob(f".*{_SUFFIX}"), key=by_numbers)]
    found = {}
    for note in notes:
        folder = note.absolute().with_name(note.name.removeprefix(".").removesuffix(_SUFFIX))
        found[folder] = Caveat(Code.JOB_MISSING, "out", note.read_text(encoding="utf-8", errors="replace"))
    return found


def jobs_without_a_run(root: Path, runs: Sequence[RunFolder], failed: Sequence[Path]) -> list[Caveat]:
    """The jobs that left nothing, as when the multirun was stopped before them."""
    seen, counts = defaultdict[str, set[str]](set), {}
    for run in runs:
        if run.path != root and (about := run.info().get("multirun")):
            seen[about["swept"]].add(str(about["job"]))
            counts[about["swept"]] = about["jobs"]
    caveats = []
    for swept, count in counts.items():
        known = seen[swept] | {folder.name for folder in failed} | {run.path.name for run in runs}
        if missing := [str(job) for job in range(count) if str(job) not in known]:
            jobs = f"job{'s' if len(missing) > 1 else ''} {listed(capped(missing, _JOBS_NAMED))}"
            text = f"{root} has no run of {jobs} of the multirun over {swept}."
            caveats.append(Caveat(Code.JOB_MISSING, "out", text))
    return caveats
