"""Decide what a column holds when the caller has not said, without losing anything."""

from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import warn
from mixshrink.io.cells.column import HEAD, Cells, WrongKindError, without_missing
from mixshrink.io.cells.numbers import NumberReader, all_of, are_codes, mostly_numbers

_TRUTH = "(?i:true|false)"


def as_numbers(
    stretches: Iterable[Cells], reader: NumberReader, keep: Callable[[Any], None]
) -> bool:
    """Whether a whole column is numbers. Each stretch that was read is passed to `keep`."""
    started = spelled_missing = False
    for cells in stretches:
        if are_codes(cells):
            return False
        if not started:
            filled = cells.values.drop_null()
            if without_missing(filled[:HEAD]).null_count < len(filled[:HEAD]):
                if not mostly_numbers(cells) or _are_sections(cells):
                    return False
                started = True
            spelled_missing |= len(filled) > 0
        try:
            keep(numbers := reader.read(cells))
        except WrongKindError as error:
            if started:
                warn_of_text(cells.name, error)
            return False
        started |= numbers.null_count < len(numbers)
    # A column of nothing but NA or None may well be names.
    return started or not spelled_missing


def warn_of_text(name: str, error: WrongKindError) -> None:
    """One slip would otherwise turn a column of numbers into categories unnoticed."""
    warn(f"Column {name!r} is read as text, because {error.rows}.")


def _are_sections(cells: Cells) -> bool:
    """Whether the cells number sections or versions, where 1.1 and 1.10 differ."""
    text = cells.values[:HEAD]
    if cells.exact is not None or text.null_count or not all_of(text, r"\d+\.[1-9]\d?"):
        return False
    words = set(text.to_pylist())
    twin = next((word for word in sorted(words) if f"{word}0" in words), None)
    if twin:
        warn(f"Column {cells.name!r} is read as text, to keep {twin} and {twin}0 apart.")
    return twin is not None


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
