"""What the studies share: a preset as a Study, and Markdown tables."""

import hydra
from omegaconf import OmegaConf

from socmc.cli.config import groups
from socmc.cli.config.build import SituationKeys, build_study
from socmc.cli.config.own_files import GivenKeys
from socmc.cli.config.precedence import reconcile


def preset(name, *overrides):
    """The study that `python -m socmc +experiment=NAME overrides` would run, or for None the same without a preset."""
    chosen = [f"+experiment={name}"] if name else []
    groups.register()
    with hydra.initialize_config_module("socmc.conf", version_base="1.3"):
        config = OmegaConf.to_container(hydra.compose("config", [*chosen, *overrides]), resolve=True)
    reconcile(config, GivenKeys([word.partition("=")[0] for word in overrides], []), replay=False)
    return build_study(config, SituationKeys(None, config["initial_soc"]))


def table(headings, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (headings, ["---"] * len(headings), *rows))
