"""A file that holds a table: its header at once, and its columns whole or in chunks."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import pandas as pd
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.ahead import ahead
from mixshrink.io.body import Body
from mixshrink.io.cells import convert
from mixshrink.io.cells.column import Cells
from mixshrink.io.cells.missing import MissingCodes
from mixshrink.io.cells.numbers import NumberReader
from mixshrink.io.doubts import doubt_spellings
from mixshrink.io.formats.base import Chunk, ReadOptions
from mixshrink.io.formats.detect import open_table
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.text import TextTable
from mixshrink.io.gaps import Gaps
from mixshrink.io.header import Header
from mixshrink.io.labelled import remember_codes, with_codes
from mixshrink.io.names import fold
from mixshrink.io.review import Review, Wanted

__all__ = ["ReadOptions", "TableFile"]

_LARGE_BYTES = 50_000_000


class TableFile:
    """An open table. Only the columns that are asked for are interpreted.

    Each comes under the name that it was asked by, and the index is the row's number in the file.
    A file that `is_extra` shares another's options, so it need not have each code for missing.
    """

    def __init__(
        self, source: Any, options: ReadOptions | None = None, is_extra: bool = False
    ) -> None:
        self._options = options or ReadOptions()
        self._stream = Stream(source, self._options.sheet)
        self._format = open_table(self._stream, self._options)
        self.name, self._notes = self._stream.name, self._stream.notes
        layout, keep_totals = self._format.layout, self._options.keep_totals
        self._header = Header(layout.names, self._format.above, self.name, layout.full_names)
        self._body = Body(lambda: self._format.chunks(()), self.name, self._notes, keep_totals)
        self._gaps = Gaps(self._format, self._body, self._notes)
        self._missing, self._is_extra = MissingCodes(self._options.missing), is_extra

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been dropped, guessed or doubted so far."""
        return self._notes.sentences()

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
        checked: Iterable[Hashable] = (),
    ) -> pd.DataFrame:
        """Whole columns, in the file's order.

        Parameters
        ----------
        labels, numbers
            Columns to keep as typed, and columns that must hold numbers.
        dates
            Columns that must hold dates, or numbers that count time.
        others
            Columns whose kind is inferred: a model's variables.
        rest, strict
            Whether to infer all remaining columns too. One of those that is ambiguous is kept as
            text, unless `strict`.
        checked
            Those of the rest to warn about if they seem wrong. They are read no differently.

        NA among text is missing if the file shows that it means that. With `strict`, only quotes
        can show it, and not for `labels`.
        """
        wanted = self._wanted(other=others, label=labels, date=dates, number=numbers)
        asked = set(wanted)
        if rest:
            wanted |= self._rest(wanted, strict)
        in_use = set(map(fold, checked))
        wanted |= {n: replace(c, in_use=True) for n, c in wanted.items() if fold(n) in in_use}
        wanted = dict(sorted(wanted.items(), key=lambda item: item[1].position))
        try:
            frame = self._review(wanted, strict).whole(self._read(wanted, asked))
        except MemoryError as error:
            raise InputError(
                f"{self.name} does not fit in memory. Read fewer columns, or give its path to "
                "shrink, which reads it in chunks."
            ) from error
        self._doubt_unmet_codes()
        return self._notes.attach(frame)

    def read_like(self, fitted: pd.DataFrame, labels: Sequence[Any] = ()) -> pd.DataFrame:
        """Every column. Those that were fitted as text, dates or codes are read so again."""
        kinds = {str(name): t.kind for name, t in fitted.dtypes.items() if self.has(str(name))}
        table = self.read(
            labels=[name for name, kind in kinds.items() if kind == "O" or name in labels],
            dates=[name for name, kind in kinds.items() if kind == "M"],
            others=list(kinds),
            rest=True,
        )
        return with_codes(table, [name for name, kind in kinds.items() if kind in "fiu"])

    def chunks(
        self, *, labels: Sequence[str] = (), numbers: Sequence[str] = (), others: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """The same columns in pieces of bounded size. Inferring `others` takes an extra pass."""
        wanted = self._wanted(other=others, label=labels, number=numbers)

        def stretches(name: str) -> Iterator[Cells]:
            return (chunk[name] for chunk in self._cells({name: wanted[name]}))

        readers = {
            name: convert.stretch_reader(
                partial(stretches, name), column.kind, self._numbers(name, wanted), self._notes
            )
            for name, column in wanted.items()
        }
        review = self._review(wanted)
        for chunk in self._cells(wanted):
            columns = {n: self._series([readers[n](chunk[n])], wanted[n]) for n in chunk}
            yield review.piece(_frame(columns, next(iter(chunk.values())).rows))
        review.finish()
        self._doubt_unmet_codes()

    def doubt_spellings(self, name: str, labels: pd.Index) -> None:
        """Check the distinct labels of a column that was read in chunks."""
        doubt_spellings(name, labels, self._notes)

    def _review(self, wanted: Mapping[str, Wanted], literal: bool = False) -> Review:
        return Review(wanted, self._gaps, self._options.order, self._notes, literal)

    def _doubt_unmet_codes(self) -> None:
        for code in () if self._is_extra else self._missing.unmet:
            several = " Give each code by itself." * ("," in code)
            self._notes.warn(
                f'missing="{code}" matches no cell that was read from {self.name}.{several}'
            )

    def _series(self, pieces: list[Any], column: Wanted) -> pd.Series:
        if column.kind != "stored":
            pieces = list(map(self._missing.blank_numbers, pieces))
        return convert.as_series(pieces)

    def _wanted(self, **names: Sequence[str]) -> dict[str, Wanted]:
        """A column that is named for two kinds takes the later."""
        return {
            name: self._column(self._header.position(name), cast(convert.Kind, kind))
            for kind, listed in names.items()
            for name in listed
        }

    def _column(self, position: int, kind: convert.Kind) -> Wanted:
        if why := self._format.unreadable.get(position):
            raise InputError(f"Column {self._header.names[position]!r} {why}")
        is_stored = self._format.typed and kind in ("other", "spare")
        return Wanted(position, "stored" if is_stored else kind, kind != "spare")

    def _rest(self, wanted: dict[str, Wanted], strict: bool) -> dict[str, Wanted]:
        taken = {column.position for column in wanted.values()} | self._format.unreadable.keys()
        left = [j for j in range(len(self._header.names)) if j not in taken]
        for j, why in self._format.unreadable.items() if strict else ():
            name = self._header.names[j]
            self._notes.warn(f"Column {name!r} is skipped: it {why}", name)
        if strict:
            return self._wanted(other=[self._header.names[j] for j in left])
        return {self._header.distinct_name(j): self._column(j, "spare") for j in left}

    def _read(self, wanted: dict[str, Wanted], asked: set[str]) -> pd.DataFrame:
        stretches = self._stretches(wanted, settle=True)
        # A column that began plainly, and then did not go on so, needs its text after all.
        mixed = [name for name, s in stretches.items() if len(set(map(_family, s))) > 1]
        stretches |= self._stretches({name: wanted[name] for name in mixed}, settle=False)
        rows = [cells.rows for cells in next(iter(stretches.values()), [])] or [pd.RangeIndex(0)]
        columns, labels = {}, {name: own[0].labels for name, own in stretches.items()}
        for name, column in wanted.items():
            own = stretches.pop(name)
            is_empty = all(cells.values.null_count == len(cells.rows) for cells in own)
            if name in asked or not (is_empty and column.position in self._header.unnamed):
                numbers, order = self._numbers(name, wanted), self._options.date_order
                pieces = convert.whole_column(own, column.kind, numbers, order, self._notes)
                columns[name] = self._series(pieces, column)
        frame = _frame(columns, rows[0].append(rows[1:]))
        for name, found in labels.items():
            if found and wanted[name].kind == "stored":
                remember_codes(frame, name, {label: code for code, label in found.items()})
        return frame

    def _stretches(self, wanted: Mapping[str, Wanted], settle: bool) -> dict[str, list[Cells]]:
        chunks = list(self._cells(wanted, settle)) if wanted else []
        nothing = Cells("", pa.array([], pa.string()), pd.RangeIndex(0))
        return {name: [chunk[name] for chunk in chunks] or [nothing] for name in wanted}

    def _cells(
        self, wanted: Mapping[str, Wanted], settle: bool = False
    ) -> Iterator[dict[str, Cells]]:
        def prepared(chunk: Chunk, name: str) -> Cells:
            cells, kind = replace(chunk[wanted[name].position], name=name), wanted[name].kind
            cells = convert.prepared(cells, kind, self._missing, self._options.order, self._notes)
            return convert.settled(cells, kind, self._options.decimal) if settle else cells

        positions = sorted({column.position for column in wanted.values()})
        chunks = self._format.chunks(positions) if self._format.typed else self._body
        text = self._format if isinstance(self._format, TextTable) else None
        if settle and text and text.is_long and not self._missing:
            chunks = self._body.through(text.plain_chunks(self._types(text, wanted)))
        return ahead(lambda chunk: {name: prepared(chunk, name) for name in wanted}, chunks)

    def _types(self, text: TextTable, wanted: Mapping[str, Wanted]) -> dict[int, Any]:
        """The type of each column whose first cells are plain numbers, and is wanted as such."""
        types: dict[int, set[Any]] = {}
        for column in wanted.values():
            first = convert.settled(
                text.sample(column.position).tidied(), column.kind, self._options.decimal
            )
            types.setdefault(column.position, set()).add(first.values.type)
        numeric = ({pa.int64()}, {pa.float64()})
        return {j: found.pop() for j, found in types.items() if found in numeric}

    def _numbers(self, name: str, wanted: Mapping[str, Wanted]) -> NumberReader:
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
