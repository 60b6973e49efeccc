import pytest


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Drawing is most of a small run, and these tests are about its files."""
    monkeypatch.setattr("socmc.report.plots.rendering.as_data_uri", lambda draw: "")
