"""A file that holds a table: its header at once, and its columns whole or in chunks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.body import Body
from mixshrink.io.cells import infer
from mixshrink.io.cells.column import (
    AmbiguityError,
    Cells,
    WrongKindError,
    read_labels,
    without_missing,
)
from mixshrink.io.cells.dates import COMPACT, look_like_dates, read_dates
from mixshrink.io.cells.numbers import NumberReader, all_of, mostly_numbers
from mixshrink.io.formats.base import ReadOptions
from mixshrink.io.formats.detect import open_table
from mixshrink.io.formats.stream import Stream
from mixshrink.io.header import Header

__all__ = ["ReadOptions", "TableFile"]

_LARGE_BYTES = 50_000_000
_Stretches = Callable[[], Iterable[dict[str, Cells]]]


@dataclass(frozen=True)
class _Wanted:
    position: int
    kind: str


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
            Columns whose kind is inferred.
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
            chunks = list(self._cells(wanted)) or [_no_rows(wanted)]
            columns = {
                name: self._whole(name, wanted, chunks)
                for name, column in wanted.items()
                if name in asked or not self._is_spacer(name, column, chunks)
            }
            rows = [next(iter(chunk.values())).rows for chunk in chunks if chunk]
            del chunks
            return _frame(columns, rows[0].append(rows[1:]) if rows else pd.RangeIndex(0))
        except MemoryError as error:
            raise InputError(
                f"{self.name} does not fit in memory. Read fewer columns, or give its path to "
                "shrink, which reads it in chunks."
            ) from error

    def chunks(
        self, *, labels: Sequence[str] = (), numbers: Sequence[str] = (), others: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """The same columns in pieces of bounded size. Inferring `others` takes an extra pass."""
        wanted = self._wanted(other=others, label=labels, number=numbers)

        def stretches() -> Iterator[dict[str, Cells]]:
            return self._cells(wanted)

        readers = {name: self._reader(name, wanted, stretches) for name in wanted}
        for chunk in stretches():
            columns = {name: [readers[name](cells)] for name, cells in chunk.items()}
            yield _frame(columns, next(iter(chunk.values())).rows)

    def _wanted(self, **names: Sequence[str]) -> dict[str, _Wanted]:
        """A column that is named for two kinds takes the later."""
        return {
            name: _Wanted(self._header.position(name), kind)
            for kind, listed in names.items()
            for name in listed
        }

    def _rest(self, wanted: dict[str, _Wanted], strict: bool) -> dict[str, _Wanted]:
        taken = {column.position for column in wanted.values()}
        left = [j for j in range(len(self._header.names)) if j not in taken]
        if strict:
            return self._wanted(other=[self._header.names[j] for j in left])
        return {self._header.distinct_name(j): _Wanted(j, "spare") for j in left}

    def _is_spacer(self, name: str, column: _Wanted, chunks: list[dict[str, Cells]]) -> bool:
        """Whether a column has neither a name nor any content."""
        return column.position in self._header.unnamed and all(
            chunk[name].values.null_count == len(chunk[name].rows) for chunk in chunks
        )

    def _cells(self, wanted: dict[str, _Wanted]) -> Iterator[dict[str, Cells]]:
        positions = sorted({column.position for column in wanted.values()})
        for chunk in self._format.chunks(positions) if self._format.typed else self._body:
            yield {
                name: _prepared(replace(chunk[c.position], name=name), c.kind, self._options)
                for name, c in wanted.items()
            }

    def _numbers(self, name: str, wanted: dict[str, _Wanted], all_: _Stretches) -> NumberReader:
        def survey() -> Iterator[tuple[Cells, list[Cells]]]:
            beside = [other for other, c in wanted.items() if c.kind in ("number", "other")]
            for chunk in all_():
                yield chunk[name], [chunk[other] for other in beside if other != name]

        return NumberReader(survey, self._format.separator, self._options.decimal)

    def _reader(
        self, name: str, wanted: dict[str, _Wanted], all_: _Stretches
    ) -> Callable[[Cells], Any]:
        """What turns each stretch of a column into values."""
        kind, numbers = wanted[name].kind, self._numbers(name, wanted, all_)
        if kind == "other" and self._format.typed:
            return lambda cells: cells.values
        if kind == "other":
            if infer.as_numbers((chunk[name] for chunk in all_()), numbers, lambda _: None):
                return numbers.read
            if infer.are_truths(chunk[name] for chunk in all_()):
                return infer.read_truths
        return numbers.read if kind == "number" else read_labels

    def _whole(
        self, name: str, wanted: dict[str, _Wanted], chunks: list[dict[str, Cells]]
    ) -> list[Any]:
        kind, stretches = wanted[name].kind, [chunk[name] for chunk in chunks]
        if kind in ("label", "number"):
            return list(map(self._reader(name, wanted, lambda: chunks), stretches))
        numbers = self._numbers(name, wanted, lambda: chunks)
        if kind == "date" and stretches[0].is_text:
            column = _joined(stretches)
            if mostly_numbers(column) and not all_of(without_missing(column.values), COMPACT):
                return list(map(numbers.read, stretches))
            return [read_dates(column, self._options.date_order)]
        if self._format.typed:
            return [cells.values for cells in stretches]
        try:
            return _inferred(stretches, numbers, self._options.date_order)
        except AmbiguityError:
            if kind != "spare":
                raise
            return list(map(read_labels, stretches))


def _inferred(stretches: list[Cells], numbers: NumberReader, date_order: str | None) -> list[Any]:
    read: list[Any] = []
    if infer.as_numbers(stretches, numbers, read.append):
        return read
    if infer.are_truths(stretches):
        return list(map(infer.read_truths, stretches))
    if look_like_dates(stretches[0]):
        try:
            return [read_dates(_joined(stretches), date_order)]
        except WrongKindError as error:
            infer.warn_of_text(stretches[0].name, error)
    return list(map(read_labels, stretches))


def _prepared(cells: Cells, kind: str, options: ReadOptions) -> Cells:
    if pa.types.is_dictionary(cells.values.type) and kind in ("label", "number", "date"):
        values = cells.values.dictionary_decode()
        is_text = pa.types.is_large_string(values.type)
        cells = replace(cells, values=values.cast(pa.string()) if is_text else values)
    if pa.types.is_nested(cells.values.type):
        if kind in ("label", "number", "date"):
            raise InputError(f"Column {cells.name!r} holds {cells.values.type}, not single values.")
        return cells
    return cells.tidied(options.missing)


def _joined(stretches: list[Cells]) -> Cells:
    first, *later = stretches
    values = pa.concat_arrays([cells.values for cells in stretches])
    return Cells(first.name, values, first.rows.append([cells.rows for cells in later]))


def _no_rows(wanted: Iterable[str]) -> dict[str, Cells]:
    return {name: Cells(name, pa.array([], pa.string()), pd.RangeIndex(0)) for name in wanted}


def _frame(columns: dict[str, list[Any]], rows: pd.Index) -> pd.DataFrame:
    series = {name: _series(columns.pop(name)) for name in list(columns)}
    return pd.DataFrame(series, copy=False).set_axis(rows)


def _series(pieces: list[Any]) -> pd.Series:
    kind = pieces[0].type
    with_gaps = any(pa.types.is_integer(piece.type) and piece.null_count for piece in pieces)
    if (pa.types.is_floating(kind) or pa.types.is_integer(kind)) and not with_gaps:
        # NumPy turns whole numbers into floats if a later piece has those.
        return pd.Series(np.concatenate([piece.to_numpy(False) for piece in pieces]), copy=False)
    column = pa.chunked_array(pieces)
    if with_gaps:
        return pd.Series(pd.array(column.to_pylist()))
    if pa.types.is_boolean(kind) and column.null_count:
        return column.to_pandas().astype("boolean")
    return column.to_pandas(date_as_object=False)
