"""Decide what a column holds when the caller has not said, without losing anything."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.cells.column import HEAD, Cells, WrongKindError, without_missing
from mixshrink.io.cells.numbers import NumberReader, all_of, are_codes, look_numeric, mostly_numbers
from mixshrink.io.notes import Notes

_SECTION = re.compile(r"\d+\.[1-9]\d?")
_TRUTH = "(?i:true|false)"


def as_numbers(
    stretches: Iterable[Cells], reader: NumberReader, keep: Callable[[Any], None], notes: Notes
) -> bool:
    """Whether a whole column is numbers. Each stretch that was read is passed to `keep`."""
    started = spelled_missing = False
    for cells in stretches:
        if not started and not _is_all_missing(cells):
            if not mostly_numbers(cells):
                return False
            if twin := section_twin(cells):
                text = f"Column {cells.name!r} is read as text, to keep {twin} and {twin}0 apart."
                notes.warn(text, cells.name)
                return False
            started = True
        if are_codes(cells):
            return False
        spelled_missing |= cells.values.null_count < len(cells.values)
        try:
            keep(numbers := reader.read(cells))
        except WrongKindError as error:
            if started and not _are_categories(cells):
                warn_of_text(cells.name, error, notes)
            return False
        started |= numbers.null_count < len(numbers)
    # A column of nothing but NA or None may well be names.
    return started or not spelled_missing


def _are_categories(cells: Cells) -> bool:
    """A few numbers beside a common word, as in 0, 1, 2 and 3+, are no column with a slip in it."""
    text = without_missing(cells.values).drop_null()
    is_number = look_numeric(text)
    return len(pc.unique(text.filter(is_number))) < 5 and (~is_number).sum() > 50 + len(text) / 20


def _is_all_missing(cells: Cells) -> bool:
    """As far as a first look goes."""
    filled = cells.values.drop_null()[:HEAD]
    return bool(without_missing(filled).null_count == len(filled))


def warn_of_text(name: str, error: WrongKindError, notes: Notes) -> None:
    """One slip would otherwise turn a column of numbers into categories unnoticed."""
    notes.warn(f"Column {name!r} is read as text, because {error.rows}.", name)


def section_twin(cells: Cells) -> str | None:
    """A cell such as 1.1 beside 1.10, if the column looks like the numbers of sections."""
    if cells.exact is not None:
        return None
    for length in (10, HEAD):
        words = set(cells.values[:length].to_pylist())
        if not all(word and _SECTION.fullmatch(word) for word in words):
            return None
    return next((word for word in sorted(words) if f"{word}0" in words), None)


def are_truths(stretches: Iterable[Cells]) -> bool:
    """Whether a whole column is TRUE and FALSE."""
    seen = False
    for cells in stretches:
        if not all(all_of(without_missing(c.values), _TRUTH) for c in (cells.head(), cells)):
            return False
        seen |= without_missing(cells.values).null_count < len(cells.values)
    return seen


def read_truths(cells: Cells) -> Any:
    return pc.equal(pc.ascii_lower(without_missing(cells.values)), pa.scalar("true"))
