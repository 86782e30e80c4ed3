"""The look that every figure shares. Nothing here touches Matplotlib's global settings."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixshrink.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
ACCENT = PALETTE[0]
MUTED = "#8C8C8C"
FAINT = "#E4E4E4"


class _NotebookFigure(Figure):
    """A figure that shows itself in a notebook though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def canvas(ax: Axes | None = None, width: float = 7.0, height: float = 4.5) -> tuple[Figure, Axes]:
    """The user's axes with their figure, or a new figure with one."""
    if ax is None:
        figure, (ax,) = panels(1, 1, width, height)
        return figure, ax
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax takes Matplotlib axes, not {ax!r}. For a file, use .plot().savefig(path)."
        )
    root: Any = ax.figure.figure
    return root, ax


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A new figure with a grid of axes, listed row by row."""
    figure = _NotebookFigure(figsize=(width, height), dpi=110, layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **options)))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(MUTED)
        ax.tick_params(color=MUTED, labelsize=9)
        ax.set_prop_cycle(color=PALETTE)
        ax.set_axisbelow(True)
    return figure, axes


def plain(label: object, width: int = 32) -> str:
    """A label as Matplotlib text: cut to `width`, and never read as mathematics."""
    text = " ".join(str(label).split())
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")
