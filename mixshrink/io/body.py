"""The rows under the header that are data: not blank rows, nor totals, nor notes at the foot."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from mixshrink.errors import counted
from mixshrink.io import totals
from mixshrink.io.cells.column import Cells, flags, trimmed
from mixshrink.io.formats.base import Chunk
from mixshrink.io.formats.layout import FOOT_ROWS
from mixshrink.io.notes import Notes
from mixshrink.io.totals import Grid
from mixshrink.numerics.arrays import Bools

NEAR_ROWS = 1000
"""So many rows at either end show whether a long table needs a closer look for totals."""
_TAIL_ROWS, _MOST_LEVELS = 100, 4
_VERBS = {"sum": "add up", "mean": "average"}
_VERBS_OF_ONE = {"sum": "adds up", "mean": "averages"}
_TO_KEEP = "To keep such rows, read the file with keep_totals=True."


class Body:
    """Can be gone through any number of times, and judges its rows only once."""

    def __init__(
        self, chunks: Callable[[], Iterator[Chunk]], file: str, notes: Notes, keep_totals: bool
    ) -> None:
        self._chunks, self._file, self._notes = chunks, file, notes
        self._left_out: set[int] = set()
        self._head_judged = self._foot_judged = keep_totals

    def __iter__(self) -> Iterator[Chunk]:
        return self.through(self._chunks())

    def through(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The data among the file's chunks, some of whose columns may already be numbers."""
        chunks = self._filled(chunks)
        head = _leading(chunks)
        if head and not self._head_judged:
            self._head_judged = True
            self._judge_head(head)
        last = None
        for chunk in chain(head, chunks):
            if last is not None:
                yield self._kept(last)
            last = chunk
        if last is not None:
            if not self._foot_judged:
                self._foot_judged = True
                near = Grid.of(_as_text(_take(self._kept(last), slice(-NEAR_ROWS, None))))
                self._judge_foot(near, is_only_chunk=last is head[0])
            yield self._kept(last)

    def _filled(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Without blank rows and notes. The last chunk has the whole of the foot."""
        last = None
        for chunk in map(_without_blank_rows, chunks):
            if not len(chunk[0].rows):
                continue
            if last is not None and len(chunk[0].rows) <= FOOT_ROWS:
                chunk = _joined([_as_text(_take(last, slice(-_TAIL_ROWS, None))), _as_text(chunk)])
                last = _take(last, slice(-_TAIL_ROWS))
            if last is not None and len(last[0].rows):
                yield last
            last = chunk
        if last is not None:
            yield self._without_notes(last)

    def _kept(self, chunk: Chunk) -> Chunk:
        return _take(chunk, ~chunk[0].rows.isin(self._left_out)) if self._left_out else chunk

    def _without_notes(self, chunk: Chunk) -> Chunk:
        """Notes are the last few rows, below a blank one, with nothing beyond their first cell."""
        foot = _as_text(_take(chunk, slice(-FOOT_ROWS - 1, None)))
        filled = np.array([flags(trimmed(cells.values).is_valid()) for cells in foot.values()])
        filled, rows = filled[filled.any(axis=1)], foot[0].rows
        for i in range(1, len(rows)) if len(filled) > 1 else ():
            if rows[i] > rows[i - 1] + 1 and not filled[1:, i:].any():
                text = f"{self._file} ends in notes from row {rows[i]}, which are left out."
                self._notes.warn(text)
                return _take(chunk, slice(i - len(rows)))
        return chunk

    def _judge_head(self, head: list[Chunk]) -> None:
        """Subtotals, which a table shows in its first rows, and a total at the very top."""
        near = Grid.of(_joined([_as_text(_take(chunk, slice(NEAR_ROWS))) for chunk in head]))
        if totals.find_subtotals(near):
            near = self._without_subtotals(Grid.of(_joined(list(self._filled(self._chunks())))))
        elif (odd := totals.look_like_subtotals(near)).any():
            self._doubt_subtotals(near, odd)
        top, rest = near.take(slice(1)), near.take(slice(1, None))
        if len(rest.rows) > 2 and totals.may_be_total(top, rest):
            verdict = totals.judge(top, self._grids(after=top.rows[0]))
            if verdict.chance < totals.CONVINCING:
                self._leave_out(top, verdict, "below")

    def _without_subtotals(self, grid: Grid) -> Grid:
        """The innermost go first, which brings those of the next level into line."""
        marked: list[int] = []
        for _ in range(_MOST_LEVELS):
            if (found := totals.find_subtotals(grid)) is None:
                break
            self._left_out.update(grid.rows[found.agree].tolist())
            verb = _VERBS[found.kind]
            self._notes.warn(
                f"{self._cite(grid, found.agree)} {verb} the rows of their groups, so they are "
                f"left out. {_TO_KEEP}"
            )
            marked += grid.rows[found.marked & ~found.agree].tolist()
            grid = grid.take(~found.agree)
        # A grand total at either end has the mark too, and is judged on its own.
        if (stale := np.isin(grid.rows, np.setdiff1d(marked, grid.rows[[0, -1]]))).any():
            self._doubt_subtotals(grid, stale)
        return grid

    def _doubt_subtotals(self, grid: Grid, which: Bools) -> None:
        self._notes.warn(
            f"{self._cite(grid, which)} may hold subtotals, but the numbers do not show it. Such "
            "rows are kept: remove them if need be."
        )

    def _cite(self, grid: Grid, which: Bools) -> str:
        first = int(np.argmax(which))
        example = f"such as row {grid.rows[first]} ({grid.label(first)!r})"
        return f"{counted(which.sum(), 'row')} of {self._file}, {example},"

    def _judge_foot(self, near: Grid, is_only_chunk: bool) -> None:
        """The last rows, each against the data above it. Other summaries may stand between."""
        size = len(near.rows)
        first, is_whole = max(size - FOOT_ROWS, 1), size < NEAR_ROWS and is_only_chunk
        rows = {i: near.take(slice(i, i + 1)) for i in range(first, size)}
        named = {i: totals.kind_named(row.label(0)) for i, row in rows.items()}
        verdicts: dict[int, totals.Verdict] = {}
        data_end = size  # Once a total is found, where the rows that it sums up end.
        for i, row in rows.items():
            # Average is also a grade, so the word counts only if no data follows it.
            trusted = named[i] == "sum" or all(named[later] for later in range(i + 1, size))
            for end in [data_end] if data_end < size else range(i, first - 1, -1):
                above = near.take(slice(end))
                if not (totals.may_be_total(row, above) or (is_whole and end == i)):
                    continue
                others = [above] if is_whole else self._grids(before=near.rows[end])
                verdict = totals.judge(row, others, trusted)
                if verdict.chance < totals.CONVINCING:
                    verdicts[i], data_end = verdict, end
                    break
                if end == i or data_end < size:
                    verdicts[i] = verdict
        for i, row in rows.items():
            verdict = verdicts.get(i, totals.Verdict(None, 1))
            if verdict.chance < totals.CONVINCING:
                self._leave_out(row, verdict, "above")
            elif verdict.kind and (named[i] or i == size - 1):
                self._doubt(row, verdict)
            elif i >= data_end and (row.words[:, 0] == "").any():
                self._doubt(row, totals.Verdict(None, 1))

    def _leave_out(self, row: Grid, verdict: totals.Verdict, side: str) -> None:
        self._left_out.add(int(row.rows[0]))
        verb = _VERBS_OF_ONE[str(verdict.kind)]
        self._notes.warn(f"{self._name(row)} {verb} the rows {side}, so it is left out. {_TO_KEEP}")

    def _doubt(self, row: Grid, verdict: totals.Verdict) -> None:
        if verdict.chance < 1:
            fate = f"may be the {verdict.kind} of the rows above, but is kept"
        elif verdict.kind in totals.KINDS:
            fate = f"is not the {verdict.kind} of the rows above, so it is kept"
        else:
            fate = "looks like a summary of the rows above, but is kept"
        self._notes.warn(f"{self._name(row)} {fate}. Remove it if need be.")

    def _name(self, row: Grid) -> str:
        return f"Row {row.rows[0]} of {self._file} ({row.label(0)!r})"

    def _grids(self, after: float = 0, before: float = np.inf) -> Iterator[Grid]:
        for chunk in map(self._kept, self._filled(self._chunks())):
            if (wanted := (chunk[0].rows > after) & (chunk[0].rows < before)).any():
                yield Grid.of(_take(chunk, wanted))


def _leading(chunks: Iterator[Chunk]) -> list[Chunk]:
    """The first chunks, up to the one that brings `NEAR_ROWS` rows."""
    head: list[Chunk] = []
    while sum(len(chunk[0].rows) for chunk in head) < NEAR_ROWS and (more := next(chunks, None)):
        head.append(more)
    return head


def _as_text(chunk: Chunk) -> Chunk:
    return {
        j: replace(c, values=c.values.cast(pa.string()).fill_null("")) for j, c in chunk.items()
    }


def _without_blank_rows(chunk: Chunk) -> Chunk:
    if not all(cells.is_text for cells in chunk.values()):  # A plain block has none.
        return chunk
    blank = np.ones(len(chunk[0].rows), bool)
    for cells in chunk.values():
        values = cells.values if blank.all() else cells.values.filter(blank)
        blank[blank] = flags(trimmed(values).is_null())
        if not blank.any():
            return chunk
    return _take(chunk, ~blank)


def _take(chunk: Chunk, index: Bools | slice) -> Chunk:
    return {j: cells.take(index) for j, cells in chunk.items()}


def _joined(chunks: list[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    rows = chunks[0][0].rows.append([chunk[0].rows for chunk in chunks[1:]])

    def column(parts: list[Cells]) -> Cells:
        exact = [part.exact for part in parts if part.exact is not None]
        values = pa.concat_arrays([part.values for part in parts])
        return Cells(parts[0].name, values, rows, np.concatenate(exact) if exact else None)

    return {j: column([chunk[j] for chunk in chunks]) for j in chunks[0]}
