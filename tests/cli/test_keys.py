"""Nothing that the user asks for is silently without effect."""

import re
from pathlib import Path

import caveats
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive, write

from socmc.cell import save_cell
from socmc.cli import launch
from socmc.cli.config.known import base_config
from socmc.cli.tasks import TASKS
from socmc.scenarios import Uniform
from socmc.support.caveat import Code

HEADER = "# @package _global_\n"
MINE = "--config-dir conf +experiment=mine"


def experiment(text, name="mine", encoding="utf-8"):
    Path("conf/experiment").mkdir(parents=True, exist_ok=True)
    Path(f"conf/experiment/{name}.yaml").write_text(text, encoding=encoding)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    save_cell(TRUE, folder / "true.yaml")
    log = write(folder / "log.csv", TRUE, abs(drive(steps=1000)), **{"Temperature (C)": 24.0})
    return {"cell": f"cell_file={folder / 'true.yaml'}", "log": f"log.path={log}"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}bands: 0.01", "bands: unknown key. Did you mean 'band'"),
        (f"{HEADER}n: 5\nworst_case: {{round: 3}}", "(?s)'worst_case.rounds'.*'scenarios.n'"),
        (f"{HEADER}require: {{pass_rat: 0.99}}", "Did you mean 'pass_rate'"),
        (f"{HEADER}estimators: {{ekf: {{rr: null}}}}", "estimators.ekf.rr: unknown key"),
        (f"{HEADER}vars: {{a: 0.01, b: 1}}\nband: ${{vars.a}}", "^socmc: vars.b: unknown key"),
        (f"{HEADER}a: 0.01\nb: ${{a}}", "^socmc: b: unknown"),
        (f"{HEADER}uncertainty: {{soh: {{low: 0.7}}}}", "uncertainty.soh has settings .* but is not selected"),
        (f"{HEADER}estimators: {{ukf: {{r: 1}}}}", "estimators.ukf has settings .* but is not selected"),
        (f"{HEADER}estimators: [pi]", "override /estimators"),
        (f"{HEADER}cell: samsung_29e", "override /cell"),
        (f"{HEADER}require.pass_rate: 0.99", r"Nest them, as in require: {pass_rate"),
        (f"{HEADER}require:\n  pass_rate:\n", "require.pass_rate is blank"),
        ("band: 0.01", "mine.yaml lacks the header.*# @package _global_"),
        ("", "mine.yaml lacks the header"),
        (f"# A comment\n{HEADER}band: 0.01", "very first line"),
        ("defaults:\n  - override /estimators: [pi]", "mine.yaml lacks the header"),
    ],
)
def test_an_experiment_that_would_not_run_as_written_is_refused(socmc, text, message):
    experiment(text)
    assert re.search(message, socmc(MINE))
    assert [path.name for path in Path().iterdir()] == ["conf"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_experiment_with_a_byte_order_mark_applies(socmc, studies, encoding):
    experiment(f"{HEADER}band: 0.0123", encoding=encoding)
    assert not socmc(MINE)
    assert studies[-1].band == 0.0123


def test_a_file_that_hydra_would_pass_over_or_cannot_decode_is_named(socmc, studies, said):
    experiment(f"{HEADER}band: 0.01", "aging")
    assert "aging.yaml is hidden by socmc's own" in socmc("--config-dir conf +experiment=aging")
    experiment(f"{HEADER}title: 25 °C", encoding="cp1252")
    assert "mine.yaml is not UTF-8" in socmc(MINE)
    assert not socmc("--config-dir conf") and "none of its files is chosen" in said()
    Path("conf/config.yaml").write_text("band: 0.01")
    assert not socmc("--config-dir conf") and "config.yaml has no effect" in said()


def test_unknown_keys_that_interpolations_use_are_the_users_variables(socmc, studies, warned):
    text = "vars: {wide: 0.3}\nhalf: ${vars.wide}\nband: ${half}\nprofile: {t: 50, duration_s: '${.t}'}\n"
    experiment(f"{HEADER}{text}deadline_s: ${{oc.select:early,7}}\nearly: 20")
    assert not socmc(f"{MINE} +top=1.1 uncertainty.r0_scale.high=${{top}}")
    assert (studies[0].band, studies[0].samples, studies[0].deadline_s) == (0.3, 50, 20)
    assert studies[0].uncertainty["r0_scale"] == Uniform(0.8, 1.1) and not warned
    assert not socmc(f"{MINE} band=0.1 profile.duration_s=9") and studies[1].band == 0.1


def test_an_experiment_may_extend_a_preset_and_leave_out_its_factors(socmc, studies, said):
    experiment(f"{HEADER}defaults:\n  - aging\n  - override /uncertainty: [r0_scale]\ntune: {{steps: 3}}")
    assert not socmc(f"{MINE} estimators=[pi]")
    assert list(studies[0].uncertainty) == ["r0_scale"]
    assert "task=sweep does not use the experiment's tune.steps" in said()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+bnad=0.03", "Did you mean 'band'"),
        ("task=export +profile.crate=2", "Did you mean 'profile.c_rate'"),
        ("'~band'", "band is missing"),
        ("cell=fit/cell.yaml", "cell_file=fit/cell.yaml"),
        ("model.cell=fit/cell.yaml", "model.cell_file=fit/cell.yaml"),
        ("profile=us06.csv", "profile=log log.path=us06.csv"),
        ("+experiment=conf/experiment/mine.yaml", "--config-dir conf +experiment=mine."),
        ("estimators=[ekf, pi, ukf] seed=1", "a space has cut this list"),
        ("{cell} cell.rc.0.r_ohm=1", "cannot change a part of a table"),
        ("task=tune require.pass_rate=0.9", "task=gain_map and task=validate check requirements; task=tune does not"),
        ("require.within_3_sigma=0.9", "upper limit on something that should be high"),
        ("require.p99_rmse=2", "write 0.02 for 2%"),
        ("overwrite=true shard.count=2 out=a", "each shard would delete"),
    ],
)
def test_a_mistake_in_the_command_is_named(socmc, files, words, message):
    assert message in socmc(words.format(**files))
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("tune.steps=3", "tune.steps"),
        ("log.start_s=5", "log.start_s"),
        ("task=tune metric=rmse", "metric"),
        ("task=tune tune.objective=pass_rate tune.metric=mae", "tune.metric"),
        ("task=tune tune.objective=mean tune.level=0.5", "tune.level"),
        ("task=replay {log} {cell} profile.c_rate=2", "profile.c_rate"),
        ("task=replay {log} {cell} temperature_c=-20", "temperature_c"),
        ("profile=log {log} profile.keep_amperes=true profile.c_rate=2", "profile.c_rate"),
        ("{cell} cell=samsung_29e", "cell"),
        ("cell=samsung_pgf uncertainty=[temperature_c] temperature_c=-20", "temperature_c"),
        ("uncertainty=[initial_guess] initial_guess=0", "initial_guess"),
        ("model_temperature_c=0", "model_temperature_c"),
        ("model.hysteresis=false", "model.hysteresis"),
        ("model.frozen_soc=0.1", "model.frozen_soc"),
        ("profile=constant uncertainty=[efficiency_scale]", "uncertainty.efficiency_scale"),
        ("shapes.resistance_growth=9", "shapes.resistance_growth"),
        ("uncertainty=[] seed=3", "seed"),
        ("require.pass_rate=0.99 require.pass_rate=0.5", "require.pass_rate=0.99"),
        ("estimators.luenberger.gain=[0.02,0,0] estimators.luenberger.poles=[-0.1]", "estimators.luenberger.poles"),
    ],
)
def test_a_key_without_effect_draws_one_warning_that_names_it(socmc, studies, said, files, words, key):
    assert not socmc(words.format(**files))
    assert re.findall(r"Warning: (\S+) has no effect", said()) == [key]


