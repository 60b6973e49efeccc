"""Designing a study's estimators, with messages that name each by its label."""

import warnings
from collections.abc import Mapping

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator
from socmc.estimators.parts.structure import check_class, check_structure


def is_users(estimator: Estimator) -> bool:
    """Whether its class is. The classes that run a user's C or Python are socmc's."""
    return type(estimator) not in ESTIMATORS.values() and not getattr(estimator, "_METHOD", "")


def designed_for(model: Model, estimators: Mapping[str, Estimator]) -> dict[str, Estimator]:
    designed = {}
    for label, estimator in estimators.items():
        own = is_users(estimator) and check_class(f"estimators.{label}", type(estimator))
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                designed[label] = estimator.design(model)
            if own and not isinstance(designed[label], own):
                raise InputError("design must return the estimator.")
            if own:
                check_structure(designed[label], model)
        except InputError as error:
            raise InputError(f"estimators.{label}.{error}") from None
        for warning in caught:
            warnings.warn(f"estimators.{label}: {warning.message}", warning.category, stacklevel=1)
    return designed
