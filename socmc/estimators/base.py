"""What an estimator is: its gains, and two pure functions, `init` and `step`, for one scenario."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import select, shared
from socmc.array_types import Array, EstimatorState, Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_name, check_number
from socmc.estimators.parts.gain_source import GainSource, with_gain_source

_DESIGN_ONLY = "design_only"


class Sample(NamedTuple):
    """What the sensors report at one instant. The current is then held for one step."""

    current_a: Scalar
    voltage_v: Scalar
    valid: Flag = True
    """False when the voltage is missing. `voltage_v` is then finite but meaningless."""

    @property
    def weight(self) -> Scalar:
        """1, or 0 when the voltage is missing. `weight / s` is twice as fast as a `where` around `1 / s`."""
        return select(self.valid, 1.0, 0.0)

    def residual(self, predicted_v: Scalar) -> Scalar:
        """Measured minus predicted voltage, or 0 when the voltage is missing."""
        return shared(select(self.valid, self.voltage_v - predicted_v, 0.0))


class Estimate(NamedTuple):
    """What an estimator reports for the instant of a sample."""

    soc: Scalar
    """The SOC after the correction by this sample."""
    voltage_v: Scalar
    """The terminal voltage that was predicted before the correction."""
    soc_variance: Scalar | None = None
    parameters: Mapping[str, Scalar] | None = None
    """The parameters that an adaptive filter estimates, under names that end in their unit."""


class Estimator(ABC):
    """The base of every estimator. A subclass is declared with `@gains`, and its fields are its config keys."""

    if TYPE_CHECKING:  # `@gains` makes every subclass a dataclass.
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[object]]]

    _DECLARED: ClassVar[bool]
    """`@gains` sets this on each class that it decorates."""
    _METHOD: ClassVar[str] = ""
    """The `method` of a class of socmc's that is not in `ESTIMATORS`, such as one that runs a user's C."""
    _REVISION: ClassVar[int] = 1
    """It is raised when a built-in estimator's results are corrected, so that no sweep mixes them with earlier ones."""
    PAPERS: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    """The settings that each paper prints, by the paper's letter."""

    @classmethod
    def from_paper(cls, paper: str, **changes: object) -> Self:
        """The estimator with a paper's printed settings, and any changes to them."""
        if not cls.PAPERS:
            raise InputError("paper: no paper prints usable settings for this estimator; leave it unset.")
        printed = cls.PAPERS[check_name("paper", paper, cls.PAPERS)]
        estimator = cls(**{**printed, **changes})
        text = ", ".join([f"paper={paper}", *(f"{key} set" for key in changes)])
        return with_gain_source(estimator, GainSource(text))

    def design(self, model: Model) -> Self:
        """Check the settings, and fill in those that are None to suit this cell and step. It runs before tracing.

        It raises InputError with a message that starts with the field's name. Designing a designed estimator changes
        nothing.
        """
        return self

    def effective_settings(self, model: Model) -> dict[str, object]:
        """After `design`: the values that `init` and `step` compute with, by field.

        A setting that changes none of them has no effect, and the command warns of it. By default they are all the
        fields, except each `design_setting`. Override this if a field has no effect on some cells or beside another.
        """
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if _DESIGN_ONLY not in field.metadata}

    def signed_gains(self, model: Model) -> Mapping[str, float]:
        """For tuning: the gains that may cross zero, such as `gain.1`, each with the size of a small value.

        Every other gain keeps its sign, and stays 0 if it starts there.
        """
        return {}

    def smoothed(self) -> Self:
        """For tuning: if this estimator switches, a smooth version whose gradient is used in place of its own."""
        return self

    def at_highest_gain(self, model: Model) -> "Estimator | None":
        """After `design`: the estimator whose step the check of stability linearises. None means that there is none.

        If the gain grows with the error or with time, return an estimator that has the highest gain from the start.
        """
        return self

    @abstractmethod
    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        """The state before the first sample, from a guess of SOC. It may be any pytree of floats."""

    @abstractmethod
    def step(self, model: Model, state: EstimatorState, sample: Sample) -> tuple[EstimatorState, Estimate]:
        """Correct the state with the sample, and predict to the next sample. Returns that state and the estimate."""

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        """The state after `slept_s` without samples or current.

        By default this takes one step without a voltage, in which the model's RC pairs relax for the whole time.
        """
        return self.step(model.asleep(slept_s), state, Sample(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False)))[0]


E = TypeVar("E", bound=Estimator)


def static(default: object) -> Any:
    """A field that shapes the program or its design, and so is not a differentiable gain."""
    return dataclasses.field(default=default, metadata={"static": True})


def design_setting(default: object) -> Any:
    """A static field that only `design` reads. It has no effect if the gains that it would decide are given."""
    return dataclasses.field(default=default, metadata={"static": True, _DESIGN_ONLY: True})


@dataclass_transform(frozen_default=True)
def gains(cls: type[E]) -> type[E]:
    """Make an estimator a frozen dataclass and a pytree whose leaves are its gains."""
    cls._DECLARED = True
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def named_gains(estimator: Estimator) -> dict[str, float]:
    """Every number that is a gain, under a name such as `r` or `q.0`."""
    numbers = {}
    for path, leaf in jax.tree.flatten_with_path(estimator)[0]:
        leaf_name = jax.tree_util.keystr(path, simple=True, separator=".")
        for index, value in np.ndenumerate(np.asarray(leaf, dtype=float)):
            numbers[".".join([leaf_name, *map(str, index)])] = float(value)
    return numbers


def gain_matches(label: str, name: str, pattern: str) -> bool:
    """Whether a user's name such as `r`, `ekf.p0` or `pid.kp.1` includes this gain of the estimator with this label."""
    return any(f"{text}.".startswith(f"{pattern}.") for text in (name, f"{label}.{name}"))


def with_numbers(estimator: Estimator, numbers: Iterable[Scalar], xp: ModuleType) -> Estimator:
    """A copy of the estimator with these gains, which are in the order of `named_gains`.

    `xp` is NumPy or `jax.numpy`. It makes the gains that are arrays.
    """
    remaining = iter(numbers)

    def leaf(old: Array) -> Array:
        entries = [next(remaining) for _ in range(np.size(old))]
        return xp.array(entries).reshape(np.shape(old)) if np.ndim(old) else entries[0]

    return jax.tree.map(leaf, estimator)


def check_per_state(key: str, values: object, model: Model, **limits: float) -> Vector:
    """Check a user's vector that has one entry for each of the model's states."""
    if not isinstance(values, tuple | list) or len(values) != model.size:
        names = ", ".join(model.states.names)
        raise InputError(f"{key} must be a list of {model.size} numbers, for {names}; not {values!r}.")
    return tuple(check_number(key, value, **limits) for value in values)
