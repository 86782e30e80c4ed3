"""Normal, Laplace and exponential slabs, with or without a spike at the mode."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from mixshrink.core.mixture import (
    Components,
    Exponentials,
    MixturePosterior,
    MixturePrior,
    Normals,
    PointMasses,
)
from mixshrink.core.mixture.components import log_normal
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import InputError, check_choice
from mixshrink.normal_means.parametric.base import SlabFamily, point_of
from mixshrink.normal_means.parametric.likelihood import Point
from mixshrink.normal_means.parametric.slabs import ExponentialSlab, LaplaceSlab, NormalSlab, Slab
from mixshrink.numerics.arrays import Floats

SlabName: TypeAlias = Literal["normal", "laplace", "exponential"]
_SLABS = {"normal": NormalSlab(), "laplace": LaplaceSlab(), "exponential": ExponentialSlab()}


@dataclass(frozen=True, eq=False)
class SpikeSlab(MixturePrior):
    """The prior (1 − weight) · δ(mode) + weight · slab(mode, scale).

    Parameters
    ----------
    slab
        `"normal"`, `"laplace"` or `"exponential"`.
    weight
        The share of units in the slab, from 0 to 1.
    scale
        The normal's standard deviation, or the mean distance from the mode for the others.
    mode
        Where the spike lies.

    Examples
    --------
    >>> import mixshrink as ms
    >>> print(ms.priors.SpikeSlab("laplace", weight=0.2, scale=1.5))
    80% at 0, and 20% laplace with scale 1.5
    """

    weights: Floats = field(init=False, repr=False)
    components: tuple[Components, ...] = field(init=False, repr=False)
    slab: SlabName = "normal"
    weight: float = 1.0
    scale: float = 1.0
    mode: float = 0.0

    def __post_init__(self) -> None:
        check_choice("slab", self.slab, _SLABS)
        w, scale, mode = self.weight, self.scale, self.mode
        if not (all(isinstance(v, Real) for v in (w, scale, mode)) and 0 <= w <= 1 and scale >= 0):
            raise InputError("SpikeSlab needs a weight from 0 to 1, a scale from 0 up and a mode.")
        weights = [1 - w, w / 2, w / 2] if self.slab == "laplace" else [1 - w, w]
        scales = [-scale, scale] if self.slab == "laplace" else scale
        slab = Normals(mode, scale) if self.slab == "normal" else Exponentials(mode, scales)
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "components", (PointMasses(mode), slab))
        super().__post_init__()

    def posterior(self, units: Units) -> MixturePosterior:
        ordinary = isinstance(units, Estimates) and 0 < units.se.min() <= units.se.max() < np.inf
        return (_Pooled if ordinary and self.weight == 0 else MixturePosterior)(units, self)

    def __str__(self) -> str:
        if self.weight == 0 or self.scale == 0:
            return f"a point mass at {self.mode:.6g}"
        slab = f"{self.slab} with {'sd' if self.slab == 'normal' else 'scale'} {self.scale:.4g}"
        if self.weight == 1:
            return f"{slab} and mode {self.mode:.6g}"
        spike, rest = 100 * (1 - self.weight), 100 * self.weight
        return f"{spike:.4g}% at {self.mode:.6g}, and {rest:.4g}% {slab}"


class _Pooled(MixturePosterior):
    """Under a point mass there are no components to weigh."""

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        x, mode = self.units.raw, self.prior.components[0].anchor[0]
        return log_normal(x - mode, self.units.raw_se), np.full(len(x), mode), np.zeros(len(x))


class _SpikeSlabFamily(SlabFamily):
    _kind: ClassVar[SlabName]

    @property
    def _slab(self) -> Slab:
        return _SLABS[self._kind]

    def prior_at(self, point: Point) -> SpikeSlab:
        weight = math.exp(point.log_weight)
        scale = self._search.scale or (math.exp(point.log_scale) if weight else 0.0)
        return SpikeSlab(self._kind, weight, scale, float(point.mode))

    def _point_of(self, prior: Prior) -> Point | None:
        if not isinstance(prior, MixturePrior):
            return None
        blocks, index = prior.support
        modes = np.unique(np.concatenate([block.anchor for block in blocks]))
        slabs = [block for block in blocks if not isinstance(block, PointMasses)]
        if len(modes) > 1:
            return None
        if not slabs:
            return point_of(0, 0, float(modes[0]))
        if not all(
            isinstance(b, Normals if self._kind == "normal" else Exponentials) for b in slabs
        ):
            return None
        scales = np.sort(np.concatenate([getattr(b, "scale", b.width) for b in slabs]))
        scale, weights = float(abs(scales[0])), prior.weights[index[-len(scales) :]]
        if scales.tolist() != ([-scale, scale] if self._kind == "laplace" else [scale]):
            return None
        return point_of(min(weights.sum(), 1), scale, float(modes[0]))


class Normal(_SpikeSlabFamily):
    """N(μ, a²)."""

    name = "normal"
    _kind = "normal"
    _has_spike = False


class PointNormal(_SpikeSlabFamily):
    """(1 − w) δ_μ + w N(μ, a²)."""

    name = "point_normal"
    _kind = "normal"


class PointLaplace(_SpikeSlabFamily):
    """(1 − w) δ_μ + w Laplace(μ, a)."""

    name = "point_laplace"
    _kind = "laplace"


class PointExponential(_SpikeSlabFamily):
    """(1 − w) δ_μ + w (μ + an exponential of mean a)."""

    name = "point_exponential"
    _kind = "exponential"
