"""Which folder a job writes in."""

import hashlib
import re
from datetime import datetime
from pathlib import Path

from hydra.conf import HydraConf
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import OmegaConf

from socmc.cli.config.build import Config
from socmc.cli.config.words import key_of
from socmc.errors import InputError


def job_folder(config: Config, hydra_config: HydraConf, name: str) -> Path:
    """`out`, or a new folder. Each job of a multirun has its own inside it, but the shards of a sweep share one."""
    out, sharded = (
        None if config["out"] is None else Path(str(config["out"])).expanduser(),
        config["shard"].get("count") != 1,
    )
    if hydra_config.mode == RunMode.MULTIRUN:
        swept = _swept_keys(hydra_config)
        if "out" in swept and out:
            return out
        if not sharded:
            return (out or Path(hydra_config.sweep.dir)) / str(hydra_config.job.num)
        words = ",".join(word for word in hydra_config.overrides.task if key_of(word) in swept - {"shard.index"})
        safe = re.sub(r"[^\w.,=-]", "_", words)[:100]
        return (out or Path(hydra_config.sweep.dir, "shards")) / (
            safe if safe == words else f"{safe}-{hashlib.sha256(words.encode()).hexdigest()[:8]}"
        )
    if sharded and not out:
        raise InputError("out: all shards must write in one folder; give it with out=PATH.")
    return out or _new_folder(name)


def _swept_keys(hydra_config: HydraConf) -> set[str]:
    """From the record that Hydra leaves of the whole multirun, since a job knows only its own values."""
    record = Path(hydra_config.sweep.dir, "multirun.yaml")
    words = list(OmegaConf.load(record).hydra.overrides.task) if record.exists() else []
    words += [f"{key}={values}" for key, values in (hydra_config.sweeper.get("params") or {}).items()]
    return {
        parsed.key_or_group for parsed in OverridesParser.create().parse_overrides(words) if parsed.is_sweep_override()
    }


def _new_folder(name: str) -> Path:
    stem = Path("outputs", name, datetime.now().strftime("%Y-%m-%d_%H-%M-%S"))
    folder, copy = stem, 1
    while folder.exists():
        copy += 1
        folder = stem.with_name(f"{stem.name}_{copy}")
    return folder
