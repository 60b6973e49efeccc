import numpy as np
import pytest

from socmc.results.percentiles import TwoPasses


@pytest.mark.parametrize("seed", range(12))
def test_two_passes_give_numpys_percentiles(seed):
    rng, levels = np.random.default_rng(seed), [0, 0.5, 0.95, 0.99, 1]
    values = rng.lognormal(0, 10.0 ** rng.integers(-6, 1), rng.integers(1, 3000)).round(rng.integers(0, 12))
    pieces, percentiles = np.array_split(values.astype(rng.choice(["f4", "f8"])), 7), TwoPasses(levels)
    for step in (percentiles.count, percentiles.keep):
        for piece in pieces:
            step(piece)
    np.testing.assert_allclose(
        percentiles.quantiles(), np.quantile(np.concatenate(pieces).astype(float), levels), rtol=1e-12
    )
