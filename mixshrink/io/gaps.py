"""Whether NA among a file's names is a name, or R's missing value."""

import re
from collections.abc import Iterable
from itertools import chain, pairwise

import pandas as pd
import pyarrow.compute as pc

from mixshrink.io.cells.column import flags
from mixshrink.io.cells.numbers import mostly_numbers
from mixshrink.io.formats.base import Chunk
from mixshrink.io.formats.stream import Stream


class Gaps:
    """Looks at the file only once a column has NA, and then only once for each column."""

    def __init__(self, stream: Stream, body: Iterable[Chunk], is_text: bool) -> None:
        self._stream, self._body, self._is_text = stream, body, is_text
        self._is_missing: dict[str, bool] = {}

    def blank(self, name: str, values: pd.Series) -> pd.Series:
        """The column, with NA made missing if the file shows that it means that."""
        if values.dtype.kind != "O" or not (found := values.isin(["NA"])).any():
            return values
        if name not in self._is_missing:
            self._is_missing[name] = self._means_missing(values[~found].dropna())
        return values.mask(found) if self._is_missing[name] else values

    def _means_missing(self, others: pd.Series) -> bool:
        """R quotes every name, even NA, and never a gap. Other programs show it in numbers."""
        plain = next((str(x) for x in others.iloc[:1000] if re.fullmatch(r"\w+", str(x))), None)
        if self._is_text and plain and self._has_quoted(plain):
            return not self._has_quoted("NA")
        columns = (cells.tidied() for chunk in self._body for cells in chunk.values())
        return any(flags(pc.equal(c.values, "NA")).any() and mostly_numbers(c) for c in columns)

    def _has_quoted(self, word: str) -> bool:
        wanted = f'"{word}"'.encode()
        blocks = pairwise(chain([b""], self._stream.blocks(1 << 20)))
        return any(wanted in before[-len(wanted) :] + block for before, block in blocks)
