"""A variable as SPSS, SAS, Stata and R hold it: values, labels and declared missing values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import InputError, counted
from mixshrink.io.cells.column import Cells, blanked, flags
from mixshrink.io.notes import Notes

MAX_WHOLE_BYTES = 250_000_000
"""The most that a statistical package's file, which is read whole, may unpack to."""
MAX_WHOLE_CELLS = 30_000_000


@dataclass(frozen=True)
class Variable:
    """`missing` has the ends of each declared range, which may be one value.

    `remark` says what was assumed in reading it, after the words "Column 'name'".
    """

    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Sequence[tuple[Any, Any]] = ()
    remark: str = ""

    def cells(self, name: str, rows: pd.Index, notes: Notes) -> Cells:
        if self.remark:
            notes.warn(f"Column {name!r} {self.remark}", name)
        values, gone = _plain(self.values), np.zeros(len(rows), bool)
        for low, high in self.missing:
            gone |= flags(pc.and_(pc.greater_equal(values, low), pc.less_equal(values, high)))
        if gone.any():
            codes = ", ".join(
                map(self._shown, sorted(pc.unique(values.filter(gone)).to_pylist())[:5])
            )
            text = f"Column {name!r} has {counted(gone.sum(), 'value')} declared missing: {codes}."
            notes.add(text, name)
        labels = {code: text.strip() for code, text in self.labels.items() if text.strip()}
        return Cells(name, blanked(values, gone), rows, labels=labels or None)

    def _shown(self, code: Any) -> str:
        text = repr(code) if isinstance(code, str) else f"{code:g}"
        return f"{text} ({self.labels[code]})" if code in self.labels else text


def _plain(values: Any) -> Any:
    """One array, with text in one form. Categories keep their order."""
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    values.validate(full=True)
    if pa.types.is_string_view(values.type):
        return pa.array(values.to_pylist(), pa.string())
    return values.cast(pa.string()) if pa.types.is_large_string(values.type) else values


def check_cells(rows: int, columns: int, file: str) -> None:
    if rows * columns > MAX_WHOLE_CELLS:
        raise InputError(
            f"The columns to read from {file} have over {MAX_WHOLE_CELLS:,} cells, the limit for "
            "its format. Read fewer columns, or save it as CSV or Parquet."
        )
