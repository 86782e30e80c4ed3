"""Marginal means with their intervals: a series for each level of one predictor, along another."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixshrink.plots.style import FAINT, PALETTE, canvas, plain

_MARKERS = "osD^vP*X"
_MOST_POINTS = 12


def means_plot(table: pd.DataFrame, quantity: str, level: float, ax: Axes | None = None) -> Figure:
    """The table has `estimate`, `lower` and `upper`. Its index's last level runs along the axis.

    Text is spaced evenly, and numbers to scale. Many numbers make a curve with a band.
    """
    along = table.index.get_level_values(-1)
    values, others = along.unique(), list(table.index.names[:-1])
    to_scale = values.dtype.kind in "fiuM"
    crowded = not to_scale and len(values) * max(len(plain(v, 20)) for v in values) > 60
    figure, ax = canvas(ax, 7.0, 4.6 if crowded else 4.0)
    series = [("", table)]
    if others:
        keys = table.index.droplevel(-1).to_flat_index()
        labels = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]
        series = list(table.groupby(np.array(labels), sort=False))
    is_curve = values.dtype.kind == "M" or (to_scale and len(values) > _MOST_POINTS)
    handles = []
    for k, (_, part) in enumerate(series):
        x, colour = part.index.get_level_values(-1), PALETTE[k % len(PALETTE)]
        line = ("-", "--", ":")[k // len(PALETTE) % 3]
        if is_curve:
            ax.fill_between(x, part["lower"], part["upper"], color=colour, alpha=0.15, lw=0)
            handles += ax.plot(x, part["estimate"], color=colour, lw=1.8, ls=line)
            continue
        gap = np.diff(np.sort(values)).min() if to_scale and len(values) > 1 else 1.0
        aside = gap * min(0.09, 0.6 / len(series)) * (k - (len(series) - 1) / 2)
        x = (x.to_numpy(dtype=float) if to_scale else values.get_indexer(x)) + aside
        ax.vlines(x, part["lower"], part["upper"], color=colour, lw=1.5)
        style: Any = {
            "marker": _MARKERS[k % len(_MARKERS)],
            "ls": line if others or to_scale else "",
        }
        handles += ax.plot(x, part["estimate"], color=colour, lw=1, ms=5.5, **style)
    if not to_scale:
        slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(range(len(values)), [plain(value, 20) for value in values], **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif not is_curve:
        ax.set_xticks(values)
    ax.set_xlabel(plain(along.name, 60))
    ax.set_ylabel(f"{plain(quantity, 36)}, with {100 * level:g}% interval", fontsize=9.5)
    ax.grid(axis="y", color=FAINT)
    if others:
        names, title = [plain(name, 24) for name, _ in series], plain(", ".join(others))
        place: Any = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "ncols": -(-len(series) // 16),
        }
        ax.legend(handles, names, title=title, fontsize=9, frameon=False, **place)
    return figure
