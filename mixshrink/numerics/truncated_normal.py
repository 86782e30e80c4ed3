"""The normal distribution cut to an interval, accurate however narrow or far out that is.

Everything is measured from the peak, the point of the interval nearest the centre. Nothing then
underflows, and no small answer is the difference of two large ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from mixshrink.numerics.arrays import Bools, Floats

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
# Stands in for an infinite width, in standard deviations. The density there is exactly 0.
_ENDLESS = 1e100
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS[:, None] / 2


def mills(z: Floats) -> Floats:
    """(1 − Φ(z)) / φ(z)."""
    return erfcx(z * np.sqrt(0.5)) * (ROOT_TWO_PI / 2)


@dataclass(frozen=True, eq=False)
class CutNormal:
    """N(`centre`, `spread`²) on [`low`, `high`]. The fields broadcast to the shape of `centre`."""

    centre: Floats
    spread: Floats
    low: Floats
    high: Floats

    @cached_property
    def peak(self) -> Floats:
        return np.minimum(np.maximum(self.centre, self.low), self.high)

    @cached_property
    def _standard(self) -> tuple[Floats, Floats, Floats]:
        """The interval as [start, start + width] in standard units, and the sign of the
        reflection that makes `start` the end nearer the centre."""
        up, down = self.low - self.centre, self.centre - self.high
        start = np.maximum(np.maximum(up, down) / self.spread, -40)
        # An end more than 40 standard deviations behind the centre has been moved up to there.
        reach = np.minimum(self.high - self.low, 40 * self.spread - np.minimum(up, down))
        return start, np.minimum(reach / self.spread, _ENDLESS), np.where(up >= down, 1.0, -1.0)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """The density at the near and the far end, where that at the peak is 1."""
        start, width, _ = self._standard
        behind = np.minimum(start, 0)
        ahead = width + behind
        return np.exp(-0.5 * behind**2), np.exp(-ahead * (start - behind + 0.5 * ahead))

    @cached_property
    def _narrow(self) -> Bools:
        start, width, _ = self._standard
        return (width < 0.02) & (start * width < 1)

    @cached_property
    def _area(self) -> Floats:
        (start, width, _), (near, far) = self._standard, self._ends
        tail = near * mills(np.abs(start))
        area = np.where(start < 0, ROOT_TWO_PI - tail, tail) - far * mills(start + width)
        if (narrow := self._narrow).any():
            area[narrow] = _by_quadrature(start[narrow], width[narrow])[0]
        return area

    @cached_property
    def area(self) -> Floats:
        """The integral of the density, where its height at the peak is 1."""
        return self._area * self.spread

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        (start, width, sign), (near, far) = self._standard, self._ends
        mean = (near - far) / self._area
        variance = 1 + (start * near - (start + width) * far) / self._area - mean**2
        mean -= np.maximum(start, 0)
        if (narrow := self._narrow).any():
            _, mean[narrow], variance[narrow] = _by_quadrature(start[narrow], width[narrow])
        if (remote := (start > 30) & ~narrow).any():
            mean[remote], variance[remote] = _far_out(start[remote], width[remote], far[remote])
        return self.peak + sign * self.spread * mean, self.spread**2 * variance

    def _height(self, value: Floats) -> Floats:
        step = (value - self.peak) / self.spread
        return np.exp(-step * (0.5 * step + (self.peak - self.centre) / self.spread))

    def density(self, value: Floats) -> Floats:
        inside = np.minimum(np.maximum(value, self.low), self.high)
        return np.where(inside == value, self._height(inside) / self.area, 0.0)

    def tail(self, value: Floats, upper: bool = False) -> Floats:
        """The mass below a finite `value`, or above it."""
        cut = np.minimum(np.maximum(value, self.low), self.high)
        ends = (cut, self.high) if upper else (self.low, cut)
        part = CutNormal(self.centre, self.spread, *ends)
        return np.minimum(self._height(part.peak) * part.area / self.area, 1.0)

    def draw(self, chosen: tuple[Floats, ...], uniform: Floats) -> Floats:
        """Turn uniform numbers in [0, 1) into draws from the entries that `chosen` indexes."""
        start, width, sign = self._standard
        near = log_ndtr(-start)
        lost = -np.expm1(log_ndtr(-start - width) - near)
        offset = -ndtri_exp(near[chosen] + np.log1p(-uniform * lost[chosen]))
        offset -= np.maximum(start, 0)[chosen]
        # Where that inversion would lose its digits, the density is exponential to 1e-8.
        if (straight := ((start > 1e4) | (width < 1e-5))[chosen]).any():
            a, w = start[chosen][straight], width[chosen][straight]
            rate = np.maximum(a, 1e-100)
            offset[straight] = np.minimum(a, 0) - (
                np.log1p(uniform[straight] * np.expm1(-rate * w)) / rate
            )
        low, high = (np.broadcast_to(end, start.shape)[chosen] for end in (self.low, self.high))
        return np.clip(self.peak[chosen] + (sign * self.spread)[chosen] * offset, low, high)


def _by_quadrature(start: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
    """The area, the mean from the peak and the variance, on a narrow interval."""
    behind = np.minimum(start, 0)
    step = behind + width * _NODES
    mass = _WEIGHTS * np.exp(-step * (start - behind + 0.5 * step))
    total = mass.sum(axis=0)
    mean = (mass * step).sum(axis=0) / total
    return total * width, mean, (mass * (step - mean) ** 2).sum(axis=0) / total


def _far_out(start: Floats, width: Floats, far: Floats) -> tuple[Floats, Floats]:
    """The mean from the peak and the variance, as the difference of two whole tails."""
    area, first, second = _tail_integrals(start)
    beyond, beyond_first, beyond_second = far * _tail_integrals(start + width)
    area -= beyond
    mean = (first - beyond_first - width * beyond) / area
    square = (second - beyond_second - width * (2 * beyond_first + width * beyond)) / area
    return mean, square - mean**2


def _tail_integrals(start: Floats) -> Floats:
    """∫ tᵏ exp(−start · t − t² / 2) dt over t > 0, for k = 0, 1, 2, by continued fraction."""
    second = 2 / (start + 3 / (start + 4 / (start + 5 / (start + 6 / (start + 7 / start)))))
    first = 1 / (start + second)
    return np.cumprod([1 / (start + first), first, second], axis=0)
