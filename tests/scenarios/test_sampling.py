import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from socmc.scenarios import Grid, LogUniform, Normal, Uniform
from socmc.scenarios.noise import POOL, Noise, make_pool
from socmc.scenarios.sampling import SAMPLERS, Sampler

FACTORS = {"r0_scale": Uniform(0.8, 1.2), "voltage_noise_v": LogUniform(1e-3, 1e-1), "initial_soc": Normal(0.9, 0.2)}


@pytest.mark.parametrize("method", SAMPLERS)
def test_draws_follow_their_distributions_independently(method):
    draws = Sampler(FACTORS, 1, method).draw(0, 8192)
    references = (stats.uniform(0.8, 0.4), stats.loguniform(1e-3, 1e-1), stats.truncnorm(-4.5, 0.5, 0.9, 0.2))
    for values, reference in zip(draws.values(), references):
        assert stats.kstest(values, reference.cdf).statistic < (0.02 if method == "random" else 3e-4)
    assert abs(np.corrcoef(list(draws.values())) - np.eye(3)).max() < 0.04


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_draw_depends_only_on_seed_index_and_factor(method):
    whole = Sampler(FACTORS, 1, method).draw(0, 200)["initial_soc"]
    alone = Sampler({"initial_soc": FACTORS["initial_soc"]}, 1, method)
    for start, stop in ((101, 107), (3, 4), (0, 9), (150, 200)):
        np.testing.assert_array_equal(alone.draw(start, stop)["initial_soc"], whole[start:stop])
    assert not np.isin(Sampler(FACTORS, 2, method).draw(0, 200)["initial_soc"], whole).any()


@pytest.mark.parametrize("method", SAMPLERS)
def test_every_grid_point_meets_the_whole_random_range(method):
    grids = {"soh": Grid((0.8, 1.0)), "load_scale": Grid((1, 2, 3, 4))}
    draws = Sampler(grids | {"initial_soc": Uniform(0, 1)}, 0, method).draw(0, 8 * 256)
    for soh in (0.8, 1.0):
        for load in (1, 2, 3, 4):
            values = draws["initial_soc"][(draws["soh"] == soh) & (draws["load_scale"] == load)]
            assert len(values) == 256
            assert stats.kstest(values, "uniform").pvalue > 1e-3


def noise(channel, first, lane, axes, seed=0):
    pool, steps = jnp.asarray(make_pool(seed)), jnp.arange(4000.0)

    def one(first, lane):
        return jax.lax.map(lambda k: Noise(pool, seed, first, lane).normal(channel, k), steps)

    return np.asarray(jax.vmap(one, axes)(first, lane), float)


def test_noise_is_white_gaussian_and_independent():
    lanes = jnp.arange(64)
    x = noise("a", 0, lanes, (None, 0))
    assert abs(x.mean()) < 0.008 and abs(x.std() - 1) < 0.008
    assert abs(stats.skew(x, None)) < 0.02 and abs(stats.kurtosis(x, None)) < 0.05
    for lag in (1, 2, 3, 64):
        assert abs(np.mean(x[:, lag:] * x[:, :-lag])) < 0.01
    assert abs(np.corrcoef(x) - np.eye(64)).max() < 0.08
    assert 0.7 < x.sum(axis=1).std() / np.sqrt(4000) < 1.3
    for other in (
        noise("b", 0, lanes, (None, 0)),
        noise("a", POOL, lanes, (None, 0)),
        noise("a", 0, lanes, (None, 0), 1),
    ):
        assert abs(np.mean(x * other)) < 0.01


def test_one_scenario_reads_the_noise_it_had_in_its_block():
    block = noise("a", 3 * POOL - 64, jnp.arange(64), (None, 0))
    np.testing.assert_array_equal(noise("a", 3 * POOL - 64 + jnp.array([5, 63]), 0, (0, None)), block[[5, 63]])
