"""Several fits on one pair of axes: their estimates, or their priors."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from mixshrink.plots.style import FAINT, MUTED, PALETTE, canvas, plain

_MARKERS = "os^Dv"
_MOST_POINTS = 20_000
_MOST_IN_LEGEND = 16
# The priors are drawn between these quantiles, and further if an estimate lies outside.
_TAIL = 0.005


def estimates_plot(points: Mapping[str, tuple[Floats, Floats]], ax: Axes | None = None) -> Figure:
    """Shrunk against raw estimates for each label, with the line of no shrinkage."""
    figure, ax = canvas(ax)
    for i, (label, (raw, estimate)) in enumerate(points.items()):
        if len(raw) > _MOST_POINTS:
            # Evenly in rank, so that both extremes stay.
            kept = np.argsort(raw)[np.linspace(0, len(raw) - 1, _MOST_POINTS).astype(int)]
            raw, estimate = raw[kept], estimate[kept]
        ax.scatter(
            raw,
            estimate,
            s=22 if len(raw) <= 200 else 8,
            color=PALETTE[i % len(PALETTE)],
            marker=_MARKERS[i % len(_MARKERS)],
            alpha=0.75,
            linewidths=0,
            label=plain(label),
            rasterized=len(raw) > 2000,
        )
    middle = float(np.mean(ax.get_ylim()))
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.axline((middle, middle), slope=1, color=MUTED, linestyle="--", linewidth=1, zorder=0)
    ax.set(xlabel="Raw estimate", ylabel="Posterior mean", **limits)
    _finish(ax, len(points))
    return figure


def cdf_plot(
    cdfs: Mapping[str, Callable[[Floats], Floats]], estimates: Floats, ax: Axes | None = None
) -> Figure:
    """Distribution functions, over a range that holds the estimates and most of each prior."""
    proper = {label: cdf for label, cdf in cdfs.items() if not np.isnan(cdf(estimates[:1])).any()}
    if not proper:
        raise InputError("None of these fits has a prior with a distribution function to draw.")
    figure, ax = canvas(ax)
    low, high = float(estimates.min()), float(estimates.max())
    step = (high - low or abs(high) or 1.0) / 20
    reach = step * 1.3 ** np.arange(20)
    below = np.max([cdf(low - reach) for cdf in proper.values()], axis=0) > _TAIL
    above = np.min([cdf(high + reach) for cdf in proper.values()], axis=0) < 1 - _TAIL
    grid = np.linspace(low - reach[below[:-1].sum()], high + reach[above[:-1].sum()], 1500)
    for i, (label, cdf) in enumerate(proper.items()):
        ax.plot(grid, cdf(grid), color=PALETTE[i % len(PALETTE)], linewidth=1.6, label=plain(label))
    ax.set(xlabel="True level θ", ylabel="Prior probability of θ or less", ylim=(-0.02, 1.02))
    _finish(ax, len(proper))
    return figure


def _finish(ax: Axes, series: int) -> None:
    ax.grid(color=FAINT, linewidth=0.6)
    if series <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize=9, loc="upper left")
