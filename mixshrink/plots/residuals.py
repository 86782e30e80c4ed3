"""A model's residuals: beside those of simulated responses, and by fitted value."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mixshrink.plots.style import ACCENT, MUTED, PALETTE, panels

_DRAWN = 5_000
_BINS, _A_BIN = 10, 25


def residual_plot(band: pd.DataFrame, fitted: ArrayLike, scores: ArrayLike) -> Figure:
    """`band` has the sorted `observed`, and the simulated `expected`, `lower` and `upper`."""
    figure, (left, right) = panels(1, 2, 9.0, 3.8)
    expected = band["expected"]
    label = "95% of simulations"
    left.fill_between(
        expected, band["lower"], band["upper"], color=MUTED, alpha=0.25, lw=0, label=label
    )
    left.plot(expected, expected, color=MUTED, lw=1)
    left.plot(expected, band["observed"], ".", color=ACCENT, ms=5, label="real data")
    left.set(xlabel="Expected residual", ylabel="Residual, as a normal score")
    left.legend(loc="upper left", fontsize=9, frameon=False)

    rows = pd.DataFrame({"x": np.asarray(fitted), "y": np.asarray(scores)}).dropna()
    rows = rows.sort_values("x", ignore_index=True)
    # Of many rows, an even sample and the most extreme draw the same picture.
    shown = pd.concat(
        [rows[:: -(-len(rows) // _DRAWN)], rows.loc[rows["y"].abs().nlargest(50).index]]
    )
    shown, few = shown[~shown.index.duplicated()], len(rows) < 500
    right.axhline(0, color=MUTED, lw=0.8, ls="--")
    right.plot(shown["x"], shown["y"], ".", color=ACCENT, ms=5 if few else 2, alpha=0.6)
    if (bins := min(_BINS, len(rows) // _A_BIN)) > 2:
        parts = rows.groupby(rows.index * bins // len(rows))
        quartiles = parts["y"].quantile(np.array([0.25, 0.5, 0.75])).unstack()
        lines = right.plot(parts["x"].median(), quartiles, color=PALETTE[1], lw=1.2)
        right.legend(lines[:1], ["quartiles"], loc="best", fontsize=9, frameon=False)
    right.set(xlabel="Fitted value")
    return figure
