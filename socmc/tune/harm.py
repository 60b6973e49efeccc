"""When tuned gains count as worse than the starting ones in a situation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from socmc.tune.objective import PARTS

MEASURES = ("rmse", "max_abs_error_after_deadline")
MOST_GROWTH = 1.1
"""No measure may grow by more than this at the 95th percentile."""
_LEVEL = 0.95
_LEVELS_AROUND = (0.91, 0.93, 0.95, 0.97, 0.99)
_RESAMPLES, _CONFIDENCE = 100, 0.8
"""Twenty percentiles must all pass. At 95% for each, chance alone would refuse nearly any change of a noisy filter."""
_NO_ERROR = 1e-4
"""It is added to both sides of a ratio, so that a hundredth of a point against none is not called harm."""


def measures_of(parts: np.ndarray, situations: int) -> np.ndarray:
    """From a scorer's parts, indexed [scenario, part], to errors that are indexed [situation, scenario, measure]."""
    return parts[:, [PARTS.index(name) for name in MEASURES]].reshape(situations, -1, len(MEASURES))


def growth(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The ratio of the 95th percentiles, indexed [situation, measure]."""
    return _ratio(before, after, (_LEVEL,))


def greatest_likely_growth(before: np.ndarray, after: np.ndarray) -> float:
    """The greatest `growth` in any situation that these scenarios do not rule out, by a paired bootstrap."""
    rng, count = np.random.default_rng(0), before.shape[1]
    resampled = [growth(before[:, rows], after[:, rows]) for rows in rng.integers(count, size=(_RESAMPLES, count))]
    return float(np.quantile(resampled, _CONFIDENCE, axis=0).max())


def steadier_growth(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The same for a search, which has few scenarios: the mean of some percentiles around the 95th."""
    return _ratio(before, after, _LEVELS_AROUND)


def _ratio(before: np.ndarray, after: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    tails = [np.quantile(errors, levels, axis=1) + _NO_ERROR for errors in (before, after)]
    return np.exp(np.log(tails[1] / tails[0]).mean(axis=0))


def table(kind: str, names: Sequence[str], before: np.ndarray, after: np.ndarray) -> pd.DataFrame:
    """A row for each situation, with each measure's 95th percentile before and after, and the greater growth."""
    columns = {
        f"p95_{measure}_{gains}": np.quantile(errors[..., place], _LEVEL, axis=1)
        for place, measure in enumerate(MEASURES)
        for gains, errors in (("before", before), ("after", after))
    }
    about = {"kind": kind, "situation": names, "scenarios": before.shape[1]}
    return pd.DataFrame(about | columns | {"growth": growth(before, after).max(axis=1)})
