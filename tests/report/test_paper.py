import csv
import io
import itertools
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from legibility import faults_in
from synthetic_run import make_run

from socmc import InputError, SocmcWarning
from socmc.analysis import compare
from socmc.report import PaperStyle, export_report, figure, figures
from socmc.report.plots import palette
from socmc.report.table_files import to_csv, to_latex

HOSTILE = "=1+1 $\\q$ 50% a_b & #{x}^~ <σ>"
LABELS = ["ekf", HOSTILE, "[../a very long label for a super-twisting observer, version 2]", "pi", "Pi"]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def made_up(path, labels, **about):
    rng = np.random.default_rng(0)
    draws = {"x": np.arange(200) % 5, "y": np.arange(200) // 50, "current_bias_a": rng.uniform(-0.05, 0.05, 200)}
    return make_run(path, {label: rng.lognormal(-4, 1, 200) for label in labels}, draws, ["x", "y"], **about)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return made_up(tmp_path_factory.mktemp("run"), LABELS, planned=300)


@pytest.fixture(scope="module")
def exported(run):
    return export_report(run)


def test_every_figure_has_a_columns_width_and_every_table_both_forms(run, exported):
    drawn = [path for path in exported if path.suffix == ".pdf"]
    assert len({path.name.casefold() for path in drawn}) == len(figures(run))
    assert {path.parent.name for path in exported} == {"figures", "tables"}
    for path in drawn:
        assert re.search(rb"/MediaBox \[ 0 0 252 ", path.read_bytes()) and b"/Type3" not in path.read_bytes()
    tables = run.path / "tables"
    assert {path.stem for path in tables.glob("*.csv")} == {path.stem for path in tables.glob("*.tex")}
    summary = pd.read_csv(tables / "summary.csv")
    assert list(summary["estimator"]) == ["ekf", f"'{HOSTILE}", *LABELS[2:]]
    np.testing.assert_allclose(summary["p95_rmse"], run.read_table("summary")["p95_rmse"], rtol=1e-12)
    assert "Incomplete run" in (tables / "verdict.tex").read_text()


@pytest.mark.parametrize("paper", [PaperStyle(), PaperStyle(width_in=7.2, style="bmh")], ids=["column", "page"])
def test_no_text_is_clipped_or_covered(run, paper):
    assert {name: found for name, each in figures(run, paper).items() if (found := faults_in(each))} == {}


def test_the_check_of_legibility_finds_each_fault(run):
    drawn = figure(run, "distributions")
    drawn.set_size_inches(2, 1)
    drawn.text(0.5, 0.5, "tiny", fontsize=4)
    assert {fault.split(":")[0] for fault in faults_in(drawn)} == {"clipped", "covered", "small"}


def test_the_users_style_is_followed_and_left_as_it_was(run, tmp_path):
    (tmp_path / "own.mplstyle").write_text("font.size: 10\naxes.facecolor: yellow\nsavefig.bbox: tight\n")
    with mpl.rc_context({"font.family": "serif", "lines.linewidth": 2.5}):
        before = dict(mpl.rcParams)
        ax = figure(run, "overlay", PaperStyle(style=tmp_path / "own.mplstyle")).axes[0]
        assert dict(mpl.rcParams) == before
    assert (ax.xaxis.label.get_fontfamily(), ax.xaxis.label.get_fontsize()) == (["serif"], 10)
    assert ax.get_facecolor() == (1, 1, 0, 1) and ax.lines[1].get_linewidth() == 2.5


def test_an_estimator_has_one_line_in_every_figure_and_run(tmp_path):
    def look(line):
        return line.get_color(), line.get_linestyle()

    looks = set()
    for name, labels in {"a": ["mine", "ekf"], "b": ["other", "pi", "mine", "luenberger"]}.items():
        drawn, place = figures(made_up(tmp_path / name, labels)), labels.index("mine")
        looks |= {look(drawn["overlay"].axes[1].lines[place]), look(drawn["envelopes"].axes[place].lines[0])}
        looks |= {look(drawn["factors"].axes[0].lines[place]), look(drawn["worst_mine"].axes[0].lines[0])}
    assert len(looks) == 1
    labels = ["ekf", "pi", *map("".join, itertools.product("abc", "xyz"))]
    assert len(set(palette.estimator_colours(labels).values())) == len(labels)


def test_the_overlay_has_the_chosen_estimators_in_the_chosen_lines(run):
    ax = figure(run, "overlay", PaperStyle(overlay=["pi", "ekf"], lines={"pi": {"color": "red"}})).axes[0]
    assert [line.get_color() for line in ax.lines[1:]] == ["red", "#0072b2"]
    trace = run.read_table("traces").query("estimator == 'pi' and scenario == 0")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 100 * trace["soc_estimate"])


def test_a_spreadsheet_gets_no_formula_and_numbers_stay_numbers():
    table = pd.DataFrame({"=a": ["=cmd()", "@x", " +1+1", "-0.5", 'a,"b"\rc'], "n": [-1.5, np.nan, 1 / 3, 0, 1]})
    rows = list(csv.reader(io.StringIO(to_csv(table), newline="")))
    assert [row[0] for row in rows] == ["'=a", "'=cmd()", "'@x", "' +1+1", "-0.5", 'a,"b"\rc']
    assert [row[1] for row in rows[1:4]] == ["-1.5", "", repr(1 / 3)]


def test_latex_gets_no_command():
    text = to_latex(pd.DataFrame({"a": [r"\input{x} 5% $_&#", "[x]\n\n-1"]}))
    assert r"\textbackslash{}input\{x\} 5\% \$\_\&\# \\" in text and r"{[}x{]}  $-$1 \\" in text


@needs_latex
def test_latex_typesets_the_tables_and_figures(run, exported, tmp_path):
    body = [
        rf"\input{{{path}}}" if path.suffix == ".tex" else rf"\includegraphics{{{path}}}"
        for path in exported
        if path.suffix != ".csv"
    ]
    head = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n\n".join([head, *body, r"\end{document}"]))
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("dvipng"), reason="needs LaTeX with dvipng")
def test_a_style_may_have_latex_set_the_texts(run):
    with mpl.rc_context({"text.usetex": True}):
        for name in ("overlay", "distributions"):
            assert faults_in(figure(run, name, PaperStyle())) == []


def test_an_edited_figure_is_kept_and_a_comparison_is_exported_too(socmc):
    runs = [made_up(Path(name), ["ekf", "pi"], seed=seed) for seed, name in enumerate("ab")]
    compare(runs, "both")
    assert not socmc("task=report out=both report.export=svg report.width_in=3")
    drawn = Path("both/figures/distributions.svg")
    first = drawn.read_text()
    assert 'width="216pt"' in first and Path("both/tables/pairs.tex").exists()
    drawn.write_text("edited")
    with pytest.warns(SocmcWarning, match="It is kept as"):
        export_report("both", "svg", PaperStyle(width_in=3))
    assert drawn.read_text() == first and Path("both/moved_aside/1/figures/distributions.svg").read_text() == "edited"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"width_in": 89}, "report.width_in must be at most 20"),
        ({"style": "nothing.mplstyle"}, "report.style: 'nothing.mplstyle' is neither a style file"),
        ({"lines": {"pi": {"colour": "red"}}}, "Did you mean 'color'"),
        ({"lines": {"pi": {"color": "redd"}}}, "report.lines.pi"),
        ({"overlay": ["ekff"]}, "Did you mean 'ekf'"),
    ],
)
def test_mistakes_name_their_key(run, keys, message):
    with pytest.raises(InputError, match=message):
        export_report(run, "pdf", PaperStyle(**keys))
