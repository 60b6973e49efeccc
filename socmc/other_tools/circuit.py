"""Another tool's circuit as arrays over temperature and SOC, and the `Cell` that has the same values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import Table, TableOcv
from socmc.cell.spec import MAX_RC_PAIRS, Cell, ChargeResistance, Hysteresis, RcPair, TauPair
from socmc.errors import InputError

FINE_SOC = np.unique(np.r_[np.linspace(0, 1, 501), np.linspace(0, 0.02, 41), np.linspace(0.98, 1, 41)].round(6))
"""A function of SOC is read at these points."""
_TOLERANCE_V = 2e-4
"""Dropping knots may change the OCV or the hysteresis by this, for each 3.7 V of the OCV."""
_TOLERANCE = 1e-3
"""It may change any other parameter by this share, which is 0.1 mV in a drop of 100 mV."""
_LEAST_OHM = 1e-9
"""A `Cell` has no resistance of 0, so this stands for one."""
NOTICEABLE_V = 5e-4
"""A difference from the tool is named if it can be larger than this."""
_CHARGE_SOC = 0.5


class ValueGrid(NamedTuple):
    """A parameter's values, indexed [temperature, SOC]. An axis on which it does not depend is empty."""

    values: np.ndarray
    soc: Sequence[float] | np.ndarray = ()
    temperature_c: Sequence[float] | np.ndarray = ()

    @classmethod
    def of(cls, function: Callable[[np.ndarray, float], object], temperature_c: np.ndarray) -> "ValueGrid":
        """Read a function of an array of SOCs and of one temperature."""
        rows = [np.broadcast_to(np.asarray(function(FINE_SOC, each), float), FINE_SOC.shape) for each in temperature_c]
        return cls(np.array(rows), FINE_SOC, temperature_c)

    def on(self, soc: Sequence[float] | np.ndarray, temperature_c: Sequence[float] | np.ndarray) -> np.ndarray:
        """Interpolate linearly. An empty axis stands for the middle of that axis."""

        def along(
            rows: np.ndarray, knots: Sequence[float] | np.ndarray, at: Sequence[float] | np.ndarray
        ) -> np.ndarray:
            own = knots if len(knots) else [0.0]
            return np.array([np.interp(at if len(at) else [np.mean(own)], own, row) for row in rows])

        return along(along(self.values, self.soc, soc).T, self.temperature_c, temperature_c).T


class Pair(NamedTuple):
    """An RC pair, with either its capacitance or its time constant."""

    r_ohm: ValueGrid
    c_f: ValueGrid | None = None
    tau_s: ValueGrid | None = None

    def tau_on(self, soc: np.ndarray, temperature_c: np.ndarray) -> np.ndarray:
        if self.tau_s is not None:
            return self.tau_s.on(soc, temperature_c)
        assert self.c_f is not None
        return self.c_f.on(soc, temperature_c) * self.r_ohm.on(soc, temperature_c)


@dataclass
class ToolCircuit:
    """What an importer has found. It adds a sentence to `not_carried` for each thing that a `Cell` cannot hold."""

    tool: str
    capacity_ah: float
    ocv_v: ValueGrid
    r0_ohm: ValueGrid
    pairs: list[Pair]
    charge_efficiency: float = 1.0
    hysteresis_v: ValueGrid | None = None
    hysteresis_per_capacity: float = 0.0
    charge_r0_ohm: ValueGrid | None = None
    charge_pair_scale: ValueGrid | None = None
    """What multiplies the resistance of every pair in a charge."""
    cutoff_v: float | None = None
    name: str | None = None
    not_carried: list[str] = field(default_factory=list)
    left_out_v: float = 0.0
    """The size of a voltage at rest that the tool has and the cell lacks. It is added to the model error."""


