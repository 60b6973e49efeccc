"""The part of the estimator contract that can be checked by tracing alone, with plain messages."""

import traceback
from collections.abc import Callable

import jax
import numpy as np

from socmc.algebra import as_floats
from socmc.array_types import EstimatorState, PyTree, Scalar
from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimate, Estimator, Sample


def check_class(key: str, cls: object) -> type[Estimator]:
    """Return `cls` if it is a complete estimator class that is declared with `@gains`."""
    if not (isinstance(cls, type) and issubclass(cls, Estimator)):
        raise InputError(f"{key}: {cls!r} must be a subclass of socmc.estimators.Estimator.")
    if missing := sorted(cls.__abstractmethods__):
        raise InputError(f"{key}: {cls.__name__} lacks {' and '.join(missing)}.")
    if "_DECLARED" not in vars(cls):
        raise InputError(f"{key}: put @socmc.estimators.gains above class {cls.__name__}.")
    return cls


def _traced(name: str, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """The shapes that the function returns. It calls the estimator's method `name`, whose errors become InputError."""
    try:
        return jax.eval_shape(function, *arguments)
    except InputError:
        raise
    except Exception as error:
        where = _location(name, error)
        if isinstance(error, jax.errors.JAXTypeError):
            raise InputError(
                f"{name}{where} uses a sample, state or gain as a plain number. Write jnp.where for `if`, and jnp for "
                "math or numpy; declare a setting that shapes the code with static(...)."
            ) from None
        first_line = str(error).partition("\n")[0]
        raise InputError(f"{name}{where} raised {type(error).__name__}: {first_line}") from None


def _location(name: str, error: Exception) -> str:
    """The file and the line in the user's method `name` at which the error arose, for a message. It may be empty."""
    first_error = error.__cause__ or error
    for frame in (*traceback.extract_tb(first_error.__traceback__), *traceback.extract_tb(error.__traceback__)):
        if frame.name == name and frame.filename != __file__:
            return f" ({frame.filename}, line {frame.lineno})"
    return ""


def is_built_in(class_or_method: object) -> bool:
    return str(getattr(class_or_method, "__module__", "")).startswith("socmc.")


def wake_of(estimator: Estimator) -> Callable[[Estimator, Model, EstimatorState, Scalar], EstimatorState]:
    """The `wake` to call for this estimator.

    A built-in `wake` knows only the built-in state. If a user's subclass has its own `init` but not its own `wake`, its
    state may be different, and so it gets the default `wake`, which works on any state.
    """
    cls = type(estimator)
    if is_built_in(cls.wake) and not is_built_in(cls.init):
        return Estimator.wake
    return cls.wake


def _check_like(name: str, state: EstimatorState, returned: EstimatorState) -> None:
    """Check that the method `name` has returned a state with the structure and the shapes of the first."""
    before, after = (jax.tree.map(lambda leaf: f"float{list(leaf.shape) or ''}", tree) for tree in (state, returned))
    if jax.tree.flatten(before) != jax.tree.flatten(after):
        raise InputError(f"{name} must return a state like the one from init, which is {before}; it returns {after}.")


def check_structure(estimator: Estimator, model: Model) -> None:
    """Raise InputError unless the engine can run the estimator. Its message starts with the faulty method or field."""
    for path, leaf in jax.tree.flatten_with_path(estimator)[0]:
        if np.asarray(leaf).dtype.kind not in "fiu":
            raise InputError(
                f"{jax.tree_util.keystr(path)[1:]} is {leaf!r}, not a number. Declare it with static(...)."
            )

    def init(gains: Estimator, soc: Scalar) -> EstimatorState:
        return as_floats(gains.init(model, soc))

    def step(gains: Estimator, state: EstimatorState, sample: Sample) -> tuple[EstimatorState, Estimate]:
        result = gains.step(model, state, sample)
        if type(result) is not tuple or len(result) != 2 or not isinstance(result[1], Estimate):
            raise InputError("step must return a pair: the new state, and Estimate(soc, voltage_v).")
        return as_floats(result)

    def wake(gains: Estimator, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        return as_floats(gains.wake(model, state, slept_s))

    gains = as_floats(estimator)
    state = _traced("init", init, gains, 0.5)
    after, estimate = _traced("step", step, gains, state, Sample(1.0, 3.7, np.True_))
    _check_like("step", state, after)
    if not is_built_in(type(estimator).wake):
        _check_like("wake", state, _traced("wake", wake, gains, state, 60.0))
    for path, leaf in jax.tree.flatten_with_path(estimate)[0]:
        if leaf.shape:
            raise InputError(
                f"step must give one number for Estimate{jax.tree_util.keystr(path)}, not shape {leaf.shape}."
            )
