"""The t likelihood, (x_i − θ_i) / s_i ~ t(ν_i), under a mixture of uniforms and atoms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from mixshrink.core.mixture import MixturePrior, PointMasses, Uniforms
from mixshrink.core.mixture.posterior import MixturePosterior
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Estimates
from mixshrink.numerics import truncated_t
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles
from mixshrink.numerics.quantiles import CdfAndDensity, invert_cdf

_AS_NORMAL = 1e9
"""From this many degrees of freedom the likelihood is taken as normal."""
_PAIRS_IN_A_TILE = 8192


def follows_t(s: Floats, df: Floats | None) -> Bools:
    """Which units have a t likelihood. Exact and empty ones have no use for it."""
    if df is None:
        return np.zeros(len(s), dtype=bool)
    return (df < _AS_NORMAL) & (s > 0) & np.isfinite(s)


def is_uniform_mixture(prior: Prior | None) -> TypeGuard[MixturePrior]:
    return isinstance(prior, MixturePrior) and all(
        isinstance(block, Uniforms | PointMasses) for block in prior.components
    )


def log_marginals(low: Floats, width: Floats, x: Floats, s: Floats, df: Floats) -> Floats:
    """log p(x_i | θ ~ Uniform(low_k, low_k + width_k)), with a row for each component."""
    start, span = (low[:, None] - x) / s, width[:, None] / s
    result = truncated_t.log_density(start + span / 2, df)
    wide = _is_wide(start, span)
    nu = np.broadcast_to(df, wide.shape)[wide]
    result[wide] = truncated_t.log_mass(start[wide], (start + span)[wide], nu) - np.log(span[wide])
    return result - np.log(s)


def _is_wide(start: Floats, span: Floats) -> Bools:
    """Across any other component the likelihood is flat, and rounding would blur the ends."""
    return span > 1e-8 * (1 + np.abs(start))


@dataclass(frozen=True, eq=False)
class _Tile:
    """The posteriors of some units with a t likelihood: mixtures of truncated t distributions."""

    low: Floats
    width: Floats
    x: Floats
    s: Floats
    df: Floats
    marginals: Floats
    shares: Floats

    def take(self, index: Ints) -> "_Tile":
        by_unit = (self.x, self.s, self.df, self.marginals, self.shares)
        return _Tile(self.low, self.width, *(part[..., index] for part in by_unit))

    def moments(self) -> tuple[Floats, Floats]:
        low, width = self.low[:, None], self.width[:, None]
        start, span = (low - self.x) / self.s, width / self.s
        mean, variance = truncated_t.moments(start, start + span, self.df)
        wide = _is_wide(start, span)
        mean = np.where(wide, self.x + self.s * mean, low + width / 2)
        variance = np.where(wide, self.s**2 * variance, width**2 / 12)
        overall = (self.shares * mean).sum(axis=0)
        return overall, np.sqrt((self.shares * (variance + (mean - overall) ** 2)).sum(axis=0))

    def cdf(self, value: Floats | float) -> Floats:
        past = np.broadcast_to(value, self.x.shape) - self.low[:, None]
        below = (past >= self.width[:, None]).astype(float)
        k, i = np.nonzero((past > 0) & (past < self.width[:, None]))
        start, span = (self.low[k] - self.x[i]) / self.s[i], past[k, i] / self.s[i]
        part = np.where(
            _is_wide(start, span),
            truncated_t.log_mass(start, start + span, self.df[i]),
            truncated_t.log_density(start + span / 2, self.df[i]) + np.log(span),
        )
        below[k, i] = np.exp(part - np.log(self.width[k]) - self.marginals[k, i])
        return np.minimum((self.shares * below).sum(axis=0), 1)

    def cdf_and_density(self, value: Floats) -> tuple[Floats, Floats]:
        past, width = value - self.low[:, None], self.width[:, None]
        likelihood = truncated_t.log_density((value - self.x) / self.s, self.df) - np.log(self.s)
        inside = (past > 0) & (past < width)
        heights = np.exp(np.where(inside, likelihood - self.marginals, -np.inf))
        return self.cdf(value), (self.shares * heights / np.where(width, width, 1)).sum(axis=0)

    def quantile(self, q: Floats) -> Floats:
        """The ends of the components bracket it. Between two of them the cdf is smooth."""
        ends = np.unique([self.low, self.low + self.width])
        reached = np.array([self.cdf(end) for end in ends])
        place = np.minimum((reached < q).sum(axis=0), len(ends) - 1)
        high = ends[place]
        jump = (self.shares * ((self.width == 0)[:, None] & (self.low[:, None] == high))).sum(0)
        on_atom = reached[place, np.arange(len(q))] - jump < q
        low = np.where(on_atom & (jump > 0), high, ends[np.maximum(place - 1, 0)])

        def restrict(index: Ints) -> CdfAndDensity:
            return self.take(index).cdf_and_density

        return invert_cdf(restrict, q, (low + high) / 2, low, high, 1e-7)


@dataclass(frozen=True, eq=False)
class StudentPosterior(Posterior):
    """Units that do not follow a t get the usual normal-means posterior."""

    units: Estimates
    prior: MixturePrior

    @cached_property
    def _is_t(self) -> Bools:
        return follows_t(self.units.se, self.units.df)

    @cached_property
    def _others(self) -> MixturePosterior:
        return self.prior.posterior(replace(self.units.take(~self._is_t), df=None))

    def _tile(self, rows: Ints) -> tuple[_Tile, Floats]:
        """The posteriors of some units, and their log marginal likelihoods."""
        blocks, index = self.prior.support
        low = np.concatenate([block.anchor for block in blocks])
        width = np.concatenate([block.width for block in blocks])
        assert self.units.df is not None
        data = self.units.estimate[rows], self.units.se[rows], self.units.df[rows]
        marginals = log_marginals(low, width, *data)
        joint = marginals + np.log(self.prior.weights[index])[:, None]
        loglik = logsumexp(joint, axis=0)
        return _Tile(low, width, *data, marginals, np.exp(joint - loglik)), loglik

    def _gathered(
        self, of_rows: Callable[[Ints], ArrayLike], of_others: Callable[[], ArrayLike]
    ) -> Floats:
        """Results for all the units, along the last axis."""
        rows = np.flatnonzero(self._is_t)
        parts = tiles(len(rows), max(_PAIRS_IN_A_TILE // len(self.prior.support[1]), 1))
        found = np.concatenate(thread_map(lambda part: of_rows(rows[part]), parts), axis=-1)
        result = np.empty((*found.shape[:-1], len(self.units)))
        result[..., rows] = found
        if len(rows) < len(self.units):
            result[..., ~self._is_t] = of_others()
        return result

    @cached_property
    def _moments(self) -> Floats:
        def of_rows(rows: Ints) -> list[Floats]:
            tile, loglik = self._tile(rows)
            return [*tile.moments(), loglik]

        return self._gathered(
            of_rows, lambda: [self._others.mean, self._others.sd, self._others.pointwise_loglik]
        )

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def sd(self) -> Floats:
        return self._moments[1]

    @property
    def loglik(self) -> float:
        return float(self._moments[2].sum())

    @property
    def lfsr(self) -> Floats:
        def of_rows(rows: Ints) -> Floats:
            tile = self._tile(rows)[0]
            mirrored = replace(tile, low=-tile.low - tile.width, x=-tile.x)
            return np.minimum(tile.cdf(0.0), mirrored.cdf(0.0))

        return self._gathered(of_rows, lambda: self._others.lfsr)

    def cdf(self, value: ArrayLike) -> Floats:
        each = np.broadcast_to(np.asarray(value, dtype=float), len(self.units))
        return self._gathered(
            lambda rows: self._tile(rows)[0].cdf(each[rows]),
            lambda: self._others.cdf(each[~self._is_t]),
        )

    def quantile(self, q: float | Floats) -> Floats:
        each = np.broadcast_to(np.asarray(q, dtype=float), len(self.units))
        return self._gathered(
            lambda rows: self._tile(rows)[0].quantile(each[rows]),
            lambda: self._others.quantile(each[~self._is_t]),
        )

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The search for a single mode, unless an interval that ends on an atom is shorter."""
        best = np.array(super().narrowest(level))
        for atom in self.prior.support[0][0].anchor[self.prior.support[0][0].width == 0]:
            before, after = self.cdf(np.nextafter(atom, -np.inf)), self.cdf(atom)
            for other, possible in (
                (before + level, before + level < 1),
                (after - level, after > level),
            ):
                end = self.quantile(np.where(possible, other, 0.5))
                ends = np.array([np.minimum(end, atom), np.maximum(end, atom)])
                best = np.where(
                    possible & (np.ptp(ends, axis=0) < np.ptp(best, axis=0)), ends, best
                )
        return best[0], best[1]
