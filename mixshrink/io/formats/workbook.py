"""Excel and OpenDocument workbooks."""

import math
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.cells.column import Cells
from mixshrink.io.formats.base import ADVICE, Chunk, ReadOptions, choose_table, reading
from mixshrink.io.formats.extent import MAX_UNPACKED_BYTES, check_size
from mixshrink.io.formats.layout import SAMPLE_ROWS, find_layout
from mixshrink.io.formats.stream import Stream

_CHUNK_CELLS = 1_000_000


class Workbook:
    """A `Format` for one sheet. Hidden and empty sheets are read only if they are named."""

    typed = False
    separator = ""

    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        self._file = stream.name
        self.unreadable: Mapping[int, str] = {}
        path = stream.unpacked(MAX_UNPACKED_BYTES, "a workbook")
        with reading(self._file, "a workbook"):
            if zipfile.is_zipfile(path):
                check_size(path, self._file)
            else:
                _check_compound(path.read_bytes(), self._file)
            self._sheet = _open_sheet(path, options.sheet, self._file)
            self._merged = _merged_down(self._sheet)
            first = islice(self._rows(), SAMPLE_ROWS + (options.header_row or 0))
            self.above = [[_as_typed(cell) for cell in row] for row in first]
        self.layout = find_layout(self.above, options.header_row, self._file, stream.notes)
        self.names, self._skip = self.layout.names, self.layout.skip
        if filled := [row for row in self._merged if row >= self._skip]:
            stream.notes.warn(
                f"{self._file} has cells that are merged over several rows, the first in row "
                f"{min(filled) + 1}. Each is read in all of its rows."
            )

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        done, rows = self._skip, islice(self._rows(), self._skip, None)
        with reading(self._file, "a workbook"):
            while batch := list(islice(rows, _CHUNK_CELLS // len(self.names))):
                index = pd.RangeIndex(done + 1, done + 1 + len(batch))
                columns = zip(self.names, zip(*batch, strict=True), strict=True)
                yield {j: _cells(name, column, index) for j, (name, column) in enumerate(columns)}
                done += len(batch)

    def _rows(self) -> Iterator[list[Any]]:
        """A cell that is merged over several rows is in each of them."""
        spanning: dict[int, tuple[int, Any]] = {}
        for i, row in enumerate(self._sheet.iter_rows() if self._sheet.height else ()):
            is_data = bool(spanning) and any(cell != "" for cell in row)
            for j, last in self._merged.get(i, ()):
                spanning[j] = last, row[j]
            for j, (last, value) in list(spanning.items()):
                row[j] = value if is_data and row[j] == "" else row[j]
                if i >= last:
                    del spanning[j]
            yield row


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row, the column and the last row of each merged range that spans rows."""
    found = defaultdict(list)
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        # Rows come from the sheet's top, but columns only from the first that is filled.
        if last > first and sheet.start and 0 <= column - sheet.start[1] < sheet.width:
            found[first].append((column - sheet.start[1], last))
    return dict(found)


def _check_compound(data: bytes, file: str) -> None:
    """Excel's old container also holds workbooks with a password, and other programs' files."""
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise PermissionError("password")
    if "WordDocument".encode("utf-16-le") in data and "Workbook".encode("utf-16-le") not in data:
        raise InputError(f"{file} is a Word document, which mixshrink does not read. {ADVICE}")


def _open_sheet(path: Path, sheet: str | int | None, file: str) -> Any:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with path.open("rb") as contents:
        book = CalamineWorkbook.from_filelike(contents)
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is None and len(sheets) > 1:
        sheets = [
            each
            for each in sheets
            if each.visible == SheetVisibleEnum.Visible and book.get_sheet_by_name(each.name).height
        ]
    return book.get_sheet_by_name(choose_table([s.name for s in sheets], sheet, file, "sheet"))


def _cells(name: str, column: Sequence[Any], rows: pd.Index) -> Cells:
    exact = np.array([x if type(x) in (float, int) else math.nan for x in column], dtype=float)
    return Cells(name, pa.array(list(map(_as_typed, column)), pa.string()), rows, exact)


def _as_typed(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)
