import json
import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import yaml
from synthetic_logs import drive, write

from socmc import Study, simulate
from socmc.cell import builtin_cell, load_cell, save_cell
from socmc.cli.launch import task_class
from socmc.cli.tasks import TASKS
from socmc.estimators import Ekf
from socmc.export import export_c
from socmc.profiles import Dst
from socmc.results import RunFolder
from socmc.scenarios.factors import CIRCUIT, FACTORS
from socmc.support.caveat import Code, NotAsAsked
from socmc.tune import with_gains

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
STUDY = Study(cell=builtin_cell("samsung_pgf_20c"), profile=Dst(), estimators={"ekf": Ekf()})


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


def save(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    return path


def run_commands(socmc, page):
    for line in "".join(blocks(page, "sh")).splitlines():
        assert not socmc(shlex.join(shlex.split(line)[1:])), line


@pytest.mark.slow
def test_the_tutorial_by_command_and_in_python_and_the_ci_job_that_follows_it(socmc):
    in_python, invented = blocks("tutorial.md", "python")
    exec(invented, {})
    mine = Path(save("conf/experiment/mine.yaml", blocks("tutorial.md", "yaml")[0]))
    run_commands(socmc, "tutorial.md")
    assert load_cell("fit/cell.yaml").r0_ohm(0.6, 25.0) == pytest.approx(0.03, rel=0.02)
    for run in ("fit", "before", "tuned", "after", "replay"):
        assert json.loads(Path(run, "run.json").read_text())["caveats"] == [], run
    assert Path("firmware/ekf.c").exists() and pd.read_parquet("change/changes.parquet").paired.all()

    exec(in_python, names := {})
    assert names["results"].passed.all() and Path("firmware_from_python/ekf.h").exists()

    required, ci = blocks("verdicts.md", "yaml")
    mine.write_text(mine.read_text() + required)
    (job,) = yaml.safe_load(ci).values()
    for line in job["script"][1:]:
        assert not socmc(line.removeprefix("socmc ").replace("$STUDY", job["variables"]["STUDY"])), line
    assert len(list(Path().glob(job["artifacts"]["reports"]["junit"]))) == 2 and Path("generated/ekf.c").exists()


def test_the_tutorial_names_files_of_the_public_set(data):
    names = re.findall(r"^\| `(.*?\.mat)` \|", (DOCS / "tutorial.md").read_text(encoding="utf-8"), re.M)
    assert len(names) == 3 and all((data / "panasonic_18650pf" / "25degC" / name).is_file() for name in names)


def test_the_own_estimator_keeps_the_contract_and_runs_from_its_yaml(socmc):
    source, check = blocks("own-estimator.md", "python")
    exec(source + check, {"__name__": __name__})
    save("mine.py", source), save("my_conf/estimators/simple.yaml", blocks("own-estimator.md", "yaml")[0])
    run_commands(socmc, "own-estimator.md")
    assert list(pd.read_parquet("mine/summary.parquet").estimator) == ["ekf", "simple"]


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("python.md", "python")[0], names := {})
    assert (len(names["results"]), len(names["history"]), len(names["summary"])) == (1000, 1800, 2)


@pytest.mark.parametrize(("page", "name"), [("loads.md", "amps"), ("observers.md", "model"), ("qualify.md", "study")])
def test_the_short_examples_run(page, name):
    exec("\n".join(blocks(page, "python")), names := {})
    assert name in names


@pytest.mark.filterwarnings("error::socmc.SocmcWarning")
def test_the_example_files_load(tmp_path):
    assert load_cell(save(tmp_path / "cell.yaml", blocks("model.md", "yaml")[0])).r0_ohm(0.9, 0.0) == pytest.approx(
        0.06
    )
    assert with_gains(STUDY, save(tmp_path / "gains.yaml", blocks("tuning.md", "yaml")[0])).designed["ekf"].r == 0.0016


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_c_example_compiles(tmp_path):
    export_c(STUDY, tmp_path)
    subprocess.run(
        ["gcc", "-std=c99", "-Wall", "-Werror", "-c", save(tmp_path / "use.c", blocks("export.md", "c")[0])],
        cwd=tmp_path,
        check=True,
    )


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_example_firmware_has_the_weakness_that_the_manual_shows(socmc, studies):
    shutil.copytree(ROOT / "examples", "examples")
    assert not socmc("--config-dir examples +experiment=gauge estimators=[] scenarios.n=128")
    gauge = studies[0].estimators["gauge"]
    rows = simulate(replace(studies[0], estimators={"a": gauge, "b": replace(gauge, parameters={"rest_s": 590})}))
    hasty, patient = (each for _, each in rows.groupby("estimator"))
    assert hasty.passed.mean() < 0.05 and patient.passed.mean() > 0.5
    assert hasty.max_abs_error_after_deadline.corr(hasty.temperature_c) < -0.8