def test_keys_that_act_draw_no_warning(socmc, studies, warned):
    words = "estimators.luenberger.poles=[-0.01] estimators.luenberger.rule=poles"
    words += " estimators.ekf.r=0.01 estimators.ekf.q_jump=9"
    assert not socmc(f"{words} uncertainty=[soh] shapes.resistance_growth=3 model.rc_pairs=1 seed=2 engine.chunk=9")
    assert not warned


def test_every_task_says_which_keys_it_reads_and_every_key_is_read():
    read = {key.split(".")[0] for name in TASKS for key in launch.task_class(name).KEYS}
    assert read == base_config().keys() - {"task"}


def test_cell_keys_change_a_cell_file(socmc, studies, files, said, warned):
    assert not socmc(f"{files['cell']} cell.capacity_ah=1.5")
    experiment(f"{HEADER}{files['cell'].replace('=', ': ')}\ncell: {{r0_ohm: 0.5}}")
    assert not socmc(MINE)
    assert [(study.cell.capacity_ah, study.cell.r0_ohm) for study in studies] == [(1.5, 0.03), (2.0, 0.5)]
    assert studies[0].cell.ocv == TRUE.ocv and not warned
    experiment(f"{HEADER}defaults:\n  - override /cell: samsung_29e\n{files['cell'].replace('=', ': ')}")
    assert not socmc(MINE) and "cell has no effect" in said()


