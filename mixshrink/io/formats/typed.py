"""Formats that store each column's type, and the two of them that are Arrow's own."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from mixshrink.io.formats import base
from mixshrink.io.formats.base import Chunk, ReadOptions, reading
from mixshrink.io.formats.layout import Layout
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.variables import Variable
from mixshrink.io.polars import as_meant

_MAX_COPY_BYTES = 4_000_000_000


class TypedTable:
    """A `Format` over batches of rows. `batches` takes the positions of the columns to read."""

    typed = True
    separator = ""

    def __init__(
        self,
        stream: Stream,
        what: str,
        names: Iterable[Any],
        batches: Callable[[Sequence[int]], Iterable[Sequence[Variable]]],
        unreadable: Mapping[int, str] | None = None,
    ) -> None:
        self.layout = Layout([str(name).strip() for name in names], 0)
        self.above: list[list[str]] = []
        self.unreadable = unreadable or {}
        self._stream, self._what, self._batches = stream, what, batches

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        done, names, notes = 0, self.layout.names, self._stream.notes
        with reading(self._stream.name, self._what):
            for columns in self._batches(wanted) if wanted else ():
                rows = pd.RangeIndex(done + 1, done + 1 + len(columns[0].values))
                if any(len(column.values) != len(rows) for column in columns):
                    raise ValueError("its columns differ in length")
                pairs = zip(wanted, columns, strict=True)
                yield {j: column.cells(names[j], rows, notes) for j, column in pairs}
                done += len(rows)


def _variable(batch: Any, key: int | str) -> Variable:
    return Variable(as_meant(batch.column(key), batch.schema.field(key)))


def open_parquet(stream: Stream, options: ReadOptions) -> TypedTable:
    from pyarrow import parquet

    def opened() -> Any:
        return parquet.ParquetFile(
            path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )

    def batches(wanted: Sequence[int]) -> Iterator[list[Variable]]:
        with opened() as file:
            chosen = [names[j] for j in wanted]
            for batch in file.iter_batches(base.CHUNK_ROWS, columns=chosen, use_threads=False):
                yield [_variable(batch, name) for name in chosen]

    path = _seekable(stream)
    with reading(stream.name, "Parquet"), opened() as file:
        names = file.schema_arrow.names
    return TypedTable(stream, "Parquet", names, batches)


def open_arrow(stream: Stream, options: ReadOptions) -> TypedTable:
    def batches(wanted: Sequence[int]) -> Iterator[list[Variable]]:
        with pa.OSFile(str(path)) as source:
            file = pa.ipc.open_file(source)
            for number in range(file.num_record_batches):
                batch = file.get_batch(number)
                yield [_variable(batch, j) for j in wanted]

    path = _seekable(stream)
    with reading(stream.name, "an Arrow file"), pa.OSFile(str(path)) as source:
        names = pa.ipc.open_file(source).schema.names
    return TypedTable(stream, "an Arrow file", names, batches)


def _seekable(stream: Stream) -> Path:
    if stream.is_packed:
        return stream.unpacked(_MAX_COPY_BYTES, "Parquet or Arrow inside a compressed file")
    return stream.path
