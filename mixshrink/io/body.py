"""The rows under the header that are data: not blank rows, and not a total or notes at the foot."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from mixshrink.errors import warn
from mixshrink.io.cells.column import SPACES, flags, trimmed
from mixshrink.io.cells.numbers import either_way
from mixshrink.io.formats.base import Chunk
from mixshrink.io.formats.layout import FOOT_ROWS
from mixshrink.numerics.arrays import Bools

_TOTAL = re.compile(
    r"((grand|overall) )?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого):?"
)


class Body:
    """Can be gone through any number of times, and remarks on its foot only once."""

    def __init__(self, chunks: Callable[[], Iterator[Chunk]], file: str) -> None:
        self._chunks, self._file = chunks, file
        self._is_total: dict[int, bool] = {}
        self._has_notes = False

    def __iter__(self) -> Iterator[Chunk]:
        last = None
        for chunk in map(_without_blank_rows, self._chunks()):
            if len(chunk[0].rows):
                if last is not None:
                    yield last
                last = chunk
        if last is not None:
            yield self._without_total(self._without_notes(last))

    def _without_notes(self, chunk: Chunk) -> Chunk:
        """Notes are the last few rows, below a blank one, with nothing beyond their first cell."""
        foot = _take(chunk, slice(-FOOT_ROWS - 1, None))
        filled = np.array([flags(trimmed(cells.values).is_valid()) for cells in foot.values()])
        filled, rows = filled[filled.any(axis=1)], foot[0].rows
        for i in range(1, len(rows)) if len(filled) > 1 else ():
            if rows[i] > rows[i - 1] + 1 and not filled[1:, i:].any():
                if not self._has_notes:
                    warn(f"{self._file} ends in notes from row {rows[i]}, which are left out.")
                self._has_notes = True
                return _take(chunk, slice(i - len(rows)))
        return chunk

    def _without_total(self, chunk: Chunk) -> Chunk:
        rows = chunk[0].rows
        for i in range(max(len(rows) - FOOT_ROWS, 0), len(rows)):
            cells = (column.values[i].as_py().strip(SPACES) for column in chunk.values())
            word = next(filter(None, cells))
            if not _TOTAL.fullmatch(word.casefold()):
                continue
            if rows[i] not in self._is_total:
                self._is_total[rows[i]] = found = self._adds_up(_take(chunk, slice(i, i + 1)))
                fate = "adds up the rows above, so it is left out"
                if not found:
                    fate = "is not the sum of the rows above, so it is kept. Remove it if need be"
                warn(f"Row {rows[i]} of {self._file} ({word!r}) {fate}.")
            if self._is_total[rows[i]]:
                return _take(chunk, np.arange(len(rows)) != i)
        return chunk

    def _adds_up(self, foot: Chunk) -> bool:
        """Whether any of its numbers is its column's sum. Total is also the name of a firm."""
        claimed = np.array([either_way(cells.tidied()) for cells in foot.values()])[..., 0]
        sums, count = np.zeros_like(claimed), 0
        for chunk in self._chunks():
            above = _take(chunk, chunk[0].rows < foot[0].rows[0])
            count += len(above[0].rows)
            for j in np.flatnonzero(np.isfinite(claimed).any(axis=1)).tolist():
                sums[j] += np.nansum(either_way(above[j].tidied()), axis=1)
        return count > 1 and bool(
            (np.isclose(sums, claimed, rtol=1e-3, atol=0) & (sums != 0)).any()
        )


def _without_blank_rows(chunk: Chunk) -> Chunk:
    blank = np.ones(len(chunk[0].rows), bool)
    for cells in chunk.values():
        values = cells.values if blank.all() else cells.values.filter(blank)
        blank[blank] = flags(trimmed(values).is_null())
        if not blank.any():
            return chunk
    return _take(chunk, ~blank)


def _take(chunk: Chunk, index: Bools | slice) -> Chunk:
    return {j: cells.take(index) for j, cells in chunk.items()}
