"""A fit of `fit_arms` in words, and as a picture."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixshrink.results.summary import Summary, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN = 400


def summarise(
    facts: dict[str, str], notes: tuple[str, ...], atoms: pd.DataFrame, shrunk: pd.DataFrame
) -> Summary:
    columns = {
        "mean of atoms": atoms.mean(),
        "sd of atoms": atoms.std(),
        "sd after shrinking": shrunk.loc[atoms.index].std(),
    }
    table = pd.DataFrame(columns).to_string(float_format="{:.5g}".format)
    return lay_out(facts, notes, {"Parameters across units": table})


def atoms_plot(atoms: pd.DataFrame, shrunk: pd.DataFrame, ax: "Axes | None") -> "Figure":
    """For one or two parameters: each unit's own estimate, joined to its posterior mean."""
    from mixshrink.plots.style import ACCENT, FAINT, MUTED, canvas, plain

    figure, ax = canvas(ax)
    shown = atoms.iloc[:: -(-len(atoms) // _MOST_DRAWN)]
    before, after = shown.to_numpy(), shrunk.loc[shown.index].to_numpy()
    if atoms.shape[1] == 1:
        before = np.column_stack([before, np.ones(len(before))])
        after = np.column_stack([after, np.zeros(len(after))])
        ax.set(yticks=[], ylim=(-0.1, 1.3))
    else:
        ax.set_ylabel(plain(atoms.columns[1]))
    size = 28 if len(shown) <= 60 else 9
    ax.plot(*np.stack([before.T, after.T], axis=1), color=FAINT, linewidth=1, zorder=1)
    ax.scatter(
        before[:, 0], before[:, 1], size, facecolors="white", edgecolors=MUTED, label="Own estimate"
    )
    ax.scatter(after[:, 0], after[:, 1], size, color=ACCENT, label="Posterior mean", zorder=3)
    some = f"{len(shown):,} of " if len(shown) < len(atoms) else ""
    ax.set_title(f"ARMS: {some}{len(atoms):,} units", loc="left")
    ax.set_xlabel(plain(atoms.columns[0]))
    # Inside the axes, the legend's markers would pass for units.
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        fontsize=9,
        borderaxespad=0.3,
        handletextpad=0.1,
        columnspacing=0.8,
        edgecolor=FAINT,
        frameon=True,
    )
    return figure
