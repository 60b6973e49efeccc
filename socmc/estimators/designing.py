"""Designing a study's estimators, with messages that name each by its label."""

import warnings
from collections.abc import Mapping

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator
from socmc.estimators.parts.structure import check_class, check_structure


def is_users(estimator: Estimator) -> bool:
    """Whether a user wrote the estimator's class. The classes that run a user's C or Python belong to socmc."""
    return type(estimator) not in ESTIMATORS.values() and not getattr(estimator, "_METHOD", "")


def designed_for(model: Model, estimators: Mapping[str, Estimator]) -> dict[str, Estimator]:
    """Design each estimator for this model. An estimator of a user's class is also checked against the contract."""
    return {label: _designed(f"estimators.{label}", estimator, model) for label, estimator in estimators.items()}


def _designed(key: str, estimator: Estimator, model: Model) -> Estimator:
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
    for warning in caught:
        warnings.warn(f"{key}: {warning.message}", warning.category, stacklevel=1)
    return designed
