"""Commands work as they are printed in bash, zsh and PowerShell, with any path."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from known_log import frame
from omegaconf import OmegaConf
from runs_of import QUICK, info
from synthetic_logs import TRUE, drive, slow_test, write

from socmc import load_runs
from socmc.cell import builtin_cell, save_cell
from socmc.cli.config.words import as_typed, parsed, prepared
from socmc.support.shell import setting

ROOT = Path(__file__).parents[2]
SHELLS = {"bash": ["bash"], "zsh": ["zsh", "-f"], "pwsh": ["pwsh", "-NoProfile", "-NonInteractive", "-File"]}
AS_THEY_ARE_TYPED = [
    r"\\server\share\a.csv",
    r"C:\Users\Müller\R&D\a.csv",
    r"C:\data\(old)\a b.csv",
    r"..\[1]\ a.csv",
    "D:\\runs\\",
    "O'Brien's 25 °C #2.csv",
    "cell (2), new.csv",
    "data[1].csv",
    "a=b;c.csv",
    "電池.csv",
    "M\udcfcller.csv",
    "2026_12_18",
    "1.10",
]
HARDER = ["a,b", "[a]", "null", "${x}", "$HOME!", " a ", "int(1)", "~a", "a\\b", 'say "a"', "a’b", "-x", "@a", "`a`"]


def read(word):
    (override,) = prepared([word])
    value = parsed(override).value()
    return OmegaConf.to_container(OmegaConf.create({"value": _plain(value)}), resolve=True)["value"]


def _plain(value):
    if isinstance(value, list):
        return list(map(_plain, value))
    return (
        {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else getattr(value, "text", value)
    )


@pytest.mark.parametrize("path", AS_THEY_ARE_TYPED)
def test_a_path_is_read_as_it_is_typed(path):
    assert read(f"log.path={path}") == path
    if not set(path) & set("[],") and not path[0].isdigit():
        assert read(f"identify.logs=[{path},{{path:{path},initial_soc:0.5}}]") == [
            path,
            {"path": path, "initial_soc": 0.5},
        ]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        (r"log.path=a\ b\(1\).csv", "a b(1).csv"),
        (r"log.path=\\\\server\\a.csv", r"\\server\a.csv"),
        ("log.path='a, b.csv'", "a, b.csv"),
        (r"log.path='C:\a b'", r"C:\a b"),
        ("log.path=null", None),
        (
            r"estimators.c={sources:[C:\R&D\a.c],flags:[-std=c99,-IC:\(x)]}",
            {"sources": [r"C:\R&D\a.c"], "flags": ["-std=c99", r"-IC:\(x)"]},
        ),
    ],
)
def test_hydras_own_quotes_and_escapes_keep_their_meaning(word, value):
    assert read(word) == value


def test_a_multirun_takes_a_list_of_such_paths():
    (word, _) = prepared([r"log.path=C:\Müller\a.csv,b (2).csv", "-m"])
    assert [each.text for each in parsed(word).value().list] == [r"C:\Müller\a.csv", "b (2).csv"]


def words_in(shell, lines, tmp_path):
    """The arguments that this shell makes of each line."""
    if not shutil.which(SHELLS[shell][0]):
        pytest.skip(f"needs {shell}")
    script = tmp_path / "script.ps1"
    (tmp_path / "echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    (tmp_path / "estimators=e").touch()  # A shell must not take a list for a pattern that this matches.
    script.write_text("\n".join(f"{sys.executable} -S echo.py {line}" for line in lines), encoding="utf-8")
    environment = os.environ | {"POWERSHELL_TELEMETRY_OPTOUT": "1", "POWERSHELL_UPDATECHECK": "Off"}
    done = subprocess.run([*SHELLS[shell], script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert not done.stderr
    return list(map(json.loads, done.stdout.splitlines()))


@pytest.mark.parametrize("shell", SHELLS)
def test_a_printed_path_comes_back_through_each_shell(shell, tmp_path):
    paths = [path for path in (*AS_THEY_ARE_TYPED, *HARDER) if path.isprintable()]
    if shell == "pwsh":  # Text with a backslash, a $ or both kinds of quote has another form for Windows.
        paths = [path for path in paths if setting("out", path).count("'\"'\"'") == 0]
    (words,) = words_in(shell, [" ".join(setting("out", path) for path in paths)], tmp_path)
    assert list(map(read, words)) == paths


def test_the_form_for_windows_comes_back_through_powershell(tmp_path, monkeypatch):
    paths = [path for path in (*AS_THEY_ARE_TYPED, *HARDER) if path.isprintable()]
    with monkeypatch.context() as patch:
        patch.setattr(os, "name", "nt")
        line = " ".join(setting("out", path) for path in paths)
    assert list(map(read, words_in("pwsh", [line], tmp_path)[0])) == paths


def commands_shown():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    blocks = [block for page in pages for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S)]
    help_lines = re.findall(r"^python -m socmc [^\[].*", (ROOT / "socmc/cli/help.txt").read_text("utf-8"), re.M)
    return [*"".join(blocks).splitlines(), *help_lines]


@pytest.mark.parametrize("shell", SHELLS)
def test_the_manuals_commands_mean_the_same_in_each_shell(shell, tmp_path):
    lines = commands_shown()
    assert len(lines) > 50
    assert words_in(shell, lines, tmp_path) == [shlex.split(line) for line in lines]


def test_the_manuals_commands_avoid_what_an_interactive_zsh_or_windows_powershell_5_would_misread():
    assert [line for line in commands_shown() if re.search(r""" #|&&|'[^']*"[^']*'|\\$""", line)] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sh 1", "R&D, O'Brien (ü)"])
