"""The cell's equations, written once for the plant and for every estimator.

The state is x = (z, v_1 ... v_n[, h]) and discharge current I is positive. For a current held over dt:

    z'   = z - eta I dt / (3600 Q)
    v_j' = v_j + (1 - exp(-dt / tau_j)) (R_j g_j(I) - v_j)         tau_j = R_j C_j, unless it is given
    h'   = h + (1 - exp(-gamma |I| dt)) (-sign(I) M(z) - h)        M(z) = s (1 - z), or a table
           or, by the linear law, h - gamma I dt M(z), kept within +-M(z)
    V    = OCV(z - sum_j k_j v_j) + h - sum_j v_j - R0 g_0(I)      g_j(I) = I, or I_j asinh(I / I_j)

The resistances may differ between charge and discharge, and R0 may be read at the surface SOC, as the OCV is.
Each term that a cell does not have is left out of the compiled program.
The export overrides `_leak`, `_open_circuit`, `_curve` and `_soc_on` of `Model`, so that they call C functions.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import add, compensated_add, diagonal, is_constant, minus, plus, select, shared, times, total
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.curves import BrokenLine, OpenCircuit, SocCurve, Table, has_soc_axis, inverse_ocv, over_soc
from socmc.cell.spec import MAX_RC_PAIRS, Cell, TauPair, pair_fields
from socmc.cell.states import StateLayout

HYSTERESIS_ERROR_TIME_S = 7200.0
"""The filters take an error in linear hysteresis to fade over this time.

If it never faded, its variance would outgrow the limits of h, and over days on a plateau a filter would lose the SOC.
If it faded within minutes, the filter would read the model's error as SOC. The value was chosen on the A123 cell.
"""
ROOM_TEMPERATURE_C = 25.0
_ANY_SOC = 0.5
"""Where to read a parameter that does not depend on SOC."""


class Deviation(NamedTuple):
    """How one real cell differs from its description.

    The fields that end in `_v` are added to the OCV, in the shapes of `ocv_error_shapes`. The others are multipliers.
    """

    r0: Scalar = 1.0
    r: Vector = (1.0,) * MAX_RC_PAIRS
    c: Vector = (1.0,) * MAX_RC_PAIRS
    capacity: Scalar = 1.0
    efficiency: Scalar = 1.0
    hysteresis: Scalar = 1.0
    hysteresis_rate: Scalar = 1.0
    ocv_offset_v: Scalar = 0.0
    ocv_tilt_v: Scalar = 0.0
    ocv_shape_v: Scalar = 0.0

    def inverse(self) -> "Deviation":
        """How the description differs from the real cell."""
        fields = self._asdict().items()
        return Deviation(*(-x if name.endswith("_v") else jax.tree.map(lambda k: 1 / k, x) for name, x in fields))


class TabledResistances(NamedTuple):
    """What the tables give for R0 and then for each pair. An adaptive filter leaves these as they are."""

    soc: Scalar
    discharge_ohm: Vector
    charge_ohm: Vector | None


class Parameters(NamedTuple):
    """The discretised circuit at one SOC and temperature. Adaptive filters replace entries with their estimates.

    `r0_ohm` and `r_ohm` are those of a discharge. `Model.series_ohm` and `pair_ohms` give those that act on a current.
    """

    soc_per_a: Scalar
    """dt / (3600 Q): the SOC that one ampere takes in one step."""
    r0_ohm: Scalar
    r_ohm: Vector
    leak: Vector
    """1 - exp(-dt / (R_j C_j)): the share of each pair's voltage that decays in one step.

    This keeps its precision in float32, which the exponential itself would not."""
    hysteresis_per_a: Scalar
    """gamma dt."""
    hysteresis_line_v: Vector = (0.0, 0.0)
    """The tangent of M(z) at this SOC, as its value at SOC 0 and its slope."""
    exchange_a: tuple[Scalar | None, ...] = (None,) * (1 + MAX_RC_PAIRS)
    """The exchange current of R0, and then of each pair. It is None where resistance does not depend on current."""
    tabled: TabledResistances | None = None
    """It is None unless the resistances depend on the current's direction or on the surface SOC."""

    def pair_ohms(self, current_a: Scalar) -> Vector:
        """The resistance of each pair to this current."""
        if self.tabled is None or self.tabled.charge_ohm is None:
            return self.r_ohm
        pairs = zip(self.r_ohm, self.tabled.discharge_ohm[1:], self.tabled.charge_ohm[1:])
        return tuple(select(current_a < 0, _in_proportion(charge, r, tabled), r) for r, tabled, charge in pairs)

    def drive(self, j: int, current_a: Scalar) -> Scalar:
        """g_j(I): the current that resistance j multiplies, by the Butler-Volmer equation. R0 is number 0."""
        exchange_a = self.exchange_a[j]
        return current_a if exchange_a is None else exchange_a * _asinh(current_a / exchange_a)

    def drive_slope(self, j: int, current_a: Scalar) -> Scalar:
        """dg_j/dI."""
        exchange_a = self.exchange_a[j]
        return 1.0 if exchange_a is None else 1 / jnp.sqrt(1 + (current_a / exchange_a) ** 2)


