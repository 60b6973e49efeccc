"""A measured current as the load."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from socmc.errors import InputError, check_flag
from socmc.logs import Log, LogSource, read_log
from socmc.logs.signals.resample import with_edges
from socmc.logs.source import as_source
from socmc.profiles.base import Profile
from socmc.profiles.piecewise import HOUR_S, PiecewiseLoad


@dataclass(frozen=True, kw_only=True)
class Measured(Profile):
    """The current of a measured log, as the load of a simulated cell. This is `profile=log`.

    By default the log runs once, and its peak current is scaled to `c_rate`.
    """

    source: LogSource
    """The log to read: a `LogSource`, a path, a list of paths, or a mapping of `log.*` keys."""
    keep_amperes: bool = False
    """Whether to use the log's current in amperes, as it was measured. If false, the current is scaled so that its peak
    is `c_rate`."""
    as_logged: bool | None = None
    """Whether the simulation predicts a replay of this log. If true, the cell starts at the SOC where a replay would
    start, follows the log's temperature, and continues below its cut-off voltage. This needs `keep_amperes`. None
    counts as false, except that the preset `fitted_cell` sets it for a log that keeps its amperes."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "source", as_source("profile.source", self.source))
        check_flag("profile.keep_amperes", self.keep_amperes)
        if self.as_logged is not None and check_flag("profile.as_logged", self.as_logged) and not self.keep_amperes:
            raise InputError("profile.as_logged needs the log's own current; add profile.keep_amperes=true.")
        if self.source.capacity_ah is not None and not self.as_logged:
            raise InputError(
                "log.capacity_ah has no effect on a log that is only the load. Add profile.as_logged=true and "
                "profile.keep_amperes=true, or wear the simulated cell with the factor soh."
            )

    @cached_property
    def log(self) -> Log:
        """The log that `source` names. It is read when it is first needed."""
        return read_log(self.source)

    @cached_property
    def _intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """The length of each interval between the log's rows and edges, and the mean current in it."""
        points = with_edges(self.log)
        length_s, moved_ah = np.diff(points.time_s), np.diff(points.discharged_ah)
        has_length = length_s > 0
        if not moved_ah[has_length].any():
            raise InputError(f"log.path: no current flows in {self.source.name}, so it cannot be a load.")
        return length_s[has_length], HOUR_S * moved_ah[has_length] / length_s[has_length]

    def current(self, capacity_ah: float, dt_s: float, initial_soc: float) -> np.ndarray:
        return Profile.current(self._for_cell(capacity_ah), capacity_ah, dt_s, initial_soc)

    def cycle(self, capacity_ah: float) -> PiecewiseLoad:
        return Profile.cycle(self._for_cell(capacity_ah), capacity_ah)

    def _for_cell(self, capacity_ah: float) -> "Measured":
        """If the amperes are to be kept, return a copy whose `c_rate` gives those amperes in this cell."""
        if not self.keep_amperes:
            return self
        _, current_a = self._intervals
        c_rate = float(abs(current_a).max()) / capacity_ah
        source = replace(self.source, capacity_ah=None)
        scaled = replace(self, source=source, keep_amperes=False, as_logged=None, c_rate=c_rate)
        vars(scaled)["_intervals"] = self._intervals  # Otherwise the copy would read the log again.
        return scaled

    def files(self) -> tuple[Path, ...]:
        return self.source.files

    def _default_duration_s(self, cycle: PiecewiseLoad) -> float:
        return cycle.total_s

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        length_s, current_a = self._intervals
        return PiecewiseLoad(length_s, current_a * self.c_rate / abs(current_a).max())
