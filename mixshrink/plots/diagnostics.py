"""The fitted prior, and the check of fit."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from mixshrink.numerics.arrays import Floats
from mixshrink.plots.style import ACCENT, FAINT, MUTED, canvas, plain


def prior_plot(cdf: Callable[[Floats], Floats], raw: Floats, quantity: str) -> Figure:
    figure, ax = canvas(None, 7.0, 3.6)
    low, high = np.quantile(raw, [0.005, 0.995])
    margin = 0.1 * (high - low or abs(high) or 1.0)
    grid = np.linspace(low - margin, high + margin, 500)
    share = np.searchsorted(np.sort(raw), grid, side="right") / len(raw)
    ax.plot(grid, share, color=MUTED, label="raw estimates")
    ax.plot(grid, cdf(grid), color=ACCENT, lw=2, label="true levels (the prior)")
    ax.set(xlabel=plain(quantity, 60), ylabel="Share of units at or below")
    ax.grid(color=FAINT)
    ax.legend(loc="upper left", fontsize=9, frameon=False)
    return figure


def check_plot(
    observed: Floats, expected: Floats, lower: Floats, upper: Floats, quantity: str
) -> Figure:
    figure, ax = canvas(None, 7.0, 4.0)
    ax.fill_between(
        expected, lower, upper, color=MUTED, alpha=0.25, lw=0, label="95% of simulated data sets"
    )
    ax.plot(expected, expected, color=MUTED, lw=1)
    ax.plot(
        expected, observed, ".", color=ACCENT, ms=7 if len(observed) < 200 else 3, label="real data"
    )
    raw = f"raw {plain(quantity)}, sorted"
    ax.set(xlabel=f"Expected {raw}", ylabel=f"Observed {raw}")
    ax.legend(loc="upper left", fontsize=9, frameon=False)
    return figure