def _in_proportion(other_ohm: Scalar, used_ohm: Scalar, tabled_ohm: Scalar) -> Scalar:
    """A filter that has replaced a tabled resistance with its estimate changes `other_ohm` by the same factor."""
    return other_ohm if used_ohm is tabled_ohm else times(used_ohm, other_ohm / tabled_ohm)


def _asinh(u: Scalar) -> Scalar:
    """An asinh that is cheaper than XLA's, and that can be exported. Its error is one rounding of 1 + |u|."""
    if is_constant(u):
        return math.asinh(u)
    sign = jnp.where(u < 0, -1.0, 1.0)  # With jnp.sign, the gradient at 0 would be lost.
    return sign * jnp.log(sign * u + jnp.sqrt(1 + u * u))


def ocv_error_shapes(soc: Scalar) -> tuple[tuple[Scalar, Scalar], ...]:
    """The value and the slope of the three shapes in which an OCV can be wrong.

    They are an offset, a tilt, and a cubic that is zero at SOC 0, 0.5 and 1 and peaks at +-1.
    """
    u = 2 * soc - 1
    peak = 1.5 * math.sqrt(3)
    return (1.0, 0.0), (u, 2.0), (peak * u * (u * u - 1), 2 * peak * (3 * u * u - 1))


def surface_soc(soc_and_rc: Vector, soc_per_v: Vector) -> Scalar:
    """z - sum_j k_j v_j: the SOC at the surface of the electrode's particles, which sets the OCV."""
    return minus(soc_and_rc[0], total(map(times, soc_per_v, soc_and_rc[1:])))


def by_polarity(soc_per_v: Vector, rc_v: Vector, charge_scale: Scalar) -> Vector:
    """The k_j that act on these voltages. That of a pair with a negative voltage is multiplied by `charge_scale`."""
    scaled = (times(k, charge_scale) for k in soc_per_v)
    return tuple(select(v < 0, less, k) if _differ(less, k) else k for k, less, v in zip(soc_per_v, scaled, rc_v))


def _differ(a: Scalar, b: Scalar) -> bool:
    """False if the two are known to be equal while tracing."""
    return a != b if is_constant(a) and is_constant(b) else a is not b


def _leak(exponent: Scalar) -> Scalar:
    """1 - exp(-exponent)."""
    if is_constant(exponent):
        return -math.expm1(-exponent)
    if jnp.result_type(exponent) != jnp.float32:
        return -jnp.expm1(-exponent)
    # This is a Pade approximant for 1/32 of the exponent, which is then doubled five times.
    # It is as exact as float32 allows, at a third of the cost of expm1.
    part = jnp.where(exponent < 32, exponent, 32.0) / 32
    leak = part / (1 + part * (0.5 + part * (1 / 12)))
    for _ in range(5):
        leak = leak * (2 - leak)
    return shared(leak)


def _with_row(matrix: Matrix, index: int, row: Vector) -> Matrix:
    return (*matrix[:index], row, *matrix[index + 1 :])


