import gc
import os
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

from socmc.cli.console import ShownWarnings
from socmc.cli.main import main

os.environ["SOCMC_CACHE"] = "off"
gc.set_threshold(200_000)  # As in the command.


@pytest.fixture
def data():
    """The folder of measured data, which is not part of the repository."""
    folder = Path(os.environ.get("SOCMC_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
    if not folder.is_dir():
        pytest.skip("measured data not found: set SOCMC_DATA")
    return folder


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _optimised_only_if_marked(request):
    """Most tests compile much and run little, so LLVM's passes would cost them more than they save."""
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))


@pytest.fixture(autouse=True)
def _own_modules_are_forgotten(tmp_path):
    """Each test has its own mine.py."""
    yield
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__"), *getattr(vars(module).get("__path__"), "_path", ())]
        if any(str(tmp_path) in str(place) or "/socmc-" in str(place) for place in places):
            del sys.modules[name]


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


@pytest.fixture
def studies(monkeypatch):
    """The studies that the command builds, which are then not run."""
    built = []
    monkeypatch.setattr("socmc.cli.tasks.sweep.sweep", lambda study, *_, **__: built.append(study) or built)
    tuned = SimpleNamespace(estimators=built)
    monkeypatch.setattr("socmc.cli.tasks.tune.tune_gains", lambda studies, *_, **__: built.extend(studies) or tuned)
    for method in ("finish", "finish_sweep"):
        monkeypatch.setattr(f"socmc.cli.job.Job.{method}", lambda *_: None)
    return built


@pytest.fixture
def said(capsys):
    """What has been printed since it was last asked, with its lines joined."""
    return lambda: " ".join(capsys.readouterr().out.split())


@pytest.fixture
def warned(monkeypatch):
    """The warnings that the command has shown, as objects. Those that are caveats have the attribute `caveat`."""
    shown, add = [], ShownWarnings.add
    monkeypatch.setattr(ShownWarnings, "add", lambda self, warning: shown.append(warning) or add(self, warning))
    return shown
