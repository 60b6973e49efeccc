import shlex
import sys

import pytest

from socmc.cli.main import main


@pytest.fixture
def socmc(monkeypatch, tmp_path):
    """Run the command in an empty folder, and return its complaint if it has one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(words):
        monkeypatch.setattr(sys, "argv", ["socmc", *shlex.split(words)])
        try:
            main()
        except SystemExit as stop:
            return stop.code

    return run
