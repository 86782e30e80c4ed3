"""Each raw estimate joined to its shrunk one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from mixshrink.numerics.arrays import Floats
from mixshrink.plots.style import ACCENT, FAINT, MUTED, canvas, panels, plain

_MOST_ROWS, _ENDS, _BETWEEN = 60, 10, 20
_POINTS = 2000


def shrinkage_plot(
    table: pd.DataFrame, title: str, quantity: str, level: float, ax: Axes | None = None
) -> Figure:
    """A labelled row for each unit. With more units than fit, the rows are both ends of the
    ranking and units evenly spaced between, and a second panel shows all of them.
    """
    ranked = table.dropna(subset="estimate").iloc[::-1]
    shown = ranked = ranked.sort_values(["estimate", "raw"], kind="stable")
    if len(ranked) > _MOST_ROWS:
        between = np.linspace(_ENDS - 1, len(ranked) - _ENDS, _BETWEEN + 2).round().astype(int)
        shown = ranked.iloc[np.r_[:_ENDS, between[1:-1], -_ENDS:0]]
    height = max(3.0, 1.8 + 0.17 * len(shown))
    if ax is not None or len(shown) == len(ranked):
        figure, ax = canvas(ax, 7.0, height)
    else:
        figure, (ax, overview) = panels(1, 2, 12.0, height)
        _all_units(overview, ranked, plain(quantity))
    _rows(ax, shown, level)
    which = f"the top and bottom {_ENDS}, and {_BETWEEN} between"
    title = plain(title, 60)
    ax.set_title(title if len(shown) == len(ranked) else f"{title}:\n{which}", loc="left")
    ax.set_xlabel(plain(quantity, 60))
    ax.set_ylabel(plain(table.index.name or ""))
    return figure


def _rows(ax: Axes, table: pd.DataFrame, level: float) -> None:
    y = np.arange(len(table))
    ends = table[["lower", "upper"]].replace([-np.inf, np.inf], np.nan)
    if ends.notna().any(axis=None):
        label = f"{100 * level:g}% interval"
        ax.hlines(y, ends["lower"], ends["upper"], color=ACCENT, alpha=0.22, lw=6, label=label)
    ax.hlines(y, table["raw"], table["estimate"], color=MUTED, lw=1)
    ax.plot(table["raw"], y, "o", ms=5, mfc="white", mec=MUTED, label="raw")
    ax.plot(table["estimate"], y, "o", ms=5, color=ACCENT, label="shrunk")
    ax.set_yticks(y, [plain(label) for label in table.index], fontsize=8)
    ax.set_ylim(-0.8, len(table) - 0.2)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=FAINT)
    # Below the axis, where its marks cannot be taken for a unit's.
    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3,
        fontsize=9,
        frameon=False,
    )


def _all_units(ax: Axes, table: pd.DataFrame, quantity: str) -> None:
    raw, shrunk = table.dropna(subset="raw")[["raw", "estimate"]].to_numpy().T
    (left, right), (bottom, top) = _limits(raw), _limits(shrunk)
    inside = (raw >= left) & (raw <= right) & (shrunk >= bottom) & (shrunk <= top)
    if len(raw) <= _POINTS or left == right or bottom == top:
        ax.plot(raw[inside], shrunk[inside], ".", color=ACCENT, alpha=0.4, ms=5, rasterized=True)
    else:
        shades = LinearSegmentedColormap.from_list("units", ["#C6E0F0", ACCENT, "#00263C"])
        cells = ax.hexbin(
            raw[inside],
            shrunk[inside],
            gridsize=70,
            bins="log",
            mincnt=1,
            cmap=shades,
            linewidths=0.1,
        )
        ax.figure.colorbar(cells, ax=ax, label="Units", shrink=0.5)
    common = [max(left, bottom), min(right, top)]
    if common[0] < common[1]:
        ax.plot(common, common, "--", color=MUTED, lw=1, label="no shrinkage")
        ax.legend(loc="upper left", fontsize=9, frameon=False)
    beyond = "" if inside.all() else f" ({(~inside).sum():,} lie beyond the frame)"
    ax.set_title(f"All {len(table):,} units{beyond}", loc="left")
    ax.set(xlabel=f"Raw {quantity}", ylabel=f"Shrunk {quantity}")


def _limits(values: Floats) -> tuple[float, float]:
    """The range of the values, less any that lie far outside the central 99%."""
    low, high = np.quantile(values, [0.005, 0.995])
    margin = high - low or np.inf
    return max(values.min(), low - margin), min(values.max(), high + margin)
