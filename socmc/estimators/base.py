"""What an estimator is: gains, and a pair of pure functions for one scenario."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import select, shared, times
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_name, check_number
from socmc.estimators.parts.origin import Origin, with_origin


class Sample(NamedTuple):
    """What the sensors report at one instant. The current is then held for one step."""

    current_a: Scalar
    voltage_v: Scalar
    valid: Scalar = True
    """False when the voltage is missing. `voltage_v` is then finite but meaningless."""

    @property
    def weight(self) -> Scalar:
        """1, or 0 when the voltage is missing. Dividing this is twice as fast as a `where` around the division."""
        return select(self.valid, 1.0, 0.0)

    def residual(self, predicted_v: Scalar) -> Scalar:
        """Measured minus predicted voltage, or 0 when the voltage is missing."""
        return shared(select(self.valid, self.voltage_v - predicted_v, 0.0))


class Estimate(NamedTuple):
    """What an estimator reports for the instant of a sample."""

    soc: Scalar
    """After the correction."""
    voltage_v: Scalar
    """Predicted before the correction."""
    soc_variance: Scalar | None = None
    parameters: Mapping[str, Scalar] | None = None
    """An adaptive filter's estimates, under names that end in their unit."""


class Estimator(ABC):
    """Subclasses are declared with `@gains`. Their fields are their config keys."""

    _DECLARED: ClassVar[bool]
    _METHOD: ClassVar[str] = ""
    """Of the kinds that run a user's code outside JAX."""
    PAPERS: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """The settings that each paper prints, by the paper's letter."""

    @classmethod
    def from_paper(cls, paper: str, **changes: Any) -> Self:
        """The estimator with a paper's printed settings, and any changes to them."""
        if not cls.PAPERS:
            raise InputError("paper: no paper prints usable settings for this estimator; leave it unset.")
        estimator = cls(**{**cls.PAPERS[check_name("paper", paper, cls.PAPERS)], **changes})
        return with_origin(estimator, Origin(f"paper={paper}" + "".join(f", {key} set" for key in changes)))

    def design(self, model: Model) -> Self:
        """Check the settings and fill in those left as None, for this cell and step. Runs once, before tracing.

        Raises InputError with a message that starts with the field's name, and warns of an unstable loop.
        Designing a designed estimator changes nothing.
        """
        return self

    def signed_gains(self, model: Model) -> Mapping[str, float]:
        """For tuning: the gains that may cross zero, such as `gain.1`, each with the size of a small value.

        Every other gain keeps its sign, and stays 0 if it starts there.
        """
        return {}

    def smoothed(self) -> Self:
        """For tuning: the estimator whose gradient stands for this one's, if this one switches."""
        return self

    @abstractmethod
    def init(self, model: Model, soc: Scalar) -> Any:
        """The state before the first sample: any pytree of floats."""

    @abstractmethod
    def step(self, model: Model, state: Any, sample: Sample) -> tuple[Any, Estimate]:
        """Correct with the sample, report, and predict to the next sample."""

    def wake(self, model: Model, state: Any, slept_s: Scalar) -> Any:
        """The state after so long without samples or current.

        By default, that after one step without a voltage, in which the model's RC pairs relax for the whole time.
        """
        return self.step(model.asleep(slept_s), state, Sample(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False)))[0]


E = TypeVar("E", bound=Estimator)


def static(default: Any) -> Any:
    """A field that shapes the program or its design, and so is not a differentiable gain."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
def gains(cls: type[E]) -> type[E]:
    """Make an estimator a frozen dataclass and a pytree whose leaves are its gains."""
    cls._DECLARED = True
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def named_gains(estimator: Estimator) -> dict[str, float]:
    """Every number that is a gain, under a name such as `r` or `q.0`."""

    def entries() -> Iterator[tuple[str, float]]:
        for path, leaf in jax.tree.flatten_with_path(estimator)[0]:
            for index, value in np.ndenumerate(np.asarray(leaf, dtype=float)):
                yield ".".join([jax.tree_util.keystr(path, simple=True, separator="."), *map(str, index)]), float(value)

    return dict(entries())


def with_numbers(estimator: Estimator, numbers: Iterable[Scalar], xp: Any) -> Estimator:
    """With these gains, in the order of `named_gains`. `xp`, NumPy or `jax.numpy`, makes those that are arrays."""
    stream = iter(numbers)

    def leaf(old: Any) -> Any:
        entries = [next(stream) for _ in range(np.size(old))]
        return xp.array(entries).reshape(np.shape(old)) if np.ndim(old) else entries[0]

    return jax.tree.map(leaf, estimator)


def relaxed(model: Model, x: Vector, slept_s: Scalar) -> Vector:
    """The model's state after so long without current."""
    return tuple(map(times, decays(model, x[0], slept_s), x))


def decays(model: Model, soc: Scalar, slept_s: Scalar) -> Vector:
    """The share of each of the model's states that such a sleep leaves."""
    leaks = model.asleep(slept_s).parameters(soc).leak
    return (1.0, *(1 - leak for leak in leaks)) + (1.0,) * (model.size - 1 - model.pairs)


def per_state(model: Model, soc: Scalar, rc: Scalar, hysteresis: Scalar) -> Vector:
    """A vector laid out as the model's state, from one value for each kind of state."""
    return (soc,) + (rc,) * model.pairs + (hysteresis,) * (model.size - 1 - model.pairs)


def check_per_state(key: str, values: Any, model: Model, **limits: float) -> Vector:
    """Check a user's vector that has one entry for each of the model's states."""
    names = ["SOC", *(f"v{j + 1}" for j in range(model.pairs)), "hysteresis"][: model.size]
    if not isinstance(values, tuple | list) or len(values) != model.size:
        raise InputError(f"{key} must be a list of {model.size} numbers, for {', '.join(names)}; not {values!r}.")
    return tuple(check_number(key, value, **limits) for value in values)
