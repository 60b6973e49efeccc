from functools import reduce

import numpy as np
import pytest

from socmc.results.percentiles import Histogram, SecondLook


@pytest.mark.parametrize("seed", range(12))
def test_a_histogram_and_a_second_look_give_numpys_percentiles(seed):
    rng, levels = np.random.default_rng(seed), [0, 0.5, 0.95, 0.99, 1]
    values = rng.lognormal(0, 10.0 ** rng.integers(-6, 1), rng.integers(1, 3000)).round(rng.integers(0, 12))
    pieces = np.array_split(values.astype(rng.choice(["f4", "f8"])), 7)
    look = SecondLook(reduce(Histogram.joined, map(Histogram.of, pieces)), levels)
    for piece in pieces:
        look.keep(piece)
    np.testing.assert_allclose(look.quantiles(), np.quantile(np.concatenate(pieces).astype(float), levels), rtol=1e-12)
