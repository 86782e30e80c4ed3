"""Reliability plots: whether things happen as often as a forecast says."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mixshrink.numerics.arrays import Floats
from mixshrink.plots.style import FAINT, MUTED, PALETTE, canvas, plain

_BINS = 10


def event_plot(forecasts: Mapping[str, Floats], ax: Axes | None = None) -> Figure:
    """How often an event came, against the chance it was given, in ten bins of equal width.

    Each array has two columns, the chance and the outcome. A mark's area grows with its count.
    """
    figure, ax = _square(ax, "Forecast chance", "Observed frequency")
    for (name, pairs), colour in zip(forecasts.items(), cycle(PALETTE)):
        chance, frequency, count = binned(*pairs.T)
        ax.plot(chance, frequency, color=colour, lw=1.3, label=plain(name))
        area = 8 + 300 * count / count.sum()
        ax.scatter(chance, frequency, area, color=colour, alpha=0.6, lw=0, clip_on=False, zorder=3)
    ax.set_title("Reliability (larger marks hold more forecasts)", loc="left", fontsize=11)
    ax.legend(loc="upper left", fontsize=9, frameon=False)
    return figure


def quantile_plot(levels: Mapping[str, Floats], ax: Axes | None = None) -> Figure:
    """How often the observation fell below each forecast quantile.

    Each array holds the forecasts' distribution functions at their observations.
    """
    figure, ax = _square(ax, "Forecast quantile", "Observations at or below it")
    grid = np.linspace(0, 1, 101)
    for (name, values), colour in zip(levels.items(), cycle(PALETTE)):
        below = np.searchsorted(np.sort(values), grid, side="right") / max(len(values), 1)
        ax.plot(grid, below, color=colour, lw=1.3, label=plain(name))
    ax.set_title("Reliability of the quantiles", loc="left", fontsize=11)
    ax.legend(loc="upper left", fontsize=9, frameon=False)
    return figure


def binned(chance: Floats, event: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean chance, the frequency of the event and the count, in each bin that is not empty."""
    bins = np.minimum((chance * _BINS).astype(int), _BINS - 1)
    count = np.bincount(bins)
    used = count > 0
    mean, frequency = (np.bincount(bins, values)[used] / count[used] for values in (chance, event))
    return mean, frequency, count[used]


def _square(ax: Axes | None, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure, ax = canvas(ax, 5.2, 5.2)
    ax.plot([0, 1], [0, 1], "--", color=MUTED, lw=1, label="perfectly reliable")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel=xlabel, ylabel=ylabel, aspect="equal")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color=FAINT)
    return figure, ax
