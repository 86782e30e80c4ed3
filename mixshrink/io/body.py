"""The rows under the header that are data: not blank rows, nor summaries or notes at the foot."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow.compute as pc

from mixshrink.errors import warn
from mixshrink.io.cells.column import SPACES, flags, trimmed
from mixshrink.io.cells.numbers import either_way
from mixshrink.io.formats.base import Chunk
from mixshrink.io.formats.layout import FOOT_ROWS
from mixshrink.numerics.arrays import Bools

_OVERALL = "((grand|overall) )?"
_SUMMARIES = {
    "sum": "(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)",
    "mean": "(averages?|avg|means?|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
    "|平均|среднее)",
    "other": r"(median|standard deviation|std?\.? ?dev)",
}


class Body:
    """Can be gone through any number of times, and remarks on its foot only once."""

    def __init__(self, chunks: Callable[[], Iterator[Chunk]], file: str) -> None:
        self._chunks, self._file = chunks, file
        self._left_out: dict[int, bool] = {}
        self._has_notes = False

    def __iter__(self) -> Iterator[Chunk]:
        last = None
        for chunk in map(_without_blank_rows, self._chunks()):
            if len(chunk[0].rows):
                if last is not None:
                    yield last
                last = chunk
        if last is not None:
            yield self._without_summaries(self._without_notes(last))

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

    def _without_summaries(self, chunk: Chunk) -> Chunk:
        rows = chunk[0].rows
        foot = range(max(len(rows) - FOOT_ROWS, 0), len(rows))
        words = {i: _first_word(chunk, i) for i in foot}
        kinds = {i: kind for i, (_, word) in words.items() if (kind := _summary_kind(word))}
        kept = np.ones(len(rows), bool)
        for i, kind in kinds.items():
            # Average is also a grade, so it counts only if no data follows it.
            if kind != "sum" and not all(later in kinds for later in range(i, len(rows))):
                continue
            if rows[i] not in self._left_out:
                first = i
                while first - 1 in kinds:
                    first -= 1
                row = _take(chunk, slice(i, i + 1))
                self._left_out[rows[i]] = self._judge(row, kind, *words[i], rows[first])
            kept[i] = not self._left_out[rows[i]]
        return chunk if kept.all() else _take(chunk, kept)

    def _judge(self, row: Chunk, kind: str, position: int, word: str, end: int) -> bool:
        """Whether the row sums up those before `end`, with a warning. Total is also a firm."""
        if kind != "sum" and any(
            flags(pc.equal(trimmed(chunk[position].values), word)).any()
            for chunk in self._above(row[0].rows[0])
        ):
            return False
        found = kind != "other" and self._agrees(row, kind, end)
        fate = f"is not the {kind} of the rows above, so it is kept. Remove it if need be"
        if found:
            fate = f"{'adds up' if kind == 'sum' else 'averages'} the rows above, so it is left out"
        elif kind == "other":
            fate = "looks like a summary of the rows above, but is kept. Remove it if need be"
        warn(f"Row {row[0].rows[0]} of {self._file} ({word!r}) {fate}.")
        return found

    def _agrees(self, row: Chunk, kind: str, end: int) -> bool:
        """Whether any of its numbers is its column's sum, or the mean of a column that varies."""
        claimed = np.array([either_way(cells.tidied()) for cells in row.values()])[..., 0]
        sums, counts, rows = np.zeros_like(claimed), np.zeros_like(claimed), 0
        varies = np.zeros(claimed.shape, bool)
        for above in self._above(end):
            rows += len(above[0].rows)
            for j in np.flatnonzero(np.isfinite(claimed).any(axis=1)).tolist():
                values = either_way(above[j].tidied())
                sums[j] += np.nansum(values, axis=1)
                counts[j] += np.isfinite(values).sum(axis=1)
                varies[j] |= (np.abs(values - claimed[j, :, None]) > 0).any(axis=1)
        if kind == "sum":
            agrees = np.isclose(sums, claimed, rtol=1e-3, atol=0) & (sums != 0)
        else:
            means = sums / np.maximum(counts, 1)
            rounded = (claimed % 1 > 0) & (
                (means.round(1) == claimed) | (means.round(2) == claimed)
            )
            agrees = varies & (rounded | np.isclose(means, claimed, rtol=1e-3, atol=0))
        return rows > 1 and bool(agrees.any())

    def _above(self, end: int) -> Iterator[Chunk]:
        return (_take(chunk, chunk[0].rows < end) for chunk in self._chunks())


def _first_word(chunk: Chunk, i: int) -> tuple[int, str]:
    """A row's first filled cell, and its position."""
    cells = ((j, column.values[i].as_py().strip(SPACES)) for j, column in chunk.items())
    return next((j, word) for j, word in cells if word)


def _summary_kind(word: str) -> str | None:
    label = word.casefold().rstrip(":.")
    return next(
        (k for k, words in _SUMMARIES.items() if re.fullmatch(_OVERALL + words, label)), None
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
