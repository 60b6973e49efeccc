import io
import re
import subprocess
import sys

import caveats
import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from synthetic_run import factor, make_run

from socmc.report import print_summary, sampled_results, write_report
from socmc.report.document import view_of
from socmc.report.plots import error_statistics, traces
from socmc.report.sampled_results import SampledResults, influence, sample_results
from socmc.support import wording
from socmc.support.caveat import Code
from socmc.verdict import findings

HOSTILE = "<script>x</script>$\\q$[/b]"


def terminal(folder):
    console = Console(file=io.StringIO(), width=80)
    print_summary(folder, console)
    return console.file.getvalue()


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    x = np.linspace(-1, 1, 200)
    errors = {"ekf": 0.04 * abs(x), HOSTILE: 0.06 * (x + 1) / 2}
    return make_run(tmp_path_factory.mktemp("long" * 20), errors, {"bias_a": x}, planned=500)


@pytest.fixture(scope="module")
def page(mixed):
    return write_report(mixed).read_text(encoding="utf-8")


def test_the_page_leads_with_the_verdict_and_is_self_contained(page):
    assert re.search(
        r"<h1>The band of ±5 points .* holds in all 200 scenarios for ekf; it does not hold for &lt;script&gt;", page
    )
    assert "Fails in 34 of 200 scenarios" in page
    assert "Incomplete run: 200 of 500" in page
    assert "socmc a={b:1} scenarios.only=199" in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    assert page.count("<img") == 6


def test_the_terminal_table_fits_and_ends_with_the_whole_path(mixed):
    *lines, last = terminal(mixed).splitlines()
    assert last == f"Report: {mixed.path / 'report.html'}"
    assert max(map(len, lines)) <= 80
    row = next(line.split() for line in lines if line.startswith("ekf "))
    assert row == ["ekf", "100", "98.1-100", "2.01", "3.80", "3.96", "4.00", "20.1"]
    assert any("Incomplete" in line for line in lines)
    assert caveats.codes(view_of(mixed).caveats) == [Code.INCOMPLETE]


@pytest.mark.parametrize(
    ("errors", "options", "expected"),
    [
        ([0.0], {}, "holds in the one scenario for a"),
        ([0.01], {"draws": {"x": [1.0]}, "grids": ["x"], "duration_s": 50.0}, "cut-off early in 1 of 1"),
        ([np.nan] * 3, {"draws": {"x": [1.0, 2, 3]}}, "diverged in 3"),
        ([0.01] * 50, {"draws": {f"f{i}": np.arange(50.0) for i in range(30)}, "traced": False}, "f29"),
        ([0.01, 0.1] * 2, {"draws": {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1]}, "grids": ["x", "y"]}, "Heat map"),
    ],
)
def test_unusual_runs(tmp_path, errors, options, expected):
    folder = make_run(tmp_path, {"a": errors}, **options)
    text = re.sub(r'src="[^"]*"', "", write_report(folder).read_text(encoding="utf-8")) + terminal(folder)
    assert expected in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_one_failure_in_a_million_does_not_round_away():
    assert [wording.percent(share) for share in (1 - 2e-6, 2e-6, 1, 0.5)] == ["99.9998", "0.0002", "100", "50.0"]


def test_a_slow_estimator_is_called_late(mixed):
    row = mixed.read_table("summary").to_dict("records")[1]
    late, in_time = (findings.finding(row, deadline_s) for deadline_s in (10, 900))
    assert late.startswith(in_time) and "reaches the band at 30 s" in late.removeprefix(in_time)


def test_an_estimator_that_cannot_be_judged_is_not_said_to_fail(tmp_path):
    folder = make_run(tmp_path, {"a": [0.07]})
    uncertain = {"replay": True, "reference": {"largest_uncertainty": 0.05}}
    folder.update(study=folder.info()["study"] | uncertain)
    page = write_report(folder).read_text(encoding="utf-8")
    assert ">cannot be judged<" in page and "Fails in" not in page
    assert "outside the band in the one scenario, but the reference is too uncertain" in page


def test_a_thinned_sample_keeps_scenarios_paired(mixed, monkeypatch):
    monkeypatch.setattr(sampled_results, "_SAMPLE_SIZE", 50)
    drawn = sample_results(mixed.results(), ["ekf", HOSTILE], ["bias_a"], grid_points=200)
    assert 30 < len(drawn.draws) < 70
    np.testing.assert_allclose(drawn.error[HOSTILE], 0.03 * (drawn.draws["bias_a"] + 1))


def test_influence_finds_a_symmetric_effect():
    draws = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (2000, 2)), columns=["idle", "cause"])
    error = pd.DataFrame({"a": draws["cause"] ** 2})
    shares = influence(SampledResults(draws, error, error), [])["a"]
    assert list(shares.index) == ["cause", "idle"]
    assert shares["cause"] > 0.95 and shares["idle"] < 0.01


def test_grid_figures_show_the_errors_in_points():
    draws = pd.DataFrame({"x": [1, 2, 3] * 2, "y": [0] * 3 + [1] * 3})
    error = pd.DataFrame({"a": (draws["x"] + 10 * draws["y"]) / 100})
    drawn, x, y = SampledResults(draws, error, error), factor("x", [1, 2, 3]), factor("y", [0, 1])
    image = error_statistics.heat_maps(drawn, x, y, 0.05).axes[0].images[0]
    np.testing.assert_allclose(image.get_array(), [[1, 2, 3], [11, 12, 13]])
    late, rmse = error_statistics.error_against_factors(drawn._replace(rmse=error / 2), [x], 0.05).axes
    np.testing.assert_allclose(late.lines[0].get_xydata(), [[1, 6], [2, 7], [3, 8]])
    np.testing.assert_allclose(rmse.lines[0].get_ydata(), [3, 3.5, 4])


def test_a_long_trace_is_thinned_without_losing_its_spike():
    trace = pd.DataFrame({"time_s": np.arange(50_000.0), "soc_true": 0.5, "soc_estimate": 0.5, "soc_std": np.nan})
    trace.loc[12_345, "soc_estimate"] = 0.3
    figure = traces.one_scenario(trace, "a", {"estimators": ["a"], "duration_s": 50_000, "band": 0.05, "deadline_s": 0})
    drawn = figure.axes[1].lines[0].get_ydata()
    assert len(drawn) < 2_100 and min(drawn) == pytest.approx(-20)


def test_importing_the_package_leaves_matplotlib_alone():
    subprocess.run(
        [sys.executable, "-c", "import sys, socmc.report; assert 'matplotlib' not in sys.modules"], check=True
    )


def test_a_sweeps_report_loads_no_other_tasks_page(mixed):
    script = "import sys, socmc.report; socmc.report.write_report(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, mixed.path], text=True).split()
    pages = {name.removeprefix("socmc.report.pages.") for name in modules if name.startswith("socmc.report.pages.")}
    assert pages == {"sections", "sweep", "overlay", "pairs"}
