"""The text that every `summary()` returns, and its layout."""

import html
import textwrap
from collections.abc import Iterable, Mapping

_WIDTH, _INDENT = 96, 16


class Summary(str):
    """Plain text that shows as typed at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def wrapped(text: str, indent: int = 0) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=" " * indent)


def lay_out(facts: Mapping[str, str], notes: Iterable[str], tables: Mapping[str, str]) -> Summary:
    """Labelled facts, then the notes, and then each table under its heading."""
    lines = [wrapped(f"{label + ':':<{_INDENT}}{text}", _INDENT) for label, text in facts.items()]
    lines += map(wrapped, notes)
    blocks = [f"{heading}:\n{table}" for heading, table in tables.items()]
    return Summary("\n\n".join(["\n".join(lines), *blocks]))
