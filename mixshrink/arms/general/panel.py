"""Units' rows as arrays, one unit after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from mixshrink.numerics.arrays import Floats, Ints


def starts_of(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


@dataclass(frozen=True, eq=False)
class Panel:
    """Unit i has the rows from `starts[i]` up to `starts[i + 1]`, which may be none.

    `y` is each row's outcome, and `x` whatever else its model needs. A row of `x` stands alone (it
    holds the lagged value, say), so that units can be pooled by changing only `starts`.
    """

    starts: Ints
    y: Floats
    x: Any

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    def take(self, units: Ints | slice) -> Self:
        """Some of the units. −1 is a unit with no rows."""
        if isinstance(units, slice):
            starts = self.starts[units.start : units.stop + 1]
            rows = slice(starts[0], starts[-1])
            return type(self)(starts - starts[0], self.y[rows], self.x[rows])
        index = self.rows_of(units)
        starts = starts_of(np.where(units < 0, 0, self.sizes[units]))
        return type(self)(starts, self.y[index], self.x.take(index, axis=0))

    def rows_of(self, units: Ints) -> Ints:
        units = units[units >= 0]
        sizes = self.sizes[units]
        return np.arange(sizes.sum()) + (self.starts[units] - starts_of(sizes)[:-1]).repeat(sizes)

    def pooled(self) -> Self:
        return type(self)(self.starts[[0, -1]], self.y, self.x)

    def sums(self, values: Floats) -> Floats:
        """Each unit's total of something that has an entry, or a row, for each row."""
        return self._membership @ values

    def each_row(self, values: Floats) -> Floats:
        """Each unit's value, repeated for its rows."""
        return values.repeat(self.sizes, axis=0)

    def by_size(self) -> Iterator[tuple[Ints, Ints]]:
        """The units of each size, with their rows as a matrix: for stacked linear algebra."""
        order = np.argsort(self.sizes, kind="stable")
        for units in np.split(order, np.flatnonzero(np.diff(self.sizes[order])) + 1):
            yield units, self.starts[units, None] + np.arange(self.sizes[units[0]])

    @cached_property
    def _membership(self) -> csr_array:
        rows = len(self.y)
        return csr_array((np.ones(rows), np.arange(rows), self.starts), shape=(len(self), rows))
