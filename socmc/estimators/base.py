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
    """The sensors' readings at one instant, which an estimator's `step` receives."""

    current_a: Scalar
    """The measured current, in amperes. Discharge is positive. The current is taken to be constant until the next
    sample."""
    voltage_v: Scalar
    """The measured terminal voltage, in volts."""
    valid: Flag = True
    """False if the voltage is missing, or if the guard rejected it. `voltage_v` is then finite but has no meaning."""

    @property
    def weight(self) -> Scalar:
        """1 if the voltage is valid, and 0 if it is missing.

        Multiply a gain by this to skip the correction. `weight / s` is twice as fast as a `jnp.where` around `1 / s`.
        """
        return select(self.valid, 1.0, 0.0)

    def residual(self, predicted_v: Scalar) -> Scalar:
        """Compute the voltage error, by which an estimator corrects its state.

        Args:
            predicted_v: The terminal voltage that the estimator predicts, in volts.

        Returns:
            The measured voltage minus the predicted voltage, or 0 if the voltage is missing.
        """
        return shared(select(self.valid, self.voltage_v - predicted_v, 0.0))


class Estimate(NamedTuple):
    """What an estimator's `step` reports for the instant of one sample."""

    soc: Scalar
    """The estimated SOC after the correction by this sample, as a fraction."""
    voltage_v: Scalar
    """The terminal voltage that the estimator predicted before the correction, in volts."""
    soc_variance: Scalar | None = None
    """The variance of `soc`, as the estimator itself judges it. None means that the estimator reports no variance."""
    parameters: Mapping[str, Scalar] | None = None
    """Further values that the estimator estimates, by name. Each name ends in its unit, as in `capacity_ah` or
    `r0_ohm`. None means that there are none."""


class Estimator(ABC):
    """The base class of every estimator.

    To write your own, put `@gains` above a subclass, and define `init` and `step` for one scenario. Both must be pure
    functions that JAX can trace. The other methods are optional. The fields of the subclass are its config keys.
    """

    if TYPE_CHECKING:  # `@gains` makes every subclass a dataclass.
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[object]]]

    _DECLARED: ClassVar[bool]
    """`@gains` sets this on each class that it decorates."""
    _METHOD: ClassVar[str] = ""
    """The `method` of a class of socmc's that is not in `ESTIMATORS`, such as one that runs a user's C."""
    _REVISION: ClassVar[int] = 1
    """It is raised when a built-in estimator's results are corrected, so that no sweep mixes them with earlier ones."""
    PAPERS: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    """The settings that published papers give for this estimator, by the paper's letter. `from_paper` uses them."""

    @classmethod
    def from_paper(cls, paper: str, **changes: object) -> Self:
        """Make the estimator with the settings that a paper gives. This is the key `paper` in a config.

        Args:
            paper: The paper's letter, such as "D". It must be a key of this class's `PAPERS`.
            **changes: Values of fields, which replace the paper's values or add to them.

        Returns:
            The estimator.
        """
        if not cls.PAPERS:
            raise InputError("paper: no paper prints usable settings for this estimator; leave it unset.")
        printed = cls.PAPERS[check_name("paper", paper, cls.PAPERS)]
        estimator = cls(**{**printed, **changes})
        text = ", ".join([f"paper={paper}", *(f"{key} set" for key in changes)])
        return with_gain_source(estimator, GainSource(text))

    def design(self, model: Model) -> Self:
        """Check the settings, and fill in those that are None with values that suit the cell and the time step.

        socmc calls this before JAX traces the estimator, so it can use plain Python and NumPy. For a bad setting, raise
        `InputError` with a message that starts with the field's name. A second call must change nothing.

        Args:
            model: The estimator's model of the cell, with the time step.

        Returns:
            The estimator with all its gains set. The base class returns it unchanged.
        """
        return self

    def effective_settings(self, model: Model) -> dict[str, object]:
        """List the values that `init` and `step` compute with. socmc calls this after `design`.

        The command warns about a setting that changes none of these values, because that setting has no effect.
        Override this method if a field has no effect on some cells, or in combination with another field.

        Args:
            model: The estimator's model of the cell.

        Returns:
            The values, by the name of their field. By default these are all the fields, except the built-in fields that
            only `design` reads.
        """
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if _DESIGN_ONLY not in field.metadata}

    def signed_gains(self, model: Model) -> Mapping[str, float]:
        """Name the gains whose sign tuning may change. Every other gain keeps its sign, and stays 0 if it starts at 0.

        Args:
            model: The estimator's model of the cell.

        Returns:
            The size of a small value of each such gain, by the gain's name, such as `gain.1`. By default there are
            none.
        """
        return {}

    def smoothed(self) -> Self:
        """Make a smooth version of an estimator that switches. Tuning takes its gradients from that version.

        Returns:
            The smooth version. By default it is the estimator itself.
        """
        return self

    def at_highest_gain(self, model: Model) -> "Estimator | None":
        """Choose the estimator that the stability check linearises. socmc calls this after `design`.

        If your gain grows with the error or with time, return an estimator that has the highest gain from the start.

        Args:
            model: The estimator's model of the cell.

        Returns:
            The estimator to check, or None to skip the check. By default it is the estimator itself.
        """
        return self

    @abstractmethod
    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        """Make the estimator's state before the first sample.

        Args:
            model: The estimator's model of the cell.
            soc: The initial guess of SOC, as a fraction.

        Returns:
            The state. It can be any nest of tuples, dictionaries and arrays of floats (a JAX pytree).
        """

    @abstractmethod
    def step(self, model: Model, state: EstimatorState, sample: Sample) -> tuple[EstimatorState, Estimate]:
        """Correct the state with one sample, and then predict the state at the next sample.

        Args:
            model: The estimator's model of the cell. `model.dt_s` is the time until the next sample.
            state: The state that `init`, `wake` or the previous `step` returned.
            sample: The measured current and voltage.

        Returns:
            The next state, which has the same structure as `state`, and the `Estimate` for this sample.
        """

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        """Update the state after a sleep, during which there were no samples and no current.

        By default this takes one step without a voltage, in which the model's RC pairs relax for the whole sleep.

        Args:
            model: The estimator's model of the cell.
            state: The state before the sleep.
            slept_s: The length of the sleep, in seconds.

        Returns:
            The state after the sleep, which has the same structure as `state`.
        """
        return self.step(model.asleep(slept_s), state, Sample(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False)))[0]


E = TypeVar("E", bound=Estimator)


def static(default: object) -> Any:
    """Declare a field of an estimator that is a fixed setting and not a gain, as in `window: int = static(20)`.

    Tuning does not change such a field. It stays a plain Python value, so `init` and `step` can use it in an `if` or as
    a size.

    Args:
        default: The field's default value.

    Returns:
        A dataclass field.
    """
    return dataclasses.field(default=default, metadata={"static": True})


def design_setting(default: object) -> Any:
    """A static field that only `design` reads. It has no effect if the gains that it would decide are given."""
    return dataclasses.field(default=default, metadata={"static": True, _DESIGN_ONLY: True})


@dataclass_transform(frozen_default=True)
def gains(cls: type[E]) -> type[E]:
    """Declare an estimator class. Put `@gains` above every subclass of `Estimator`.

    The class becomes a frozen dataclass and a JAX pytree. Its fields are gains that tuning can change, unless they are
    declared with `static`.

    Args:
        cls: The subclass of `Estimator`.

    Returns:
        The same class.
    """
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
