"""The generalised binary family: (1 − w) δ_0 + w N(m, (c m)²), with the normal cut off below 0.

The ratio c is fixed, so m is the slab's scale as well as its mode.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from mixshrink.core.mixture import MixturePrior, PointMasses, TruncatedNormals
from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError
from mixshrink.normal_means.family import FittedPrior
from mixshrink.normal_means.parametric.base import SlabFamily, point_of
from mixshrink.normal_means.parametric.likelihood import Point
from mixshrink.normal_means.parametric.search import Search
from mixshrink.normal_means.parametric.slabs import Slab, Terms, cut_moments, cut_share
from mixshrink.numerics.arrays import Floats

_RATIO = 0.1


@dataclass(frozen=True)
class BinarySlab(Slab):
    """b = N(y; m, v) Φ(u) / Φ(1/c), where v = s² + c² m² and u is the posterior's mean over sd."""

    ratio: float

    @property
    def scan_step(self) -> float:
        return min(1.5 * self.ratio, 0.45)

    def _parts(self, y: Floats, s: Any, scale: Any) -> tuple[Any, ...]:
        root = np.sqrt(s * s + (self.ratio * scale) ** 2)
        residual, pull = (y - scale) / root, y * (self.ratio * scale) / (s * root)
        u = pull + s / (self.ratio * root)
        log_share, hazard = cut_share(u)
        exponent = np.where(u > 0, residual * residual, (y / s) ** 2 + self.ratio**-2)
        log = log_share - 0.5 * exponent - np.log(root) - log_ndtr(1 / self.ratio)
        return log, root, residual, pull, u, hazard

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        return self._parts(y, s, scale)[0]

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        log, root, e, pull, u, hazard = self._parts(y, s, scale)
        mean, variance = cut_moments(u, hazard)
        k = scale / root
        share = (self.ratio * k) ** 2
        # A suffix of 1 or 2 marks a first or second derivative in log m.
        share1 = 2 * share * (1 - share)
        e1, u1 = -k - share * e, pull - share * u
        e2 = -k * (1 - share) - share1 * e - share * e1
        u2 = pull * (1 - share) - share1 * u - share * u1
        t = hazard * u1 - share - e * e1
        curve = hazard * (u2 - mean * u1 * u1) - share1 - e1 * e1 - e * e2
        sd = self.ratio * k * s
        return Terms(log, sd * mean, sd * sd * variance, t, curve + t * t)


class GeneralizedBinary(SlabFamily):
    """`mode` is m, estimated if left at 0. `scale` is c, which is 0.1 unless given."""

    name = "generalized_binary"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mode != "estimate" and self.mode < 0:
            raise InputError(
                "The generalized_binary family needs a mode above 0. For negative values, "
                "change the sign of x."
            )

    @property
    def _slab(self) -> BinarySlab:
        return BinarySlab(self.scale if isinstance(self.scale, int | float) else _RATIO)

    @cached_property
    def _search(self) -> Search:
        return Search(self._slab, True, None if self.mode == "estimate" else self.mode or None, 0.0)

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        slab = _slab_of(start)
        if slab is not None and self.scale == "estimate":
            return replace(self, scale=float(slab.sd[0] / slab.mean[0])).fit(x, s, start)
        return super().fit(x, s, start)

    def prior_at(self, point: Point) -> MixturePrior:
        weight, mode = math.exp(point.log_weight), self._search.scale or math.exp(point.log_scale)
        slab = TruncatedNormals(mode, self._slab.ratio * mode, 0, np.inf)
        return MixturePrior([1 - weight, weight], (PointMasses(0), slab))

    def _point_of(self, prior: Prior) -> Point | None:
        if not isinstance(prior, MixturePrior):
            return None
        if (slab := _slab_of(prior)) is None:
            return point_of(0, 0, 0.0) if prior.sd == prior.mean == 0 else None
        return point_of(prior.weights[prior.support[1][-1]], slab.mean[0], 0.0)


def _slab_of(prior: Prior | None) -> TruncatedNormals | None:
    """The slab of a generalised binary prior. None for any other."""
    if not isinstance(prior, MixturePrior):
        return None
    *atoms, slab = prior.support[0]
    at_zero = all(isinstance(block, PointMasses) and not block.location.any() for block in atoms)
    if not (at_zero and isinstance(slab, TruncatedNormals) and len(slab) == 1):
        return None
    return slab if slab.mean[0] > 0 and (slab.low[0], slab.high[0]) == (0, np.inf) else None
