"""The user's own codes for a missing value."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.cells.column import Cells, blanked, flags, read_labels
from mixshrink.numerics.arrays import Bools


class MissingCodes:
    """A code matches the same text, and if it is a number the same value: -99 is also -99.0."""

    def __init__(self, codes: Sequence[str]) -> None:
        self._values = {code: _value(code) for code in codes}
        self._met: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._values)

    @property
    def unmet(self) -> list[str]:
        """The codes that have matched no cell so far."""
        return [code for code in self._values if code not in self._met and code.strip()]

    def is_code(self, label: str) -> bool:
        if label in self._values:
            self._met.add(label)
        return label in self._values

    def blank(self, cells: Cells) -> Cells:
        """Null where a cell is a code. Text is matched as it stands, before it is interpreted."""
        if not self:
            return cells
        text = read_labels(cells)
        gone = self._by_value(cells.values)
        for code, value in self._values.items():
            # Among labels 007 is not 7, but a program may have written 7 as 7.0.
            whole = [f"{value:.0f}", f"{value:.0f}.0"] * (
                value.is_integer() and not re.match(r"0\d", code) and abs(value) < 1e15
            )
            gone |= self._noted(code, flags(pc.is_in(text, pa.array([code, *whole]))))
        exact = None if cells.exact is None else np.where(gone, np.nan, cells.exact)
        return replace(cells, values=blanked(cells.values, gone), exact=exact)

    def blank_numbers(self, values: Any) -> Any:
        """Null where text, now that it has been read, turned out to be a code."""
        if not self or not (gone := self._by_value(values)).any():
            return values
        return blanked(values.cast(pa.float64(), safe=False), gone)

    def _by_value(self, values: Any) -> Bools:
        gone = np.zeros(len(values), bool)
        if pa.types.is_floating(values.type):
            # A Python float is compared at the array's precision, so -99.9 matches in 32 bits.
            numbers = values.to_numpy(False)
            with np.errstate(over="ignore"):
                for code, value in self._values.items():
                    gone |= self._noted(code, numbers == value)
        elif pa.types.is_integer(values.type):
            for code, value in self._values.items():
                if abs(value) < 2**53:
                    gone |= self._noted(code, values.to_numpy(False) == value)
        return gone

    def _noted(self, code: str, found: Bools) -> Bools:
        if found.any():
            self._met.add(code)
        return found


def _value(code: str) -> float:
    try:
        return float(re.sub(r",(?=\d\d?$)", ".", code).replace("−", "-"))
    except ValueError:
        return math.nan
