"""Numbers as people write them: 1,234.5 and 1.234,5, 12%, $3, (4.5), −6."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.cells.column import (
    HEAD,
    AmbiguityError,
    Cells,
    WrongKindError,
    blanked,
    cast_to_numbers,
    flags,
    holds,
    matches,
    narrowed,
    raw,
    without_missing,
)
from mixshrink.numerics.arrays import Bools

_CURRENCY = "[$€£¥₹]"
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
# Each rewrites one way to dress a number. What is left is a sign, digits, marks and a percent sign.
_REWRITES = (
    ("[−–‐]", "-"),
    ("’", "'"),
    (r"^\((.*)\)$", r"-\1"),
    (rf"^([+-]?){_CURRENCY} ?| ?{_CURRENCY}$", r"\1"),
    (r"^([\d.,' ]*\d)-$", r"-\1"),
    (r"^\+| (%)$", r"\1"),
    ("∞", "inf"),
)
_WELL, _TAG = re.compile(r"\d+[eE]\d+"), re.compile(r"\(\d+\)|\d+-|\+\d+")
_MOST_ANSWERS = 11
_TRUTH = (("(?i)^(true|yes)$", "1"), ("(?i)^(false|no)$", "0"))


def _syntax(mark: str) -> str:
    """A number with this decimal mark. Digits are grouped in threes, or in lakhs and crores."""
    group = f"[{_OTHER_MARK[mark]} ']"
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"-?((({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+|%)?|(?i:inf|infinity))"


def _bare(text: Any) -> Any:
    text = narrowed(without_missing(text))
    if raw(text)[0].tobytes().translate(None, b"0123456789.,eE") and not all_of(
        text, r"-?[\d.,]+%?"
    ):
        for pattern, replacement in _REWRITES:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def all_of(text: Any, pattern: str) -> bool:
    """Whether every cell that is not null matches."""
    return int(matches(text, pattern).sum()) == len(text) - text.null_count


def look_numeric(text: Any) -> Bools:
    """Which cells are numbers under either decimal mark."""
    return matches(_bare(text), f"{_syntax('.')}|{_syntax(',')}")


def _typed_in(cells: Cells) -> Any:
    """The cells whose reading depends on the decimal mark: not a workbook's true numbers."""
    return cells.values if cells.exact is None else blanked(cells.values, ~np.isnan(cells.exact))


def mark_shown(cells: Cells) -> str | None:
    """The decimal mark that these cells give away, as 0,5 and 1,234.5 do and 1,234 does not."""
    if not cells.has_marks:
        return None
    for part in (cells.head(), cells):
        text = _bare(_typed_in(part))
        lead = int(matches(text, _syntax(".")).sum()) - int(matches(text, _syntax(",")).sum())
        if lead:
            return "." if lead > 0 else ","
    return None


