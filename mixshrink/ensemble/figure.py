"""The members' weights through time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mixshrink.plots.style import FAINT, MUTED, PALETTE, canvas, plain

_COLOURS = (*PALETTE, MUTED)


def weights_plot(weights: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Stacked bands, the heaviest member lowest. Members beyond the palette are drawn as one."""
    figure, ax = canvas(ax, 7.5, 4.0)
    ranked = weights.iloc[:, np.argsort(-weights.mean().to_numpy(), kind="stable")]
    bands, labels = list(ranked.to_numpy().T), [plain(name, 20) for name in ranked.columns]
    if len(bands) > len(_COLOURS):
        bands[len(_COLOURS) :] = [np.sum(bands[len(_COLOURS) :], axis=0)]
        labels[len(_COLOURS) :] = ["others"]
    times, colours = weights.index.to_numpy(), [*_COLOURS, FAINT][: len(bands)]
    if len(times) == 1:
        heights = np.ravel(bands)
        ax.bar(0, heights, bottom=heights.cumsum() - heights, color=colours, label=labels)
        ax.set_xticks([0], weights.index.astype(str))
    elif len(times):
        ax.stackplot(times, bands, labels=labels, colors=colours, alpha=0.85, lw=0)
        ax.set_xlim(times[0], times[-1])
        if isinstance(weights.index, pd.DatetimeIndex):
            ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    ax.set(ylim=(0, 1), ylabel="Weight")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_title("Model-averaging weights by forecast time", loc="left", fontsize=11)
    if len(times):
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, frameon=False)
    return figure
