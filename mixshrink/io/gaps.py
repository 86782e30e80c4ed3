"""Whether NA among a file's names is a name, or R's missing value."""

from collections.abc import Iterable
from functools import cached_property

import pandas as pd
import pyarrow.compute as pc

from mixshrink.io.cells.column import MISSING, flags
from mixshrink.io.cells.numbers import mostly_numbers
from mixshrink.io.formats.base import Chunk, Format
from mixshrink.io.formats.text import TextTable
from mixshrink.io.notes import Notes

_GLIMPSE = 1000
_SPELLINGS = sorted({"NaN", *(case(x) for x in MISSING for case in (str, str.upper, str.title))})


class Gaps:
    """R quotes every name, even NA, and never a gap. A file without quotes shows it in numbers.

    Looks at the file only once a column has NA, and then only once for each column.
    """

    def __init__(self, table: Format, body: Iterable[Chunk], notes: Notes) -> None:
        self._text = table if isinstance(table, TextTable) else None
        self._is_typed, self._body, self._notes = table.typed, body, notes
        self._bare: dict[int, pd.Index | None] = {}

    def in_names(self, values: pd.Series, position: int) -> pd.Series:
        """Only what the quotes show to be missing is made so."""
        if self._text is None or not self._text.quotes_header:
            return values
        found = values.isin(["NA"])
        bare = self._bare_rows(position, values[~found]) if found.any() else None
        return values if bare is None else self._blank(values, found & values.index.isin(bare))

    def in_variable(self, values: pd.Series, position: int) -> pd.Series:
        if self._is_typed or not (found := values.isin(["NA"])).any():
            return values
        if (bare := self._bare_rows(position, values[~found])) is not None:
            return self._blank(values, found & values.index.isin(bare))
        return self._blank(values, found) if self._has_na_for_a_number(position) else values

    def in_units(self, values: pd.Series, position: int) -> pd.Series:
        """A unit may well be called NA, so this takes more evidence than for a variable."""
        if self._is_typed:
            return values
        values = self.in_names(values, position)
        glimpse = values.iloc[:_GLIMPSE].dropna()
        is_word = ~glimpse.str.fullmatch(r"-?\d+(\.0)?")
        spelled = glimpse.isin(_SPELLINGS)
        is_numbered = bool(len(glimpse) > spelled.sum() and (spelled == is_word).all())
        found = values.isin(_SPELLINGS if is_numbered else ["NA"])
        if not found.any() or self._bare.get(position) is not None:
            return values
        word, name = values[found].iloc[0], str(values.name)
        is_from_r = word == "NA" and self._has_na_for_a_number(position)
        if is_numbered and is_from_r:
            return self._blank(values, values.isin(["NA"]), is_guess=True)
        if is_numbered or is_from_r:
            self._notes.warn(
                f"In column {name!r}, {word} counts as a label. If it marks a missing value, read "
                f'the file with missing="{word}".',
                name,
                word,
            )
        return values

    def _blank(self, values: pd.Series, found: pd.Series, is_guess: bool = False) -> pd.Series:
        if found.any():
            name = str(values.name)
            text = f"NA in column {name!r} is read as missing, as the file is written in R's way."
            (self._notes.warn if is_guess else self._notes.add)(text, name)
        return values.mask(found)

    def _bare_rows(self, position: int, others: pd.Series) -> pd.Index | None:
        """The rows where NA has no quotes, or None if quotes tell nothing in this column."""
        if position not in self._bare:
            text, words = self._text, others.iloc[:_GLIMPSE].dropna()
            is_telling = text is not None and text.quotes_its_text(map(str, words))
            self._bare[position] = text.bare_na[position] if text and is_telling else None
        return self._bare[position]

    def _has_na_for_a_number(self, position: int) -> bool:
        """Whether another column, of numbers, has NA."""
        return bool(self._numbers_with_na - {position})

    @cached_property
    def _numbers_with_na(self) -> set[int]:
        columns = ((j, cells.tidied()) for chunk in self._body for j, cells in chunk.items())
        return {
            j for j, c in columns if flags(pc.equal(c.values, "NA")).any() and mostly_numbers(c)
        }
