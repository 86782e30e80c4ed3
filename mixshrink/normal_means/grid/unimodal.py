"""Priors with one mode μ: mixtures over the scale a of a normal or a uniform (Stephens 2017)."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mixshrink.core.mixture import Components, MixturePrior, Normals, PointMasses, Uniforms
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption, check_same_mode
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.normal_means.grid.knots import check_size, geometric
from mixshrink.normal_means.grid.mode import best_mode
from mixshrink.normal_means.grid.search import Solution, refine, solve
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.spacing import following, thinned

_UNITS_AT_MODE = 4.0

_WRONG_SIDE = (
    "An exact value lies on the side of the mode where this family has no mass. It is kept, and "
    "the log-likelihood is −∞."
)


@dataclass(frozen=True)
class _AroundMode:
    """`scale` is the grid of a. With `start`, its grid is kept, and its mode unless estimated."""

    name: ClassVar[str]
    _kind: ClassVar[type[Normals | Uniforms]] = Uniforms
    _sides: ClassVar[tuple[int, ...]] = (1,)
    _sign: ClassVar[int] = 0
    """The side of the mode that has all the mass, if one does."""
    _scan: ClassVar[int] = 13

    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        mode, knots, weights = self.mode, self._given_knots(), None
        if start is not None:
            mode, knots, weights = self._read(start)
            check_same_mode(self.mode, mode)
        exact = x[s == 0]
        if self.mode == "estimate":
            mode = best_mode(
                lambda at, sample: self._solve(at, knots, sample).found.loglik, x, s, self._scan
            )
            if self._sign and len(exact):
                mode = self._sign * min(self._sign * mode, (self._sign * exact).min())
        pilot = condensed(sample := Sample.of(x, s))
        # An estimated mode is no unit's exact level, so a point mass there gains nothing.
        if knots is None and self._kind is Uniforms and self.mode != "estimate":
            whole, sample = pilot is sample, favouring(float(mode), sample)
            pilot = sample if whole else favouring(float(mode), pilot)
        solution = self._solve(float(mode), knots, pilot, weights, exact)
        if knots is None and pilot is not sample:
            solution = solution.pruned(len(x))
        notes = (_WRONG_SIDE,) * bool(np.any(self._sign * (exact - mode) < 0))
        return solution.on_all(sample, pilot).fitted(int(self.mode == "estimate"), notes)

    def _solve(
        self,
        mode: float,
        knots: Floats | None,
        sample: Sample,
        weights: Floats | None = None,
        exact: Floats | None = None,
    ) -> Solution:
        if knots is not None:
            return solve(self._layout(mode, knots), sample, weights)
        x, s = sample.units.raw, sample.units.raw_se
        if exact is not None and len(exact):
            # Binning may have moved the furthest exact values, which the grid must still reach.
            x, s = np.append(x, [exact.min(), exact.max()]), np.append(s, [0, 0])
        knots = self._default_knots(x - mode, s)
        # A narrow uniform may fit better than the point mass where no wide one does.
        nearest = knots[np.argsort(np.abs(knots))[1 : 1 + len(self._sides)]]
        knots = np.union1d(knots, np.outer([0.25, 0.5], nearest)) if not s.all() else knots
        return refine(partial(self._layout, mode), knots, sample, corner=0.0)

    def _layout(self, mode: float, knots: Floats) -> Components:
        return Uniforms(mode + np.minimum(knots, 0), mode + np.maximum(knots, 0))

    def _default_knots(self, distance: Floats, s: Floats) -> Floats:
        return np.unique(
            np.concatenate([side * _lengths(side * distance, s) for side in self._sides])
        )

    def _given_knots(self) -> Floats | None:
        if isinstance(self.scale, str):
            return None
        if np.min(self.scale) < 0:
            raise InputError(f"For {self.name!r}, scale= is a grid of widths, each from 0 up.")
        # As in R, the uniform families always have the point mass at the mode.
        spike = [0.0] if self._kind is Uniforms else []
        knots = np.unique(np.append(np.outer(self._sides, self.scale), spike)) + 0.0
        check_size(len(knots))
        return knots

    def _read(self, start: Prior) -> tuple[float, Floats, Floats]:
        """The mode, knots and weights of a member of this family."""
        blocks = start.components if isinstance(start, MixturePrior) else ()
        if blocks and all(isinstance(b, self._kind | PointMasses) for b in blocks):
            assert isinstance(start, MixturePrior)
            check_size(len(start.weights))
            anchor = np.concatenate([block.anchor for block in blocks])
            width = np.concatenate([block.width for block in blocks])
            mode, knots = self._invert(anchor, width)
            again = self._layout(mode, knots)
            error = np.abs(again.anchor - anchor) + np.abs(again.width - width)
            if np.all(error <= 1e-9 * width.max() + 1e-15 * abs(mode)):
                return mode, knots, start.weights
        raise InputError(
            f"g_init is not of the family {self.name!r}. Give the prior of a fit of that family, "
            "or use it as it is with fix_g=True."
        )

    def _invert(self, low: Floats, width: Floats) -> tuple[float, Floats]:
        """The mode and knots that would give these components, if any would."""
        high = low + width
        on_left = self._sign < 0
        mode = low[width == 0][0] if not width.all() else high.min() if on_left else low.max()
        left = (low < mode) & (-1 in self._sides)
        return float(mode), np.where(left | on_left, -width, width)


def favouring(mode: float, sample: Sample, copies: float = _UNITS_AT_MODE) -> Sample:
    """The sample, with a few more units that lie exactly at the mode.

    The data can hardly tell a point mass from narrow uniforms that end at the mode. If chance gives
    those the weight, the intervals of all the units at the mode just miss it.
    """
    units = Estimates.of(np.append(sample.units.raw, mode), np.append(sample.units.raw_se, 0.0))
    return Sample(units, np.append(sample.copies, copies))


def _lengths(distance: Floats, s: Floats) -> Floats:
    """Lengths of uniforms on the positive side. The best ones end at, or just past, some data."""
    # The last digit up keeps mode + length from rounding to just short of an exact value.
    distance = distance * (1 + 4e-16)
    reach = distance + 3 * s
    if not (seen := reach > 0).any():
        return np.zeros(1)
    ends = np.concatenate([[0], np.maximum(distance[seen], 0), reach[seen]])
    knots, _ = following(ends, np.concatenate([[s[seen].min()], s[seen], s[seen]]), 0.7, 200)
    if len(knots) > 250:
        ladder = geometric(np.maximum(reach, 0), s, 0.3, 50)
        return np.union1d(thinned(knots, 200), ladder[:-1])
    return knots


@dataclass(frozen=True)
class NormalScaleMixture(_AroundMode):
    """g = Σ_k w_k N(μ, a_k²)."""

    name = "normal_scale_mixture"
    _kind = Normals

    def _layout(self, mode: float, knots: Floats) -> Components:
        return Normals(mode, knots)

    def _default_knots(self, distance: Floats, s: Floats) -> Floats:
        return geometric(np.abs(distance), s, 0.12, 120)

    def _invert(self, low: Floats, width: Floats) -> tuple[float, Floats]:
        return float(low[0]), width


@dataclass(frozen=True)
class UnimodalSymmetric(_AroundMode):
    """g = Σ_k w_k Uniform(μ − a_k, μ + a_k)."""

    name = "unimodal_symmetric"

    def _layout(self, mode: float, knots: Floats) -> Components:
        return Uniforms(mode - knots, mode + knots)

    def _default_knots(self, distance: Floats, s: Floats) -> Floats:
        return _lengths(np.abs(distance), s)

    def _invert(self, low: Floats, width: Floats) -> tuple[float, Floats]:
        return float((low + width / 2)[width.argmin()]), width / 2


@dataclass(frozen=True)
class Unimodal(_AroundMode):
    """g = Σ_k w_k Uniform(μ − a_k, μ) + Σ_k w′_k Uniform(μ, μ + a_k)."""

    name = "unimodal"
    _sides = (-1, 1)
    _scan = 25


@dataclass(frozen=True)
class UnimodalNonnegative(_AroundMode):
    """g = Σ_k w_k Uniform(μ, μ + a_k)."""

    name = "unimodal_nonnegative"
    _sign = 1


@dataclass(frozen=True)
class UnimodalNonpositive(_AroundMode):
    """g = Σ_k w_k Uniform(μ − a_k, μ)."""

    name = "unimodal_nonpositive"
    _sign = -1
    _sides = (-1,)
