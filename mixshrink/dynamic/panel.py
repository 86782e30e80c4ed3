"""A panel as arrays, and the blocks of units that the filter takes together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mixshrink.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows in order of unit and then of time. Every unit has at least one.

    Attributes
    ----------
    unit, when
        Each row's unit, and its place in `times`.
    times
        The distinct times in order, in steps.
    y, size
        The outcome, and its trials or exposure if it is a count.
    x
        Covariates × rows.
    """

    unit: Ints
    when: Ints
    times: Floats
    y: Floats
    size: Floats | None
    x: Floats

    @cached_property
    def lengths(self) -> Ints:
        return np.bincount(self.unit)

    @cached_property
    def first(self) -> Ints:
        return self.last - self.lengths + 1

    @cached_property
    def last(self) -> Ints:
        return np.cumsum(self.lengths) - 1

    @cached_property
    def follows(self) -> Bools:
        """Whether each row has an earlier one in its unit."""
        return np.r_[False, self.unit[1:] == self.unit[:-1]]

    @cached_property
    def gaps(self) -> Floats:
        """The time since the unit's row before, or 0."""
        return np.diff(self.times[self.when], prepend=0) * self.follows

    @cached_property
    def changed(self) -> Bools:
        """Whether each row differs from its unit's row before."""
        return self.follows & (np.diff(self.y, prepend=0) != 0)

    @cached_property
    def constant(self) -> Bools:
        """Whether each unit has three or more rows, all the same."""
        return (self.means(self.changed) == 0) & (self.lengths > 2)

    @property
    def outcomes(self) -> Floats:
        """Measurements, proportions or rates."""
        return self.y if self.size is None else self.y / self.size

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.unit, values) / self.lengths

    def time_means(self, values: Floats, weights: Floats) -> Floats:
        """The weighted mean at each time, or 0 where there is no weight."""
        total, weight = (
            np.bincount(self.when, x, len(self.times)) for x in (values * weights, weights)
        )
        return total / np.where(weight > 0, weight, 1)

    def sample(self, most: int, latest: int) -> Ints:
        """About `most` rows: the `latest` of some units, spread evenly by length and mean."""
        lengths = np.minimum(self.lengths, latest)
        order = np.lexsort((self.means(self.y), lengths))
        count = min(int(np.ceil(len(order) * most / lengths.sum())), len(order))
        units = np.sort(order[((np.arange(count) + 0.5) * len(order) / count).astype(int)])
        ends = np.cumsum(lengths[units])
        return np.arange(ends[-1]) + (self.last[units] + 1 - ends).repeat(lengths[units])

    def keep(self, rows: Bools | Ints) -> Self:
        """Some rows, in order. The units that are left are numbered afresh."""
        unit = self.unit[rows]
        unit = np.r_[0, np.cumsum(unit[1:] != unit[:-1])]
        size = None if self.size is None else self.size[rows]
        return type(self)(unit, self.when[rows], self.times, self.y[rows], size, self.x[:, rows])

    def blocks(self, width: int, noise: Floats | None = None) -> list["Block"]:
        """Blocks of at most `width` units. Units that were seen at the same times stay together."""
        pattern = np.bincount(self.unit, np.sin(self.when + 1.0))
        order = np.lexsort((pattern, -self.lengths))
        groups = [order]
        if noise is None and len(order) > _LEAST_SHARED:
            runs = np.r_[0, np.cumsum(np.diff(pattern[order]) != 0)]
            large = np.bincount(runs) >= _LEAST_SHARED
            shared = large[runs]
            groups = np.split(order[shared], np.flatnonzero(np.diff(runs[shared])) + 1)
            groups.append(order[~shared])
        pieces = [g[i : i + width] for g in groups for i in range(0, len(g), width)]
        return [Block.of(self, units, noise) for units in pieces]


def block_width(states: int, sets: int = 1) -> int:
    """How many units' covariances to work on at once."""
    return int(np.clip(2**19 // (states**2 * sets), 32, 8192))


_LEAST_SHARED = 500
"""Fewer units with the same times do not repay a block of their own."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some units, longest first, with their rows in order of visit: all first rows, and so on.

    The units that have a j-th row are then a leading slice, so ragged histories need no padding.
    A visit's `gaps`, `when` and `noise` have one entry where its units agree. Where they always
    do, the block is `shared`, and its units have one covariance matrix between them.
    """

    units: Ints
    lengths: Ints
    rows: Ints
    ends: Ints
    gaps: list[Floats]
    when: list[Ints]
    noise: list[Floats]
    shared: bool

    @classmethod
    def of(cls, panel: Panel, units: Ints, noise: Floats | None) -> Self:
        lengths = panel.lengths[units]
        counts = np.searchsorted(-lengths, -np.arange(lengths[0]))
        first = panel.first[units]
        visits = [first[:count] + j for j, count in enumerate(counts)]
        gaps = [_once(panel.gaps[rows]) for rows in visits]
        when = [_once(panel.when[rows]) for rows in visits]
        known = [np.zeros(1) if noise is None else _once(noise[rows]) for rows in visits]
        shared = lengths[0] == lengths[-1] and all(len(part) == 1 for part in when + known)
        rows = np.concatenate(visits)
        return cls(units, lengths, rows, np.cumsum(counts), gaps, when, known, shared)

    def visits(self) -> Iterator[tuple[slice, int]]:
        """Each visit's place in `rows`, and its number of units."""
        for start, end in zip([0, *self.ends.tolist()], self.ends.tolist(), strict=False):
            yield slice(start, end), end - start

    @cached_property
    def owner(self) -> Ints:
        """The place in `units` of each row's unit."""
        return np.concatenate([np.arange(count) for _, count in self.visits()])

    def sums(self, values: Floats) -> Floats:
        """Each unit's total over the last axis."""
        total = np.zeros((*values.shape[:-1], len(self.units)))
        for rows, count in self.visits():
            total[..., :count] += values[..., rows]
        return total


def _once(values: Floats) -> Floats:
    return values[:1].copy() if (values == values[0]).all() else values
