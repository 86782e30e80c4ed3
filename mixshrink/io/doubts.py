"""What looks wrong in a column that was read. A doubt is a warning, and changes no value."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import counted
from mixshrink.io.notes import Notes

_GLIMPSE = 1000
_NINES = [10**digits - 1 for digits in range(2, 10)]
_LARGE = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),
    *(nines // 9 * digit for nines in _NINES[:4] for digit in (7, 8)),
    *(nines + tail for nines in _NINES[:4] for tail in (0.9, 0.99)),
]
_CODES = frozenset([*_LARGE, *(-code for code in _LARGE), 9, -7, -8, -9, -9.99, -999.25])


class FarCodes:
    """Watches a column of numbers, piece by piece, for a usual missing code far from the rest."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._low, self._high, self._size, self._whole = math.inf, -math.inf, 0, True

    def see(self, values: pd.Series) -> None:
        x = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.dropna().to_numpy()
        # The first values rule out most codes, so the others seldom need more than their two ends.
        self._see(x[:_GLIMPSE])
        self._see(x[_GLIMPSE:])

    def _see(self, x: Any) -> None:
        if not len(x):
            return
        low, high = _ends(x)
        for code in [code for code in _CODES if low <= code <= high and self._may_be_far(code)]:
            if count := np.count_nonzero(is_code := x == code):
                self._counts[code] += int(count)
                x = x[~is_code]
                low, high = _ends(x) if len(x) else (math.nan, math.nan)
        if not math.isnan(low):
            self._low, self._high = min(self._low, low), max(self._high, high)
            self._size += len(x)
            first = x[:_GLIMPSE]
            self._whole &= not (first[np.isfinite(first)] % 1).any()

    def report(self, name: str, notes: Notes) -> None:
        if self._size < 4 or self._low == self._high:
            return
        for code in filter(self._is_far, sorted(self._counts)):
            text = f"{code:.10g}"
            notes.warn(
                f"Column {name!r} has {text} in {counted(self._counts[code], 'row')}, far from its "
                f"other values ({self._low:.6g} to {self._high:.6g}). It counts as a number. If it "
                f'marks a missing value, read the file with missing="{text}".',
                name,
                code,
            )

    def _may_be_far(self, code: float) -> bool:
        """Once false it stays so, as the range of the other values can only grow."""
        if code == 9:
            return self._whole and self._low >= 1 and self._high <= 5
        gap, span = max(self._low - code, code - self._high), self._high - self._low
        return gap > 1.5 * span or (code <= -9 and self._low >= 0)

    def _is_far(self, code: float) -> bool:
        # Beside a scale from 1 to 5, a single 9 is a slip, and very many are part of a design.
        is_plausible = code != 9 or (self._low == 1 and 2 <= self._counts[code] < self._size / 6)
        return is_plausible and self._may_be_far(code)


def _ends(x: Any) -> tuple[float, float]:
    least, most = (np.fmin, np.fmax) if x.dtype.kind == "f" else (np.minimum, np.maximum)
    return _plain(least.reduce(x)), _plain(most.reduce(x))


def _plain(number: Any) -> float:
    """By way of its print, so that −99.9 in 32 bits is −99.9."""
    return float(str(number))


def doubt_spellings(name: str, labels: pd.Index, notes: Notes) -> None:
    """Labels stay as typed, but one that is spelled in two ways is most often a slip."""
    if labels.inferred_type != "string":
        return
    text = pa.array(labels.to_numpy(dtype=object), pa.string())
    keys = pc.replace_substring_regex(pc.utf8_rtrim(pc.utf8_lower(text), "."), r"[\s\xa0]+", " ")
    folded = pd.Index(keys.dictionary_encode().indices.to_numpy())
    repeats = np.flatnonzero(folded.duplicated())
    # Case tells genotypes (Aa, AA) and short codes (a to z, then A to Z) apart on purpose.
    is_code = len(repeats) > 1 and pc.max(pc.utf8_length(text)).as_py() <= 2
    if len(repeats) and not is_code:
        first, second = labels[folded == folded[repeats[0]]][:2]
        more = f" (with {counted(len(repeats) - 1, 'more such pair')})" * (len(repeats) > 1)
        notes.warn(
            f"Column {name!r} has both {first!r} and {second!r}, which count as two categories"
            f"{more}. If they are one, spell them alike.",
            name,
        )


def doubt_margins(repeats: pd.DataFrame, notes: Notes) -> None:
    """A range of a wide table's columns may take in the totals at its edge."""
    grid = repeats.iloc[:_GLIMPSE].to_numpy(dtype=float, na_value=np.nan)
    for edge in (-1, 0) if grid.shape[1] > 2 else ():
        claim, others = grid[:, edge], np.delete(grid, edge, axis=1)
        count, total = np.isfinite(others).sum(axis=1), np.nansum(others, axis=1)
        tested = np.isfinite(claim) & (count > 1)
        tested &= np.fmin.reduce(others, axis=1) < np.fmax.reduce(others, axis=1)
        for kind, found in (("sum", total), ("mean", total / np.maximum(count, 1))):
            agrees = np.isclose(claim[tested], found[tested], rtol=2e-3, atol=0)
            if len(set(claim[tested])) > 3 and agrees.all():
                name = str(repeats.columns[edge])
                notes.warn(
                    f"Column {name!r} is the {kind} of the columns beside it, but is read like "
                    "them. If it is a margin, take it off the list.",
                    name,
                )


def doubt_blanks(name: str, values: pd.Series, notes: Notes) -> None:
    """A sheet made for reading gives a label once, and leaves the rows below it empty."""
    is_sparse = 2 <= values.count() <= 0.6 * len(values)
    if is_sparse and pd.notna(values.iloc[0]) and values.dropna().is_unique:
        notes.warn(
            f"Column {name!r} gives each label once, and is empty in the other rows. If a label "
            "stands for the rows below it too, copy it down.",
            name,
        )
