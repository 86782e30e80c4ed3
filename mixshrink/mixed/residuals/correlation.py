"""What a correlation within units offers. This base class is independence."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from mixshrink.numerics.arrays import Bools, Floats, Ints


class Patterns(NamedTuple):
    """The distinct sets of visits that units have."""

    slots: Ints
    """Each row's place among all units and visits."""
    seen: Bools
    """As (pattern, visit)."""
    of_unit: Ints
    counts: Ints


class Layout:
    """Rows in order of unit, and within a unit in order of time."""

    def __init__(self, units: Ints, times: Floats) -> None:
        self.units, self.times = units, times
        self.starts = np.flatnonzero(np.diff(units, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(units))

    @cached_property
    def follows(self) -> Bools:
        """Whether each row has an earlier one in its unit."""
        return np.diff(self.units, prepend=-1) == 0

    @cached_property
    def gaps(self) -> tuple[Floats, Ints]:
        """The distinct gaps, and which comes before each row. A first row points past them."""
        gaps, codes = np.unique(np.diff(self.times)[self.follows[1:]], return_inverse=True)
        before = np.full(len(self.units), len(gaps))
        before[self.follows] = codes
        return gaps, before

    @cached_property
    def patterns(self) -> Patterns:
        """For times that are the positions of fewer than 63 visits."""
        visits = self.times.astype(np.intp)
        width = int(visits.max()) + 1
        bits = np.add.reduceat(np.left_shift(1, visits, dtype=np.int64), self.starts)
        bits, of_unit, counts = np.unique(bits, return_inverse=True, return_counts=True)
        seen = (bits[:, None] >> np.arange(width)) & 1 == 1
        return Patterns(self.units * width + visits, seen, of_unit, counts)

    def position(self, units: Ints, times: Floats) -> Ints:
        """Where new rows of known units would go: the first row that is not before each."""
        grid = np.unique(np.r_[self.times, times])
        own, new = (
            u * len(grid) + np.searchsorted(grid, t)
            for u, t in ((self.units, self.times), (units, times))
        )
        return np.searchsorted(own, new)


class Conditional(NamedTuple):
    """What a unit's rows say of its new rows."""

    expected: Floats
    """Each column regressed on to the new rows, as (column, new row)."""
    remaining: Floats
    """The variance that this leaves."""


@dataclass(frozen=True, eq=False)
class Correlation:
    """Columns are (column, row). `parameters` have no constraints."""

    layout: Layout
    parameters: Floats = field(default_factory=lambda: np.empty(0))

    name: ClassVar[str] = "independent"
    time: ClassVar[Literal["none", "number", "label"]] = "none"

    def at(self, parameters: Floats) -> Self:
        return replace(self, parameters=parameters)

    def starts(self, residuals: Floats) -> list[Floats]:
        """Parameters to start from, the likeliest first."""
        return [np.empty(0)]

    @property
    def logdet(self) -> float:
        return 0.0

    @property
    def traces(self) -> Floats:
        """Of each S_k, which is the gradient of `logdet`."""
        return np.empty(0)

    def whiten(self, columns: Floats, transposed: bool = False) -> Floats:
        return columns

    def colour(self, columns: Floats, transposed: bool = False) -> Floats:
        """The inverse of `whiten`."""
        return columns

    def changes(self, columns: Floats) -> Floats:
        """Each S_k times the columns, as (parameter, column, row)."""
        return np.empty((0, *columns.shape))

    def forms(self, left: Floats, right: Floats) -> Floats:
        """Σ leftᵀ S_k right over the columns, where Σ left rightᵀ is symmetric within each unit."""
        return np.einsum("kcn,cn->k", self.changes(right), left)

    def variance(self, times: Floats) -> Floats:
        """The diagonal, for rows at these times."""
        return np.ones(len(times))

    def conditional(self, units: Ints, times: Floats, columns: Floats) -> Conditional:
        """For new rows of known units, at times that those have no row for."""
        return Conditional(np.zeros((len(columns), len(units))), np.ones(len(units)))

    @property
    def reported(self) -> Any:
        """ρ, or the matrix of correlations."""
        return None

    @property
    def notes(self) -> list[str]:
        """A sentence if the estimate is on a boundary."""
        return []
