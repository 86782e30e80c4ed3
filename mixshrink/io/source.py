"""A file that holds a table: its header at once, and its columns whole or in chunks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import pandas as pd
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.ahead import ahead
from mixshrink.io.body import Body
from mixshrink.io.cells import convert
from mixshrink.io.cells.column import Cells
from mixshrink.io.cells.numbers import NumberReader
from mixshrink.io.formats.base import Chunk, ReadOptions
from mixshrink.io.formats.detect import open_table
from mixshrink.io.formats.stream import Stream
from mixshrink.io.gaps import Gaps
from mixshrink.io.header import Header

__all__ = ["ReadOptions", "TableFile"]

_LARGE_BYTES = 50_000_000


@dataclass(frozen=True)
class _Wanted:
    position: int
    kind: convert.Kind


class TableFile:
    """An open table. Only the columns that are asked for are interpreted.

    Each comes under the name that it was asked by, and the index is the row's number in the file.
    """

    def __init__(self, source: Any, options: ReadOptions | None = None) -> None:
        self._options = options or ReadOptions()
        self._stream = Stream(source, self._options.sheet)
        self._format = open_table(self._stream, self._options)
        self.name = self._stream.name
        self._header = Header(self._format.names, self._format.above, self.name)
        self._body = Body(lambda: self._format.chunks(()), self.name)
        self._gaps = Gaps(self._stream, self._body, bool(self._format.separator))

    @property
    def header(self) -> list[str]:
        return list(self._header.names)

    @property
    def is_large(self) -> bool:
        """Whether reading it takes long enough to deserve a progress bar."""
        return self._stream.path.stat().st_size > _LARGE_BYTES

    def has(self, name: str) -> bool:
        """Whether there is such a column, allowing for letter case and stray spaces."""
        return self._header.has(name)

    def between(self, first: str, last: str) -> list[str]:
        """The names of these two columns and of all between them, in the file's order."""
        start, end = sorted(map(self._header.position, (first, last)))
        return [self._header.distinct_name(j) for j in range(start, end + 1)]

    def read(
        self,
        *,
        labels: Sequence[str] = (),
        numbers: Sequence[str] = (),
        dates: Sequence[str] = (),
        others: Sequence[str] = (),
        rest: bool = False,
        strict: bool = False,
    ) -> pd.DataFrame:
        """Whole columns, in the file's order.

        Parameters
        ----------
        labels, numbers
            Columns to keep as typed, and columns that must hold numbers.
        dates
            Columns that must hold dates, or numbers that count time.
        others
            Columns whose kind is inferred: a model's variables. Unless `strict`, NA among their
            text is missing if the file shows that it means that.
        rest, strict
            Whether to infer all remaining columns too. One of those that is ambiguous is kept as
            text, unless `strict`.
        """
        wanted = self._wanted(other=others, label=labels, date=dates, number=numbers)
        asked = set(wanted)
        if rest:
            wanted |= self._rest(wanted, strict)
        wanted = dict(sorted(wanted.items(), key=lambda item: item[1].position))
        try:
            frame = self._read(wanted, asked)
            return frame if strict else self._without_na(frame, wanted)
        except MemoryError as error:
            raise InputError(
                f"{self.name} does not fit in memory. Read fewer columns, or give its path to "
                "shrink, which reads it in chunks."
            ) from error

    def read_like(self, fitted: pd.DataFrame, labels: Sequence[Any] = ()) -> pd.DataFrame:
        """Every column. Those that were fitted as text or dates are read so again."""
        kinds = {str(name): t.kind for name, t in fitted.dtypes.items() if self.has(str(name))}
        return self.read(
            labels=[name for name, kind in kinds.items() if kind == "O" or name in labels],
            dates=[name for name, kind in kinds.items() if kind == "M"],
            others=list(kinds),
            rest=True,
        )

    def chunks(
        self, *, labels: Sequence[str] = (), numbers: Sequence[str] = (), others: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """The same columns in pieces of bounded size. Inferring `others` takes an extra pass."""
        wanted = self._wanted(other=others, label=labels, number=numbers)

        def stretches(name: str) -> Iterator[Cells]:
            return (chunk[name] for chunk in self._cells({name: wanted[name]}))

        readers = {
            name: convert.stretch_reader(
                partial(stretches, name), column.kind, self._numbers(name, wanted)
            )
            for name, column in wanted.items()
        }
        for chunk in self._cells(wanted):
            columns = {name: convert.as_series([readers[name](chunk[name])]) for name in chunk}
            yield self._without_na(_frame(columns, next(iter(chunk.values())).rows), wanted)

    def _without_na(self, frame: pd.DataFrame, wanted: Mapping[str, _Wanted]) -> pd.DataFrame:
        for name, column in wanted.items():
            if column.kind == "other" and frame[name].dtype.kind == "O":
                frame[name] = self._gaps.blank(name, frame[name])
        return frame

    def _wanted(self, **names: Sequence[str]) -> dict[str, _Wanted]:
        """A column that is named for two kinds takes the later."""
        return {
            name: self._column(self._header.position(name), cast(convert.Kind, kind))
            for kind, listed in names.items()
            for name in listed
        }

    def _column(self, position: int, kind: convert.Kind) -> _Wanted:
        is_stored = self._format.typed and kind in ("other", "spare")
        return _Wanted(position, "stored" if is_stored else kind)

    def _rest(self, wanted: dict[str, _Wanted], strict: bool) -> dict[str, _Wanted]:
        taken = {column.position for column in wanted.values()}
        left = [j for j in range(len(self._header.names)) if j not in taken]
        if strict:
            return self._wanted(other=[self._header.names[j] for j in left])
        return {self._header.distinct_name(j): self._column(j, "spare") for j in left}

    def _read(self, wanted: dict[str, _Wanted], asked: set[str]) -> pd.DataFrame:
        stretches = self._stretches(wanted, settle=True)
        # A column that began plainly, and then did not go on so, needs its text after all.
        mixed = [name for name, s in stretches.items() if len(set(map(_family, s))) > 1]
        stretches |= self._stretches({name: wanted[name] for name in mixed}, settle=False)
        rows = [cells.rows for cells in next(iter(stretches.values()), [])] or [pd.RangeIndex(0)]
        columns = {}
        for name, column in wanted.items():
            own = stretches.pop(name)
            is_empty = all(cells.values.null_count == len(cells.rows) for cells in own)
            if name in asked or not (is_empty and column.position in self._header.unnamed):
                numbers, order = self._numbers(name, wanted), self._options.date_order
                pieces = convert.whole_column(own, column.kind, numbers, order)
                columns[name] = convert.as_series(pieces)
        return _frame(columns, rows[0].append(rows[1:]))

    def _stretches(self, wanted: Mapping[str, _Wanted], settle: bool) -> dict[str, list[Cells]]:
        chunks = list(self._cells(wanted, settle)) if wanted else []
        nothing = Cells("", pa.array([], pa.string()), pd.RangeIndex(0))
        return {name: [chunk[name] for chunk in chunks] or [nothing] for name in wanted}

    def _cells(
        self, wanted: Mapping[str, _Wanted], settle: bool = False
    ) -> Iterator[dict[str, Cells]]:
        def prepared(chunk: Chunk, name: str) -> Cells:
            cells, kind = replace(chunk[wanted[name].position], name=name), wanted[name].kind
            cells = convert.prepared(cells, kind, self._options.missing)
            return convert.settled(cells, kind, self._options.decimal) if settle else cells

        positions = sorted({column.position for column in wanted.values()})
        chunks = self._format.chunks(positions) if self._format.typed else self._body
        return ahead(lambda chunk: {name: prepared(chunk, name) for name in wanted}, chunks)

    def _numbers(self, name: str, wanted: Mapping[str, _Wanted]) -> NumberReader:
        def survey() -> Iterator[tuple[Cells, list[Cells]]]:
            numeric = {
                k: c for k, c in wanted.items() if k == name or c.kind in ("number", "other")
            }
            for chunk in self._cells(numeric):
                yield chunk.pop(name), list(chunk.values())

        return NumberReader(survey, self._format.separator, self._options.decimal)


def _family(cells: Cells) -> tuple[bool, bool]:
    return cells.is_text, pa.types.is_timestamp(cells.values.type)


def _frame(columns: dict[str, pd.Series], rows: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(columns, copy=False)
    frame.index = rows if columns else frame.index
    return frame
