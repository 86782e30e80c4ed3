"""The horseshoe: θ ~ N(μ, τ² λ²) with a half-Cauchy λ (Carvalho, Polson and Scott 2010).

log λ has the density sech(v) / π, and the trapezoid rule in v converges exponentially. So the prior
is computed as a mixture of about 100 normals, to about 1e-9 for any standard errors.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.mixture import MixturePosterior, MixturePrior, Normals
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.normal_means.parametric.base import SlabFamily, point_of
from mixshrink.normal_means.parametric.likelihood import Point
from mixshrink.normal_means.parametric.slabs import Slab, Terms
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import tiles

_STEP = 0.22
# The nodes reach this far in log λ past every scale in the problem. The tails join the end nodes.
_BELOW, _ABOVE, _TAIL = 9.0, 11.0, 160


def _nodes(scale: float, least: float, most: float) -> tuple[Floats, Floats]:
    """Standard deviations, and rows of their weights and the weights' derivatives in log τ."""
    first = math.floor((math.log(min(least / scale, 1)) - _BELOW) / _STEP)
    last = math.ceil((math.log(max(most / scale, 1)) + _ABOVE) / _STEP)
    v = _STEP * np.arange(first - _TAIL, last + _TAIL + 1)
    density, slope = _STEP / math.pi / np.cosh(v), np.tanh(v)
    rows = np.array([density, density * slope, density * (2 * slope * slope - 1)])
    weights = rows[:, _TAIL:-_TAIL].copy()
    weights[:, 0] += rows[:, :_TAIL].sum(axis=1)
    weights[:, -1] += rows[:, -_TAIL:].sum(axis=1)
    return scale * np.exp(v[_TAIL:-_TAIL]), weights


@dataclass(frozen=True)
class Horseshoe(Prior):
    """θ ~ N(mode, scale² λ²), where λ is half-Cauchy. A scale of 0 is a point mass.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.ebnm([1.0, 10.0], g_init=ms.priors.Horseshoe(scale=0.5), fix_g=True)
    >>> fit.estimate.round(2).tolist()
    [0.25, 9.79]
    """

    scale: float = 1.0
    mode: float = 0.0

    def __post_init__(self) -> None:
        scale, mode = self.scale, self.mode
        numbers = isinstance(scale, Real) and isinstance(mode, Real)
        if not (numbers and 0 <= scale < math.inf and math.isfinite(mode)):
            raise InputError("Horseshoe needs a finite scale from 0 up, and a finite mode.")

    def _mixture(self, least: float, most: float) -> MixturePrior:
        if self.scale == 0:
            return MixturePrior([1], Normals(self.mode, 0))
        sd, weights = _nodes(self.scale, least, most)
        return MixturePrior(weights[0], Normals(self.mode, sd))

    def cdf(self, value: ArrayLike) -> Floats:
        """The share of units whose true level is at most `value`."""
        return self._mixture(1e-6 * self.scale, 1e6 * self.scale).cdf(value)

    def posterior(self, units: Estimates) -> MixturePosterior:
        seen = units.informative
        s, distance = units.se[seen], np.abs(units.estimate[seen] - self.mode)
        sharpest = np.where(s > 0, s, distance)
        least = sharpest.min(where=sharpest > 0, initial=self.scale)
        most = max(s.max(initial=0), distance.max(initial=0), 0 if seen.all() else 1e3 * self.scale)
        return _Posterior(units, self._mixture(least, most))

    def __str__(self) -> str:
        return f"horseshoe with scale {self.scale:.4g} and mode {self.mode:.6g}"


class _Posterior(MixturePosterior):
    @cached_property
    def sd(self) -> Floats:
        """A unit with no data has the prior's variance, which is infinite."""
        return np.where(self.units.informative | (len(self.prior.weights) == 1), super().sd, np.inf)


class HorseshoeSlab(Slab):
    @property
    def scan_step(self) -> float:
        return 1.5

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        """One set of nodes serves the whole column of scales."""
        scales = np.ravel(scale)
        least, most = min(np.min(s), scales[0]), max(np.abs(y).max(), np.max(s), scales[-1])
        sd = _nodes(1.0, least, most)[0]
        weights = _STEP / math.pi / np.cosh(np.log(sd / scales[:, None]))
        weights[:, 0] += np.maximum(1 - weights.sum(axis=1), 0)
        return np.log(weights @ _kernel(y, s, sd)[0])

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        sd, weights = _nodes(scale, np.min(s), max(np.abs(y).max(), np.max(s)))
        pieces = [
            _terms(y[tile], s[tile] if np.ndim(s) else s, sd, weights, with_mode)
            for tile in tiles(len(y), 2**15 // len(sd))
        ]
        return Terms(*np.concatenate(pieces, axis=1))


def _kernel(y: Floats, s: Any, sd: Floats) -> tuple[Floats, Floats]:
    """Each node's marginal density, and its precision. The wide nodes keep any sum above 0."""
    precision = 1 / (sd[:, None] ** 2 + s * s)
    density = np.maximum(precision * (-0.5 * y * y), -600)
    np.exp(density, out=density)
    density *= np.sqrt(precision)
    return density, precision


def _terms(y: Floats, s: Any, sd: Floats, weights: Floats, with_mode: bool) -> list[Floats]:
    density, precision = _kernel(y, s, sd)
    b, slope, curve = weights @ density
    density *= precision
    kept = weights[0] * sd**2
    first, first_slope, share = np.array([weights[0], weights[1], kept]) @ density / b
    density *= precision
    second, share_square = np.array([weights[0], kept * sd**2]) @ density / b
    variance = share * s * s + y * y * np.maximum(share_square - share * share, 0)
    terms = [np.log(b), share * y, variance, slope / b, curve / b]
    return [*terms, y * first, y * first_slope, y * y * second - first] if with_mode else terms


class HorseshoeFamily(SlabFamily):
    """The horseshoe priors. Unlike R's, these take unequal standard errors and any mode."""

    name = "horseshoe"
    _has_spike = False

    @property
    def _slab(self) -> Slab:
        return HorseshoeSlab()

    def prior_at(self, point: Point) -> Horseshoe:
        scale = self._search.scale or math.exp(point.log_weight + point.log_scale)
        return Horseshoe(scale, float(point.mode))

    def _point_of(self, prior: Prior) -> Point | None:
        return point_of(1, prior.scale, prior.mode) if isinstance(prior, Horseshoe) else None
