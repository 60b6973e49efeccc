"""The observers' gain design, stability warning and settings."""

from dataclasses import replace

import numpy as np
import pytest
from harness import run, simulate

from socmc.cell import Cell, Model, PolynomialOcv, RcPair, TableOcv, builtin_cell
from socmc.errors import InputError, SocmcWarning
from socmc.estimators import AdaptiveGain, Aesmo, Asmo, Luenberger, Pi, Pid, Smo
from socmc.estimators.adaptive_gain import gain_bounds

pytestmark = pytest.mark.filterwarnings("error::socmc.errors.SocmcWarning")

OBSERVERS = [Luenberger, Smo, Pi, Pid, AdaptiveGain, Asmo, Aesmo]
CELL = Cell(2.5, PolynomialOcv((3.3, 0.8)), 0.03, (RcPair(0.02, 1500.0), RcPair(0.01, 20000.0)))
RATES, OUTPUT = np.array([0, -1 / 30, -1 / 200]), np.array([0.8, -1, -1])


def loop_poles(gain, dt):
    loop = np.diag(np.exp(RATES * dt)) @ (np.eye(3) - dt * np.outer(gain, OUTPUT))
    return np.sort(np.log(np.linalg.eigvals(loop)) / dt)


@pytest.mark.parametrize("dt", [0.1, 10])
@pytest.mark.parametrize(
    ("poles", "expected"), [((-0.05, -0.02, -0.01), (-0.05, -0.02, -0.01)), ((-0.02,), (-1 / 30, -0.02, -1 / 200))]
)
def test_poles_land_where_asked(poles, expected, dt):
    gain = Luenberger(poles=poles).design(Model(CELL, dt)).gain
    np.testing.assert_allclose(loop_poles(gain, dt), expected, rtol=1e-6)


def test_pi_poles_are_the_roots_of_its_characteristic_polynomial():
    pi = Pi(poles=(-0.02, -0.003)).design(Model(CELL, 0.01))
    np.testing.assert_allclose(np.sort(np.roots([1, 0.8 * pi.kp[0], 0.8 * pi.ki])), (-0.02, -0.003), rtol=1e-3)


def test_lq_gain_is_the_limit_of_the_kalman_recursion():
    dt, q = 5.0, (1e-4, 1e-3, 1e-4)
    f, p = np.diag(np.exp(RATES * dt)), np.eye(3)
    for _ in range(3000):
        k = p @ OUTPUT / (OUTPUT @ p @ OUTPUT + 1 / dt)
        p = f @ (p - np.outer(k, OUTPUT @ p)) @ f + np.diag(q) * dt
    np.testing.assert_allclose(Luenberger(rule="lq", q=q).design(Model(CELL, dt)).gain, k / dt, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("huanyu_lfp", (0.009, 0.003, 0.303)),
        ("samsung_pgf_10c", (0.004, 0.005, 1.366)),
        ("samsung_pgf_20c", (0.004, 0.004, 0.898)),
        ("samsung_pgf_40c", (0.009, 0.006, 0.623)),
    ],
)
def test_paper_a_table_5(name, printed):
    assert gain_bounds(Model(builtin_cell(name), 0.1)) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("dt", [*(pytest.param(dt, marks=pytest.mark.slow) for dt in (0.1, 10)), 60])
@pytest.mark.parametrize(
    "cell",
    [
        builtin_cell("huanyu_lfp"),
        builtin_cell("samsung_pgf_10c"),
        replace(CELL, rc=()),
        replace(CELL, rc=(RcPair(0.01, 20.0), RcPair(0.01, 1e4), RcPair(0.02, 5e3))),
        replace(CELL, ocv=TableOcv((0.0, 0.1, 0.9, 1.0), (2.8, 3.3, 3.3, 3.5)), rc=(RcPair(0.02, 2e5),)),
    ],
    ids=["lfp", "10c", "no_rc", "fast_and_equal_pairs", "plateau_and_slow_pair"],
)
def test_defaults_are_stable_and_settled(cell, dt):
    model = Model(cell, dt)
    for kind in OBSERVERS:
        designed = kind().design(model)
        assert designed.design(model) == designed


@pytest.mark.parametrize(
    ("stable", "unstable"),
    [
        (Luenberger(gain=(0.24, 0, 0)), Luenberger(gain=(0.26, 0, 0))),
        (Pi(kp=(0.1, 0, 0), ki=0.028, windup_c_rate=1e9), Pi(kp=(0.1, 0, 0), ki=0.032, windup_c_rate=1e9)),
        (Pid(kp=(0.1, 0, 0), ki=0.0, kd=1.5), Pid(kp=(0.1, 0, 0), ki=0.0, kd=1.75)),
    ],
)
def test_the_warning_marks_where_the_loop_really_diverges(stable, unstable, float64):
    model, current = Model(CELL, 10.0), np.zeros(300)
    voltage = simulate(CELL, current, 10.0, 0.5)[1]
    assert abs(run(stable.design(model), model, 0.51, current, voltage).soc[-1] - 0.5) < 1e-4
    with pytest.warns(SocmcWarning, match="unstable at dt_s=10"):
        unstable = unstable.design(model)
    assert abs(run(unstable, model, 0.51, current, voltage).soc[-1] - 0.5) > 1


@pytest.mark.parametrize(
    "observer",
    [Smo(gain=(-0.01, 0, 0)), Asmo(rho_limit=1.0), Aesmo(gain=(3, 0, 0)), AdaptiveGain.from_paper("A_per_sample")],
)
def test_unstable_settings_draw_a_warning(observer):
    with pytest.warns(SocmcWarning, match="unstable"):
        observer.design(Model(builtin_cell("samsung_pgf_20c"), 1.0))


@pytest.mark.parametrize(
    ("observer", "key"),
    [
        (Luenberger(gain=(0.01,)), "gain"),
        (Luenberger(poles=(0.01,)), "poles"),
        (Luenberger(rule="lqr"), "rule"),
        (Luenberger(q=(1, 1, 1)), "q"),
        (Smo(boundary_v=-1), "boundary_v"),
        (Pi(poles=(-0.01,)), "poles"),
        (Pid(filter_s=0), "filter_s"),
        (AdaptiveGain(rc_gain=(0.001,)), "rc_gain"),
        (Asmo(boundary_v=0), "boundary_v"),
        (Aesmo(hold_soc=10), "hold_soc"),
        (Aesmo(slopes=(2, 1)), "slopes"),
        (Aesmo(alpha=0.9, slopes=(0.1, 5)), "alpha"),
    ],
)
def test_bad_settings_are_refused_by_name(observer, key):
    with pytest.raises(InputError, match=f"^{key}"):
        observer.design(Model(CELL, 1.0))


def test_poles_of_equal_time_constants_cannot_be_placed():
    cell = replace(CELL, rc=(RcPair(0.01, 1e4), RcPair(0.02, 5e3)))
    with pytest.raises(InputError, match="share a time constant"):
        Luenberger(poles=(-0.01, -0.02, -0.03)).design(Model(cell, 1.0))


def test_a_given_gain_has_no_certificate():
    with pytest.raises(InputError, match="^gain"):
        Aesmo(gain=(0.5, 0, 0)).ellipsoid(Model(CELL, 1.0))
