"""Many runs as one table."""

import re
from pathlib import Path

import pandas as pd

from socmc.errors import InputError
from socmc.results.folder import RunFolder


def load_runs(path: str | Path, table: str = "results") -> pd.DataFrame:
    """One table of every run in or below a folder, such as a multirun's, with a column for each override.

    `run` is the run's folder. An override that has the name of a column gets the suffix `_override`.
    """
    root, frames = Path(path).expanduser(), []
    folders = [manifest.parent for manifest in root.rglob("run.json")]
    for found in sorted(folders, key=lambda folder: re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(folder))):
        folder = RunFolder(found)
        info = folder.info()
        if table == "results" and "task" not in info["identity"] and folder.gaps(info["study"]["scenarios"]):
            raise InputError(f"{found} is incomplete. Finish it, or read its results folder with pandas.read_parquet.")
        frame = folder.read_table(table)
        overrides = {
            f"{key}_override" if key in frame else key: value for key, value in info.get("overrides", {}).items()
        }
        frames.append(frame.assign(run=found.relative_to(root).as_posix(), **overrides))
    if not frames:
        raise InputError(f"{root} holds no run (no run.json in or below it).")
    return pd.concat(frames, ignore_index=True)
