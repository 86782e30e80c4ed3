"""Data that comes in pieces: a file, an iterator of frames, or a Dask frame."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import pandas as pd

from mixshrink.data.columns import column
from mixshrink.data.roles import Roles, is_wide
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas, is_dask, is_open_table, is_path, naming_read_table
from mixshrink.io.labelled import with_codes
from mixshrink.io.notes import notes_of
from mixshrink.numerics.parallel import runtime, track

if TYPE_CHECKING:
    from mixshrink.io.source import TableFile

T = TypeVar("T")

_PARTS_A_MERGE = 8


def is_file(data: Any) -> bool:
    return is_path(data) or is_open_table(data)


def comes_in_pieces(data: Any) -> bool:
    return is_file(data) or is_dask(data) or _is_series_of_frames(data)


def _is_series_of_frames(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and hasattr(data[0], "columns")
    return isinstance(data, Iterator)


class Reducer(Protocol[T]):
    """How pieces of a table become summaries, and summaries become one."""

    def reduce(self, frame: pd.DataFrame) -> T: ...

    def merge(self, parts: Sequence[T]) -> T: ...

    def fold(self, parts: Iterable[T]) -> T:
        """As `merge`, for a stream that is too long to hold."""


@contextmanager
def opened(data: Any) -> Iterator[Any]:
    """A path as an open file, whose notes outlast the reading. Other data stays as it is."""
    with naming_read_table(data):
        yield _opened(data) if is_path(data) else data


def file_notes(source: Any, roles: Roles, labels: pd.Index) -> tuple[str, ...]:
    """The reader's notes on an open file that was read in pieces, and has these units."""
    if not is_open_table(source):
        return ()
    if isinstance(unit := roles.columns.get("unit"), str):
        source.doubt_spellings(unit, labels)
    return source.notes


def frame_notes(
    frame: pd.DataFrame | None, roles: Roles, extra: Sequence[Hashable]
) -> tuple[str, ...]:
    """The reader's notes on a whole table, and on those of its columns that are in use."""
    return notes_of(frame, [*_named(roles.columns.values()), *extra])


def _named(sources: Iterable[Any]) -> list[Any]:
    """The names among arguments that may also be arrays or constants."""
    listed = (source if is_wide(source) else [source] for source in sources)
    return [name for names in listed for name in names if isinstance(name, str)]


def summarise(data: Any, roles: Roles, extra: Sequence[str], reducer: Reducer[T]) -> T:
    """Reduce each piece, and merge the results."""
    if is_file(data):
        with naming_read_table(data):
            return reducer.fold(map(reducer.reduce, _frames(_opened(data), roles, extra)))
    if is_dask(data):
        return _summarise_on_cluster(data, roles, extra, reducer)
    roles.names("data in pieces")
    return reducer.fold(reducer.reduce(as_pandas(piece)) for piece in data)


def whole(data: Any, roles: Roles, extra: Sequence[Hashable]) -> pd.DataFrame | None:
    """The data as one frame, for work that needs the single rows."""
    if is_file(data):
        labels, numbers = roles.names("a file")
        with naming_read_table(data):
            return _opened(data).read(labels=labels, numbers=numbers, others=list(map(str, extra)))
    if _is_series_of_frames(data):
        if not (pieces := list(map(as_pandas, data))):
            raise InputError("The table has no rows.")
        return pd.concat(pieces)
    if data is None:
        return None
    measured = roles.unit_columns or _named([roles.columns.get("value")])
    return with_codes(as_pandas(data), measured)


def _opened(data: Any) -> "TableFile":
    from mixshrink.io.source import TableFile

    return data if isinstance(data, TableFile) else TableFile(data)


def _frames(table: "TableFile", roles: Roles, extra: Sequence[str]) -> Iterator[pd.DataFrame]:
    labels, numbers = roles.names("a file")
    if not labels and not numbers:
        raise InputError("Only constants were given. Name the file's columns that hold the data.")
    frames = table.chunks(labels=labels, numbers=numbers, others=extra)
    unknown_length: Any = None
    return track(frames, unknown_length, "Reading" if table.is_large else "")


def _summarise_on_cluster(frame: Any, roles: Roles, extra: Sequence[str], reducer: Reducer[T]) -> T:
    """A tree of pure tasks, so Dask can repeat those of a lost worker. Only units travel."""
    import dask.dataframe

    labels, numbers = roles.names("a Dask frame")
    blank = dask.dataframe.utils.make_meta(frame)
    used = {column(blank, name).name for name in (*labels, *numbers, *extra)}
    # Numbers may name columns too, and then the frame stays whole.
    if all(isinstance(name, str) for name in blank.columns):
        frame = frame[[name for name in blank.columns if name in used]]
    first = dask.delayed(reducer.reduce, name="summarise")
    then = dask.delayed(reducer.merge, name="merge")
    parts = [first(partition) for partition in frame.to_delayed()]
    while len(parts) > 1:
        parts = [then(parts[i : i + _PARTS_A_MERGE]) for i in range(0, len(parts), _PARTS_A_MERGE)]
    return parts[0].compute(scheduler=runtime().executor)