def as_cell(circuit: ToolCircuit, temperature_c: float) -> Cell:
    """`temperature_c` is where the cell is to be most exact. What is lost is added to `circuit.not_carried`."""
    tolerance_v = _TOLERANCE_V * max(float(np.median(circuit.ocv_v.values)) / 3.7, 1.0)
    ocv, shift_v = _open_circuit(circuit, temperature_c, tolerance_v)
    pairs = [pair for pair in circuit.pairs if pair.r_ohm.values.any()]
    hysteresis = None
    if circuit.hysteresis_v is not None and circuit.hysteresis_v.values.any() and circuit.hysteresis_per_capacity > 0:
        size_v = _table(circuit.hysteresis_v, np.full_like(circuit.hysteresis_v.values, tolerance_v))
        # A plain number would stand for a size that falls with SOC.
        size_v = size_v if isinstance(size_v, Table) else Table(((size_v, size_v),), (0.0, 1.0))
        hysteresis = Hysteresis(size_v, circuit.hysteresis_per_capacity / (3600 * circuit.capacity_ah))
    cell = Cell(
        capacity_ah=float(circuit.capacity_ah),
        ocv=ocv,
        ocv_shift_v=shift_v,
        r0_ohm=_positive("R0", circuit.r0_ohm),
        rc=tuple(_as_pair(number, pair) for number, pair in enumerate(_at_most_three(pairs, circuit), start=1)),
        hysteresis=hysteresis,
        charge_efficiency=float(circuit.charge_efficiency),
        cutoff_v=circuit.cutoff_v,
        charge_resistance=_charge_resistance(circuit, pairs),
    )
    return cell if cell.varies_with_temperature else replace(cell, measured_at_c=temperature_c)


def _needed(knots: Sequence[float] | np.ndarray, rows: np.ndarray, tolerances: np.ndarray) -> list[int]:
    """The indices of the knots between which straight lines keep every row within its tolerances."""
    if np.all(abs(rows - rows[:, :1]) <= tolerances):
        return [0]
    knots, kept = np.asarray(knots), [0, len(knots) - 1]
    while True:
        lines = np.array([np.interp(knots, knots[kept], row[kept]) for row in rows])
        excess = (abs(lines - rows) / tolerances).max(axis=0)
        if excess.max() <= 1:
            return kept
        kept = sorted([*kept, int(excess.argmax())])


def _table(grid: ValueGrid, tolerances: np.ndarray) -> float | Table:
    """The parameter with only the knots and the axes that it needs."""
    at_soc = _needed(grid.soc, grid.values, tolerances)
    at_c = _needed(grid.temperature_c, grid.values.T, tolerances.T)
    values = tuple(tuple(float(f"{value:.6g}") for value in row) for row in grid.values[np.ix_(at_c, at_soc)])
    soc, degrees = (
        tuple(round(float(axis[at]), 6) for at in kept) if len(kept) > 1 else ()
        for axis, kept in ((grid.soc, at_soc), (grid.temperature_c, at_c))
    )
    return Table(values, soc, degrees) if soc or degrees else values[0][0]


def _positive(name: str, grid: ValueGrid) -> float | Table:
    if not np.isfinite(grid.values).all() or (grid.values < 0).any():
        row, column = np.argwhere(~(grid.values >= 0) | np.isinf(grid.values))[0]
        places = [f"SOC {grid.soc[column]:.3g}"] if len(grid.soc) else []
        places += [f"{grid.temperature_c[row]:g} °C"] if len(grid.temperature_c) else []
        raise InputError(
            f"{name} is {grid.values[row, column]:.3g} at {' and '.join(places) or 'every SOC'}. It must be positive."
        )
    values = np.maximum(grid.values, _LEAST_OHM)
    return _table(grid._replace(values=values), _TOLERANCE * values)


def _open_circuit(circuit: ToolCircuit, temperature_c: float, tolerance_v: float) -> tuple[TableOcv, Table | None]:
    grid = circuit.ocv_v
    if not np.isfinite(grid.values).all() or (grid.values[:, -1] <= grid.values[:, 0]).any():
        raise InputError("the OCV must be finite, and rise from empty to full. Check the order of its table.")
    # The least change that makes each curve rise. A small slope keeps it so after rounding.
    least_v = 1e-3 * np.asarray(grid.soc)
    level_v = grid.values - least_v
    rising_v = (
        np.maximum.accumulate(level_v, axis=1) + np.minimum.accumulate(level_v[:, ::-1], axis=1)[:, ::-1]
    ) / 2 + least_v
    if (changes_v := abs(rising_v - grid.values)).max() > NOTICEABLE_V:
        row, column = np.unravel_index(changes_v.argmax(), changes_v.shape)
        at = f" and {grid.temperature_c[row]:g} °C" if len(grid.temperature_c) > 1 else ""
        circuit.not_carried.append(
            f"The OCV falls near SOC {grid.soc[column]:.2f}{at}. It was changed by up to {1e3 * changes_v.max():.2g} "
            "mV to rise."
        )
    at_soc = _needed(grid.soc, rising_v, np.full_like(rising_v, tolerance_v))
    soc, rising_v = np.asarray(grid.soc)[at_soc].round(6), rising_v[:, at_soc]
    main_v = ValueGrid(rising_v, soc, grid.temperature_c).on(soc, [temperature_c])[0].round(9)
    ocv = TableOcv(tuple(soc.tolist()), tuple(main_v.tolist()))
    at_c = _needed(grid.temperature_c, rising_v.T, np.full_like(rising_v.T, tolerance_v))
    if len(at_c) == 1:
        return ocv, None
    shifts_v = tuple(map(tuple, (rising_v[at_c] - main_v).round(9).tolist()))
    return ocv, Table(shifts_v, ocv.soc, tuple(round(float(grid.temperature_c[at]), 6) for at in at_c))


