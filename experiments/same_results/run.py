"""Whether this checkout gives the results that an earlier commit gave, bit for bit:

python -m experiments.same_results.run COMMIT FOLDER [NAME ...]

It runs every preset at a small size, a fit, tunings, the analyses and the exports; or only the commands that are
named. FOLDER keeps the earlier commit's outputs for the next comparison. It needs git and gcc.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq

from experiments.commits import installed, python
from experiments.same_results.commands import COMMANDS, write_inputs

_OF_THE_OCCASION = ("date", "timings", "versions", "devices")
"""The entries of run.json that differ between any two runs."""


def run(package, folder, name):
    """Run one command into `folder / name`, and store its exit code there."""
    shutil.rmtree(folder / name, ignore_errors=True)
    words = ["-m", "socmc", *shlex.split(COMMANDS[name]), f"out={name}"]
    process = python(package, *words, cache=folder.parent / "cache", cwd=folder)
    process.communicate()
    (folder / name).mkdir(exist_ok=True)
    (folder / name / "exit_code").write_text(str(process.returncode))


def lost_or_changed(before, now, key=""):
    """The keys of a JSON value that no longer have their value. New keys are no change."""
    if isinstance(before, dict) and isinstance(now, dict) and not key.startswith(".identity"):
        for name in before.keys() - set(_OF_THE_OCCASION):
            yield from lost_or_changed(before[name], now.get(name), f"{key}.{name}")
    elif key.endswith(".runs") and len(before) == len(now):
        for place, (old, new) in enumerate(zip(before, now)):
            yield from lost_or_changed(old, new, f"{key}.{place}")
    elif json.dumps(before, sort_keys=True) != json.dumps(now, sort_keys=True):
        yield key


def machine_code(source):
    """C files may differ in their comments, and in the names of their local variables."""
    command = ["gcc", "-O2", "-S", "-o", "-", source.name]
    return subprocess.check_output(command, cwd=source.parent)


def table_bytes(path):
    table = pq.read_table(path)
    numbers = {name: table[name].to_numpy() for name in table.column_names}
    return table.schema, [
        values.tolist() if values.dtype == object else values.tobytes() for values in numbers.values()
    ]


def differences(before, now):
    """The files of one command that are not the same."""
    for old in sorted(path for path in before.rglob("*") if path.is_file() and path.suffix != ".html"):
        name = old.relative_to(before)
        new = now / name
        if not new.exists():
            yield f"{name} is missing"
        elif old.suffix == ".json":
            yield from (f"{name}: {key}" for key in lost_or_changed(*(json.loads(p.read_text()) for p in (old, new))))
        elif old.read_bytes() != new.read_bytes():
            contents = {".parquet": table_bytes, ".c": machine_code}.get(old.suffix)
            if not contents or contents(old) != contents(new):
                yield str(name)


def main(commit, folder, *names):
    root = Path(folder).absolute()
    before, now = root / "before", root / "now"
    if not before.exists():
        before.mkdir(parents=True)
        write_inputs(before)
        installed(root / "package_before", commit)
    now.mkdir(exist_ok=True)
    write_inputs(now)
    shutil.rmtree(root / "package_now", ignore_errors=True)
    installed(root / "package_now", None)
    changed = 0
    for name in names or COMMANDS:
        if not (before / name / "exit_code").exists():
            run(root / "package_before", before, name)
        run(root / "package_now", now, name)
        found = list(differences(before / name, now / name))
        changed += bool(found)
        exit_code = (now / name / "exit_code").read_text()
        print(f"{name} (exit code {exit_code}): {', '.join(found) or 'the same'}", flush=True)
    sys.exit(f"{changed} of the commands differ." if changed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
