"""The command: Hydra composes the config of each job, and its errors become advice."""

import codecs
import io
import os
import sys
import traceback
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from socmc.cli.config import groups
from socmc.cli.config.advice import advise, dotted_keys, omitted_key
from socmc.cli.config.limits import job_count
from socmc.cli.config.words import key_of, parsed, prepared
from socmc.cli.gate import Ending, end_multirun
from socmc.cli.hydra_hooks import hooked
from socmc.cli.launch import launch
from socmc.errors import InputError

_INTERRUPTED = 130


def run() -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, to be reworded here.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that lacks "±" must not end a finished run, and a printed path must keep its bytes.
        is_utf8 = codecs.lookup(sys.stdout.encoding).name == "utf-8"
        sys.stdout.reconfigure(errors="surrogateescape" if is_utf8 else "replace")
    groups.register()
    try:
        sys.argv[1:] = prepared(sys.argv[1:])
        job_count(filter(None, (parsed(word) for word in sys.argv[1:] if "range(" in word)))
        _run_with_omitted_keys()
    except (HydraException, OmegaConfBaseException, YAMLError, InputError) as error:
        if refusal := _input_error_behind(error):
            sys.exit(f"socmc: {refusal}")
        sys.exit(f"socmc: {advise(error, _known_keys(), sys.argv[1:])}")
    except RecursionError as error:
        if not any(frame.filename.endswith("defaults_list.py") for frame in traceback.extract_tb(error.__traceback__)):
            raise
        sys.exit("socmc: your config files include each other without end. Check the list `defaults` in each.")
    except OSError as error:
        sys.exit(f"socmc: {error}. {_what_is_kept(error)}".strip())
    except KeyboardInterrupt as error:
        print(f"socmc: interrupted. {_what_is_kept(error)}".strip(), file=sys.stderr)
        sys.exit(_INTERRUPTED)


def _run_with_omitted_keys() -> None:
    """Hydra sets a key that the user's file omits only if a plus comes before it. socmc then checks its name."""
    while True:
        try:
            return _run_jobs(sys.argv[1:])
        except HydraException as error:
            key = omitted_key(error)
            if not any(word.startswith(f"{key}=") for word in sys.argv[1:]):
                raise
            sys.argv[1:] = [f"++{word}" if word.startswith(f"{key}=") else word for word in sys.argv[1:]]


def _run_jobs(words: list[str]) -> None:
    # A launcher pickles this function for its jobs, which so get the words of the whole command.
    def job(composed: DictConfig) -> Ending | None:
        return launch(composed, words)

    with hooked(words) as returned:
        hydra.main(config_path="pkg://socmc.conf", config_name="config", version_base="1.3")(job)()
    end_multirun([each.return_value for each in returned])


def _input_error_behind(error: BaseException | None) -> InputError | None:
    if error is None or isinstance(error, InputError):
        return error
    return _input_error_behind(error.__cause__)


def _what_is_kept(error: BaseException) -> str:
    return " ".join(getattr(error, "__notes__", ()))


def _known_keys() -> list[str]:
    """The keys of the config that the user's choices of groups give."""
    chosen = ("experiment", "cell", "profile", "estimators", "uncertainty")
    GlobalHydra.instance().clear()
    with hydra.initialize_config_module("socmc.conf", version_base="1.3"):
        try:
            composed: Any = hydra.compose("config", [word for word in sys.argv[1:] if key_of(word) in chosen])
        except (HydraException, ValueError):
            composed = hydra.compose("config")
    return list(dotted_keys(OmegaConf.to_container(composed)))