@dataclass
class NumberReader:
    """Reads a column stretch by stretch, and holds every stretch to the same conventions.

    `survey` goes through the whole file. It gives each stretch of this column, with the same rows
    of the other columns of numbers.
    """

    survey: Callable[[], Iterable[tuple[Cells, Sequence[Cells]]]]
    separator: str = ""
    mark: str | None = None
    _percent: bool | None = None

    def read(self, cells: Cells) -> Any:
        """An Arrow array of integers or floats."""
        if not cells.is_text:
            return _from_typed(cells)
        text = _typed_in(cells)
        if self.mark is None and holds(text, b".,"):
            self.mark = mark_shown(cells) or self._settle(cells)
        numbers = self._read_plain(cells)
        if numbers is None:
            numbers = self._read_dressed(cells)
        if cells.exact is None:
            return numbers
        filled = np.where(np.isnan(cells.exact), numbers.to_numpy(False), cells.exact)
        whole = (np.abs(filled) < 2**53).all() and (filled == np.round(filled)).all()
        return pa.array(filled.astype(np.int64) if whole else filled)

    def _read_plain(self, cells: Cells) -> Any:
        """The quick way, for what programs write. None if a cell needs more care."""
        if self._percent or (self.mark == "," and cells.has_marks):
            return None
        numbers = cells.plain_numbers
        if numbers is not None and self._percent is None and pc.any(numbers.cast("bool")).as_py():
            self._percent = False
        return numbers

    def _read_dressed(self, cells: Cells) -> Any:
        mark = self.mark or "."
        text = _bare(_typed_in(cells))
        good = matches(text, _syntax(mark)) | flags(text.is_null())
        if not good.all():
            for pattern, replacement in _TRUTH:
                text = pc.replace_substring_regex(text, pattern, replacement)
            self._refuse(cells, text, mark)
        self._check_percent(cells, text)
        data = raw(text)[0].tobytes()
        swaps = {_OTHER_MARK[mark]: "", " ": "", "'": "", "%": "e-2"} | {mark: "."}
        for old, new in swaps.items():
            if old != new and old.encode() in data:
                text = pc.replace_substring(text, old, new)
        return cast_to_numbers(text)

    def _refuse(self, cells: Cells, text: Any, mark: str) -> None:
        bad = ~matches(text, _syntax(mark)) & flags(text.is_valid())
        other_way = bad & matches(text, _syntax(_OTHER_MARK[mark]))
        if (words := bad & ~other_way).any():
            raise WrongKindError(
                f"Column {cells.name!r} must hold numbers, but {cells.cite(words)}. "
                f"{_advice_on_words(cells, words)}",
                cells.cite(words),
            )
        if other_way.any():
            raise AmbiguityError(
                f"Column {cells.name!r} is read with a decimal {_MARK_NAMES[mark]}, but "
                f'{cells.cite(other_way)}. Correct those cells, or give decimal="'
                f'{_OTHER_MARK[mark]}" if that is the mark of the whole file.'
            )

    def _check_percent(self, cells: Cells, text: Any) -> None:
        """Beside 12%, a bare 15 may be 15% or 1500%."""
        signed = flags(pc.ends_with(text, "%"))
        bare = ~signed & flags(pc.match_substring_regex(text, "[1-9]"))
        if not self._percent and not signed.any():
            self._percent = False if bare.any() else self._percent
            return
        if self._percent is False or bare.any():
            odd = signed if self._percent is False or signed.sum() < bare.sum() else bare
            raise AmbiguityError(
                f"Column {cells.name!r} mixes percentages with plain numbers: {cells.cite(odd)}. "
                "Write them all in one way."
            )
        self._percent = True

    def _settle(self, cells: Cells) -> str | None:
        """The mark for a stretch that does not show it, from the rest of the file."""
        text = _bare(_typed_in(cells))
        doubtful = matches(text, r"-?[1-9]\d{0,2}[.,]\d{3}([eE][+-]?\d+|%)?")
        if not doubtful.any():
            return None
        for own, others in self.survey():
            if mark := mark_shown(own):
                return mark
            shown = {mark_shown(c) for c in others if c.is_text and mostly_numbers(c)} - {None}
            if len(shown) == 1:
                return shown.pop()
            if self._points_are_decimal(text, doubtful):
                return "."
        first = text[int(np.argmax(doubtful))].as_py()
        raise AmbiguityError(
            f"Column {cells.name!r} is ambiguous: {cells.cite(doubtful)}, and {first} may be "
            f"{first.replace(',', '.')} or {first.replace(',', '').replace('.', '')}. "
            'Give the decimal mark: decimal="." or decimal=",".'
        )

    def _points_are_decimal(self, text: Any, doubtful: Bools) -> bool:
        """Programs write 1.234 all the time, so it takes a hint to doubt it.

        Semicolons between cells are one, as they go with decimal commas. Whole numbers such as 980
        beside 1.020 are another, unless the cells are separated by commas.
        """
        if holds(text, b",") or self.separator == ";":
            return False
        return self.separator == "," or doubtful.sum() == len(text) - text.null_count


def _advice_on_words(cells: Cells, words: Bools) -> str:
    answers = pc.unique(cells.values.filter(words)).to_pylist()
    if 2 * words.sum() > len(words) - cells.values.null_count and 1 < len(answers) <= _MOST_ANSWERS:
        return (
            "If its words are a scale, list them from lowest to highest in order=. They are: "
            f"{', '.join(map(repr, answers))}."
        )
    return "Correct those cells, or list their text in missing= if it stands for a missing value."


def mostly_numbers(cells: Cells) -> bool:
    """Whether over half of the first cells that hold anything are numbers."""
    text = without_missing(cells.values.drop_null()[:HEAD])
    return bool(2 * look_numeric(text).sum() > len(text) - text.null_count)


def _from_typed(cells: Cells) -> Any:
    kind = cells.values.type
    if pa.types.is_integer(kind) and not cells.values.null_count:
        return cells.values
    try:
        return cells.values.cast(pa.float64(), safe=False)
    except pa.ArrowException as error:
        raise WrongKindError(f"Column {cells.name!r} must hold numbers, but is {kind}.") from error


def are_codes(cells: Cells) -> bool:
    """Whether reading these as numbers would lose something: 007, a 20-digit key, the well 1E3."""
    text = _typed_in(cells)
    data, starts = raw(text)
    if not data.size:
        return False
    first = starts[:-1]
    zeros = np.flatnonzero(data.take(first, mode="clip") == ord("0"))
    second = data[first[zeros[starts[zeros + 1] - first[zeros] > 1]] + 1]
    if ((second >= ord("0")) & (second <= ord("9"))).any():
        return True
    head = text[:50].drop_null().to_pylist()
    if head and all(map(_TAG.fullmatch, head)):
        return True
    if any(map(_WELL.fullmatch, head)) and not holds(text, b".,"):
        return True
    if np.diff(starts).max() < 16 or holds(text, b".,"):
        return False
    return bool(matches(text, r"\d{16,}").any())


def either_way(cells: Cells) -> list[Any]:
    """The cells as floats under each decimal mark, with NaN for what is no number."""
    if not holds(cells.values, b"0123456789"):
        return [np.full(len(cells.rows), np.nan)] * 2
    if cells.plain_numbers is not None and not matches(cells.values, r".*\.\d{3}").any():
        return [cells.plain_numbers.to_numpy(False).astype(float)] * 2
    text = _bare(_typed_in(cells))
    readings = []
    for mark in _OTHER_MARK:
        kept = blanked(pc.replace_substring(text, "%", ""), ~matches(text, _syntax(mark)))
        numbers = NumberReader(list, mark=mark).read(replace(cells, values=kept))
        readings.append(numbers.to_numpy(False).astype(float))
    return readings
