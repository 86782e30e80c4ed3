"""A table laid out for a person at a terminal."""

import math
from typing import TYPE_CHECKING

from mixshrink.cli.messages import printable

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
_LEAST_LABEL_WIDTH = 12


def print_table(table: "pd.DataFrame", title: str = "") -> None:
    """Print rounded columns. Of a long table only the two ends are shown."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    half = MOST_ROWS // 3
    cut = len(table) > MOST_ROWS
    shown = table.iloc[[*range(half), *range(-half, 0)]] if cut else table
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns, least_width = [], 0
    for name, values in shown.items():
        numeric = values.dtype.kind in "fiu"
        cells, header = _cells(values), printable(str(name))
        columns.append([*cells[:half], "⋮", *cells[half:]] if cut else cells)
        width = max(map(cell_len, [header, *cells]))
        least_width += 2 + (width if numeric else min(width, _LEAST_LABEL_WIDTH))
        grid.add_column(
            Text(header),
            justify="right" if numeric else "left",
            style="bold" if name == "estimate" else None,
            no_wrap=numeric,
            overflow="fold",
        )
    for row in zip(*columns, strict=True):
        grid.add_row(*map(Text, row))
    console = Console(highlight=False)
    if title:
        console.print(Text(printable(title), style="bold"), end="\n\n")
    # Labels may wrap, but a number is never cut short: in a narrow window the line runs over.
    console.width = max(console.width, least_width)
    console.print(grid)
    if cut:
        note = f"{len(shown)} of {len(table):,} rows. To get them all, use -o FILE or a pipe."
        console.print(Text(note, style="dim"))


def _cells(values: "pd.Series") -> list[str]:
    gaps = values.isna().tolist()
    if values.dtype.kind == "f":
        style = _number_format([x for x in values.dropna() if math.isfinite(x)])
        texts = ["" if gap else format(x, style) for x, gap in zip(values, gaps, strict=True)]
    else:
        texts = [" ".join(printable(str(text)).splitlines()) for text in values.astype(str)]
    return ["" if gap else text for text, gap in zip(texts, gaps, strict=True)]


def _number_format(numbers: list[float]) -> str:
    """One format for a column: three digits of a typical value, and two of the spread."""
    sizes = sorted(abs(x) for x in numbers if x)
    if not sizes:
        return ".0f"
    typical, spread = sizes[len(sizes) // 2], max(numbers) - min(numbers)
    last = math.floor(math.log10(typical)) - 2
    if spread > 1e-13 * typical:
        last = min(last, math.floor(math.log10(spread)) - 1)
    if sizes[-1] >= 1e13 or typical < 1e-5:
        return f".{math.floor(math.log10(typical)) - last}e"
    return ".0f" if all(x == round(x) for x in numbers) else f".{max(-last, 0)}f"
