"""What the families with a slab share: a global fit, and a quick update for factorisation."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption
from mixshrink.normal_means.parametric.likelihood import Point, Sample, one_pass
from mixshrink.normal_means.parametric.newton import climb
from mixshrink.normal_means.parametric.search import Search
from mixshrink.normal_means.parametric.slabs import Slab
from mixshrink.numerics.arrays import Floats


class Update(NamedTuple):
    """A prior, its log-likelihood less ½ n log 2π, and the posterior moments under it."""

    point: Point
    value: float
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class SlabFamily:
    """A subclass names its slab, and translates between a `Point` and its priors."""

    name: ClassVar[str]
    _has_spike: ClassVar[bool] = True
    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def __post_init__(self) -> None:
        if isinstance(self.scale, tuple):
            raise InputError(f"The {self.name} family takes one number as its scale, not a grid.")

    @property
    def _slab(self) -> Slab:
        raise NotImplementedError

    def prior_at(self, point: Point) -> Prior:
        raise NotImplementedError

    def _point_of(self, prior: Prior) -> Point | None:
        """None if the prior is not of this family."""
        raise NotImplementedError

    @cached_property
    def _search(self) -> Search:
        mode = None if self.mode == "estimate" else float(self.mode)
        scale = self.scale if isinstance(self.scale, int | float) else None
        return Search(self._slab, self._has_spike, scale, mode)

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        search, point = self._search, None
        if start is not None:
            if (point := self._point_of(start)) is None:
                raise InputError(
                    f"g_init is {start}, which is not in the {self.name} family. Name its own "
                    "family, or set fix_g=True to use it as it is."
                )
            search, point = search.from_start(point)
        best, converged = search.best(x, s, point)
        notes: tuple[str, ...] = ()
        if best.log_weight == -math.inf:
            notes = ("The data show no spread beyond their noise, so the prior is a point mass.",)
        return FittedPrior(self.prior_at(best), len(search.free), converged, notes)

    def update(self, x: Floats, s: Floats | float, start: Point | None, afresh: bool) -> Update:
        """A prior at least as likely as `start`: a Newton step or two on, unless sought afresh.

        Standard errors are positive and finite. Floating-point warnings are the caller's to mute.
        """
        search, sample = self._search, Sample(x, s)
        warm = start if start is not None and start.log_weight > -math.inf else None
        if warm is None or afresh:
            point = search.best(x, np.broadcast_to(s, x.shape), warm)[0]
        else:
            point = warm
        if point.log_weight == -math.inf:
            value = float(sample.spike(point.mode).sum())
            return Update(point, value, np.full(len(x), point.mode), np.zeros(len(x)))
        evaluate = partial(one_pass, sample, search.slab, with_mode=search.mode is None)
        point, at, _ = climb(evaluate, point, search.free, point.log_scale - 2, 1e-6, steps=2)
        assert at.slab is not None
        mean = at.share * at.slab.mean
        variance = at.share * at.slab.variance + (at.slab.mean - mean) * mean
        return Update(point, at.value, mean + point.mode if point.mode else mean, variance)


def point_of(weight: float, scale: float, mode: float) -> Point:
    if weight == 0 or scale == 0:
        return Point(-math.inf, 0.0, mode)
    return Point(math.log(weight), math.log(scale), mode)
