"""The same cell and EKF in FilterPy, dynamax, Numba and C. Each takes a count, and gives a function that runs them."""

import ctypes
import subprocess
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmark.work import STUDY, draws, is_held_to_avx2

EKF, P = STUDY.designed["ekf"], STUDY.estimator_model.parameters(0.5)
OCV = np.polynomial.Polynomial(STUDY.cell.ocv.coefficients)
F = np.diag([1, *(1 - np.array(P.leak))])
B = np.array([-P.soc_per_a, *(np.array(P.leak) * P.r_ohm)])


def _voltage(x, current, r0_ohm, xp):
    inside = xp.clip(x[0], 0, 1)
    slope = xp.polyval(xp.array(OCV.deriv().coef[::-1]), inside)
    ocv = xp.polyval(xp.array(OCV.coef[::-1]), inside) + slope * (x[0] - inside)
    return ocv - x[1] - x[2] - r0_ohm * current, slope


def filterpy_loop(count):
    from filterpy.kalman import ExtendedKalmanFilter

    def jacobian(x, current):
        return np.array([[_voltage(x, current, P.r0_ohm, np)[1], -1, -1]])

    def voltage(x, current):
        return np.array([_voltage(x, current, P.r0_ohm, np)[0]])

    def one(r0_scale, soc):
        ekf, truth, errors = ExtendedKalmanFilter(3, 1), np.array([soc, 0, 0.0]), []
        ekf.x, ekf.F, ekf.B = np.array([STUDY.initial_guess, 0, 0]), F, B
        ekf.P, ekf.Q, ekf.R = np.diag(EKF.p0), np.diag(EKF.q), np.array([[EKF.r]])
        for current in STUDY.load:
            measured = _voltage(truth, current, P.r0_ohm * r0_scale, np)[0]
            ekf.update(np.array([measured]), jacobian, voltage, args=current, hx_args=current)
            errors.append(ekf.x[0] - truth[0])
            ekf.predict(current)
            truth = F @ truth + B * current
        return np.sqrt(np.mean(np.square(errors)))

    return lambda: {"rmse": np.array([one(*map(float, row)) for row in zip(*draws(count))])}


def dynamax_vmap(count):
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    load = jnp.array(STUDY.load)[:, None]
    parameters = ParamsNLGSSM(
        initial_mean=jnp.array([STUDY.initial_guess, 0, 0]),
        initial_covariance=jnp.diag(jnp.array(EKF.p0)),
        dynamics_function=lambda x, u: F @ x + B * u[0],
        dynamics_covariance=jnp.diag(jnp.array(EKF.q)),
        emission_function=lambda x, u: _voltage(x, u[0], P.r0_ohm, jnp)[0][None],
        emission_covariance=jnp.array([[EKF.r]]),
    )

    def one(r0_scale, soc):
        truth = jax.lax.scan(lambda x, u: (F @ x + B * u[0], x), jnp.array([soc, 0, 0]), load)[1]
        measured = _voltage(truth.T, load[:, 0], P.r0_ohm * r0_scale, jnp)[0][:, None]
        means = extended_kalman_filter(parameters, measured, load, output_fields=["filtered_means"]).filtered_means
        return jnp.sqrt(jnp.mean((means[:, 0] - truth[:, 0]) ** 2))

    program, split = jax.pmap(jax.vmap(one)), [values.reshape(jax.local_device_count(), -1) for values in draws(count)]
    return lambda: {"rmse": np.asarray(program(*split)).ravel()}


