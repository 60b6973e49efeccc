import json
import re
import runpy
import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import nbclient
import nbformat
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


PAGES = sorted([ROOT / "README.md", *DOCS.rglob("*.md")])
RUN_IN_FULL = ("cycler-files", "own-estimator", "datasheet", "other-tools", "field-log", "debugging", "getting-started")


def text_of(page):
    """A page is given by its path, or by its file's name."""
    (path,) = [each for each in PAGES if page in (each, each.name)]
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.S)


def save(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    return path


def commands_of(page):
    return re.findall(r"^(?:python -m )?socmc ([^\[].*)", "".join(blocks(page, "sh")), re.M)


def run_commands(socmc, page):
    """A qualification is run with few scenarios, and for one estimator."""
    for line in commands_of(page):
        if "task=qualify" in line:
            line = f"{line.replace('ekf,bank_ekf', 'coulomb')} scenarios.n=2 dt_s=20"
        assert not socmc(line), line


@pytest.mark.slow
def test_the_tutorial_by_command_and_in_python_and_the_ci_job_that_follows_it(socmc):
    in_python, invented = blocks("cycler-files.md", "python")
    exec(invented, {})
    mine = Path(save("conf/experiment/mine.yaml", blocks("cycler-files.md", "yaml")[0]))
    run_commands(socmc, "cycler-files.md")
    assert load_cell("fit/cell.yaml").r0_ohm(0.6, 25.0) == pytest.approx(0.03, rel=0.02)
    for run in ("fit", "before", "tuned", "after", "replay"):
        assert json.loads(Path(run, "run.json").read_text())["caveats"] == [], run
    assert Path("firmware/ekf.c").exists() and pd.read_parquet("change/changes.parquet").paired.all()

    exec(in_python, names := {})
    assert names["results"].passed.all() and Path("firmware_from_python/ekf.h").exists()

    required, ci = blocks("ci-gate.md", "yaml")
    mine.write_text(mine.read_text() + required)
    (job,) = yaml.safe_load(ci).values()
    for line in job["script"][1:]:
        assert not socmc(line.removeprefix("socmc ").replace("$STUDY", job["variables"]["STUDY"])), line
    assert len(list(Path().glob(job["artifacts"]["reports"]["junit"]))) == 2 and Path("generated/ekf.c").exists()


@pytest.fixture
def example_files(socmc):
    runpy.run_path(str(DOCS / "example_files.py"))["write_all"](Path())


@pytest.mark.slow
@pytest.mark.parametrize("page", ["datasheet.md", "other-tools.md", "field-log.md", "getting-started.md"])
def test_a_guide_runs_from_its_example_files(page, socmc, example_files):
    run_commands(socmc, page)
    assert list(Path().glob("*/report.html"))
    if page == "field-log.md":  # These are the values in example_files.py.
        found = json.loads(Path("week/run.json").read_text())["study"]["reference"]
        assert abs(found["capacity_ah"] - 0.85 * 2.5) < found["capacity_uncertainty_ah"] < 0.2
        assert found["current_offset_a"] == pytest.approx(0.008, abs=0.001)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_firmware_of_the_guide_is_debugged_as_the_manual_says(socmc):
    save("soc.c", blocks("firmware.md", "c")[0])
    run_commands(socmc, "debugging.md")
    done = subprocess.run(["sh", "-ec", blocks("debugging.md", "text")[0]], capture_output=True, text=True)
    assert done.returncode == 1 and "bit for bit" in done.stderr and "row 600," in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((DOCS / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_a_verdict_and_a_figure(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    kinds = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= kinds


@pytest.mark.slow
def test_the_steps_to_publish_an_observer_pass_the_checks_of_the_command(socmc, readers_files, monkeypatch):
    shutil.copytree(readers_files, ".", dirs_exist_ok=True)
    (source, check), (method, study) = (blocks("new-observer.md", kind)[:2] for kind in ("python", "yaml"))
    (
        save("twisting.py", source),
        save("conf/estimators/twisting.yaml", method),
        save("conf/experiment/paper.yaml", study),
    )
    monkeypatch.syspath_prepend(Path.cwd())
    exec(check, {})
    lines = re.findall(r"^socmc (.*)", "".join(blocks("new-observer.md", "text")), re.M)
    for name in TASKS:
        monkeypatch.setattr(task_class(name), "run", lambda task, job: None)
    checked = [line for line in lines if not re.search("task=(compare|report)|gains_file", line)]
    assert checked and not any(map(socmc, checked))


def test_the_tutorial_names_files_of_the_public_set(data):
    names = re.findall(r"^\| `(.*?\.mat)` \|", text_of("cycler-files.md"), re.M)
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


@pytest.mark.parametrize(
    ("page", "name"),
    [("loads.md", "amps"), ("observers.md", "model"), ("qualify.md", "study"), ("other-tools.md", "cell")],
)
def test_the_short_examples_run(page, name):
    exec("\n".join(blocks(page, "python")), names := {})
    assert name in names


@pytest.mark.filterwarnings("error::socmc.SocmcWarning")
def test_the_example_files_load(tmp_path):
    assert load_cell(save(tmp_path / "cell.yaml", blocks("cell-model.md", "yaml")[0])).r0_ohm(
        0.9, 0.0
    ) == pytest.approx(0.06)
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
    return [shlex.split(command) for page in PAGES if page.stem not in RUN_IN_FULL for command in commands_of(page)]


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
    documented = re.findall(r"^\| `(\w+)` \|", text_of("caveats.md"), re.M)
    assert sorted(documented) == sorted(Code)


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


def test_every_factor_is_documented_with_its_unit_and_range():
    page = text_of("uncertainty.md")
    for name, factor in FACTORS.items():
        if name.split("_")[0] not in CIRCUIT[1:-1]:
            assert f"| `{name}` | {factor.unit} | {factor.default[0]:g} to {factor.default[1]:g} |" in page
