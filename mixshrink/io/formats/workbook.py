"""Excel and OpenDocument workbooks."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixshrink.io.cells.column import Cells
from mixshrink.io.formats.base import Chunk, ReadOptions, choose_table, reading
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
        path = stream.unpacked(MAX_UNPACKED_BYTES, "a workbook")
        with reading(self._file, "a workbook"):
            if zipfile.is_zipfile(path):
                check_size(path, self._file)
            self._sheet = _open_sheet(path, options.sheet, self._file)
            first = islice(self._rows(), SAMPLE_ROWS + (options.header_row or 0))
            self.above = [[_as_typed(cell) for cell in row] for row in first]
        layout = find_layout(self.above, options.header_row, self._file)
        self.names, self._skip = layout.names, layout.skip

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        done, rows = self._skip, islice(self._rows(), self._skip, None)
        with reading(self._file, "a workbook"):
            while batch := list(islice(rows, _CHUNK_CELLS // len(self.names))):
                index = pd.RangeIndex(done + 1, done + 1 + len(batch))
                columns = zip(self.names, zip(*batch, strict=True), strict=True)
                yield {j: _cells(name, column, index) for j, (name, column) in enumerate(columns)}
                done += len(batch)

    def _rows(self) -> Iterator[list[Any]]:
        return self._sheet.iter_rows() if self._sheet.height else iter(())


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
