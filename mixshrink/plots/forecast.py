"""Units' histories, each with its forecast."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.plots.style import ACCENT, MUTED, PALETTE, canvas, panels, plain


class Series(NamedTuple):
    """One unit. Its forecast is rows × (estimate, lower, upper), at the `later` times."""

    label: object
    times: Any
    values: Floats
    wild: Bools
    later: Any
    forecast: Floats


def forecast_plot(series: Sequence[Series], title: str, ax: Axes | None) -> Figure:
    """A small panel for each unit, or all of them on the user's axes."""
    if ax is not None:
        figure, ax = canvas(ax)
        for j, one in enumerate(series):
            colour = PALETTE[j % len(PALETTE)]
            _draw(ax, one, colour, colour)
        ax.legend(fontsize=9, frameon=False)
        ax.set_title(plain(title, 80), loc="left")
        return figure
    columns = min(len(series), 2 if len(series) == 4 else 3)
    rows = -(-len(series) // columns)
    figure, axes = panels(rows, columns, 9 if columns > 1 else 7, 1.2 + 2.2 * rows)
    for one, each in zip(series, axes, strict=False):
        _draw(each, one, MUTED, ACCENT)
        each.set_title(plain(one.label), loc="left", fontsize=10)
    for spare in axes[len(series) :]:
        spare.remove()
    figure.suptitle(plain(title, 100), x=0.01, ha="left")
    return figure


def _draw(ax: Axes, one: Series, past: str, future: str) -> None:
    kept, (estimate, lower, upper) = ~one.wild, one.forecast.T
    size = 3 if len(one.values) <= 40 else 0
    ax.plot(
        one.times[kept],
        one.values[kept],
        "o-",
        color=past,
        markersize=size,
        linewidth=1.2,
        label=plain(one.label),
    )
    if len(estimate) > 1:
        ax.fill_between(one.later, lower, upper, color=future, alpha=0.2, linewidth=0)
    else:
        ax.vlines(one.later, lower, upper, color=future, alpha=0.3, linewidth=5)
    ax.plot(one.later, estimate, "o-", color=future, markersize=3, linewidth=1.6)
    if one.wild.any():
        # A wild value is marked at the edge, or it would flatten everything else.
        marks = np.clip(one.values[one.wild], *ax.get_ylim())
        ax.plot(one.times[one.wild], marks, "x", color=PALETTE[1])
    if one.times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=one.times.dtype.kind == "i"))
