"""Names, paths and pairs in place of the objects that a study is made of."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Real

import numpy as np

from socmc.cell.pack import Pack
from socmc.errors import InputError, check_name, check_type, wrong_type
from socmc.estimators import ESTIMATORS, method_of
from socmc.estimators.base import Estimator
from socmc.foreign.base import Foreign
from socmc.profiles import Duty, Profile, profile_from_mapping
from socmc.scenarios.distributions import Distribution, Fixed, Uniform
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import Fault


def _entries(key: str, given: object, wanted: str) -> list[object]:
    if isinstance(given, str | Estimator):
        return [given]
    if not isinstance(given, list | tuple):
        raise wrong_type(key, given, wanted)
    return list(given)


def as_estimators(given: object) -> dict[str, Estimator]:
    """From a mapping by label, or a list. Each is an estimator or a built-in one's name."""
    if isinstance(given, Mapping):
        if others := [label for label in given if not isinstance(label, str)]:
            raise wrong_type("A label in estimators", others[0], "text")
        return {label: _estimator(f"estimators.{label}", entry) for label, entry in given.items()}
    labelled: dict[str, Estimator] = {}
    for entry in _entries("estimators", given, 'a list such as ["ekf"], or a mapping such as {"ekf": Ekf()}'):
        estimator = _estimator("estimators", entry)
        label = method_of(estimator)
        if label in labelled:
            raise InputError(f'estimators has {label} twice. Label them, as in {{"fast": ..., "calm": ...}}.')
        labelled[label] = estimator
    return labelled


def _estimator(key: str, entry: object) -> Estimator:
    if isinstance(entry, str):
        return ESTIMATORS[check_name(key, entry, ESTIMATORS)]()
    if not isinstance(entry, Estimator):
        raise wrong_type(key, entry, 'a name such as "ekf", or an estimator such as Ekf()')
    return entry


def as_uncertainty(given: object) -> dict[str, Distribution]:
    """From a mapping by factor, or a list of factors, which get their default ranges."""
    if isinstance(given, Mapping):
        return {check_name("uncertainty", name, FACTORS): _distribution(name, entry) for name, entry in given.items()}
    names = _entries("uncertainty", given, 'a list such as ["r0_scale"], or a mapping such as {"r0_scale": (0.8, 1.2)}')
    return {
        name: Uniform(*FACTORS[name].default) for name in (check_name("uncertainty", each, FACTORS) for each in names)
    }


def _distribution(name: str, entry: object) -> Distribution:
    if isinstance(entry, Distribution):
        return entry
    if isinstance(entry, Real):
        return Fixed(entry)  # type: ignore[arg-type]
    if isinstance(entry, list | tuple | np.ndarray) and np.shape(np.array(entry, object)) == (2,):
        return Uniform(*entry)
    wanted = "a (low, high) pair, a number, or a distribution such as Normal(1, 0.1) or Grid((1, 2, 3))"
    raise wrong_type(f"uncertainty.{name}", entry, wanted)


def as_fault(given: Fault | str | Sequence[str] | None) -> Fault | None:
    """From a fault, its kind, or a list of kinds."""
    return given if isinstance(given, Fault | None) else Fault(given)


def as_pack(given: object) -> Pack | None:
    """From a pack, or a number of cells. One cell is no pack."""
    if given is None:
        return None
    pack = Pack(series=given) if isinstance(given, Real) else check_type("pack", given, Pack)  # type: ignore[arg-type]
    if pack == Pack():
        return None
    if pack.series == 1:
        changed = next(field.name for field in fields(pack) if getattr(pack, field.name) != field.default)
        raise InputError(f"pack.{changed} is for several cells. Set pack.series to more than 1.")
    return pack


def by_method(estimators: dict[str, Estimator], pack: Pack | None) -> dict[str, Estimator]:
    """Each estimator once for every method of the pack. C and Python have a method of their own."""
    if pack is None:
        return estimators
    labelled = [
        (label, estimator)
        for name, estimator in estimators.items()
        for label in ([name] if isinstance(estimator, Foreign) else pack.labels_for(name))
    ]
    if twice := [label for label, count in Counter(label for label, _ in labelled).items() if count > 1]:
        raise InputError(f"estimators.{twice[0]}: pack.method makes that label too. Relabel one.")
    return dict(labelled)


def as_profile(given: object) -> Profile | Duty:
    """From a load, its name, or a mapping with its `name` and keys."""
    if isinstance(given, Profile | Duty):
        return given
    if not isinstance(given, str | Mapping):
        raise wrong_type("profile", given, 'a name such as "dst", or a load such as Dst() or Measured(source=PATH)')
    return profile_from_mapping({"name": given} if isinstance(given, str) else given)
