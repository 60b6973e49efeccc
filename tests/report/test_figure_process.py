import os
import re
import signal

import pytest

from socmc import Study, sweep
from socmc.profiles import Dst
from socmc.report import write_report
from socmc.support import figure_process


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run") / "a b é"
    load, factors = Dst(duration_s=700), {"r0_scale": (0.8, 1.2)}
    sweep(Study(cell="samsung_pgf_20c", profile=load, estimators=["coulomb"], uncertainty=factors, scenarios=50), out)
    return out


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_the_page_is_the_same_whether_the_figure_process_draws_or_has_died(run, monkeypatch, is_killed):
    alone = (run / "report.html").read_text()
    assert len(re.findall("data:image/png", alone)) == 5
    monkeypatch.setattr(figure_process, "usable_cores", lambda: 2)
    with figure_process.standing_by():
        process = figure_process._process
        if is_killed:
            os.kill(process.pid, signal.SIGKILL)
        else:
            monkeypatch.setattr("socmc.report.plots.rendering.as_data_uri", lambda draw: pytest.fail("drawn here"))
        for _ in range(2):
            assert write_report(run).read_text() == alone
    assert process.poll() is not None


def test_a_failed_report_leaves_no_figures_for_the_next(run, tmp_path, monkeypatch):
    monkeypatch.setattr(figure_process, "usable_cores", lambda: 2)
    with figure_process.standing_by():
        with pytest.raises(KeyError), figure_process.ordered(run):
            raise KeyError
        with figure_process.ordered(tmp_path) as wait_for_images:
            assert wait_for_images() is None
