"""The study that replays each log, and the name under which the log is reported."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from socmc.errors import InputError, SocmcWarning
from socmc.identify.settings import DynamicLog
from socmc.logs import LogSource
from socmc.scenarios import Uniform
from socmc.scenarios.factors import FACTORS
from socmc.study import Study
from socmc.validate.settings import STUDY_KEYS, Validation

_OF_ONE_LOG = ("log.", "initial_soc")
"""A message that names one of these is about the log. Any other is about a setting that all logs share."""
START_FACTORS = {name: Uniform(*FACTORS[name].valid) for name in ("join_share", "initial_guess")}
"""Their values are not drawn, but set for each start."""


def replay_of(key: str, entry: DynamicLog, settings: Validation) -> Study:
    """`key` is the config key of the entry."""
    keys = {name: getattr(settings, name) for name in ("cell", "estimators", *STUDY_KEYS)}
    source = entry.source
    if entry.temperature_c is not None:
        source, keys["temperature_c"] = replace(source, temperature_column="none"), entry.temperature_c
    with _naming(key):
        return Study(log=source, initial_soc=entry.initial_soc, uncertainty=START_FACTORS, scenarios=1, **keys)


@contextmanager
def _naming(key: str) -> Iterator[None]:
    """Put the entry's key before the errors and warnings about its log."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SocmcWarning)
            yield
    except InputError as error:
        if not _is_of_one_log(error):
            raise
        raise InputError(f"{key}: {error} For this file alone, write its entry as {{path:FILE,KEY:VALUE}}.") from None
    finally:
        for each in caught:
            is_named = each.category is SocmcWarning and _is_of_one_log(each.message)
            warnings.warn(SocmcWarning(f"{key}: {each.message}") if is_named else each.message, stacklevel=1)


def _is_of_one_log(message: object) -> bool:
    return any(key in str(message) for key in _OF_ONE_LOG)


def log_names(sources: Sequence[LogSource]) -> list[str]:
    """Each file's name. Where several entries have one name, their places in the list tell them apart."""
    counts = Counter(source.name for source in sources)
    return [f"{source.name} [{j}]" if counts[source.name] > 1 else source.name for j, source in enumerate(sources)]
