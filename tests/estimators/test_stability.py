"""One rule finds unstable gains, in a user's estimator as in a built-in one."""

import warnings
from dataclasses import replace

import caveats
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import ONE_WAY, run

from socmc import Study
from socmc.analysis import analyze
from socmc.analysis.model.stability import eigenvalues
from socmc.cell import Cell, Model, PolynomialOcv, RcPair, TableOcv, builtin_cell
from socmc.errors import SocmcWarning
from socmc.estimators import (
    ESTIMATORS,
    AdaptiveGain,
    Asmo,
    BankEkf,
    Ekf,
    Estimate,
    Estimator,
    Luenberger,
    Particle,
    Pi,
    RobustEkf,
    Smo,
    Ukf,
    gains,
    static,
)
from socmc.estimators.design import linearised_step
from socmc.estimators.design.stability import fastest_growth, instability, step_eigenvalues
from socmc.export import export_c
from socmc.profiles import Dst
from socmc.support.caveat import Code
from socmc.tune.space import Space

pytestmark = pytest.mark.filterwarnings("error::socmc.errors.SocmcWarning")

STEEPEST_V = 5.0
CELL = Cell(2.5, TableOcv((0, 0.1, 1), (3.0, 3.5, 4.22)), 0.03, (RcPair(0.02, 1500.0),))
"""Its OCV has a slope of 5 V below SOC 0.1, and of 0.8 V above."""
MODEL = Model(CELL, 1.0)
LIMIT = 2 / STEEPEST_V
"""A gain on SOC alone multiplies the error by 1 - gain dt slope."""


@gains
class Mine(Estimator):
    gain: float = 0.01

    def init(self, model, soc):
        return model.at_rest(soc), 0.0, 0.0

    def rate(self, model, error, memory):
        return self.gain * error, memory

    def step(self, model, state, sample):
        x, lost, memory = state
        p = model.parameters(x[0])
        predicted = model.voltage(x, sample.current_a, p)
        rate, memory = self.rate(model, sample.residual(predicted), memory)
        x = (x[0] + model.dt_s * rate, *x[1:])
        return (*model.advance(x, lost, sample.current_a, p), memory), Estimate(x[0], predicted)


@gains
class SuperTwisting(Mine):
    root_gain: float = 0.02

    def rate(self, model, error, memory):
        twist = self.root_gain * jnp.sqrt(abs(error)) * jnp.sign(error)
        return self.gain * error + twist + memory, memory + model.dt_s * 1e-6 * jnp.sign(error)


@gains
class Unusual(Mine):
    kind: str = static("")

    def rate(self, model, error, memory):
        if self.kind == "has a state that grows unseen":
            return self.gain * error, 2 * memory + error
        if self.kind == "corrects a step late":
            return self.gain * memory, error
        return self.gain * _without_forward_derivative(error), memory


@jax.custom_vjp
def _without_forward_derivative(value):
    return value


_without_forward_derivative.defvjp(lambda value: (value, None), lambda _, slope: (slope,))


def is_unstable(estimator, model=MODEL):
    return fastest_growth(estimator, model).is_unstable


def late_error(estimator, soc=0.05, first_error=1e-5):
    """The largest error of SOC at the end of a plain simulation at rest."""
    with jax.enable_x64(True):
        found = run(estimator, MODEL, soc + first_error, np.zeros(1500), np.full(1500, MODEL.ocv(soc)[0]))
    return abs(np.asarray(found.soc)[-50:] - soc).max()


@pytest.mark.parametrize(
    ("stable", "unstable"),
    [
        (Mine(0.99 * LIMIT), Mine(1.01 * LIMIT)),
        (Mine(0.002), Mine(-0.002)),
        (Unusual(0.49 * LIMIT, "corrects a step late"), Unusual(0.51 * LIMIT, "corrects a step late")),
    ],
)
def test_a_users_observer_is_called_unstable_where_it_diverges(stable, unstable):
    assert not is_unstable(stable) and late_error(stable) < 1e-7
    assert is_unstable(unstable) and late_error(unstable) > 0.04


def test_eigenvalues_are_those_of_the_closed_form():
    kp, ki, kept = (0.05, -0.01), 0.002, np.exp(-1 / 30)
    found = step_eigenvalues(Pi(kp=kp, ki=ki), MODEL, [0.05, 0.5])
    for soc, slope_v in ((0.05, STEEPEST_V), (0.5, 0.8)):
        # The states are SOC, the RC voltage and the integral.
        transition = np.array([[1, 0, 1], [0, kept, 0], [0, 0, 1]])
        loop = transition @ (np.eye(3) - np.outer([*kp, ki], [slope_v, -1, 0]))
        np.testing.assert_allclose(np.poly(found[soc])[:4], np.poly(loop), rtol=1e-9)


def test_the_message_names_the_soc_the_growth_and_the_cure():
    text = instability(Mine(1.25 * LIMIT), MODEL).text
    assert "At SOC 0.0" in text and "50% a step" in text and "lower the gains" in text and "unset" not in text
    assert "signs" in instability(Mine(-0.01), MODEL).text


def test_chatter_is_not_instability_but_a_high_gain_beside_it_is():
    assert not is_unstable(SuperTwisting()) and 1e-4 < late_error(SuperTwisting()) < 0.01
    assert is_unstable(SuperTwisting(1.1 * LIMIT)) and late_error(SuperTwisting(1.1 * LIMIT)) > 0.04
    thin_layer = Smo(switching_gain=(0.003, 0), boundary_v=0.005).design(MODEL)
    assert 1e-4 < late_error(thin_layer) < 0.01


def test_a_state_that_reaches_no_output_may_grow():
    assert not is_unstable(Unusual(kind="has a state that grows unseen"))


