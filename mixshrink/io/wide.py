"""A table with a column for each visit or time, as one with a row for each."""

import os
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from mixshrink.errors import InputError
from mixshrink.io.cells.column import Cells, WrongKindError
from mixshrink.io.cells.dates import look_like_dates, read_dates
from mixshrink.io.header import Header
from mixshrink.io.labelled import codes_of, remember_codes
from mixshrink.io.names import fold, numbers_in, without_question
from mixshrink.io.notes import Notes, notes_of
from mixshrink.io.source import TableFile


class WideFile(TableFile):
    """An open file whose `columns` appear as two: `time` has their names, `value` their cells."""

    def __init__(self, file: TableFile, columns: Sequence[str], *, time: str, value: str) -> None:
        self.__dict__.update(vars(file))
        self._file, self._columns, self._time, self._value = file, list(columns), time, value
        stacked = {self._header.position(name) for name in columns}
        kept = [name for j, name in enumerate(file.header) if j not in stacked]
        check_new_names(kept, time, value)
        self._header = Header([*kept, time, value], [], self.name)

    def read(self, *, rest: bool = False, strict: bool = False, **kinds: Any) -> pd.DataFrame:
        time, value, asked = self._time, self._value, {}
        for kind, names in kinds.items():
            time = next((name for name in names if fold(name) == fold(time)), time)
            value = next((name for name in names if fold(name) == fold(value)), value)
            asked[kind] = [name for name in names if name not in (time, value)]
        kind = next((kind for kind, names in kinds.items() if value in names), "others")
        asked[kind] = [*asked.get(kind, ()), *self._columns]
        frame = self._file.read(**asked, rest=rest, strict=strict)
        return stack(frame, self._columns, time, value, self._options.date_order)


def check_new_names(kept: Sequence[Hashable], time: str, value: str) -> None:
    if fold(time) == fold(value):
        raise InputError(f"The times and the values need two names, but both are {time!r}.")
    for name in (time, value):
        if fold(name) in map(fold, kept):
            raise InputError(
                f"The table already has a column {name!r}, so the stacked columns cannot take that "
                "name. Choose another."
            )


def stack(
    frame: pd.DataFrame, columns: Sequence[Hashable], time: str, value: str, order: str | None
) -> pd.DataFrame:
    """A row for each filled cell of `columns`. An empty cell is a visit that was not made."""
    if len(set(columns)) < max(len(columns), 2):
        raise InputError("List two or more columns to stack, each once, as in week0:week8.")
    row, visit = np.nonzero(frame[list(columns)].notna().to_numpy())
    times = _times([str(name).removesuffix(" 00:00:00") for name in columns], order)
    long = frame.drop(columns=list(columns)).iloc[row].reset_index(drop=True)
    long[time] = times.take(visit)
    long[value] = _joined(frame, columns, long, value).take(visit * len(frame) + row)
    notes = Notes()
    for text in notes_of(frame, columns):
        notes.add(text)
    ends = f"{time} = {times[0]} … {times[-1]}".replace(" 00:00:00", "")
    notes.add(f"The columns {columns[0]!r} … {columns[-1]!r} are stacked as {value}, at {ends}.")
    return notes.attach(long)


def _joined(frame: pd.DataFrame, columns: Sequence[Any], long: pd.DataFrame, value: str) -> Any:
    """The columns end to end. Labelled ones keep their codes, and the order of those."""
    filled = [name for name in columns if frame[name].notna().any()] or list(columns)
    dtype = frame[filled[0]].dtype
    parts = [
        frame[n] if n in filled else pd.Series(index=frame.index, dtype=dtype) for n in columns
    ]
    codings = [codes_of(frame, frame.columns.get_loc(name)) for name in filled]
    pairs = {pair for codes in codings if codes for pair in codes.items()}
    if not all(codings) or len(dict(pairs)) < len(pairs):
        return pd.concat(parts, ignore_index=True).array
    codes = dict(sorted(pairs, key=lambda pair: pair[1]))
    remember_codes(long, value, codes)
    return union_categoricals(parts, ignore_order=True).set_categories(list(codes))


def _times(names: list[str], order: str | None) -> Any:
    """Numbers or dates if the names hold them, and otherwise categories in the table's order."""
    if numbers := numbers_in(names):
        is_whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers)
        return np.array(numbers, int if is_whole else float)
    stem = re.match(r"([^\W\d]+_)*", os.path.commonprefix(names))  # noqa: RUF071
    short = [name[stem.end() if stem else 0 :] or name for name in without_question(names)]
    cells = Cells("header", pa.array(short, pa.string()), pd.RangeIndex(1, len(names) + 1))
    if look_like_dates(cells):
        with suppress(WrongKindError):
            return pd.DatetimeIndex(read_dates([cells], order, local=True)[0].to_pandas())
    return pd.Categorical(short, short)
