"""Methods' held-out scores against the best."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixshrink.plots.style import ACCENT, FAINT, MUTED, canvas, plain


def comparison_plot(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    figure, ax = canvas(ax, 7.0, 1.6 + 0.25 * len(table))
    y = np.arange(len(table))
    percent = 100 / (table["score"].iloc[0] or 1)
    gap, margin = percent * table["difference"].to_numpy(), 2 * percent * table["se"].to_numpy()
    for close, colour, label in (
        (True, ACCENT, "not clearly worse"),
        (False, MUTED, "clearly worse"),
    ):
        if (rows := (gap <= margin) == close).any():
            ax.errorbar(
                gap[rows], y[rows], xerr=margin[rows], fmt="o", ms=5, color=colour, label=label
            )
    ax.axvline(0, color=MUTED, lw=1)
    if stretched := gap.max() > 100:
        # One hopeless method must not squeeze the close ones into a line.
        ax.set_xscale("symlog", linthresh=1)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(y, [plain(name) for name in table.index])
    ax.invert_yaxis()
    ax.grid(axis="x", color=FAINT)
    scale = ", log scale" if stretched else ""
    ax.set_xlabel(f"Held-out squared error above the best (%{scale}), ± 2 standard errors")
    ax.legend(loc="upper right", fontsize=9, frameon=False)
    return figure
