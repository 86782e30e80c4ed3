"""A column's cells as values of the kind that the caller wants."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.ahead import ahead
from mixshrink.io.cells import coded, infer
from mixshrink.io.cells.column import (
    MISSING,
    AmbiguityError,
    Cells,
    WrongKindError,
    read_labels,
    without_missing,
)
from mixshrink.io.cells.dates import COMPACT, from_serials, look_like_dates, read_dates, read_iso
from mixshrink.io.cells.missing import MissingCodes
from mixshrink.io.cells.numbers import NumberReader, all_of, are_codes, mostly_numbers
from mixshrink.io.notes import Notes

Kind: TypeAlias = Literal["label", "number", "date", "other", "spare", "stored"]
"""`other` is inferred. So is `spare`, but it stays text if ambiguous. `stored` has its own type."""

# A point that cannot be separating thousands.
_SHOWS_POINT = re.compile(r"-?(0\.\d+|[1-9]\d*\.(\d\d?|\d{4,})|[1-9]\d{3,}\.\d+)([eE].*)?")


def prepared(
    cells: Cells, kind: Kind, missing: MissingCodes, scales: Sequence[Sequence[str]], notes: Notes
) -> Cells:
    """The work on a stretch that needs no other stretch, and so can be done on a spare thread."""
    if pa.types.is_nested(cells.values.type):
        if kind != "stored":
            raise InputError(f"Column {cells.name!r} holds {cells.values.type}, not single values.")
        return cells
    if cells.labels:
        as_codes = kind in ("number", "date")
        cells = coded.from_value_labels(missing.blank(cells.tidied()), as_codes, missing, notes)
    if kind == "number":
        scales = [*scales, *coded.ordered_levels(cells, missing)]
    if pa.types.is_dictionary(cells.values.type) and kind != "stored":
        values = cells.values.dictionary_decode()
        is_text = pa.types.is_large_string(values.type)
        cells = replace(cells, values=values.cast(pa.string()) if is_text else values)
    cells = missing.blank(cells.tidied())
    if kind == "number" and scales and cells.is_text:
        cells = coded.on_scale(cells, scales, notes)
    if kind == "number":
        _ = cells.plain_numbers
    return cells


def settled(cells: Cells, kind: Kind, decimal: str | None) -> Cells:
    """Values in place of the text, if no other stretch could change how this one is read.

    Most large files are written by programs. Theirs are converted while still in the cache, and
    the text is never held.
    """
    if kind in ("label", "stored") or not cells.is_text or cells.exact is not None:
        return cells
    first = cells.values[0].as_py() if len(cells.values) else None
    if first and first[0].isalpha() and first.lower() not in MISSING:
        return cells
    numbers = None if kind == "date" else cells.plain_numbers
    if numbers is None:
        try:
            is_date = kind != "number" and cells.values.null_count < len(cells.values)
            return replace(cells, values=read_iso(cells)) if is_date else cells
        except pa.ArrowInvalid:
            return cells
    glimpse = cells.values[:20].drop_null().to_pylist()
    if any(map(_SHOWS_POINT.fullmatch, glimpse)):
        safe = decimal != "," and not are_codes(cells.head()) and not infer.section_twin(cells)
    else:
        safe = any(map(str.isdigit, glimpse)) and not cells.has_marks and not are_codes(cells)
    return replace(cells, values=numbers) if safe else cells


def whole_column(
    stretches: list[Cells], kind: Kind, numbers: NumberReader, date_order: str | None, notes: Notes
) -> list[Any]:
    if kind == "label":
        return _labels(stretches)
    if kind == "number":
        return list(map(numbers.read, stretches))
    if kind == "date" and stretches[0].is_text and _count_time(stretches):
        return from_serials(list(map(numbers.read, stretches)), stretches[0].name)
    if kind == "stored" or not stretches[0].is_text:
        return [cells.values for cells in stretches]
    if kind == "date":
        return read_dates(stretches, date_order, local=True)
    try:
        return _inferred(stretches, numbers, date_order, notes)
    except AmbiguityError:
        if kind != "spare":
            raise
        return _labels(stretches)


def stretch_reader(
    stretches: Callable[[], Iterable[Cells]], kind: Kind, numbers: NumberReader, notes: Notes
) -> Callable[[Cells], Any]:
    """What reads a column that is never held whole. Inferring its kind takes a pass of its own."""
    if kind == "stored":
        return lambda cells: cells.values
    if kind == "other":
        if infer.as_numbers(stretches(), numbers, lambda _: None, notes):
            return numbers.read
        if infer.are_truths(stretches()):
            return infer.read_truths
    return numbers.read if kind == "number" else read_labels


def _inferred(
    stretches: list[Cells], numbers: NumberReader, date_order: str | None, notes: Notes
) -> list[Any]:
    read: list[Any] = []
    if infer.as_numbers(stretches, numbers, read.append, notes):
        return read
    if infer.are_truths(stretches):
        return list(map(infer.read_truths, stretches))
    if look_like_dates(stretches[0]):
        try:
            return read_dates(stretches, date_order)
        except WrongKindError as error:
            infer.warn_of_text(stretches[0].name, error, notes)
    return _labels(stretches)


def _labels(stretches: list[Cells]) -> list[Any]:
    """In the layout that pandas keeps text in, which spares it a conversion on one thread."""
    return list(ahead(lambda cells: read_labels(cells).cast(pa.large_string()), stretches))


def _count_time(stretches: list[Cells]) -> bool:
    """Whether times are plain numbers, and not dates such as 20240304."""
    compact = (all_of(without_missing(cells.values), COMPACT) for cells in stretches)
    return mostly_numbers(stretches[0]) and not all(compact)


def as_series(pieces: list[Any]) -> pd.Series:
    """Arrow arrays, end to end. Whole numbers become floats if another piece has those."""
    kind = pieces[0].type
    if any(pa.types.is_integer(piece.type) and piece.null_count for piece in pieces):
        return pd.Series(pd.array(pa.chunked_array(pieces).to_pylist()))
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or kind == pa.timestamp("us"):
        return pd.Series(_concatenated(pieces), copy=False)
    series = pa.chunked_array(pieces).to_pandas(date_as_object=False)
    return series.astype("boolean") if pa.types.is_boolean(kind) and series.hasnans else series


def _concatenated(pieces: list[Any]) -> np.ndarray:
    """Touching fresh memory is most of the cost. Arrow's pool has the text's memory to spare."""
    ends = np.cumsum([len(piece) for piece in pieces])
    kind = np.result_type(*{piece.type.to_pandas_dtype() for piece in pieces})
    joined = np.frombuffer(pa.allocate_buffer(ends[-1] * kind.itemsize), kind)

    def copy(number: int) -> None:
        joined[ends[number] - len(pieces[number]) : ends[number]] = pieces[number].to_numpy(False)

    for _ in ahead(copy, range(len(pieces))):
        pass
    return joined