class Model:
    """The equations of one cell, for one time step and one temperature. An estimator gets a `Model` as its `model`.

    The state `x` is a tuple of scalars: the SOC, the voltage of each RC pair, and the hysteresis voltage if the cell
    has hysteresis. SOC is a fraction, and discharge current is positive. Every method is a pure function that accepts
    Python numbers and JAX scalars.

    The attribute `size` is the number of states, and `pairs` is the number of RC pairs. The attribute `states` reads
    and builds vectors that have one entry for each state. The four arguments are attributes too.

    Args:
        cell: The description of the cell.
        dt_s: The time step, in seconds.
        temperature_c: The temperature at which the cell's tables are read, in °C.
        deviation: How one simulated cell differs from `cell`, as multipliers of its parameters and errors of its OCV.
            socmc sets this for each scenario. None means no difference.
    """

    _leak = staticmethod(_leak)

    def __init__(
        self, cell: Cell, dt_s: float, temperature_c: Scalar = ROOM_TEMPERATURE_C, deviation: Deviation | None = None
    ) -> None:
        self.cell = cell
        self.dt_s = float(dt_s)
        self.temperature_c = temperature_c
        self.deviation = deviation or Deviation()
        self.states = StateLayout.of(cell)
        self.size = self.states.size
        self.pairs = len(cell.rc)
        # All that does not depend on SOC is worked out here, outside the time loop.
        self._ocv = self._open_circuit(temperature_c)
        self._r0 = self._curve("r0_ohm", cell.r0_ohm)
        self._rc = [
            {key: self._curve(f"rc{j}_{key}", parameter) for key, parameter in pair_fields(pair).items()}
            for j, pair in enumerate(cell.rc, start=1)
        ]
        self._magnitude = self._curve("hysteresis_v", cell.hysteresis.magnitude_v if cell.hysteresis else 0.0)
        series_a = None if cell.r0_exchange_a is None else self._curve("r0_exchange_a", cell.r0_exchange_a)(_ANY_SOC)
        pairs_a = (pair["exchange_a"](_ANY_SOC) if "exchange_a" in pair else None for pair in self._rc)
        self._exchange_a = (series_a, *pairs_a)
        self.soc_per_v = tuple(pair["soc_per_v"](_ANY_SOC) if "soc_per_v" in pair else 0.0 for pair in self._rc)
        self._has_diffusion = any("soc_per_v" in pair for pair in self._rc)
        self._r0_at_surface = cell.r0_at_surface and self._has_diffusion and has_soc_axis(cell.r0_ohm)
        self._charge_diffusion_scale: Scalar = 1.0
        if charge := cell.charge_resistance:
            self._charge_diffusion_scale = self._curve("charge_diffusion_scale", charge.diffusion_scale)(_ANY_SOC)
            charge_soc = self._curve("charge_soc", charge.soc)(_ANY_SOC)
            self._charge_ohm = (self._r0(charge_soc), *(pair["r_ohm"](charge_soc) for pair in self._rc))
            self._charge_r0_scale = self._curve("charge_r0_scale", charge.r0_scale)
            self._charge_rc_scale = self._curve("charge_rc_scale", charge.rc_scale)
        self._discretise(self.dt_s)

    def _open_circuit(self, temperature_c: Scalar) -> Callable[[Scalar], tuple[Scalar, Scalar]]:
        """The OCV and its slope, as a function of SOC."""
        return OpenCircuit(self.cell.ocv, self.cell.ocv_shift_v, temperature_c)

    def _curve(self, name: str, parameter: float | Table) -> SocCurve:
        """A parameter at the model's temperature, as a function of SOC. Only the export needs its `name`."""
        return over_soc(parameter, self.temperature_c)

    def _discretise(self, relaxing_s: Scalar) -> None:
        """Set how long the RC pairs relax in one step, and work out the parameters that do not depend on SOC."""
        self._relaxing_s = relaxing_s
        self._constant_leaks = {
            j: self._pair_leak(j, _ANY_SOC)
            for j, pair in enumerate(self.cell.rc)
            if isinstance(pair, TauPair) and not has_soc_axis(pair.tau_s)
        }
        self._constant_parameters = None if self.cell.varies_with_soc else self._look_up(_ANY_SOC)

    def asleep(self, slept_s: Scalar) -> "Model":
        """Make the model for a sleep: one step without current, during which the RC pairs relax for a given time.

        Args:
            slept_s: The length of the sleep, in seconds.

        Returns:
            A copy of the model. Take one step with it, at zero current.
        """
        sleeping = copy.copy(self)
        sleeping._discretise(slept_s)
        return sleeping

    def deviating(self, deviation: Deviation) -> "Model":
        """Make the model of a cell that differs from its description. This is cheaper than making a new `Model`.

        Args:
            deviation: The multipliers of the parameters and the errors of the OCV. They replace the model's own.

        Returns:
            A copy of the model, which shares its curves with this model.
        """
        other = copy.copy(self)
        other.deviation = deviation
        other._discretise(self._relaxing_s)
        return other

    def at_rest(self, soc: Scalar) -> Vector:
        """Make the state of a rested cell. An estimator's `init` usually starts from this state.

        Args:
            soc: The SOC, as a fraction.

        Returns:
            The state with this SOC, in which the RC voltages and the hysteresis voltage are 0.
        """
        return self.states.vector(soc=soc)

    def settled(self, soc: Scalar, current_a: Scalar) -> Vector:
        """Make the state of a cell that has carried a steady current for a long time.

        Args:
            soc: The SOC, as a fraction.
            current_a: The steady current, in amperes. Discharge is positive.

        Returns:
            The state with this SOC, in which the RC voltages and the hysteresis voltage have reached their final
            values.
        """
        p = self.parameters(soc)
        rc_v = tuple(r * p.drive(1 + j, current_a) for j, r in enumerate(p.pair_ohms(current_a)))
        hysteresis_v = self.hysteresis_limit(soc, current_a, p) if self.cell.hysteresis else 0.0
        return self.states.vector(soc=soc, rc=rc_v, hysteresis=hysteresis_v)

    def decays(self, soc: Scalar, slept_s: Scalar) -> Vector:
        """Compute how much of each state remains after a time without current.

        Args:
            soc: The SOC at which the time constants are read, as a fraction.
            slept_s: The time without current, in seconds.

        Returns:
            One fraction for each state. It is 1 for SOC and for the hysteresis voltage, which do not decay.
        """
        leaks = self.asleep(slept_s).parameters(soc).leak
        return self.states.vector(soc=1.0, rc=tuple(1 - leak for leak in leaks), hysteresis=1.0)

    def relaxed(self, x: Vector, slept_s: Scalar) -> Vector:
        """Let the RC voltages decay during a time without current. This is useful in an estimator's `wake`.

        Args:
            x: The state before that time.
            slept_s: The time without current, in seconds.

        Returns:
            The state after that time.
        """
        return tuple(map(times, self.decays(x[0], slept_s), x))

    def parameters(self, soc: Scalar) -> Parameters:
        """Read the circuit's parameters at one SOC. Most other methods take the result as their argument `p`.

        Args:
            soc: The SOC, as a fraction. It is usually `x[0]`.

        Returns:
            A named tuple. Its field `r0_ohm` is the series resistance, and `r_ohm` has the resistance of each RC pair,
            both for a discharge. `leak` has the fraction of each pair's voltage that decays in one step. `soc_per_a` is
            the SOC that one ampere removes in one step.
        """
        return self._constant_parameters or self._look_up(soc)

    def _look_up(self, soc: Scalar) -> Parameters:
        cell, off = self.cell, self.deviation
        r = tuple(shared(times(pair["r_ohm"](soc), k)) for pair, k in zip(self._rc, off.r))
        r0 = times(self._r0(soc), off.r0)
        tabled = None
        if cell.charge_resistance or self._r0_at_surface:
            tabled = TabledResistances(soc, (r0, *r), self._charge_ohms(soc))
        leaks = (self._constant_leaks.get(j) for j in range(self.pairs))
        return Parameters(
            soc_per_a=self.dt_s / (3600 * cell.capacity_ah) / off.capacity,
            r0_ohm=r0,
            r_ohm=r,
            leak=tuple(self._pair_leak(j, soc, r[j]) if leak is None else leak for j, leak in enumerate(leaks)),
            hysteresis_per_a=cell.hysteresis.rate_per_as * self.dt_s * off.hysteresis_rate if cell.hysteresis else 0.0,
            hysteresis_line_v=self._hysteresis_line(soc),
            exchange_a=self._exchange_a,
            tabled=tabled,
        )

    def _charge_ohms(self, soc: Scalar) -> Vector | None:
        if not self.cell.charge_resistance:
            return None
        scales = (self._charge_r0_scale(soc), *(self._charge_rc_scale(soc),) * self.pairs)
        deviations = (self.deviation.r0, *self.deviation.r)
        return tuple(times(times(ohm, k), scale) for ohm, k, scale in zip(self._charge_ohm, deviations, scales))

    def _pair_leak(self, j: int, soc: Scalar, r_ohm: Scalar = None) -> Scalar:
        """`Parameters.leak` of pair j.

        A pair that is given by its time constant needs no `r_ohm`. A deviation of its R or its C scales that constant.
        """
        pair, off = self._rc[j], self.deviation
        if "tau_s" in pair:
            return self._leak(self._relaxing_s / times(pair["tau_s"](soc), times(off.r[j], off.c[j])))
        return self._leak(self._relaxing_s / (r_ohm * times(pair["c_f"](soc), off.c[j])))

    def _hysteresis_line(self, soc: Scalar) -> Vector:
        size = times(self._magnitude(soc), self.deviation.hysteresis)
        if not (self.cell.hysteresis and isinstance(self.cell.hysteresis.magnitude_v, Table)):
            return size, -size
        slope = times(self._magnitude.slope(soc), self.deviation.hysteresis)
        return minus(size, times(slope, soc)), slope

    def ocv(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """Compute the open-circuit voltage (OCV) and its slope.

        Args:
            soc: The SOC, as a fraction. Below 0 and above 1, the OCV continues as a straight line.

        Returns:
            The OCV in volts, and its slope in volts per unit of SOC.
        """
        sizes = (self.deviation.ocv_offset_v, self.deviation.ocv_tilt_v, self.deviation.ocv_shape_v)
        ocv_v, slope_v = self._ocv(soc)
        for size, (shape, shape_slope) in zip(sizes, ocv_error_shapes(soc)):
            ocv_v = plus(ocv_v, times(size, shape))
            slope_v = plus(slope_v, times(size, shape_slope))
        return ocv_v, slope_v

    def soc_at(self, voltage_v: Scalar, near_soc: Scalar) -> Scalar:
        """Find the SOC at which the OCV has a given value.

        The SOC is read from one inverse table, which is made for 25 °C. The voltage is first corrected by the
        difference between this model's OCV and that table, at `near_soc`.

        Args:
            voltage_v: The open-circuit voltage, in volts.
            near_soc: A rough value of the SOC, such as the present estimate.

        Returns:
            The SOC, as a fraction. A voltage beyond the table gives the SOC at the table's end.
        """
        differs_v = self.ocv(near_soc)[0] - self._open_circuit(ROOM_TEMPERATURE_C)(near_soc)[0]
        room = OpenCircuit(self.cell.ocv, self.cell.ocv_shift_v, ROOM_TEMPERATURE_C)
        voltages_v, socs = inverse_ocv(room, self.cell.ocv)
        return self._soc_on(voltages_v, socs, voltage_v - differs_v, middle_v=room(0.5)[0])

    def _soc_on(self, voltages_v: list[float], socs: list[float], voltage_v: Scalar, middle_v: float) -> Scalar:
        """Read SOC from the inverse table. `middle_v` is subtracted from all voltages, for precision in float32."""
        return BrokenLine([each_v - middle_v for each_v in voltages_v], socs)(voltage_v - middle_v)

    def diffusion(self, x: Vector | None) -> Vector:
        """Get the diffusion coefficient `soc_per_v` of each RC pair. It can differ between charge and discharge.

        Args:
            x: The state, whose RC voltages show the direction. None gives the coefficients of a discharge.

        Returns:
            One coefficient for each pair, in SOC per volt. It is 0 for a pair without diffusion.
        """
        if x is None:
            return self.soc_per_v
        return by_polarity(self.soc_per_v, self.states.rc_of(x), self._charge_diffusion_scale)

    def surface(self, x: Vector) -> Scalar:
        """Compute the surface SOC, at which the OCV is read. Under load, diffusion makes it differ from the mean SOC.

        Args:
            x: The state.

        Returns:
            The surface SOC, as a fraction. For a cell without diffusion, it is `x[0]`.
        """
        if not self._has_diffusion:
            return x[0]
        return shared(surface_soc(self.states.soc_and_rc_of(x), self.diffusion(x)))

    def surface_gradient(self, x: Vector | None = None) -> Vector:
        """Compute the derivative of the surface SOC with respect to the state.

        Args:
            x: The state. None gives the derivative during a discharge.

        Returns:
            One derivative for each state.
        """
        return self.states.vector(soc=1.0, rc=tuple(-k for k in self.diffusion(x)))

    def series_ohm(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """Compute the series resistance R0, allowing for the current's direction and for the surface SOC.

        Args:
            x: The state.
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The resistance, in ohms.
        """
        if p.tabled is None:
            return p.r0_ohm
        soc, (tabled_ohm, *_), charge_ohm = p.tabled
        ohm = tabled_ohm
        if self._r0_at_surface:
            ohm = times(self._r0(self.surface((soc, *x[1:]))), self.deviation.r0)
        if charge_ohm is not None:
            ohm = select(current_a < 0, charge_ohm[0], ohm)
        return _in_proportion(ohm, p.r0_ohm, tabled_ohm)

    def overpotential(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """Compute the voltage drop across the series resistance and the RC pairs.

        Args:
            x: The state.
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The drop, in volts. It is positive in a steady discharge.
        """
        return total((*self.states.rc_of(x), times(self.series_ohm(x, current_a, p), p.drive(0, current_a))))

    def terminal(self, ocv_v: Scalar, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """Compute the terminal voltage from an OCV that you already have.

        Args:
            ocv_v: The OCV at the surface SOC, in volts.
            x: The state.
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The OCV, minus the overpotential, plus the hysteresis voltage. The unit is volts.
        """
        return plus(ocv_v - self.overpotential(x, current_a, p), self.states.hysteresis_of(x))

    def voltage(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """Predict the terminal voltage.

        Args:
            x: The state.
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The terminal voltage, in volts.
        """
        return self.terminal(self.ocv(self.surface(x))[0], x, current_a, p)

    def gradient_at_slope(self, slope_v: Scalar, x: Vector | None = None) -> Vector:
        """Compute the derivative of the terminal voltage with respect to the state, for an OCV slope that you choose.

        Args:
            slope_v: The OCV's slope, in volts per unit of SOC.
            x: The state, which matters only for a cell with diffusion. None gives the derivative during a discharge.

        Returns:
            One derivative for each state.
        """
        pairs = (minus(-1.0, times(slope_v, k)) for k in self.diffusion(x))
        return self.states.vector(soc=slope_v, rc=tuple(pairs), hysteresis=1.0)

    def voltage_gradient(self, x: Vector) -> Vector:
        """Compute the derivative of the terminal voltage with respect to the state. This is the row H of an EKF.

        The circuit's parameters are held constant.

        Args:
            x: The state.

        Returns:
            One derivative for each state.
        """
        return self.gradient_at_slope(shared(self.ocv(self.surface(x))[1]), x)

    def heat_w(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """Compute the power that is lost as heat in the resistances.

        Args:
            x: The state.
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The voltage across each resistance times the current through it, summed. The unit is watts.
        """

        def current_through(v: Scalar, r_ohm: Scalar, exchange_a: Scalar | None) -> Scalar:
            return v / r_ohm if exchange_a is None else exchange_a * jnp.sinh(v / (r_ohm * exchange_a))

        pairs = zip(self.states.rc_of(x), p.pair_ohms(current_a), p.exchange_a[1:])
        pairs_w = total(v * current_through(v, r, exchange_a) for v, r, exchange_a in pairs)
        return self.series_ohm(x, current_a, p) * p.drive(0, current_a) * current_a + pairs_w

    def stored_current(self, current_a: Scalar) -> Scalar:
        """Compute the part of the current that changes the SOC.

        Args:
            current_a: The current, in amperes. Discharge is positive.

        Returns:
            A discharge current as it is, or a charge current times the charge efficiency.
        """
        efficiency = times(self.cell.charge_efficiency, self.deviation.efficiency)
        if is_constant(efficiency) and efficiency == 1:
            return current_a
        return jnp.where(current_a < 0, efficiency * current_a, current_a)

    def hysteresis_limit(self, soc: Scalar, current_a: Scalar, p: Parameters) -> Scalar:
        """Compute the value that the hysteresis voltage approaches under a current.

        Args:
            soc: The SOC, as a fraction.
            current_a: The current, in amperes. Only its sign matters, and discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The limit, in volts. It is negative in a discharge, positive in a charge, and 0 without current.
        """
        at_empty, slope = p.hysteresis_line_v
        return -jnp.sign(current_a) * plus(at_empty, times(slope, soc))

    def change(self, x: Vector, current_a: Scalar, p: Parameters) -> Vector:
        """Compute how the state changes in one step. To take the step, prefer `advance`, which rounds SOC less.

        Args:
            x: The state at the start of the step.
            current_a: The current during the step, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            The next state minus `x`.
        """
        soc_change = -p.soc_per_a * self.stored_current(current_a)
        pairs = enumerate(zip(p.leak, p.pair_ohms(current_a), self.states.rc_of(x)), start=1)
        rc_change = tuple(leak * (r * p.drive(j, current_a) - v) for j, (leak, r, v) in pairs)
        if not self.cell.hysteresis:
            return self.states.vector(soc=soc_change, rc=rc_change)
        return self.states.vector(soc=soc_change, rc=rc_change, hysteresis=self._hysteresis_change(x, current_a, p))

    def _hysteresis_change(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        h = self.states.hysteresis_of(x)
        if self.cell.hysteresis_law == "exponential":
            return self._leak(p.hysteresis_per_a * abs(current_a)) * (self.hysteresis_limit(x[0], current_a, p) - h)
        at_empty, slope = p.hysteresis_line_v
        size_v = abs(plus(at_empty, times(slope, x[0])))
        change_v = -p.hysteresis_per_a * current_a * size_v
        change_v = select(change_v > size_v - h, size_v - h, change_v)
        return select(change_v < -size_v - h, -size_v - h, change_v)

    def transition(self, current_a: Scalar, p: Parameters) -> Matrix:
        """Compute the derivative of the next state with respect to the present state. This is the matrix F of an EKF.

        The circuit's parameters are held constant. The step is then affine in the state, so the matrix does not depend
        on the state.

        Linear hysteresis is an exception. There, an error in the hysteresis voltage remains until that voltage reaches
        its limit, and then it disappears. A filter cannot know when the real cell is at the limit. So this matrix lets
        the error fade with a time constant of two hours.

        Args:
            current_a: The current during the step, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            A square matrix, as a tuple of rows.
        """
        if self.cell.hysteresis_law == "exponential" or self.states.hysteresis is None:
            return self.steady_transition(current_a, p)
        return self._decays_in_step(p, h_kept=1 - self._leak(self.dt_s / HYSTERESIS_ERROR_TIME_S))

    def steady_transition(self, current_a: Scalar, p: Parameters) -> Matrix:
        """Compute the matrix of `transition` for a current that lasts a long time.

        An error in the hysteresis voltage then fades at the hysteresis rate, under both laws of hysteresis.

        Args:
            current_a: The current, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.

        Returns:
            A square matrix, as a tuple of rows.
        """
        states = self.states
        decays = self._decays_in_step(p)
        if states.hysteresis is None:
            return decays
        leak = self._leak(p.hysteresis_per_a * abs(current_a))
        h_kept = 1 - leak
        # The row of h has an entry for SOC too, since M(z) depends on SOC.
        return _with_row(
            decays,
            states.hysteresis,
            states.vector(soc=-leak * jnp.sign(current_a) * p.hysteresis_line_v[1], hysteresis=h_kept),
        )

    def _decays_in_step(self, p: Parameters, h_kept: Scalar = 1.0) -> Matrix:
        return diagonal(self.states.vector(soc=1.0, rc=tuple(1 - leak for leak in p.leak), hysteresis=h_kept))

    def advance(
        self, x: Vector, lost: Scalar, current_a: Scalar, p: Parameters, correction: Vector | None = None
    ) -> tuple[Vector, Scalar]:
        """Add a correction to the state, and then take one time step.

        SOC is added up with Kahan's compensated summation. Without it, a small current would not change a float32 SOC
        at all.

        Args:
            x: The state at the start of the step.
            lost: The part of SOC that rounding has lost so far. Start with 0, and keep it in your estimator's state.
            current_a: The current during the step, in amperes. Discharge is positive.
            p: The parameters, from `parameters`.
            correction: One number for each state, which is added before the step. None adds nothing.

        Returns:
            The next state, and the new value of `lost`.
        """
        correction = (0.0,) * self.size if correction is None else correction
        corrected = add(x, correction)
        change = self.change(corrected, current_a, p)
        soc, lost = compensated_add(x[0], lost, plus(correction[0], change[0]))
        return (soc, *add(corrected[1:], change[1:])), lost
