import re
from pathlib import Path

from socmc.cell import load_cell
from socmc.scenarios.factors import CIRCUIT, FACTORS

DOCS = Path(__file__).parents[1] / "docs"


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)[1]


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(block("config.md", "python"), names)
    assert (len(names["results"]), len(names["history"]), len(names["summary"])) == (1000, 1800, 2)


def test_the_example_cell_loads(tmp_path):
    (tmp_path / "cell.yaml").write_text(block("model.md", "yaml"))
    assert load_cell(tmp_path / "cell.yaml").r0_ohm(0.9, 0.0) == 0.06


def test_every_factor_is_documented_with_its_unit_and_range():
    page = (DOCS / "uncertainty.md").read_text(encoding="utf-8")
    for name, factor in FACTORS.items():
        if name.split("_")[0] not in CIRCUIT[1:-1]:
            assert f"| `{name}` | {factor.unit} | {factor.default[0]:g} to {factor.default[1]:g} |" in page