def _as_pair(number: int, pair: Pair) -> RcPair | TauPair:
    r_ohm = _positive(f"R{number}", pair.r_ohm)
    if pair.c_f is not None:
        return RcPair(r_ohm, _positive(f"C{number}", pair.c_f))
    assert pair.tau_s is not None
    return TauPair(r_ohm, _positive(f"The time constant of pair {number}", pair.tau_s))


def _axes_of(grids: Sequence[ValueGrid]) -> tuple[np.ndarray, np.ndarray]:
    """All the knots that any of these has, over SOC and over temperature."""
    return np.unique(np.concatenate([grid.soc for grid in grids])), np.unique(
        np.concatenate([grid.temperature_c for grid in grids])
    )


def _at_most_three(pairs: list[Pair], circuit: ToolCircuit) -> list[Pair]:
    """Join the two pairs with the nearest time constants, again and again. The resistance to a steady load is kept."""
    if len(pairs) <= MAX_RC_PAIRS:
        return pairs
    circuit.not_carried.append(
        f"It has {len(pairs)} RC pairs, and a cell can have {MAX_RC_PAIRS}. Those with the nearest time constants were "
        "joined."
    )
    soc, degrees = _axes_of([grid for pair in pairs for grid in pair if grid is not None])
    tabled = [(pair.r_ohm.on(soc, degrees), np.log(pair.tau_on(soc, degrees))) for pair in pairs]
    while len(tabled) > MAX_RC_PAIRS:
        tabled.sort(key=lambda each: each[1].mean())
        at = int(np.diff([log_tau.mean() for _, log_tau in tabled]).argmin())
        (r1, log_tau1), (r2, log_tau2) = tabled[at : at + 2]
        tabled[at : at + 2] = [(r1 + r2, (r1 * log_tau1 + r2 * log_tau2) / (r1 + r2))]
    return [Pair(ValueGrid(r, soc, degrees), tau_s=ValueGrid(np.exp(log_tau), soc, degrees)) for r, log_tau in tabled]


def _charge_resistance(circuit: ToolCircuit, pairs: list[Pair]) -> ChargeResistance | None:
    """In a charge, a cell has the resistances of one SOC. Its two scales then give them their change with SOC."""
    if circuit.charge_r0_ohm is None and circuit.charge_pair_scale is None:
        return None
    charge_r0 = circuit.charge_r0_ohm or circuit.r0_ohm
    scale = circuit.charge_pair_scale or ValueGrid(np.ones((1, 1)))
    soc, degrees = _axes_of([charge_r0, circuit.r0_ohm, scale, *(pair.r_ohm for pair in pairs)])
    r0_scale = charge_r0.on(soc, degrees) / circuit.r0_ohm.on([_CHARGE_SOC], degrees).clip(_LEAST_OHM)
    rc_scale = scale.on(soc, degrees)
    if pairs:
        own = np.array([pair.r_ohm.on(soc, degrees) for pair in pairs])
        middle = np.array([pair.r_ohm.on([_CHARGE_SOC], degrees) for pair in pairs])
        shape = own.sum(axis=0) / middle.sum(axis=0)
        rc_scale = rc_scale * shape
        if (error_v := abs(middle * shape - own).max() * circuit.capacity_ah) > NOTICEABLE_V:
            circuit.not_carried.append(
                "In a charge, all RC pairs change alike with SOC. Their sum is right, but at 1 C one of them can be "
                f"{1e3 * error_v:.2g} mV off."
            )
    r0, rc = (_positive("The resistance to a charge", ValueGrid(each, soc, degrees)) for each in (r0_scale, rc_scale))
    return ChargeResistance(_CHARGE_SOC, r0, rc)