def test_the_commands_that_a_run_prints_work(socmc, capsys, name):
    save_cell(builtin_cell("samsung_22f"), f"{name}.yaml")
    words = shlex.join([f"cell_file={name}.yaml", f"out={name}", "shard.count=2"])
    assert not socmc(f"{QUICK} {words}")
    assert not socmc(capsys.readouterr().out.rpartition("python -m socmc ")[2])
    assert not socmc(
        info(name)["study"]["rerun"].removeprefix("python -m socmc").replace("{scenario}", "3") + " out=one"
    )
    assert as_typed("estimators=[coulomb]") == "'estimators=[coulomb]'" in info(name)["command"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_files_and_folders_with_latin_1_names_work(tmp_path):
    name = os.fsdecode(b"M\xfcller")
    frame().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "log.csv").rename(tmp_path / f"{name}.csv")
    save_cell(builtin_cell("samsung_22f"), tmp_path / "cell.yaml")
    text = re.sub("^name.*\n", "", (tmp_path / "cell.yaml").read_text(), flags=re.M)
    (tmp_path / f"{name}.yaml").write_text(text)
    Path(slow_test(tmp_path)).rename(tmp_path / f"{name}_slow.csv")
    write(tmp_path / f"{name}_drive.csv", TRUE, drive(steps=2000))
    study = f"log.path={name}.csv cell_file={name}.yaml scenarios.n=8 estimators=[luenberger]"
    for words in (
        f"-m task=replay {study} seed=0,1 require.diverged=0 out={name}",
        f"task=compare compare.runs={name} out=compared",
        f"task=reproduce reproduce.run={name}/0 out=again",
        f"task=convert log.path={name}.csv out={name}2",
        f"task=identify identify.ocv={name}_slow.csv identify.logs=[{name}_drive.csv] identify.rc_pairs=0 out={name}5",
        f"task=export cell_file={name}.yaml estimators=[coulomb] out={name}3",
        f"task=tune {study} tune.steps=0 tune.swarm_rounds=1 tune.batch=16 tune.test_scenarios=8 out={name}4 "
        "tune.check_elsewhere=false",
    ):
        done = subprocess.run([sys.executable, "-m", "socmc", *words.split()], cwd=tmp_path, capture_output=True)
        assert not done.returncode, done.stderr.decode(errors="replace")
    assert set(load_runs(tmp_path / name)["log.path"]) == {"Müller.csv"}
