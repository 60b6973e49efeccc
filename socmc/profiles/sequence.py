"""Loads that follow one another."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from socmc.errors import InputError
from socmc.profiles.base import Profile
from socmc.profiles.piecewise import MAX_PIECES, PiecewiseLoad

_MAX_PASSES = 10_000


@dataclass(frozen=True, kw_only=True)
class Sequence(Profile):
    """Several loads, one after another. This is `profile=sequence`.

    The parts run once, unless the sequence has its own `duration_s` or `final_soc`. The sequence's `c_rate` multiplies
    the C-rate of each part.
    """

    parts: tuple[Profile, ...] = ()
    """The loads, in order. Give at least one. Each has its own settings and its own end, and starts at the SOC where
    the previous part ended. On the command line, each is a mapping such as `{name:dst,final_soc:0.3}`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.parts, list | tuple) or not self.parts:
            raise InputError("profile.parts must list at least one load, as in [{name:dst},{name:charge}].")
        for index, part in enumerate(self.parts):
            if not isinstance(part, Profile):
                raise InputError(f"profile.parts[{index}] must be a Profile, not {part!r}.")
        object.__setattr__(self, "parts", tuple(self.parts))

    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for part in self.parts for path in part.files()))

    def _default_duration_s(self, cycle: PiecewiseLoad) -> float:
        return cycle.total_s

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        """Write out every pass up to the end. They may differ, since a part with a `final_soc` depends on its start."""
        passes: list[PiecewiseLoad] = []
        soc = initial_soc
        elapsed_s = 0.0
        pieces = 0
        while len(passes) < _MAX_PASSES and pieces <= MAX_PIECES:
            one_pass = self._pass(soc)
            passes.append(one_pass)
            elapsed_s += one_pass.total_s
            pieces += one_pass.c_rate.size
            if one_pass.total_s == 0 and self.duration_s is not None:
                raise InputError("profile.parts are all at their final_soc before profile.duration_s. Unset it.")
            if self.final_soc is None:
                ended = elapsed_s >= (self.duration_s or 0)
            else:
                reached_s = one_pass.time_to_draw(soc - self.final_soc)
                if math.isinf(reached_s) and len(passes) > 1:  # The first pass may differ from all later ones.
                    raise self._unreachable(initial_soc)
                ended = reached_s <= one_pass.total_s or elapsed_s >= (self.duration_s or math.inf)
            if ended:
                return PiecewiseLoad.join(passes)
            soc -= float(one_pass.drawn_soc()[-1])
        raise InputError("profile.parts repeat too often. Lengthen them, or shorten profile.duration_s.")

    def _pass(self, soc: float) -> PiecewiseLoad:
        loads = []
        for index, part in enumerate(self.parts):
            with naming_part(index):
                loads.append(replace(part, c_rate=part.c_rate * self.c_rate).steps(soc))
            soc -= float(loads[-1].drawn_soc()[-1])
        return PiecewiseLoad.join(loads)


@contextmanager
def naming_part(index: int) -> Iterator[None]:
    """Make errors about a part name it by its place in the sequence."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"^profile\b", f"profile.parts[{index}]", str(error))) from None
