"""The work of a tuning that is not yet whole. It lies in a hidden folder in `out`, which shards share."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from socmc.array_types import JsonObject
from socmc.results import RunFolder, Shard, parquet
from socmc.results.identity import IDENTITY_VERSION, differences_from
from socmc.results.json_text import to_json
from socmc.support.atomic import replacing
from socmc.support.provenance import source_hash
from socmc.tune.journal import Journal
from socmc.tune.one_estimator import TunedEstimator

_FOLDER = ".socmc-tuning"
_IDENTITY = "identity.json"


def has_unfinished_tuning(out: RunFolder) -> bool:
    return (out.location / _FOLDER / _IDENTITY).exists()


class Unfinished:
    """Keeps the estimators with these labels that have been tuned. Without a folder, it keeps them in memory only."""

    def __init__(self, out: RunFolder | None, identity: JsonObject, labels: Sequence[str], shard: Shard) -> None:
        self._labels = list(labels)
        self._tuned: dict[str, TunedEstimator] = {}
        self._folder = out.location / _FOLDER if out else None
        if out and self._folder:
            with out.updating():
                _begin(self._folder, out, {**identity, "socmc": source_hash()}, shard)

    def _file(self, label: str, ending: str) -> Path:
        """A label is the user's text, so the files are numbered."""
        assert self._folder
        return self._folder / f"{self._labels.index(label)}.{ending}"

    def journal(self, label: str) -> Journal:
        return Journal(self._file(label, "jsonl") if self._folder else None)

    def store(self, label: str, tuned: TunedEstimator) -> None:
        self._tuned[label] = tuned
        if not self._folder:
            return
        for name, table in tuned.tables.items():
            with replacing(self._file(label, f"{name}.parquet")) as temporary:
                parquet.write(pa.Table.from_pandas(table, preserve_index=False), temporary)
        kept = None if tuned.kept is None else tuned.kept.tolist()
        entry = {"kept": kept, "front": [theta.tolist() for theta in tuned.front], "tables": list(tuned.tables)}
        with replacing(self._file(label, "json")) as temporary:
            temporary.write_text(json.dumps(entry), encoding="utf-8")

    def tuned(self, label: str) -> TunedEstimator | None:
        """None if it is still to be tuned. So is one whose files are damaged."""
        if label not in self._tuned and self._folder:
            with suppress(OSError, ValueError, KeyError, pa.ArrowException):
                entry = json.loads(self._file(label, "json").read_bytes())
                tables = {name: parquet.read(self._file(label, f"{name}.parquet")) for name in entry["tables"]}
                self._tuned[label] = TunedEstimator(
                    kept=None if entry["kept"] is None else np.array(entry["kept"]),
                    front=list(map(np.array, entry["front"])),
                    tables={name: table.to_pandas() for name, table in tables.items()},
                )
        return self._tuned.get(label)

    def discard(self) -> None:
        if self._folder:
            _discard(self._folder)


def _begin(folder: Path, out: RunFolder, identity: JsonObject, shard: Shard) -> None:
    """The work of another tuning gives way to a run that is not split. For a shard it may be that of its fellows."""
    try:
        stored = {"identity": json.loads((folder / _IDENTITY).read_bytes()), "identity_version": IDENTITY_VERSION}
    except (FileNotFoundError, ValueError):
        stored = {}
    differences = differences_from(stored, identity)
    if stored and not differences:
        return
    if stored and shard.count > 1 and not out.overwrite:
        raise out.different_run(differences)
    _discard(folder)
    folder.mkdir()
    with replacing(folder / _IDENTITY) as temporary:
        temporary.write_text(to_json(identity), encoding="utf-8")


def _discard(folder: Path) -> None:
    """The identity goes first, so that what a kill leaves is never taken for whole."""
    if folder.exists():
        (folder / _IDENTITY).unlink(missing_ok=True)
        shutil.rmtree(folder)
