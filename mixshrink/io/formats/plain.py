"""Blocks of text whose numbers are written as programs write them, parsed straight to numbers.

Most of the cost of a large file is holding its numbers as text first. A block is spared that only
where the result is proven to be the same.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.formats import records

_LONG_KEY = 10**15
# Several passes over so many bytes stay in the cache.
_CACHED = 1 << 18
_ZERO, _COMMA, _SPACE = b"0, "


def split_plain(
    block: bytes, separator: str, width: int, types: Mapping[int, Any]
) -> list[Any] | None:
    """The block's columns, with those of `types` as numbers. None if any needs more care."""
    whole = [j for j, kind in types.items() if pa.types.is_integer(kind)]
    if whole and _has_padded_number(block, separator):
        return None
    columns = records.split_quickly(block, separator, width, types)
    if columns is None or not any(map(_is_filled, [*(columns[j] for j in types), *columns])):
        return None  # A row of NA would pass for a blank one.
    for j in whole:
        if any(abs(end or 0) >= _LONG_KEY for end in pc.min_max(columns[j]).as_py().values()):
            return None
        if columns[j].null_count:
            columns[j] = columns[j].cast(pa.float64())
    return columns


def _is_filled(column: Any) -> bool:
    if pa.types.is_string(column.type):
        return bool(pc.min(pc.binary_length(column)).as_py())
    return not column.null_count


def _has_padded_number(block: bytes, separator: str) -> bool:
    """Whether any cell starts as 007 or 0x7 does, which Arrow would read as 7."""
    data = np.frombuffer(block, np.uint8)
    # A zero is judged by the two bytes before it and the one after, so the parts overlap.
    parts = [np.frombuffer(b"\n\n" + block[:3], np.uint8)]
    parts += [data[start : start + _CACHED + 3] for start in range(0, len(data), _CACHED)]
    return any(_starts_padded(part, ord(separator)) for part in parts)


def _starts_padded(data: np.ndarray, separator: int) -> bool:
    before, following = data[1:-2], data[3:]
    # Line ends, tabs, spaces and quotation marks all come before the comma in ASCII.
    is_start = (
        before <= _COMMA if separator <= _COMMA else (before <= _COMMA) | (before == separator)
    )
    at = np.flatnonzero(is_start & (data[2:-1] == _ZERO) & (following >= _ZERO))
    is_hour = (before[at] == _SPACE) & (data[at] >= _ZERO) & (data[at] != separator)
    return bool(((following[at] != separator) & ~is_hour).any())
