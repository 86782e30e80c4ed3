"""The scree plot and the loadings plot of a factorisation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from mixshrink.numerics.arrays import Floats
from mixshrink.plots.style import ACCENT, FAINT, MUTED, PALETTE, canvas, plain

_MOST_LABELS = 60
_MOST_ROWS = 2000


def scree_plot(shares: Floats, ax: Axes | None = None) -> Figure:
    """Each factor's share of the variance, on a log scale if they differ widely."""
    figure, ax = canvas(ax, height=3.8)
    ax.plot(np.arange(1, len(shares) + 1), shares, "o-", color=ACCENT, markersize=5, linewidth=1)
    if not len(shares):
        ax.text(0.5, 0.5, "No factors", color=MUTED, ha="center", transform=ax.transAxes)
    elif shares.max() > 30 * shares.min():
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylim(0, 1.08 * shares.max())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Factor", ylabel="Variance explained", xlim=(0.5, max(len(shares), 1) + 0.5))
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    return figure


def loadings_plot(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """A heat map with each factor scaled to a largest size of 1.

    Rows too many to label are sorted by their leading factor, so that its members form a block.
    """
    values = table.to_numpy() / table.abs().max().to_numpy()
    count, rank = values.shape
    labelled = count <= _MOST_LABELS
    height = 1.6 + 0.15 * count if labelled else 5.5
    figure, ax = canvas(ax, width=min(4.5 + 0.2 * rank, 12), height=max(height, 3))
    if not labelled:
        leading = np.abs(values).argmax(axis=1)
        order = np.lexsort((-values[np.arange(count), leading], leading))
        values = values[order[np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(int)]]
    colours = LinearSegmentedColormap.from_list("signed", [PALETTE[1], "white", ACCENT])
    extent = (0.5, rank + 0.5, count - 0.5, -0.5)
    image = ax.imshow(
        values, colours, aspect="auto", interpolation="nearest", vmin=-1, vmax=1, extent=extent
    )
    if labelled:
        ax.set_yticks(range(count), [plain(label, 40) for label in table.index], fontsize=7.5)
    else:
        ax.set(yticks=[], ylabel=f"All {count:,}, sorted by leading factor")
    ax.xaxis.set_major_locator(MaxNLocator(nbins=16, integer=True, min_n_ticks=1))
    ax.set_xlabel("Factor")
    figure.colorbar(image, ax=ax, shrink=0.5, label="Posterior mean, over the factor's largest")
    return figure
