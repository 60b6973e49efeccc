"""Designing a study's estimators, with messages that name each by its label."""

import warnings

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator
from socmc.estimators.parts.structure import check_class, check_structure
from socmc.support.caveat import Caveat, CaveatWarning


def is_users(estimator: Estimator) -> bool:
    """Whether a user wrote the estimator's class. The classes that run a user's C or Python belong to socmc."""
    return type(estimator) not in ESTIMATORS.values() and not getattr(estimator, "_METHOD", "")


def designed_for(model: Model, label: str, estimator: Estimator) -> tuple[Estimator, list[Caveat]]:
    """The estimator with its gains for this model, and the caveats on them.

    An estimator of a user's class is also checked against the contract.
    """
    key = f"estimators.{label}"
    users_class = check_class(key, type(estimator)) if is_users(estimator) else None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            designed = estimator.design(model)
        if users_class:
            if not isinstance(designed, users_class):
                raise InputError("design must return the estimator.")
            check_structure(designed, model)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
    caveats = []
    for warning in caught:
        if isinstance(warning.message, CaveatWarning):
            caveats.append(warning.message.caveat.about(key)._replace(key=key))
        warnings.warn(f"{key}: {warning.message}", _plain(warning.category), stacklevel=1)
    return designed, caveats


def _plain(category: type[Warning]) -> type[Warning]:
    return SocmcWarning if issubclass(category, CaveatWarning) else category
