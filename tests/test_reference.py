"""The generated pages of the manual are up to date, and leave nothing without a description."""

import inspect
import re
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import yaml
from synthetic_logs import TRUE, write

from docs.tools.reference import markdown
from docs.tools.reference.__main__ import FOLDER, PAGES
from docs.tools.reference.docstrings import constant_docstring, docstring_of
from docs.tools.reference.fields import fields_of, has_fields
from docs.tools.reference.public_names import described_arguments, public_methods, public_modules
from socmc import Study, sweep
from socmc.cell import Pack
from socmc.cli.config.groups import estimator_node, factor_node
from socmc.cli.config.known import base_config
from socmc.cli.tasks import TASKS
from socmc.estimators import ESTIMATORS, Logged
from socmc.logs import LogSource
from socmc.profiles import Dst, Duty
from socmc.results import RunFolder
from socmc.results.column_meanings import TABLES, meaning_of
from socmc.scenarios import Fault


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_up_to_date(name):
    is_up_to_date = (FOLDER / name).read_text(encoding="utf-8") == PAGES[name]()
    assert is_up_to_date, "Run `make reference`. A name in api.md must keep working, so check what changes there."


def descriptions(name, subject):
    """Pairs of a dotted name and its text, for a public function or class and all its parts."""
    docstring = docstring_of(subject)
    yield name, "" if docstring.text.startswith(f"{name}(") else docstring.text  # Python makes up such a docstring.
    if inspect.isclass(subject) and has_fields(subject):
        yield from ((f"{name}.{field.name}", field.text) for field in fields_of(subject).values())
    else:
        arguments = described_arguments(subject)
        assert docstring.arguments.keys() <= arguments.keys(), f"{name} describes an argument that it does not have"
        yield from ((f"{name}({argument})", text) for argument, text in arguments.items())
    for method_name, method in public_methods(subject).items() if inspect.isclass(subject) else ():
        yield from descriptions(f"{name}.{method_name}", method)


@pytest.mark.parametrize("module", public_modules(), ids=lambda module: module.__name__)
def test_every_public_name_argument_and_field_has_a_description(module):
    texts = []
    for name in module.__all__:
        subject = getattr(module, name)
        texts += descriptions(name, subject) if callable(subject) else [(name, constant_docstring(module, name))]
    assert [name for name, text in texts if not text] == []


def test_every_config_key_is_on_its_page_with_a_meaning():
    page = PAGES["keys.md"]()
    assert re.findall(r"^\|.*\|  \|$", page, re.M) == []
    _, *parts = re.split(r"^#+ (.*)$", page, flags=re.M)
    first_cells = {heading: re.findall(r"^\| (.*?) \|", text, re.M) for heading, text in zip(parts[::2], parts[1::2])}
    under = {heading: set(re.findall(r"`(.*?)`", " ".join(cells))) for heading, cells in first_cells.items()}

    for key, node in base_config().items():
        if isinstance(node, dict) and node:
            assert {f"{key}.{name}" for name in node} == under[key]
        else:
            assert key in under["Top-level keys"] | under["fault"]
    for method in ESTIMATORS:
        assert estimator_node(method).keys() - {"method", "paper"} <= under[f"method: {method}"]
    assert {f"uncertainty.<factor>.{key}" for key in factor_node("soh")} == under["uncertainty"]
    for file in (resources.files("socmc.conf") / "profile").iterdir():
        load = yaml.safe_load(file.read_text(encoding="utf-8"))
        assert load.keys() - {"name"} <= under[f"profile: {load['name']}"]
    for file in (resources.files("socmc.conf") / "cell").iterdir():
        assert {f"cell.{key}" for key in yaml.safe_load(file.read_text(encoding="utf-8"))} <= under["cell"]
    assert set(re.findall(r"`(\w+)`", re.search(r"^\| `task` \|.*", page, re.M)[0])) == {"task", *TASKS}


def test_a_table_keeps_bars_and_angle_brackets():
    rows = markdown.table(("A", "B"), [("`|e|` or |e|", "`<a>` or <a>")]).splitlines()
    assert rows[2] == "| <code>&#124;e&#124;</code> or &#124;e&#124; | `<a>` or &lt;a> |"


def plain(folder):
    return Study(cell="panasonic_18650pf", profile=Dst(duration_s=200), estimators=["ekf"], uncertainty=["r0_scale"])


def with_steps_and_a_fault(folder):
    steps = Duty(steps=["Discharge at 1C for 1 minute", "Sleep for 1 hour", "Charge at 0.5C for 2 minutes"])
    fault = Fault("reboot", time_s=30, duration_s=5)
    return Study(cell=TRUE, profile=steps, estimators=["ekf"], fault=fault, initial_soc=0.7, deadline_s=10)


def of_a_pack(folder):
    pack = Pack(series=2, method="each", balancing_a=0.05)
    return Study(
        cell=TRUE, profile=Dst(duration_s=200), estimators=["joint_ekf"], pack=pack, uncertainty=["soc_spread"]
    )


def of_a_field_log(folder):
    current = np.r_[np.zeros(600), np.full(300, 2.0), np.zeros(600)]
    soc = 100 - np.cumsum(current).repeat(2) / 72
    log = LogSource(path=write(folder / "log.csv", TRUE, current, **{"SOC (%)": soc}), soc_column="SOC (%)")
    return Study(cell=TRUE, log=log, estimators={"bms": Logged()}, reference="anchored")


@pytest.mark.parametrize("study_in", [plain, with_steps_and_a_fault, of_a_pack, of_a_field_log])
def test_every_column_of_a_run_has_a_meaning(study_in, tmp_path, monkeypatch):
    monkeypatch.setattr("socmc.sweeps.finish.write_report", lambda folder: None)  # It would take most of the time.
    run = RunFolder(tmp_path / "run")
    sweep(study_in(tmp_path), run, only=0)
    tables = {name: run.read_table(name) for name in TABLES if name == "results" or run.has_table(name)}
    tables["samples"] = pd.read_csv(run.path / "samples.csv")
    assert tables.keys() == TABLES.keys() - (set() if study_in is of_a_field_log else {"reference"})
    assert [(name, column) for name, table in tables.items() for column in table if not meaning_of(name, column)] == []


def test_a_column_takes_the_meaning_of_the_name_that_fits_it_best():
    assert "cell N" in meaning_of("traces", "estimated_cell_2_capacity_ah")
    assert "lowest" in meaning_of("traces", "estimated_least_soc")
    assert meaning_of("results", "no_such_column") is None
