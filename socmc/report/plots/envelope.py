"""Maps of an estimator's failures over temperature and SOC, with a panel for each situation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from socmc.report.plots import layout

_COLUMNS = 5
_SCENARIOS_IN_A_TILE = 20
_FEWEST_TILES, _MOST_TILES = 2, 10
"""Along each axis."""
_SHARES = (0, 1e-6, 10, 25, 50, 75, 100)
"""The edges of the colours, in percent. The first colour is for no failure at all."""
_COLOURS = ListedColormap(["#cfe6f5", *colormaps["OrRd"](np.linspace(0.25, 1, len(_SHARES) - 2))])
_HALF_WIDTH_OF_A_POINT = 0.5


def failure_maps(by_situation: Mapping[str, pd.DataFrame]) -> Figure:
    """The rows have `temperature_c`, `initial_soc` and `passed`. A tile without a scenario stays white."""
    figure, axes = layout.panels(len(by_situation), _COLUMNS, 1.6, top_in=1.1, column_gap_in=0.55, are_alike=True)
    norm = BoundaryNorm(_SHARES, _COLOURS.N, clip=True)
    for (name, rows), ax in zip(by_situation.items(), axes):
        tiles = int(np.clip(np.sqrt(len(rows) / _SCENARIOS_IN_A_TILE), _FEWEST_TILES, _MOST_TILES))
        place = (100 * rows["initial_soc"], rows["temperature_c"])
        edges = [_edges(values, tiles) for values in place]
        scenarios, failures = (
            np.histogram2d(*place, edges, weights=weights)[0] for weights in (None, 1.0 * ~rows["passed"])
        )
        shares = np.ma.masked_where(scenarios == 0, 100 * failures / np.maximum(scenarios, 1))
        image = ax.pcolormesh(*edges, shares.T, cmap=_COLOURS, norm=norm)
        ax.set(title=layout.shortened(name), xlabel="SOC at the start (%)")
        ax.set(ylabel="Temperature (°C)" if layout.is_in_first_column(ax) else "")
        ax.grid(False)
    bar = layout.colour_bar(figure, image, "Scenarios that fail (%)")
    bar.ax.set_xticks([_SHARES[1] / 2, *_SHARES[2:]], ["none", *map(str, _SHARES[2:])])
    return figure


def _edges(values: pd.Series, tiles: int) -> np.ndarray:
    low, high = values.min(), values.max()
    return np.linspace(low, high, tiles + 1) if low < high else low + np.array([-1, 1]) * _HALF_WIDTH_OF_A_POINT
