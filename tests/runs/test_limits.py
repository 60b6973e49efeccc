"""Every input has a stated limit, with a quick refusal beyond it."""

from pathlib import Path

import pytest
from runs_of import ESTIMATOR, save

from socmc import InputError
from socmc.cli.config import limits
from socmc.support import yaml_limits
from socmc.support.yaml_files import read_yaml

ANCHORS = "a0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(f"a{j + 1}: &a{j + 1} [{f'*a{j},' * 9}]\n" for j in range(9))
MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{j + 1}: &a{j + 1} {{<<: [{f'*a{j},' * 9}]}}\n" for j in range(9))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{j + 1}: &a{j + 1} [*a{j}]\n" for j in range(500))
FILES = {
    "anchors": (ANCHORS, "aliases written out"),
    "merges": (MERGES, "aliases written out"),
    "brackets": ("a: " + "[" * 2000 + "]" * 2000, "nested over 50"),
    "indents": ("".join(" " * j + "a:\n" for j in range(2000)), "nested over 50"),
    "a chain of aliases": (CHAIN, "nested over 50"),
    "an alias in itself": ("a: &a [*a]", "inside its own anchor"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("words", ["cell_file={}", "gains_file={}", "--config-dir conf +experiment=mine"])
def test_a_yaml_file_beyond_a_limit_is_refused_by_name_and_line(socmc, kind, words):
    text, message = FILES[kind]
    save("conf/experiment/mine.yaml", f"# @package _global_\n{text}")
    complaint = socmc(words.format("conf/experiment/mine.yaml"))
    assert message in complaint and "mine.yaml, line" in complaint


def test_a_file_at_the_limits_is_read(tmp_path):
    save(tmp_path / "deep.yaml", "[" * 50 + "]" * 50)
    save(tmp_path / "aliases.yaml", "a: &a [1, 2]\nb: [*a, *a]")
    assert read_yaml(tmp_path / "deep.yaml") and read_yaml(tmp_path / "aliases.yaml")["b"] == [[1, 2], [1, 2]]
    yaml_limits.check_extent("", "a: &a [1, 2]\nb: [*a, *a]", most_values=13)
    with pytest.raises(InputError, match="over 12 values"):
        yaml_limits.check_extent("", "a: &a [1, 2]\nb: [*a, *a]", most_values=12)


@pytest.mark.skipif(not Path("/dev/zero").exists(), reason="needs a file without an end")
@pytest.mark.parametrize(
    "words", ["cell_file={}", "task=convert log.path={}", "profile=drive profile.path={}", "task=replay log.path={}"]
)
def test_a_file_without_an_end_is_refused(socmc, words):
    assert "/dev/zero" in socmc(words.format("/dev/zero"))


@pytest.mark.parametrize("form", ["'{}'", "[{}]"])
def test_interpolations_that_multiply_are_refused(socmc, form):
    lines = [f"a{j + 1}: " + form.format(",".join([f'"${{a{j}}}"'] * 9)) for j in range(9)]
    save("conf/experiment/mine.yaml", "\n".join(["# @package _global_", "a0: 1", *lines, "title: ${a9}"]))
    assert "interpolations, which is the limit" in socmc("--config-dir conf +experiment=mine")


@pytest.mark.parametrize(
    "words",
    [
        "-m seed=range(100000000)",
        "seed=range(100000000)",
        "-m seed=range(1000) scenarios.n=range(1,1000)",
        "-m band=range(0,1,1e-12)",
        "-m seed=shuffle(range(100000000))",
        "-m seed=int(range(100000000))",
        "-m seed=range(5000) band=0.1,0.2,0.3",
        "--config-dir conf +experiment=many",
    ],
)
def test_too_many_jobs_are_refused(socmc, words):
    sweeper = "hydra: {mode: MULTIRUN, sweeper: {params: {seed: range(100000000)}}}"
    save("conf/experiment/many.yaml", f"# @package _global_\n{sweeper}")
    assert f"over {limits.MOST_JOBS:,} jobs" in socmc(words)


@pytest.mark.parametrize("word", ["title=" + "[" * 2000 + "]" * 2000, "title=" + "${" * 500 + "seed" + "}" * 500])
def test_a_word_that_is_nested_too_deeply_is_refused(socmc, word):
    assert "nested over 50" in socmc(f"'{word}'")


@pytest.mark.slow
def test_a_setting_that_an_estimators_file_omits_can_be_typed_and_a_wrong_one_is_named(socmc, studies):
    save("mine.py", ESTIMATOR.format(head="", body="offset = 0"))
    save("conf/estimators/mine.yaml", "mine: {_target_: mine.Mine}")
    save("conf/estimators/calm.yaml", "calm: {method: ekf}")
    command = "--config-dir conf estimators=[mine,calm]"
    assert not socmc(f"-m {command} estimators.mine.k1=1e-3,2e-3 estimators.calm.r=1")
    assert [(each.estimators["mine"].k1, each.estimators["calm"].r) for each in studies] == [(1e-3, 1), (2e-3, 1)]
    assert "'k1'" in socmc(f"{command} estimators.mine.k11=1")
    assert "'ukf' is not selected" in socmc(f"{command} estimators.ukf.r=1")


def test_config_files_that_include_each_other_are_refused(socmc):
    for name, other in ("ab", "ba"):
        save(f"conf/experiment/{name}.yaml", f"# @package _global_\ndefaults: [{other}]")
    assert "include each other" in socmc("--config-dir conf +experiment=a")
