"""Sections of text, figures and a table as one HTML file that needs nothing else."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mixshrink import __version__
from mixshrink.errors import InputError
from mixshrink.io.atomic import atomic_write


@dataclass(frozen=True, eq=False)
class Table:
    """A short table whose cells are already text, with notes under it. It needs no script."""

    caption: str
    cells: pd.DataFrame
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Section:
    heading: str
    paragraphs: Sequence[str]
    facts: dict[str, str] = field(default_factory=dict)
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    decimals: int = 3
    text: str = ""
    """Shown as typed, in a font of fixed width."""
    tables: Sequence[Table] = ()
    cautions: Sequence[str] = ()


def check_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"The report is an HTML page, so end its name with .html. Got {path}.")


def write_page(path: str | os.PathLike[str], title: str, sections: Sequence[Section]) -> None:
    page = render(title, sections)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def render(title: str, sections: Sequence[Section]) -> str:
    style, script = (
        files(__package__).joinpath(n).read_text("utf-8") for n in ("page.css", "table.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        + f"script-src 'sha256-{digest}'"
    )
    body = "\n".join(_section(section) for section in sections)
    scripts = f"<script>{script}</script>" * any(s.table is not None for s in sections)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
<footer>Made with mixshrink {__version__}</footer>
{scripts}
</body>
</html>
"""


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.heading)}</h2>"]
    parts += [f'<p class="caution">{escape(text)}</p>' for text in section.cautions]
    parts += [f"<p>{escape(text)}</p>" for text in section.paragraphs]
    if section.facts:
        pairs = (f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in section.facts.items())
        parts.append(f"<dl>{''.join(pairs)}</dl>")
    if section.text:
        parts.append(f"<pre>{escape(section.text)}</pre>")
    if section.figure is not None:
        parts.append(_image(section.figure, section.heading))
    if section.table is not None:
        parts.append(_table(section.table, section.decimals))
    parts += map(_short_table, section.tables)
    return "<section>\n" + "\n".join(parts) + "\n</section>"


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    width = round(figure.get_figwidth() * 100)
    return f'<img src="{source}" width="{width}" alt="Figure: {escape(description)}">'


def _short_table(table: Table) -> str:
    index, rows = table.cells.index, []
    before: tuple[str, ...] = ()
    names = [f'<th class="label">{escape(str(name or ""))}</th>' for name in index.names]
    names += [f"<th>{escape(name)}</th>" for name in table.cells.columns]
    for key, values in zip(index, table.cells.to_numpy(), strict=True):
        key = key if isinstance(key, tuple) else (key,)
        # An outer label is written once, at the head of its rows.
        labels = [
            "" if key[: j + 1] == before[: j + 1] else label for j, label in enumerate(key[:-1])
        ]
        cells = [f'<td class="label">{escape(str(label))}</td>' for label in (*labels, key[-1])]
        cells += [f"<td>{escape(value)}</td>" for value in values]
        start = '<tr class="first">' if before and key[:-1] != before[:-1] else "<tr>"
        rows.append(f"{start}{''.join(cells)}</tr>")
        before = key
    notes = f'<p class="notes">{escape(" ".join(table.notes))}</p>' * bool(table.notes)
    return (
        f'<div class="scroll"><table class="short"><caption>{escape(table.caption)}</caption>'
        f"<thead><tr>{''.join(names)}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>{notes}"
    )


def _table(table: pd.DataFrame, decimals: int) -> str:
    """The rows travel as data, and the script shows one page of them at a time."""
    places = [{"n": None, "rank": 0, "shrinkage": 2}.get(name, decimals) for name in table.columns]
    data = {
        "labels": [str(label) for label in table.index],
        "places": places,
        "columns": [
            _numbers(table[name], p) for name, p in zip(table.columns, places, strict=True)
        ],
    }
    # With no "<" in it, no label can close the element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    names = [table.index.name or "unit", *table.columns]
    headers = "".join(f'<th scope="col"><button>{escape(str(n))}</button></th>' for n in names)
    return f"""<div class="controls">
<input id="search" type="search" placeholder="Search units" aria-label="Search units">
<span id="count" role="status"></span>
<button id="previous">Previous</button> <button id="next">Next</button>
</div>
<div class="scroll"><table><thead><tr>{headers}</tr></thead><tbody></tbody></table></div>
<noscript>The table needs JavaScript.</noscript>
<script id="data" type="application/json">{text}</script>"""


def _numbers(column: pd.Series, places: int | None) -> list[float | str]:
    """Three more digits than are shown, for sorting. NaN and infinity, not in JSON, are text."""
    values = column.to_numpy(dtype=float)
    cells = (values if places is None else values.round(places + 3)).astype(object)
    cells[np.isnan(values)] = "NaN"
    cells[np.isposinf(values)], cells[np.isneginf(values)] = "Infinity", "-Infinity"
    return cells.tolist()
