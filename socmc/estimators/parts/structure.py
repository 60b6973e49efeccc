"""The part of the estimator contract that can be checked by tracing alone, with plain messages."""

import dataclasses
import traceback
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from socmc.algebra import as_floats
from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimate, Estimator, Sample


def check_class(key: str, cls: Any) -> type[Estimator]:
    if not (isinstance(cls, type) and issubclass(cls, Estimator)):
        raise InputError(f"{key}: {cls!r} must be a subclass of socmc.estimators.Estimator.")
    if missing := sorted(cls.__abstractmethods__):
        raise InputError(f"{key}: {cls.__name__} lacks {' and '.join(missing)}.")
    if not dataclasses.is_dataclass(cls) or "_DECLARED" not in vars(cls):
        raise InputError(f"{key}: put @socmc.estimators.gains above class {cls.__name__}.")
    return cls


def _traced(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The shapes that the function returns."""
    try:
        return jax.eval_shape(function, *arguments)
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__) + traceback.extract_tb(
            error.__traceback__
        )
        own = [frame for frame in frames if frame.name == name and frame.filename != __file__]
        where = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
        if isinstance(error, jax.errors.JAXTypeError):
            raise InputError(
                f"{name}{where} uses a sample, state or gain as a plain number. Write jnp.where for `if`, and jnp for "
                "math or numpy; declare a setting that shapes the code with static(...)."
            ) from None
        raise InputError(f"{name}{where} raised {type(error).__name__}: {str(error).partition(chr(10))[0]}") from None


def _is_own(method: Callable[..., Any]) -> bool:
    """Whether the user wrote it."""
    return not method.__module__.startswith("socmc.")


def wake_of(estimator: Estimator) -> Callable[..., Any]:
    """A built-in `wake` knows only the built-in state, which a user's subclass may have replaced."""
    kind = type(estimator)
    return Estimator.wake if _is_own(kind.init) and not _is_own(kind.wake) else kind.wake


def _check_like(name: str, state: Any, returned: Any) -> None:
    before, after = (jax.tree.map(lambda leaf: f"float{list(leaf.shape) or ''}", tree) for tree in (state, returned))
    if jax.tree.flatten(before) != jax.tree.flatten(after):
        raise InputError(f"{name} must return a state like the one from init, which is {before}; it returns {after}.")


def check_structure(estimator: Estimator, model: Model) -> None:
    """Raise InputError, starting with the name of the method or field at fault, unless the engine can run this."""
    for path, leaf in jax.tree.flatten_with_path(estimator)[0]:
        if np.asarray(leaf).dtype.kind not in "fiu":
            raise InputError(
                f"{jax.tree_util.keystr(path)[1:]} is {leaf!r}, not a number. Declare it with static(...)."
            )

    def init(gains: Estimator, soc: Any) -> Any:
        return as_floats(gains.init(model, soc))

    def step(gains: Estimator, state: Any, sample: Sample) -> Any:
        result = gains.step(model, state, sample)
        if type(result) is not tuple or len(result) != 2 or not isinstance(result[1], Estimate):
            raise InputError("step must return a pair: the new state, and Estimate(soc, voltage_v).")
        return as_floats(result)

    def wake(gains: Estimator, state: Any, slept_s: Any) -> Any:
        return as_floats(gains.wake(model, state, slept_s))

    gains = as_floats(estimator)
    state = _traced("init", init, gains, 0.5)
    after, estimate = _traced("step", step, gains, state, Sample(1.0, 3.7, np.True_))
    _check_like("step", state, after)
    if _is_own(type(estimator).wake):
        _check_like("wake", state, _traced("wake", wake, gains, state, 60.0))
    for path, leaf in jax.tree.flatten_with_path(estimate)[0]:
        if leaf.shape:
            raise InputError(
                f"step must give one number for Estimate{jax.tree_util.keystr(path)}, not shape {leaf.shape}."
            )
