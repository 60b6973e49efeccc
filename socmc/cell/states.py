"""The layout of a model's state vector: which entry is SOC, which are RC voltages, and which is hysteresis."""

from dataclasses import dataclass
from typing import ClassVar, Self

from socmc.array_types import Scalar, Vector
from socmc.cell.spec import Cell


@dataclass(frozen=True)
class StateLayout:
    """The index of each kind of state in x. It is also the layout of any vector with one entry for each state.

    Only this class knows the order. All other code reads and builds such vectors through it, as `model.states`.
    """

    soc: ClassVar[int] = 0
    """SOC is always first. The manual promises that, so any code may write `x[0]`."""
    rc: tuple[int, ...]
    """The index of each RC pair's voltage."""
    hysteresis: int | None
    """The index of the hysteresis voltage, or None if the cell has no hysteresis."""
    size: int
    """The number of states."""

    @classmethod
    def of(cls, cell: Cell) -> Self:
        """SOC, then the voltage of each RC pair, then the hysteresis voltage if the cell has one."""
        after_rc = 1 + len(cell.rc)
        rc = tuple(range(1, after_rc))
        if cell.hysteresis is None:
            return cls(rc, hysteresis=None, size=after_rc)
        return cls(rc, hysteresis=after_rc, size=after_rc + 1)

    def vector(self, *, soc: Scalar = 0.0, rc: Scalar | Vector = 0.0, hysteresis: Scalar = 0.0) -> Vector:
        """Build a vector from a value for each kind of state. `rc` is one value for all pairs, or a tuple.

        The value of a kind that the cell does not have is left out.
        """
        entries = [0.0] * self.size
        entries[self.soc] = soc
        if self.hysteresis is not None:
            entries[self.hysteresis] = hysteresis
        return self.with_rc(tuple(entries), rc if isinstance(rc, tuple) else (rc,) * len(self.rc))

    def with_rc(self, x: Vector, rc: Vector) -> Vector:
        """A copy of x in which the RC pairs' entries are replaced."""
        entries = list(x)
        for index, value in zip(self.rc, rc, strict=True):
            entries[index] = value
        return tuple(entries)

    def rc_of(self, x: Vector) -> Vector:
        """The entries of x that belong to the RC pairs."""
        return tuple(x[index] for index in self.rc)

    def soc_and_rc_of(self, x: Vector) -> Vector:
        """SOC's entry of x, followed by the entries of the RC pairs."""
        return (x[self.soc], *self.rc_of(x))

    def hysteresis_of(self, x: Vector) -> Scalar:
        """The hysteresis entry of x, or 0 if the cell has no hysteresis."""
        return 0.0 if self.hysteresis is None else x[self.hysteresis]

    @property
    def names(self) -> tuple[str, ...]:
        """The short name of each state, for a list in a message."""
        return self.vector(soc="SOC", rc=self._numbered("v{}"), hysteresis="hysteresis")

    @property
    def descriptions(self) -> tuple[str, ...]:
        """The words for each state, for use within a sentence."""
        return self.vector(soc="SOC", rc=self._numbered("RC voltage {}"), hysteresis="the hysteresis voltage")

    @property
    def is_voltage(self) -> tuple[bool, ...]:
        """Whether each state is in volts. Any other state is a fraction of the capacity, as SOC is."""
        return self.vector(soc=False, rc=True, hysteresis=True)

    def _numbered(self, template: str) -> tuple[str, ...]:
        return tuple(template.format(number) for number in range(1, len(self.rc) + 1))