def numba_prange(count):
    import numba

    f = np.float32
    c0, c1, c2, c3, c4, c5 = map(f, OCV.coef)
    d2, d3, d4, d5 = map(f, OCV.deriv().coef[1:])
    (q0, q1, q2), (i0, i1, i2), (a1, a2), (b0, b1, b2) = (map(f, v) for v in (EKF.q, EKF.p0, np.diag(F)[1:], B))
    r0, r, guess, band, cutoff = map(f, (P.r0_ohm, EKF.r, STUDY.initial_guess, STUDY.band, STUDY.cell.cutoff_v))
    zero, one, nine, deadline = f(0), f(1), f(9), STUDY.deadline_s

    @numba.njit(inline="always")
    def ocv(soc):
        z = min(max(soc, zero), one)
        slope = c1 + z * (d2 + z * (d3 + z * (d4 + z * d5)))
        return c0 + z * (c1 + z * (c2 + z * (c3 + z * (c4 + z * c5)))) + slope * (soc - z), slope

    @numba.njit(parallel=True, error_model="numpy", fastmath={"contract"})
    def run(load, scales, socs, out):
        for s in numba.prange(len(socs)):
            z, x, p00, p11, p22 = socs[s], guess, i0, i1, i2
            lost_z = lost_x = v1 = v2 = x1 = x2 = p10 = p20 = p21 = zero
            squared = absolute = squared_in = residual = worst = worst_in = late = error = zero
            waited = settled = n = within = 0
            for k in range(len(load)):
                i = load[k]
                y = ocv(z)[0] - v1 - v2 - r0 * scales[s] * i
                if y < cutoff or z < zero:
                    break
                level, h = ocv(x)
                e = y - (level - x1 - x2 - r0 * i)
                u0, u1, u2 = p00 * h - p10 - p20, p10 * h - p11 - p21, p20 * h - p21 - p22
                w = one / (h * u0 - u1 - u2 + r)
                g0, g1, g2 = u0 * w, u1 * w, u2 * w
                error, variance = x + g0 * e - z, p00 - g0 * u0
                size = abs(error)
                if size > band:
                    waited, settled = waited + (waited == k), k + 1
                if waited <= k:
                    squared_in, worst_in = squared_in + size * size, max(worst_in, size)
                squared, absolute, residual = squared + size * size, absolute + size, residual + e * e
                worst, late = max(worst, size), max(late, size) if k >= deadline else late
                n, within = n + 1, within + (size * size <= nine * variance)
                dz, dx = b0 * i + lost_z, g0 * e + b0 * i + lost_x
                z, lost_z, x, lost_x = z + dz, dz - (z + dz - z), x + dx, dx - (x + dx - x)
                v1, v2, x1, x2 = (
                    a1 * v1 + b1 * i,
                    a2 * v2 + b2 * i,
                    a1 * (x1 + g1 * e) + b1 * i,
                    a2 * (x2 + g2 * e) + b2 * i,
                )
                p00, p10, p20, p21 = (
                    variance + q0,
                    a1 * (p10 - g1 * u0),
                    a2 * (p20 - g2 * u0),
                    a1 * a2 * (p21 - g2 * u1),
                )
                p11, p22 = a1 * a1 * (p11 - g1 * u1) + q1, a2 * a2 * (p22 - g2 * u2) + q2
            totals = (
                squared,
                absolute,
                squared_in,
                residual,
                worst,
                worst_in,
                late,
                f(waited),
                f(settled),
                f(n),
                f(within),
                error,
            )
            for j in range(12):
                out[j, s] = totals[j]
        return out

    return lambda: _metrics(run(STUDY.load.astype(f), *draws(count), np.empty((12, count), f)))


def c_loop(count, folder):
    numbers = {"R0": P.r0_ohm, "SOC_PER_A": P.soc_per_a, "R": EKF.r, "CUTOFF": STUDY.cell.cutoff_v}
    numbers |= {"BAND": STUDY.band, "GUESS": STUDY.initial_guess, "DEADLINE": STUDY.deadline_s}
    for prefix, first, values in (("R", 1, P.r_ohm), ("LEAK", 1, P.leak), ("Q", 0, EKF.q), ("P", 0, EKF.p0)):
        numbers |= {f"{prefix}{j}": value for j, value in enumerate(values, first)}
    macros = [f"-D{name}={value:.9e}f" for name, value in numbers.items()] + ["-DOCV=" + ",".join(map(str, OCV.coef))]
    library, source = Path(folder, "loop.so"), Path(__file__).with_name("ekf_loop.c")
    architecture = "-march=x86-64-v3" if is_held_to_avx2() else "-march=native"
    subprocess.run(
        ["gcc", "-O3", architecture, "-fopenmp", "-shared", "-fPIC", *macros, source, "-o", library], check=True
    )
    arrays = [STUDY.load.astype(np.float32), *draws(count), np.empty((12, count), np.float32)]

    def run():
        ctypes.CDLL(library).run(count, STUDY.samples, *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return _metrics(arrays[-1])

    return run


def _metrics(totals):
    squared, absolute, squared_in, residual, worst, worst_in, late, waited, settled, n, within, final = totals
    return {
        "rmse": np.sqrt(squared / n),
        "mae": absolute / n,
        "rmse_converged": np.sqrt(squared_in / (n - waited)),
        "voltage_rmse_v": np.sqrt(residual / n),
        "max_abs_error": worst,
        "max_abs_error_converged": worst_in,
        "max_abs_error_after_deadline": late,
        "final_error": final,
        "convergence_time_s": waited,
        "settling_time_s": np.where(settled < n, settled, np.nan),
        "within_3_sigma": within / n,
    }