def test_a_growing_gain_is_checked_at_its_limit():
    for share, expected in ((0.99, False), (1.01, True)):
        by_error = AdaptiveGain(soc_gain=share * LIMIT / 0.5, error_limit_v=0.5)
        by_time = Asmo(gain=(0.1, 0), direction=(1, 0), boundary_v=0.02, rho_limit=0.02 * (share * LIMIT - 0.1))
        assert [is_unstable(each.design_unchecked(MODEL)) for each in (by_error, by_time)] == [expected] * 2


def test_default_gains_are_checked_only_where_they_can_be_unstable(monkeypatch):
    falling = replace(CELL, ocv=PolynomialOcv((3.3, 1.6, -0.803)))  # A cell may fall within its last point.
    with pytest.warns(SocmcWarning, match="unstable.*The OCV falls"):
        Luenberger().design(Model(falling, 1.0))
    long_step = Model(builtin_cell("panasonic_18650pf"), 60.0)
    assert not is_unstable(Asmo().design(long_step), long_step)
    monkeypatch.setattr(linearised_step, "_program", lambda *_: pytest.fail("The check was compiled."))
    Study(cell=CELL, estimators=[name for name in ESTIMATORS if name != "aesmo"])
    with pytest.raises(pytest.fail.Exception, match="compiled"):
        Asmo().design(Model(long_step.cell, 120.0))


def test_what_cannot_be_checked_gets_no_verdict_and_still_runs():
    opaque = Unusual(10 * LIMIT, "has no forward derivative")
    assert fastest_growth(opaque, MODEL) is None
    assert fastest_growth(Particle(particles=2).design(MODEL), MODEL) is None
    assert not Study(cell=CELL, estimators={"opaque": opaque}).plan.design_caveats
    space = Space("opaque", opaque, MODEL)
    assert space.allows(np.zeros(1)) and space.is_stable(np.zeros(1))


def test_a_cell_that_is_written_with_lists_is_checked_too():
    cell = Cell(2.5, TableOcv([0, 0.1, 1], [3.0, 3.5, 4.22]), 0.03, [RcPair(0.02, 1500.0)])
    assert is_unstable(Mine(1.01 * LIMIT), Model(cell, 1.0))


def test_a_users_unstable_gains_are_one_caveat_of_the_sweep_and_of_the_header():
    @gains
    class Derived(Luenberger):
        pass

    estimators = {"wild": SuperTwisting(2 * LIMIT), "calm": SuperTwisting(), "derived": Derived(gain=(2 * LIMIT, 0))}
    with pytest.warns(SocmcWarning, match="unstable") as caught:
        study = Study(cell=CELL, estimators=estimators)
    assert len(caught) == 2
    assert caveats.keys(caveats.of_study(study), Code.UNSTABLE_GAINS) == ["estimators.wild", "estimators.derived"]
    counts = {label: code.header.count("CAVEAT") for label, code in export_c(study).items()}
    assert counts == {"wild": 1, "calm": 0, "derived": 1}


@pytest.mark.parametrize("start", [Mine(0.1), SuperTwisting(0.1), Luenberger(gain=(0.1, 0.0))])
def test_tuning_holds_a_users_observer_to_the_same_limit_as_ours(start):
    space = Space("x", start, MODEL, freeze=["root_gain", "gain.1"])
    below, above = (np.log([share * LIMIT / 0.1]) for share in (0.85, 1.01))
    assert space.allows(below) and space.is_stable(below)
    assert not space.allows(above) and not space.is_stable(above)


@pytest.mark.parametrize("start", [Mine(20 * LIMIT), Luenberger(gain=(20 * LIMIT, -0.3))])
def test_tuning_can_leave_unstable_starting_gains(start):
    space = Space("x", start, MODEL)
    assert not space.allows(np.zeros(len(space.names)))
    assert late_error(space.estimator(space.stable_start())) < 1e-7


def test_a_kalman_filters_eigenvalue_is_that_of_its_steady_gain():
    model = Model(replace(CELL, rc=()), 1.0)
    q, r, slope_v = 1e-7, 1e-4, 0.8
    variance = (q + np.sqrt(q**2 + 4 * q * r / slope_v**2)) / 2
    found = eigenvalues({"ekf": Ekf(q=q, r=r).design(model)}, model).query("soc == 0.5")
    assert list(found.magnitude) == pytest.approx([r / (r + slope_v**2 * variance)], rel=1e-9)


@pytest.mark.slow
def test_analyze_says_which_estimators_are_unstable_and_which_are_not_checked(tmp_path):
    estimators = {"calm": Mine(), "wild": Mine(2 * LIMIT), "particle": Particle(particles=8)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SocmcWarning)
        tables = analyze(Study(cell=CELL, estimators=estimators, profile=Dst(duration_s=400)), tmp_path / "out")
    assert set(tables["eigenvalues"].estimator) == {"calm", "wild"}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "The error of wild is unstable" in page and "The stability of particle could not be checked" in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coulomb", "coulomb_ocv", "smo", "pid", "aesmo", "aukf"])
def test_default_gains_are_called_stable(name):
    model = Model(ONE_WAY, 10.0)
    assert not is_unstable(ESTIMATORS[name]().design(model), model)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Ukf, BankEkf, RobustEkf])
def test_kalman_filters_are_called_stable_wherever_tuning_takes_them(kind):
    model = Model(builtin_cell("a123_26650"), 1.0)
    space = Space("x", kind().design(model), model)
    assert space.is_stable(0 * space.reach)
    thetas = np.random.default_rng(0).uniform(-1, 1, (30, len(space.names))) * 0.65 * space.reach
    valid = [theta for theta in thetas if space.allows(theta)]
    assert len(valid) > 15 and all(map(space.is_stable, valid))