@pytest.mark.parametrize("preset", ["full_robustness", "fitted_cell"])
def test_a_replay_of_a_sweeps_config_names_every_factor_that_cannot_apply_and_its_advice_works(
    socmc, studies, files, preset
):
    command = f"+experiment={preset} estimators=[coulomb] task=replay {files['log']}"
    refusal = socmc(command)
    named = {"model_error_v"} if preset == "fitted_cell" else {"initial_soc", "soh", "r0_ramp", "temperature_c"}
    assert named <= set(re.findall(r"uncertainty\.(\w+)", refusal))
    assert not socmc(f"{command} {re.search('To drop .*, set (.*?)( at the end.*)?$', refusal)[1]}")
    assert "current_bias_a" in studies[0].uncertainty and not named & studies[0].uncertainty.keys()


@pytest.mark.parametrize("name", ["2026_12_18", "1.10", "true"])
def test_a_folder_that_looks_like_a_number_keeps_its_name(socmc, files, name):
    experiment(f"{HEADER}out: {name}")
    for words in (f"out={name}", MINE):
        assert not socmc(f"task=convert {files['log']} {words}")
        assert {path.name for path in Path().iterdir()} == {"conf", name}


def test_a_run_with_nothing_random_is_one_scenario_without_an_interval(socmc, studies, said, files):
    replay = f"task=replay {files['log']} {files['cell']}"
    for words in (
        "uncertainty=[]",
        "uncertainty=[r0_scale] uncertainty.r0_scale.dist=grid",
        "uncertainty=[] scenarios.n=9",
    ):
        assert not socmc(f"{replay} {words}")
    assert not socmc(f"{replay} uncertainty=[voltage_noise_v] uncertainty.voltage_noise_v.dist=grid")
    assert [study.total for study in studies] == [1, 5, 9, 10_000]


def test_the_terminal_and_the_folder_say_what_was_run_and_what_had_no_effect(socmc, said, files):
    words = f"task=replay {files['log']} {files['cell']} uncertainty=[] estimators=[coulomb] temperature_c=-20"
    assert not socmc(f"{words} initial_guess=1 out=a")
    text, page = said(), Path("a/report.html").read_text(encoding="utf-8")
    for part in ("cell, 2 Ah", "log.csv, peak", "24 °C, as logged", "default for coulomb", "cannot be judged"):
        assert part in text and part in page
    assert "95%" not in text and "95% interval" not in page
    assert "Replay of a measured log · 20" in page and "Measured and predicted voltage" in page
    assert pd.read_parquet("a/summary.parquet")[["pass_low", "pass_high"]].isna().all(axis=None)
    (caveat,) = caveats.of_folder("a")
    assert (caveat.code, caveat.key) == (Code.NO_EFFECT, "temperature_c")
    assert caveat.text.startswith("temperature_c has no effect") and f"Caveat: {caveat.text}" in text


@pytest.mark.slow
def test_the_default_cell_is_not_exported_unawares(socmc, said, warned, monkeypatch):
    export = "task=export estimators=[coulomb]"
    assert not socmc(f"{export} cell=samsung_pgf_20c out=a") and not warned
    assert not socmc(f"{export} out=b") and "No cell was chosen" in said()
    assert [warning.caveat.code for warning in warned] == [Code.DEFAULT_CELL]
    Path("gains.yaml").write_text("tuned_for: {cell: mine}\nestimators: {coulomb: {}}")
    assert "tuned for cell 'mine'" in socmc(f"{export} gains_file=gains.yaml out=c")
    save_cell(TRUE, "a/cell.yaml")
    assert "add cell_file=a/cell.yaml" in socmc(f"{export} out=c")
    Path("a/cell.yaml").unlink()
    monkeypatch.setattr("socmc.cli.tasks.export._is_interactive", lambda: True)
    monkeypatch.setattr("builtins.input", lambda: "")
    assert "nothing was exported" in socmc(f"{export} out=c") and not Path("c").exists()


def test_overwrite_replaces_a_run_and_spares_the_users_files_and_its_own_inputs(socmc, files):
    export = "task=export cell=samsung_22f out=a"
    assert not socmc(f"{export} estimators=[coulomb]")
    Path("a/notes.parquet").write_text("mine")
    assert "overwrite=true" in socmc(f"{export} estimators=[luenberger]")
    assert socmc(f"{export} estimators=[luenberger] dt_s=0 overwrite=true") and Path("a/coulomb.c").exists()
    assert not socmc(f"task=convert {files['log']} out=a overwrite=true")
    assert {path.name for path in Path("a").iterdir()} == {
        "run.json",
        "log.bdf.parquet",
        "kept_inputs",
        "notes.parquet",
    }
    assert "which this run reads" in socmc(
        "task=replay cell=samsung_22f log.path=a/log.bdf.parquet out=a overwrite=true"
    )
    Path("a/run.json").unlink()
    assert "not a socmc run" in socmc(f"{export} overwrite=true")


def test_the_version_is_socmcs(socmc, said):
    assert not socmc("--version") and re.fullmatch(r"socmc \d+\.\d+\S*", said())
