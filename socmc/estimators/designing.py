"""Designing a study's estimators, with messages that name each by its label."""

import warnings

from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator
from socmc.estimators.design.stability import instability
from socmc.estimators.parts.observer import Observer
from socmc.estimators.parts.structure import check_class, check_structure
from socmc.support.caveat import Caveat, CaveatWarning


def is_users(estimator: Estimator) -> bool:
    """Whether a user wrote the estimator's class. The classes that run a user's C or Python belong to socmc."""
    return type(estimator) not in ESTIMATORS.values() and not getattr(estimator, "_METHOD", "")


def designed_for(model: Model, label: str, estimator: Estimator) -> tuple[Estimator, list[Caveat]]:
    """The estimator with its gains for this model, and the caveats on them.

    An estimator of a user's class is also checked against the contract, and for stability.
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
    if users_class and (unstable := stability_caveats(model, label, designed)):
        caveats += unstable
        warnings.warn(unstable[0].text, SocmcWarning, stacklevel=1)
    return designed, caveats


def stability_caveats(model: Model, label: str, designed: Estimator) -> list[Caveat]:
    """The caveat that a designed estimator is unstable, if it is. Unlike `designed_for`, this checks every class."""
    key = f"estimators.{label}"
    caveat = instability(designed, model)
    return [caveat.about(key)._replace(key=key)] if caveat else []


def designed_unchecked(estimator: Estimator, model: Model) -> Estimator:
    """What `design` gives, without the time that a built-in observer takes to check its stability."""
    if isinstance(estimator, Observer) and not is_users(estimator):
        return estimator.design_unchecked(model)
    return estimator.design(model)


def _plain(category: type[Warning]) -> type[Warning]:
    return SocmcWarning if issubclass(category, CaveatWarning) else category
