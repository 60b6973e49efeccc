"""Caveats by their codes. A test that looks for words would pass for ever once those words had changed."""

import json
from pathlib import Path

from socmc.support.caveat import caveats_in
from socmc.verdict.description import Description


def of_study(study, **options):
    return caveats_in(Description(study).stored(**options))


def of_folder(path):
    return caveats_in(json.loads(Path(path, "run.json").read_text(encoding="utf-8")))


def codes(caveats):
    return [caveat.code for caveat in caveats]


def keys(caveats, code):
    """The config keys of the caveats that have this code."""
    return [caveat.key for caveat in caveats if caveat.code == code]
