"""Each reset of `coulomb_ocv`: that it happens when it should, and only then."""

import harness
import numpy as np
import pytest

from socmc import InputError
from socmc.cell import Model, builtin_cell
from socmc.estimators import CoulombOcv

CELL = builtin_cell("samsung_22f")
ONE_C = CELL.capacity_ah


def errors(current, soc, guess, cell=CELL, temperature_c=25.0, valid=None, **settings):
    model = Model(cell, 1.0, temperature_c)
    truth, voltage = harness.simulate(cell, current, 1.0, soc, temperature_c)
    return (
        np.asarray(harness.run(CoulombOcv(**settings).design(model), model, guess, current, voltage, valid).soc) - truth
    )


@pytest.mark.parametrize("name", ["samsung_22f", "samsung_pgf", "panasonic_18650pf"])
@pytest.mark.parametrize("soc", [0.1, 0.55, 0.95])
def test_it_counts_until_the_rest_is_long_enough_and_then_reads_the_ocv(name, soc):
    error = errors(np.zeros(610), soc, 0.3, builtin_cell(name), temperature_c=10.0)
    np.testing.assert_allclose(error[:600], 0.3 - soc, atol=1e-6)
    assert abs(error[-1]) < 0.002


def test_a_load_starts_the_rest_anew():
    current = np.where(np.arange(3000) % 500 == 0, 0.1 * ONE_C, 0.0)
    np.testing.assert_allclose(errors(current, 0.8, 0.5), -0.3, atol=1e-5)


def test_at_power_up_it_can_read_the_first_valid_voltage():
    error = errors(np.zeros(5), 0.8, 0.5, valid=np.arange(5) > 1, starts_rested=True)
    np.testing.assert_allclose(error, [-0.3, -0.3, 0, 0, 0], atol=0.002)


def test_a_flat_ocv_can_be_left_unread():
    lfp = builtin_cell("a123_26650")
    on_plateau, on_slope = (errors(np.zeros(610), soc, 0.9, lfp, least_slope_v=0.3)[-1] for soc in (0.55, 0.08))
    assert on_plateau == pytest.approx(0.35, abs=1e-5) and abs(on_slope) < 0.002


def test_full_needs_both_the_voltage_and_the_tail_current():
    model, voltage = Model(CELL, 1.0), np.full(200, 4.2)
    current = -ONE_C * np.where(np.arange(200) < 100, 0.5, 0.04)
    held, short = (
        harness.run(CoulombOcv(full_v=full_v).design(model), model, 0.7, current, voltage).soc
        for full_v in (4.19, 4.21)
    )
    assert held[:130].max() < 0.72 and (held[130:] == 1).all() and short.max() < 0.72


def test_empty_resets_only_if_asked():
    model, current, voltage = Model(CELL, 1.0), np.full(100, ONE_C), np.linspace(3.2, 2.8, 100)
    asked, unasked = (
        harness.run(CoulombOcv(empty_v=empty_v).design(model), model, 0.3, current, voltage).soc
        for empty_v in (3, None)
    )
    assert asked[50] > 0.28 and asked[-1] == 0 and unasked[-1] > 0.27


@pytest.mark.parametrize("settings", [{"full_v": 0.42}, {"empty_v": 4.0}, {"rest_s": 0}, {"starts_rested": "yes"}])
def test_a_wrong_setting_is_named(settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))} must"):
        CoulombOcv(**settings).design(Model(CELL, 1.0))