def commands_of_the_manual():
    """Those of the two pages that are left out here are run in full above."""
    pages = [
        page for page in (ROOT / "README.md", *DOCS.glob("*.md")) if page.stem not in ("tutorial", "own-estimator")
    ]
    text = "".join(block for page in sorted(pages) for block in blocks(page, "sh"))
    return [shlex.split(command) for command in re.findall(r"^(?:python -m )?socmc ([^\[].*)", text, re.M)]


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """A file under each name that the manual's commands read."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "examples", folder / "examples")
    fitted = builtin_cell("panasonic_18650pf")
    (folder / "fit").mkdir()
    for name in ("cell.yaml", "fit/cell.yaml"):
        save_cell(fitted, folder / name)
    for name in ("us06.csv", "drive.csv"):
        write(folder / name, fitted, 3.0 + 0.5 * drive(steps=2500))
    one_cell = pd.read_csv(folder / "drive.csv")
    cells = {f"Cell {number} Voltage (V)": one_cell["Voltage (V)"] for number in range(1, 7)}
    one_cell.drop(columns="Voltage (V)").assign(**cells).to_csv(folder / "test.csv", index=False)
    save(folder / "udds.csv", "time_s,speed_kmh\n0,0\n20,50\n200,50\n220,0\n")
    save(folder / "tuned/gains.yaml", "estimators: {ekf: {r: 0.001}, gauge: {parameters: {rest_s: 500}}}")
    RunFolder(folder / "received").claim({}, {})
    save(folder / "adapter.c", "int unused;\n")
    save(
        folder / "soc.c",
        "void socmc_init(float soc, float t) {}\n"
        "float socmc_step(float d, float i, float v, float t) { return 0.5f; }\n",
    )
    save(folder / "my_net.py", "def estimate(X, z):\n    return 0.5, z\n")
    return folder


def test_the_manual_has_commands():
    assert len(commands_of_the_manual()) > 40


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("words", commands_of_the_manual(), ids=lambda words: " ".join(words)[:60])
def test_the_other_commands_pass_every_check_that_comes_before_the_work(
    socmc, readers_files, warned, monkeypatch, words
):
    shutil.copytree(readers_files, ".", dirs_exist_ok=True)
    built = []
    for name in TASKS:
        monkeypatch.setattr(task_class(name), "run", lambda task, job: built.append(task))
    if "+cluster=slurm" in words:  # The same jobs are checked here, one after another.
        assert not socmc(shlex.join([*(word for word in words if "range(" not in word), "--cfg", "hydra"]))
        words = ["--multirun" if word == "+cluster=slurm" else word for word in words]
    if "task=check_gpu" in words:
        words = [*words, "engine.platform=cpu"]
    assert not socmc(shlex.join(words))
    assert built and not [warning.caveat for warning in warned if isinstance(warning, NotAsAsked)]


def test_every_caveat_is_documented_under_its_code():
    documented = re.findall(
        r"^\| `(\w+)` \|", (DOCS / "verdicts.md").read_text(encoding="utf-8").split("\n## ")[1], re.M
    )
    assert sorted(documented) == sorted(Code)


def test_every_link_leads_to_a_file_and_a_heading():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


def test_every_factor_is_documented_with_its_unit_and_range():
    page = (DOCS / "uncertainty.md").read_text(encoding="utf-8")
    for name, factor in FACTORS.items():
        if name.split("_")[0] not in CIRCUIT[1:-1]:
            assert f"| `{name}` | {factor.unit} | {factor.default[0]:g} to {factor.default[1]:g} |" in page
