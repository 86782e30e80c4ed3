"""A stretch of one column as the file has it, and the errors that reading it can raise."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import InputError, counted
from mixshrink.numerics.arrays import Bools, Floats, Ints

# White space of every width, and the invisible marks that copying and exporting leave behind.
SPACES = " \t\r\n\v\f\0\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
# How a missing number or date is spelled, in lower case. In a label these are names.
MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"}
    | {"\\n", ".", "..", "...", "-", "--", "---", "–", "—", "?", "#na", "#n/a", "#null!"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#nv"}
)
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    map(ord, "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"), ord(" ")
)
HEAD = 1000
"""How many cells a quick first look takes."""


class WrongKindError(InputError):
    """A cell is not the number or date that it should be. `rows` cites the first such cells."""

    def __init__(self, message: str, rows: str = "") -> None:
        super().__init__(message)
        self.rows = rows


class AmbiguityError(InputError):
    """Cells can be read in two ways, and nothing in the file says which is meant."""


@dataclass(frozen=True)
class Cells:
    """`values` is text, or already typed. `rows` are the rows' numbers in the file.

    A workbook mixes text with true numbers. Those are also in `exact`, which is NaN elsewhere.
    A statistical package may give `labels` to some of the values.
    """

    name: str
    values: Any
    rows: pd.Index
    exact: Floats | None = None
    labels: Mapping[Any, str] | None = None

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.values.type))

    def take(self, index: Bools | slice) -> Self:
        values = self.values[index] if isinstance(index, slice) else self.values.filter(index)
        exact = None if self.exact is None else self.exact[index]
        return replace(self, values=values, rows=self.rows[index], exact=exact)

    @cached_property
    def plain_numbers(self) -> Any:
        """The cells as numbers if they are written as programs write them, or else None."""
        if self.exact is not None or not self.is_text:
            return None
        numbers = cast_to_numbers(self.values)
        if numbers is None and cast_to_numbers(without_missing(self.values[:20])) is not None:
            return cast_to_numbers(without_missing(self.values))
        return numbers

    @property
    def has_marks(self) -> bool:
        """Whether any cell has a point or a comma."""
        return self.is_text and holds(self.values, b".,")

    def head(self) -> Self:
        return self.take(slice(HEAD))

    def tidied(self) -> Self:
        """Without stray spaces, and null where a cell is empty."""
        if self.is_text:
            return replace(self, values=trimmed(self.values))
        if pa.types.is_floating(self.values.type):
            is_nan = pc.is_nan(self.values)
            if is_nan.true_count:
                return replace(self, values=blanked(self.values, flags(is_nan)))
        return self

    def cite(self, bad: Bools) -> str:
        """The first few rows that are `bad`, with what they hold."""
        where = np.flatnonzero(bad)
        shown = [f"row {self.rows[i]} has {str(self.values[i].as_py())[:40]!r}" for i in where[:3]]
        more = f" (and {counted(len(where) - 3, 'more row')})" if len(where) > 3 else ""
        return ", ".join(shown) + more


def flags(condition: Any) -> Bools:
    """An Arrow condition as NumPy, with null taken as false."""
    return (condition.fill_null(False) if condition.null_count else condition).to_numpy(False)


def matches(text: Any, pattern: str) -> Bools:
    """Where the whole of a cell matches."""
    return flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def blanked(values: Any, where: Bools) -> Any:
    return pc.if_else(where, pa.scalar(None, values.type), values) if where.any() else values


def raw(text: Any) -> tuple[Ints, Ints]:
    """The bytes of all the cells, end to end, and where each cell starts in them.

    A look at these is ten times quicker than a regular expression, which is all a clean file needs.
    """
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], (
        starts - starts[0] if starts[0] else starts
    )


def trimmed(text: Any) -> Any:
    """Without spaces around each cell, and null where that leaves nothing."""
    if not len(text):
        return text
    data, _ = raw(text)
    if data.size and (data.min() <= ord(" ") or data.max() > ord("~")):
        text = pc.utf8_trim(text, SPACES)
    starts = raw(text)[1]
    return blanked(text, starts[1:] == starts[:-1])


def without_missing(text: Any) -> Any:
    """Null where a cell is a usual spelling of a missing value."""
    data, starts = raw(text)
    if not data.size:
        return text
    # None of the spellings ends in a digit, and that clears most cells at a glance.
    last = data.take(starts[1:] - 1, mode="clip")
    suspect = (last < ord("0")) | (last > ord("9"))
    words = pc.ascii_lower(text.filter(suspect))
    suspect[suspect] = flags(pc.is_in(words, pa.array(sorted(MISSING))))
    return blanked(text, suspect)


def holds(text: Any, characters: bytes) -> bool:
    """Whether any cell has one of these characters."""
    data = raw(text)[0]
    return any(
        byte in part for part in map(np.ndarray.tobytes, (data[:HEAD], data)) for byte in characters
    )


def cast_to_numbers(text: Any) -> Any:
    """Plain numbers as integers or floats, or None."""
    # Arrow would read 0x10 as an integer, and is slow to fail, so it tries a few cells first.
    whole = not (text.null_count or holds(text, b".xX"))
    for kind in (pa.int64(), pa.float64()) if whole else (pa.float64(),):
        try:
            text[:100].cast(kind)
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def narrowed(text: Any) -> Any:
    """With wide digits and spaces as plain ones. Unicode's own folding would make 10² into 102."""
    return _respelled(text, lambda word: word.translate(_NARROW))


def _respelled(text: Any, respell: Callable[[str], str]) -> Any:
    """Change each distinct cell in a way that leaves ASCII alone."""
    if not len(text) or raw(text)[0].max(initial=0) < 0x80:
        return text
    coded = text.dictionary_encode()
    words = list(map(respell, coded.dictionary.to_pylist()))
    return pa.array(words, pa.string()).take(coded.indices)


def as_text(values: Any) -> Any:
    """Typed values as a person would type them: 7 and not 7.0, and no midnight after a date."""
    for plain, applies in (
        (pa.int64(), pa.types.is_floating),
        (pa.date32(), pa.types.is_timestamp),
    ):
        if applies(values.type):
            text = values.cast(pa.string())
            short = values.cast(plain, safe=False)
            same = pc.equal(short.cast(values.type, safe=False), values)
            return pc.if_else(same, short.cast(pa.string()), text)
    return values.cast(pa.string())


def read_labels(cells: Cells) -> Any:
    """Text in one Unicode form, so that a letter stored in two ways is one letter."""
    try:
        return _respelled(as_text(cells.values), partial(unicodedata.normalize, "NFC"))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(f"Column {cells.name!r} must hold labels: text or numbers.") from error
