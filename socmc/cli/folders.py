"""Which folder a job writes in."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from hydra.conf import HydraConf

from socmc.array_types import Json
from socmc.cli.config.words import key_of, parsed
from socmc.errors import InputError

_LONGEST_NAME = 100


def swept_words(typed: list[str], hydra_config: HydraConf) -> list[str]:
    """The words of the whole multirun that give several values. A job's own overrides have only one of each."""
    in_a_file = [f"{key}={values}" for key, values in (hydra_config.sweeper.get("params") or {}).items()]
    words = {key_of(word): word for word in (*in_a_file, *typed) if "=" in word and not word.startswith("-")}
    return [word for word in words.values() if (override := parsed(word)) and override.is_sweep_override()]


def multirun_folder(out: Json, is_sharded: bool, hydra_config: HydraConf, swept: list[str]) -> Path:
    """Each job has its own inside `out`, but the shards of a sweep share one."""
    given, keys = _as_path(out), set(map(key_of, swept))
    if "out" in keys and given:
        return given
    if not is_sharded:
        return (given or Path(hydra_config.sweep.dir)) / str(hydra_config.job.num)
    words = ",".join(word for word in hydra_config.overrides.task if key_of(word) in keys - {"shard.index"})
    name = re.sub(r"[^\w.,=-]", "_", words)[:_LONGEST_NAME]
    if name != words:
        name += f"-{hashlib.sha256(words.encode(errors='replace')).hexdigest()[:8]}"
    return (given or Path(hydra_config.sweep.dir, "shards")) / name


@contextmanager
def single_folder(out: Json, is_sharded: bool, name: str) -> Iterator[Path]:
    """`out`, or a new folder. That is made at once, so that a command which starts in the same second gets another."""
    if given := _as_path(out):
        yield given
        return
    if is_sharded:
        raise InputError("out: all shards must write in one folder; give it with out=PATH.")
    stem = Path("outputs", name, datetime.now().strftime("%Y-%m-%d_%H-%M-%S"))
    new_parents = [parent for parent in stem.parents if not parent.exists()]
    names = itertools.chain([stem], (stem.with_name(f"{stem.name}_{copy}") for copy in itertools.count(2)))
    folder = next(filter(_take, names))
    try:
        yield folder
    finally:
        with suppress(OSError):  # Only those that stayed empty are removed.
            for each in (folder, *new_parents):
                each.rmdir()


def _take(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        return not folder.exists()  # If a file is in the way above it, the task will say so.
    except OSError:  # The same if it cannot be written, unless the task writes nothing.
        pass
    return True


def _as_path(out: Json) -> Path | None:
    return None if out is None else Path(str(out)).expanduser()
