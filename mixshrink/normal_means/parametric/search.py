"""Find the highest peak of a spike-and-slab likelihood, which may have several.

For each plausible mode a scan over the scale, with the weight profiled out, locates the peaks.
Newton's method climbs each, on binned data first if there is much. The point mass, which lies on
the edge of every family, is always compared.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixshrink.normal_means.parametric.likelihood import Point, Sample, evaluate
from mixshrink.normal_means.parametric.newton import Peak, climb
from mixshrink.normal_means.parametric.slabs import Slab
from mixshrink.numerics.arrays import Bools, Floats

_SCAN_BINNED = 400
_CLIMB_BINNED = 3000
# An exact observation has this share of the typical standard error.
_EXACT = 1e-8
# A slab must gain more than this over the point mass.
_LEAST_GAIN = 1e-8


@dataclass(frozen=True)
class Search:
    """Which parameters are free. A scale or mode of None is estimated."""

    slab: Slab
    has_spike: bool
    scale: float | None
    mode: float | None

    @property
    def free(self) -> list[int]:
        wanted = (self.has_spike, self.scale is None, self.mode is None)
        return [i for i, estimated in enumerate(wanted) if estimated]

    def from_start(self, start: Point) -> tuple["Search", Point | None]:
        """The search that a user's prior sets off, and that prior within the search's limits.

        As in R, a fixed mode that was left at 0 becomes the prior's.
        """
        search = replace(self, mode=start.mode) if self.mode == 0 else self
        if start.log_weight == -math.inf:
            return search, None
        return search, Point(
            start.log_weight if self.has_spike else 0.0,
            start.log_scale if self.scale is None else math.log(self.scale),
            start.mode if search.mode is None else search.mode,
        )

    def best(self, x: Floats, s: Floats, start: Point | None = None) -> tuple[Point, bool]:
        """The maximum-likelihood member of the family, and whether its search converged."""
        origin = _middle(x) if self.mode is None else self.mode
        y = x - origin
        unit = _unit(y, s)
        exact = s == 0
        sample = _standardised(y / unit, s / unit, exact)
        shift = math.log(unit)
        inner = Search(
            self.slab,
            self.has_spike,
            None if self.scale is None else self.scale / unit,
            None if self.mode is None else 0.0,
        )
        if start is not None:
            start = Point(start.log_weight, start.log_scale - shift, (start.mode - origin) / unit)
        with np.errstate(all="ignore"):
            point, converged = inner._best(sample, exact, start)
        return Point(point[0], point[1] + shift, origin + unit * point[2]), converged

    def _best(self, sample: Sample, exact: Bools, start: Point | None) -> tuple[Point, bool]:
        modes = _modes(sample, exact, self.slab.one_sided) if self.mode is None else [0.0]
        resolution = _resolution(sample, modes[0])
        least = math.log(1e-7 * resolution)
        size = len(sample.x)
        starts = [] if start is None else [start]
        for mode in modes:
            coarse = sample.binned(mode) if size > _SCAN_BINNED else sample
            found = self._scan(coarse, mode, resolution)
            if size > _CLIMB_BINNED:
                found = [self._climb(coarse, point, least, 1e-6).point for point in found]
            starts += found
        if size > _CLIMB_BINNED and len(starts) > 1:
            starts = self._contenders(sample, starts)
        peaks = [self._climb(sample, point, least) for point in starts]
        best = max(peaks, key=_height, default=None)
        if best is not None and self.has_spike and self.mode is None:
            sharp = self._on_sharp_units(sample, exact, best)
            best = max([best, *(self._climb(sample, point, least) for point in sharp)], key=_height)
        if self.has_spike or self.scale is None:
            null = sample.spike(modes[0]).sum()
            if best is None or best.at.value <= null + _LEAST_GAIN + 1e-14 * abs(best.at.value):
                return Point(-math.inf, 0.0, modes[0]), True
        assert best is not None
        return best.point, best.converged

    def _climb(self, sample: Sample, start: Point, least: float, tolerance: float = 1e-10) -> Peak:
        at = partial(evaluate, sample, self.slab, with_mode=self.mode is None)
        return climb(at, start, self.free, least, tolerance)

    def _on_sharp_units(self, sample: Sample, exact: Bools, best: Peak) -> list[Point]:
        """A small spike on one very precise unit is a peak of its own. These are the likeliest."""
        s, scale = np.broadcast_to(sample.s, sample.x.shape), math.exp(best.point.log_scale)
        sharp = np.flatnonzero(~exact & (s < 0.5) & (s < 3 * scale / math.sqrt(len(s))))
        if not len(sharp):
            return []
        modes = sample.x[sharp[np.argsort(s[sharp])[: min(40, 200_000 // len(s) + 1)]], None]
        slab = self.slab.log_density(sample.x - modes, sample.s, scale)
        weights, values = _profile(sample, sample.spike(modes), slab)
        return [
            Point(math.log(weights[i]), best.point.log_scale, float(modes[i, 0]))
            for i in np.argsort(-values)[:5]
            if weights[i] > 0 and values[i] > best.at.value - 6
        ]

    def _contenders(self, sample: Sample, points: list[Point]) -> list[Point]:
        """The distinct points that binning alone could have kept from being the best."""
        distinct: list[Point] = []
        for point in points:
            if all(np.abs(np.subtract(point, other)).max() > 0.02 for other in distinct):
                distinct.append(point)
        if len(distinct) == 1:
            return distinct
        values = np.array([evaluate(sample, self.slab, point, False).value for point in distinct])
        margin = 10 + 2e-3 * len(sample.x)
        return [p for p, v in zip(distinct, values, strict=True) if not v < values.max() - margin]

    def _scan(self, sample: Sample, mode: float, resolution: float) -> list[Point]:
        """The highest few peaks along the scale, at this mode."""
        scales = self._scales(sample, mode, resolution)
        slab = self.slab.log_density(sample.x - mode, sample.s, scales[:, None])
        weights = np.ones(len(scales))
        if self.has_spike:
            weights, values = _profile(sample, sample.spike(mode), slab)
        else:
            values = sample.total(slab)
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        is_peak = (values > padded[:-2]) & (values >= padded[2:]) & (weights > 0)
        peaks = sorted(np.flatnonzero(is_peak), key=lambda i: -values[i])[:3]
        return [Point(math.log(weights[i]), math.log(scales[i]), mode) for i in peaks]

    def _scales(self, sample: Sample, mode: float, resolution: float) -> Floats:
        if self.scale is not None:
            return np.array([self.scale])
        low = 0.2 * resolution
        span = math.log(max(2 * np.abs(sample.x - mode).max() / low, 2))
        count = min(int(span / self.slab.scan_step) + 2, 150)
        # Far below the noise only the product of weight and scale matters, so two points do.
        return low * np.exp(np.concatenate([[-3.5, -1.4], np.arange(count) * (span / (count - 1))]))


def _height(peak: Peak) -> float:
    return -math.inf if math.isnan(peak.at.value) else peak.at.value


def _profile(sample: Sample, spike: Floats, slab: Floats) -> tuple[Floats, Floats]:
    """The best weight for each row of slab densities, and the log-likelihood there.

    The slope in w is Σ 1 / (w + pole), which falls. Bisection in log w brackets its root.
    """
    total = sample.total
    pole = 1 / np.expm1(np.clip(slab - spike, -30, 200))
    width = math.log(1e4 * total(np.ones(len(sample.x))))
    low = np.full(len(slab), -width)
    for _ in range(6):
        width /= 2
        low += width * (total(1 / (np.exp(low + width)[:, None] + pole)) > 0)
    weights = np.exp(low + width / 2)
    bracket = np.exp(low), np.exp(np.minimum(low + width, 0))
    for _ in range(2):
        slopes = 1 / (weights[:, None] + pole)
        weights += total(slopes) / (total(slopes * slopes) + 1e-300)
        weights = np.minimum(np.maximum(weights, bracket[0]), bracket[1])
    weights[total(1 / pole) <= 0] = 0
    top, w = np.maximum(spike, slab), weights[:, None]
    return weights, total(top + np.log((1 - w) * np.exp(spike - top) + w * np.exp(slab - top)))


def _modes(sample: Sample, exact: Bools, one_sided: bool) -> list[float]:
    """Where the mode may lie. The first is the best place for a point mass.

    An exact observation attracts no spike, which would fit it infinitely well, unless it is tied.
    """
    x, s = sample.x, np.broadcast_to(sample.s, sample.x.shape)
    values, repeats = np.unique(x[exact], return_counts=True)
    tied = [float(values[repeats.argmax()])] if (repeats > 1).any() else []
    if exact.all():
        return [*tied, float(x.mean()), float(x.min()) - 1e-6]
    if exact.any():
        x, s = x[~exact], s[~exact]
    pooled = float(np.average(x, weights=s**-2.0))
    weights = 1 / (s * s + np.mean((x - pooled) ** 2))
    mean, error = float(np.average(x, weights=weights)), weights.sum() ** -0.5
    places = [pooled, *_crowds(x, s), _middle(x), *(mean + error * np.array([0, -1, 1, -2, 2]))]
    if one_sided:
        edge = min(float((x + 2 * s).min()), values.min(initial=np.inf) - 1e-6)
        places += [edge, pooled - 0.25, pooled - 0.75]
    gap = 0.2 if one_sided else 0.3
    kept: list[float] = []
    for place in places:
        if all(abs(place - other) > gap for other in kept):
            kept.append(float(place))
    return tied + kept


def _crowds(x: Floats, s: Floats) -> list[float]:
    """The three highest peaks of Σ N(μ; x_i, s_i²), looked for at quantiles and precise units."""
    stride = len(x) // 1000 + 1
    x, s = x[::stride], s[::stride]
    places = np.union1d(
        np.sort(x)[np.linspace(0, len(x) - 1, 48).astype(int)], x[np.argsort(s)[:8]]
    )
    height = np.exp(-0.5 * np.minimum(((places[:, None] - x) / s) ** 2, 100)) @ (1 / s)
    padded = np.concatenate([[0], height, [0]])
    peaks = np.flatnonzero((height > padded[:-2]) & (height >= padded[2:]))
    return places[peaks[np.argsort(-height[peaks])[:3]]].tolist()


def _middle(values: Floats) -> float:
    """The median of a thinned sample, which is enough for a reference point."""
    some = np.sort(values[:: len(values) // 2000 + 1])
    return float(some[len(some) // 2])


def _unit(y: Floats, s: Floats) -> float:
    """A typical standard error, but never so small that powers of y over it would overflow."""
    largest = float(np.abs(y).max())
    typical = _middle(s) or (_middle(s[s > 0]) if s.any() else largest)
    return max(typical, 1e-30 * largest) or 1.0


def _standardised(y: Floats, s: Floats, exact: Bools) -> Sample:
    low, high = s.min(), s.max()
    if low < 1e-30 or high > 1e30:
        s = np.where(exact, _EXACT, np.clip(s, 1e-30, 1e30))
    return Sample(y, float(s[0]) if low == high else s)


def _resolution(sample: Sample, mode: float) -> float:
    """The smallest scale that any observation could ask for."""
    reach = np.maximum(np.abs(sample.x - mode), sample.s)
    return float(reach.min(where=reach != _EXACT, initial=max(reach.max(), 1)))
