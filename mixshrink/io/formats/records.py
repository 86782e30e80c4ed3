"""Split lines of text into cells: carefully in Python, or quickly in Arrow when that is safe."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from mixshrink.io.formats.encoding import MAX_ROW_BYTES

_SEPARATORS = ("\t", ";", "|", ",")
# A code fence, or the rule under the header of a Markdown or database table.
_DECORATION = re.compile(r"\s*(```\w*|[|+]?( *:?-{2,}:? *[|+])+( *:?-{2,}:?)?)\s*")


class QuoteError(Exception):
    """A quoted cell does not end properly. `rest` is the text from its row on."""

    def __init__(self, rest: str, runs_on: bool) -> None:
        self.rest, self.runs_on = rest, runs_on


def split_carefully(text: str, separator: str) -> Iterator[list[str]]:
    """A list of cells for each row, of whatever length. A blank line gives an empty list."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_BYTES))
    lines = io.StringIO(text, newline="").readlines()
    if "```" in text or "--" in text:
        lines = ["\n" if _DECORATION.fullmatch(line[:5000]) else line for line in lines]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    start = 0
    while start < len(lines):
        reader = csv.reader((lines[i] for i in range(start, len(lines))), strict=True, **dialect)
        done = 0
        try:
            for row in reader:
                yield row
                done = reader.line_num
            return
        except csv.Error as error:
            start += done
            line = lines[start]
            escape = "\\" if '\\"' in line else None
            runs_on = "end of data" in str(error)
            if runs_on or line.replace('\\"', "").count('"') % 2 or len(line) > MAX_ROW_BYTES:
                raise QuoteError("".join(lines[start:]), runs_on) from error
            # Text after a closing quote, as in `"Smith" ,3`, harms no other row.
            yield next(csv.reader([line], escapechar=escape, **dialect))
            start += 1


def split_quickly(
    block: bytes, separator: str, width: int, types: Mapping[int, Any] | None = None
) -> list[Any] | None:
    """The block's columns, or None unless every row has `width` cells and proper quotes.

    They are text, but for those that `types` lists, which must then hold that type or NA.
    """
    if separator == " " or not separator.isascii():
        return None
    # Arrow makes a full row of each blank line, which in a wide table could fill the memory.
    if width > 8 and 2 * len(block) < width * max(block.count(b"\n"), block.count(b"\r")):
        return None
    if (separator == "|" and b"--" in block[:5000]) or (width == 1 and b"```" in block):
        return None
    names, quoted = [str(position) for position in range(width)], b'"' in block
    kinds = {name: (types or {}).get(j, pa.string()) for j, name in enumerate(names)}
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            arrow_csv.ParseOptions(
                delimiter=separator,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=kinds, null_values=["", "NA"]),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and not (
        _has_row_for_each_line(block, table.num_rows) or _quotes_are_proper(block, separator)
    ):
        return None
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]


def _has_row_for_each_line(block: bytes, rows: int) -> bool:
    """A quick sign that the quotes did no harm, where no cell has a line break."""
    data = np.frombuffer(block, np.uint8)
    return bool(
        block.endswith(b"\n")
        and block[block.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2 == 0
        and np.count_nonzero(data == ord("\n")) == rows
        and b"\\" not in block
        and not (b" " in block and ((data[:-1] == ord(" ")) & (data[1:] == ord('"'))).any())
    )


def _quotes_are_proper(block: bytes, separator: str) -> bool:
    """Whether quotes pair up at the edges of cells. Arrow lets a stray one swallow whole rows."""
    data = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    is_edge = np.zeros(256, bool)
    is_edge[list(f'{separator}"\r\n'.encode())] = True
    outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    return len(quotes) % 2 == 0 and bool(is_edge[data[outside]].all())


def first_rows(text: str, separator: str, count: int) -> list[list[str]]:
    """Up to `count` rows, stopping before any that is broken."""
    rows = []
    try:
        for row in split_carefully(text, separator):
            rows.append(row)
            if len(rows) == count:
                break
    except QuoteError:
        pass
    return rows


def find_separator(text: str, count: int) -> str:
    """The separator that cuts the most of the first rows into the same number of cells."""
    widths = {
        mark: [len(row) for row in _loosely(text, mark, count)] for mark in (*_SEPARATORS, " ")
    }
    usual = {mark: _usual(found) for mark, found in widths.items()}

    def score(mark: str) -> float:
        return sum(1 if w == usual[mark] else 0.75 for w in widths[mark] if w > 1)

    best = max(_SEPARATORS[:-1], key=score)
    if score(best) and 2 * score(best) > score(","):
        # Decimal commas cut the rows of data evenly too, but not the header above them.
        header = widths[best].index(usual[best])
        regular = score(best) >= 0.9 * np.count_nonzero(widths[best][header:])
        commas_agree = widths[","][header : header + 1] == [usual[","]]
        if score(best) >= score(",") or (regular and not commas_agree):
            return best
    spaced = [width for width in widths[" "] if width]
    if 2 * score(",") > len(spaced) and not _is_one_column(text):
        return ","
    evenly = len(spaced) > 1 and spaced[1:].count(usual[" "]) >= 0.9 * len(spaced[1:])
    if evenly and re.search(r"[\s][-.]?\d[\d.,]*\s", text[:10_000] + "\n") and spaced[0] > 1:
        return " "
    return "\t" if _is_one_column(text) else ","


def _loosely(text: str, separator: str, count: int) -> list[list[str]]:
    """The first rows under a separator that may be wrong, so that quotes may fall anywhere."""
    return first_rows(re.sub(r'"[^"]*"', "q", text).replace('"', ""), separator, count)


def _usual(widths: list[int]) -> int:
    return max(Counter(w for w in widths if w > 1).items(), key=lambda x: x[::-1], default=[0])[0]


def _is_one_column(text: str) -> bool:
    """A name, and under it numbers with decimal commas."""
    name, *cells = text[:10_000].split()[:-1] or [","]
    return "," not in name and bool(cells) and all(re.fullmatch(r"-?\d+(,\d+)?", c) for c in cells)
