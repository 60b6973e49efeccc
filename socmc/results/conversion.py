"""Saving a log in Battery Data Format, as a run of its own."""

from collections.abc import Mapping

from socmc.array_types import Json
from socmc.logs import Log, LogSource, read_log
from socmc.results.folder import RunFolder
from socmc.results.kept_inputs import KeptInputs
from socmc.study.stored_form import stored_form
from socmc.support.provenance import file_hashes, versions

CONVERTED = "log.bdf.parquet"


def convert(source: LogSource, out: RunFolder, record: Mapping[str, Json]) -> Log:
    log, inputs = read_log(source), file_hashes(source.files)
    settings = {key: str(getattr(source, key)) for key in stored_form(source) if key not in ("kind", "path")}
    identity = {"task": "convert", "log": {**settings, "sha256": " ".join(inputs.values())}}
    info = {**record, "inputs": inputs, "understood": log.summary(), "outputs": [CONVERTED], **versions()}
    kept = KeptInputs(inputs)
    with out.in_use():
        out.reserve(identity, inputs)
        with out.replacing_run():
            out.claim(identity, info | kept.record())
            kept.store(out)
            out.write_table(CONVERTED.removesuffix(".parquet"), log.to_bdf())
    return log
