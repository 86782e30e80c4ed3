"""Formats that store each column's type: Parquet, Arrow, R and Stata."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from mixshrink.io.cells.column import Cells
from mixshrink.io.formats import base
from mixshrink.io.formats.base import Chunk, ReadOptions, choose_table, reading
from mixshrink.io.formats.stream import Stream

MAX_WHOLE_BYTES = 250_000_000
"""The most that an R or Stata file, which is read whole, may unpack to."""
_MAX_COPY_BYTES = 4_000_000_000


class TypedTable:
    """A `Format` over Arrow batches. `batches` takes the positions of the columns to read."""

    typed = True
    separator = ""

    def __init__(
        self,
        file: str,
        what: str,
        names: Iterable[Any],
        batches: Callable[[Sequence[int]], Iterable[Sequence[Any]]],
    ) -> None:
        self.names = [str(name).strip() for name in names]
        self.above: list[list[str]] = []
        self._file, self._what, self._batches = file, what, batches

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        done = 0
        with reading(self._file, self._what):
            for columns in self._batches(wanted) if wanted else ():
                rows = pd.RangeIndex(done + 1, done + 1 + len(columns[0]))
                pairs = zip(wanted, columns, strict=True)
                yield {j: Cells(self.names[j], _plain(values), rows) for j, values in pairs}
                done += len(rows)


def _plain(values: Any) -> Any:
    """One array, with text in one form. Categories keep their order."""
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    values.validate(full=True)
    if pa.types.is_string_view(values.type):
        return pa.array(values.to_pylist(), pa.string())
    return values.cast(pa.string()) if pa.types.is_large_string(values.type) else values


def open_parquet(stream: Stream, options: ReadOptions) -> TypedTable:
    from pyarrow import parquet

    def opened() -> Any:
        return parquet.ParquetFile(
            path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )

    def batches(wanted: Sequence[int]) -> Iterator[list[Any]]:
        with opened() as file:
            chosen = [names[j] for j in wanted]
            for batch in file.iter_batches(base.CHUNK_ROWS, columns=chosen, use_threads=False):
                yield [batch[name] for name in chosen]

    path = _seekable(stream)
    with reading(stream.name, "Parquet"), opened() as file:
        names = file.schema_arrow.names
    return TypedTable(stream.name, "Parquet", names, batches)


def open_arrow(stream: Stream, options: ReadOptions) -> TypedTable:
    def batches(wanted: Sequence[int]) -> Iterator[list[Any]]:
        with pa.OSFile(str(path)) as source:
            file = pa.ipc.open_file(source)
            for number in range(file.num_record_batches):
                batch = file.get_batch(number)
                yield [batch.column(j) for j in wanted]

    path = _seekable(stream)
    with reading(stream.name, "an Arrow file"), pa.OSFile(str(path)) as source:
        names = pa.ipc.open_file(source).schema.names
    return TypedTable(stream.name, "an Arrow file", names, batches)


def _seekable(stream: Stream) -> Path:
    if stream.is_packed:
        return stream.unpacked(_MAX_COPY_BYTES, "Parquet or Arrow inside a compressed file")
    return stream.path


def open_stata(stream: Stream, options: ReadOptions) -> TypedTable:
    path = stream.unpacked(MAX_WHOLE_BYTES, "a Stata file")
    with reading(stream.name, "a Stata file"), path.open("rb") as file:
        frame = pd.read_stata(file, convert_categoricals=False)
        file.seek(0)
        with pd.read_stata(file, iterator=True) as reader:
            has_labels = bool(reader.value_labels())
        if has_labels:
            frame = _with_value_labels(frame, path)
    return _of_frame(frame, stream.name, "a Stata file")


def _with_value_labels(codes: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Show the labels of a column that has one for every value. Any other keeps its numbers."""
    for name in codes.columns:
        try:
            with path.open("rb") as file:
                named = pd.read_stata(file, columns=[name], order_categoricals=False)[name]
        except ValueError:  # Two values share a label.
            continue
        if named.dtype == "category" and all(isinstance(c, str) for c in named.cat.categories):
            codes[name] = named
    return codes


def open_r(stream: Stream, options: ReadOptions) -> TypedTable:
    """An RDS file, or one table of an RData file. R is not needed, and no R code is run."""
    import rdata

    path = stream.unpacked(MAX_WHOLE_BYTES, "an R file")
    is_workspace = stream.head(2) == b"RD"
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_date, "POSIXct": _r_time}
    with reading(stream.name, "an R file"), warnings.catch_warnings():
        # rdata remarks on each class that it reads as its base class, such as a tibble.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(
            path.read_bytes(), extension=".rda" if is_workspace else ".rds"
        )
        found = rdata.conversion.convert(
            parsed, constructor_dict=classes, default_encoding=options.encoding or "utf-8"
        )
        tables = dict(_r_tables(found, ""))
    frame = tables[choose_table(list(tables), options.sheet, stream.name, "table")]
    if frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis("row_names").reset_index(allow_duplicates=True)
    return _of_frame(frame, stream.name, "an R file")


def _r_date(days: Any, attributes: Any) -> Any:
    return pd.to_datetime(pd.Series(days).astype(float), unit="D").array


def _r_time(seconds: Any, attributes: Any) -> Any:
    return pd.to_datetime(pd.Series(seconds).astype(float), unit="s", utc=True).array


def _r_tables(found: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames and matrices, also inside named lists."""
    if isinstance(found, pd.DataFrame):
        yield name, found
    elif isinstance(found, dict):
        for key, item in found.items():
            yield from _r_tables(item, f"{name}${key}" if name else str(key))
    elif getattr(found, "ndim", 0) == 2:
        named = hasattr(found, "to_pandas")
        yield name, found.to_pandas() if named else pd.DataFrame(found).rename(columns=lambda _: "")


def _of_frame(frame: pd.DataFrame, file: str, what: str) -> TypedTable:
    def batches(wanted: Sequence[int]) -> list[list[Any]]:
        return [[pa.array(frame.iloc[:, j], from_pandas=True) for j in wanted]]

    return TypedTable(file, what, frame.columns, batches)
