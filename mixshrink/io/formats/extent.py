"""The size of a workbook, found before it is parsed.

The parser holds the whole rectangle that a sheet's cells span, and ends the process if it cannot.
"""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from mixshrink.errors import InputError

MAX_UNPACKED_BYTES = 400_000_000
MAX_SHEET_CELLS = 10_000_000
_EXCEL_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)((?:\s[^<>]*)?)/?>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,12})""")
_WAY_OUT = "Save the sheet as CSV, which is read in chunks at any size."


def check_size(path: Path, file: str) -> None:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{file} unpacks to {size / 1e6:,.0f} MB, past the limit of "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB for a workbook. {_WAY_OUT}"
            )
        for name in archive.namelist():
            extents = _ods_extents if name == "content.xml" else _excel_extents
            for rows, columns in extents(_whole_tags(archive, name)):
                if rows * columns > MAX_SHEET_CELLS:
                    raise InputError(
                        f"A sheet of {file} spans {rows:,} rows and {columns:,} columns, past the "
                        f"limit of {MAX_SHEET_CELLS:,} cells. Clear any stray cell far from the "
                        f"table. {_WAY_OUT}"
                    )


def _whole_tags(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part in blocks that cut no tag. Reading it to its end also verifies its checksum."""
    with archive.open(name) as part:
        held = b""
        while block := part.read(1 << 22):
            whole, end, held = (held[-10_000:] + block).rpartition(b">")
            yield whole + end


def _excel_extents(blocks: Iterator[bytes]) -> Iterator[tuple[int, int]]:
    rows = columns = 0
    for found in filter(None, map(_EXCEL_CELL.findall, blocks)):
        letters, numbers = zip(*found, strict=True)
        rows = max(rows, *map(int, set(numbers)))
        columns = max(columns, *map(_column_number, set(letters)))
        yield rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _ods_extents(blocks: Iterator[bytes]) -> Iterator[tuple[int, int]]:
    """OpenDocument gives no addresses, but says how often each row and cell repeats."""
    row = column = widest = 0
    for block in blocks:
        for tag, attributes in _ODS_TAG.findall(block):
            repeats = int(match[1]) if (match := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                row = widest = 0
            elif tag == b"table-row":
                row, column = row + repeats, 0
            else:
                column += repeats
                if b"value" in attributes:
                    widest = max(widest, column)
                    yield row, widest
