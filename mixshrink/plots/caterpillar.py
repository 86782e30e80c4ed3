"""The caterpillar plot: each level's random effect, in order, with its interval."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixshrink.plots.style import ACCENT, MUTED, canvas, panels, plain

_LABELLED = 40
_DRAWN = 1_000
_COLUMNS = 3


def caterpillar_plot(table: pd.DataFrame, level: float, ax: Axes | None = None) -> Figure:
    """A panel for each `group` and `effect` of the table, or only the first if `ax` is given.

    The table also has `level`, `estimate`, `lower` and `upper`. All panels of a group take the
    order of its first effect, so that a level can be followed across them.
    """
    parts = dict(list(table.groupby(["group", "effect"], sort=False)))
    tallest = max(len(part) if len(part) <= _LABELLED else 20 for part in parts.values())
    height = max(1.3 + 0.16 * tallest, 2.8)
    if ax is not None or len(parts) == 1:
        figure, ax = canvas(ax, 5.5, height)
        axes = [ax]
    else:
        columns = 2 if len(parts) in (2, 4) else _COLUMNS
        rows = -(-len(parts) // columns)
        figure, axes = panels(rows, columns, 3.9 * columns, height * rows)
    orders: dict[str, np.ndarray] = {}
    for panel, ((group, effect), part) in zip(axes, parts.items(), strict=False):
        order = orders.setdefault(group, np.argsort(part["estimate"].to_numpy(), kind="stable"))
        _draw(panel, part.iloc[order], group)
        panel.set_title(f"{plain(effect)} | {plain(group)}", fontsize=10, loc="left")
        panel.set_xlabel(f"Random effect, with {100 * level:g}% interval", fontsize=9)
    for spare in axes[len(parts) :]:
        spare.set_visible(False)
    return figure


def _draw(ax: Axes, part: pd.DataFrame, group: str) -> None:
    count = len(part)
    # Past a thousand, evenly spaced ranks draw the same picture.
    ranks = np.linspace(1, count, min(count, _DRAWN)).round().astype(int)
    part, few = part.iloc[ranks - 1], count <= _LABELLED
    # Few ticks and a shared power of ten keep a slope's long decimals apart.
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    ax.axvline(0, color=MUTED, linewidth=0.8, linestyle="--")
    width, alpha = (1.4, 0.6) if few else (0.7, 0.3)
    ax.hlines(ranks, part["lower"], part["upper"], color=ACCENT, linewidth=width, alpha=alpha)
    ax.plot(part["estimate"], ranks, "o", color=ACCENT, markersize=4 if few else 1.5)
    if few:
        ax.set_yticks(ranks, [plain(label, 20) for label in part["level"]], fontsize=8)
    else:
        ax.set_ylabel(f"Rank among {count:,} levels of {plain(group, 20)}", fontsize=9)
