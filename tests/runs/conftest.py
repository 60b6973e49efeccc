import sys

import pytest


@pytest.fixture(autouse=True)
def _own_modules_are_forgotten(tmp_path):
    """Each test has its own mine.py."""
    yield
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__"), *getattr(vars(module).get("__path__"), "_path", ())]
        if any(str(tmp_path) in str(place) or "/socmc-" in str(place) for place in places):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Drawing is most of a small run, and these tests are about its files."""
    monkeypatch.setattr("socmc.report.plots.rendering.as_data_uri", lambda draw: "")
