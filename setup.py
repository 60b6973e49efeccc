"""Writes the commit into a wheel, so that a run can record it. All other settings are in pyproject.toml."""

import subprocess
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


def checked_out_commit() -> str | None:
    root = Path(__file__).parent
    if not (root / ".git").exists():
        return None
    try:
        return subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=root, text=True)
    except (OSError, subprocess.CalledProcessError):
        return None


class BuildWithCommit(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode and (commit := checked_out_commit()):
            Path(self.build_lib, "socmc", "commit.txt").write_text(commit, encoding="utf-8")


setup(cmdclass={"build_py": BuildWithCommit})
