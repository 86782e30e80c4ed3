"""Where single measurements lie, and what that says of the range of the true levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from mixshrink.numerics.arrays import Floats

# A value is a heap if this share of the measurements, and at least three, equal it.
_HEAP = 0.02
# Whole or half numbers that span no more than this are taken as a rating scale.
_RATING_SPAN = 10


@dataclass(frozen=True)
class Extent:
    """The lowest and highest of `count` measurements, and how many equal each.

    `step` is 1 if all are whole numbers, ½ if all are halves, and otherwise 0.
    """

    count: int
    lowest: float
    highest: float
    at_lowest: int
    at_highest: int
    step: float

    @classmethod
    def of(cls, values: Floats) -> Self | None:
        if not len(values):
            return None
        lowest, highest = float(values.min()), float(values.max())
        at_ends = (int(np.count_nonzero(values == end)) for end in (lowest, highest))
        # Beyond this size floats are whole numbers whatever was measured.
        step = _step(values) if max(-lowest, highest) < 1e12 else 0.0
        return cls(len(values), lowest, highest, next(at_ends), next(at_ends), step)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        lowest, highest = min(p.lowest for p in parts), max(p.highest for p in parts)
        return cls(
            sum(p.count for p in parts),
            lowest,
            highest,
            sum(p.at_lowest for p in parts if p.lowest == lowest),
            sum(p.at_highest for p in parts if p.highest == highest),
            min(p.step for p in parts),
        )

    @property
    def is_rating_scale(self) -> bool:
        span = self.highest - self.lowest
        return self.step > 0 and 0 < span <= _RATING_SPAN and self.count > 2 * span

    @property
    def heaps(self) -> tuple[bool, bool]:
        """Whether measurements pile up on the lowest value, and on the highest."""
        least = max(3, _HEAP * self.count)
        return self.at_lowest >= least, self.at_highest >= least


def _step(values: Floats) -> float:
    for step in (1.0, 0.5):
        # The first few values settle it for unrounded data, and spare a pass over the rest.
        if all((np.rint(part / step) * step == part).all() for part in (values[:100], values)):
            return step
    return 0.0


class Bounds(NamedTuple):
    """The range of the true levels.

    It is `binding` if measurements crowd against an end of it, which skews their noise.
    """

    low: float = -np.inf
    high: float = np.inf
    binding: bool = False

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.low, self.high)

    def holding(self, values: Floats) -> Self:
        """These bounds, less any that some of the values pass."""
        return self._replace(
            low=-np.inf if (values < self.low).any() else self.low,
            high=np.inf if (values > self.high).any() else self.high,
        )

    def __str__(self) -> str:
        if np.isfinite(self.low) and np.isfinite(self.high):
            return f"between {self.low:.6g} and {self.high:.6g}"
        if np.isfinite(self.low):
            return f"at or above {self.low:.6g}"
        return f"at or below {self.high:.6g}" if np.isfinite(self.high) else "anywhere"


def infer_bounds(extent: Extent | None, n: Floats, mean: Floats, sd: Floats) -> Bounds:
    """Bounds for units with these summaries. `sd` is 0 for a single measurement or only ties."""
    if extent is None:
        return _from_summaries(n, mean, sd)
    if extent.lowest == extent.highest:
        return Bounds()
    crowded_low = _crowds(n, mean - extent.lowest, sd)
    crowded_high = _crowds(n, extent.highest - mean, sd)
    # That no value passes 0 is less often an accident, so it takes less to show a bound there.
    crowded_low |= extent.lowest >= 0 and _crowds(n, mean, sd, least=1)
    crowded_high |= extent.highest <= 0 and _crowds(n, -mean, sd, least=1)
    heap_low, heap_high = extent.heaps
    low = _lower_bound(extent.lowest, heap_low or extent.is_rating_scale, crowded_low)
    high = -_lower_bound(-extent.highest, heap_high or extent.is_rating_scale, crowded_high)
    return Bounds(low, high + 0.0, crowded_low or crowded_high or heap_low or heap_high)


def _lower_bound(lowest: float, is_end_of_scale: bool, crowded: bool) -> float:
    if is_end_of_scale:
        return lowest
    if lowest >= 0:
        return 0.0
    return lowest if crowded else -np.inf


def _crowds(n: Floats, room: Floats, sd: Floats, least: float = 3) -> bool:
    """Whether normal noise would have put many measurements past an end that is `room` away."""
    near = np.flatnonzero(room < 3 * sd)
    past = float(n[near] @ ndtr(-room[near] / sd[near]))
    return past > max(least, 0.03 * n.sum())


def _from_summaries(n: Floats, mean: Floats, sd: Floats) -> Bounds:
    """The single values are unknown, but an extreme unit whose values all agree shows an end."""
    if len(mean) < 2 or not np.ptp(mean) or not sd.any():
        return Bounds()
    tied = mean[(n > 1) & (sd == 0)]
    low = mean.min() if mean.min() in tied else -np.inf
    high = mean.max() if mean.max() in tied else np.inf
    binding = bool(np.isfinite([low, high]).any())
    # Values from 0 up cannot have an sd above √n times their mean.
    if np.isinf(low) and np.all(sd <= 1.01 * np.sqrt(n) * mean):
        crowded = _crowds(n, mean, sd, least=1)
        # With noise as large as the levels, a few positive means could be an accident.
        if len(mean) >= 8 or not crowded:
            low, binding = 0.0, binding or crowded
    return Bounds(float(low), float(high), binding)
