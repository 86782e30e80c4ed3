"""Ordered categories: P(y ≤ k) = F(θ_k − η), where F is the inverse link.

Here η keeps its intercept and the first threshold is 0. The extras are the logs of the gaps between
thresholds, which keeps them in order. A row's auxiliary predictors are a threshold at the edge of
its category, and the log of the category's width.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.labels import spelt
from mixshrink.mixed.families.family import Family, Moments
from mixshrink.mixed.families.links import CLOGLOG, LOGIT, PROBIT, slopes_of_log
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.logistic import both_chances

# An open end is put this far out, where the tail beyond is lost in rounding.
_FAR = 45.0


@dataclass(frozen=True, eq=False)
class Ordinal(Family):
    """`y` is each row's position among `categories`."""

    categories: pd.Index = field(kw_only=True)

    name = "ordinal"
    support = "categories"
    links = (LOGIT, PROBIT, CLOGLOG)

    @cached_property
    def _codes(self) -> Ints:
        return self.y.astype(np.intp)

    @property
    def _cuts(self) -> Floats:
        return np.r_[0.0, np.cumsum(np.exp(self.extras))]

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """The thresholds below and above each row."""
        cuts = self._cuts + self.nudges.get(0, 0.0)
        widths = np.exp(self.extras + self.nudges.get(1, 0.0))
        upper = np.r_[cuts[0], cuts[:-1] + widths, np.inf]
        return np.r_[-np.inf, cuts][self._codes], upper[self._codes]

    def _interval(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """The limits of each row's latent error, and the log of the chance between them."""
        lower, upper = (edge - eta for edge in self._edges)
        lower = np.maximum(lower, np.minimum(upper, 0) - _FAR)
        upper = np.minimum(upper, np.maximum(lower, 0) + _FAR)
        top = self.link.log_mean(upper)
        return lower, upper, top + np.log(-np.expm1(self.link.log_mean(lower) - top))

    def kernel(self, eta: Floats) -> Floats:
        return self._weighted(self._interval(eta)[2])

    def _normalisers(self) -> Floats:
        return np.zeros(len(self.y))

    def moments(self, eta: Floats) -> Moments:
        if self.link.name == LOGIT.name:
            # The chance is F(upper) F(−lower) times a constant: a success and a failure.
            (p, q), (r, s) = (both_chances(eta - edge) for edge in self._edges)
            below, above = p * q, r * s
            moments = q - r, below + above, below * (q - p) + above * (s - r)
            return Moments(*map(self._weighted, moments))
        lower, upper, log_chance = self._interval(eta)
        low, high = (np.exp(self.link.log_slope(x) - log_chance) for x in (lower, upper))
        (low2, low3), (high2, high3) = self.link.bends(lower), self.link.bends(upper)
        first, second, third = slopes_of_log(
            low - high, high * high2 - low * low2, low * low3 - high * high3
        )
        return Moments(*map(self._weighted, (first, -second, -third)))

    @cached_property
    def _marginal_cuts(self) -> Floats:
        weights = np.broadcast_to(self.weights, self.y.shape)
        totals = np.bincount(self._codes, weights, len(self.categories)) + 0.1 * weights.mean()
        return self.link(np.cumsum(totals)[:-1] / totals.sum())

    def empirical_link(self) -> Floats:
        cuts = self._marginal_cuts - self._marginal_cuts[0]
        return np.r_[-1.0, (cuts[1:] + cuts[:-1]) / 2, cuts[-1] + 1][self._codes]

    def starts(self) -> list[Floats]:
        return [np.log(np.diff(self._marginal_cuts))]

    def jacobians(self) -> list[Floats]:
        if not len(self.extras):
            return []
        inner = np.arange(1, len(self.categories) - 1)[:, None]
        return [np.exp(self.extras)[:, None] * (self._codes > inner), 1.0 * (self._codes == inner)]

    def bends(self, slopes: list[Floats]) -> Floats:
        return self.jacobians()[0] @ slopes[0]

    def reported(self, intercept: float) -> dict[str, float]:
        names = map("|".join, pairwise(spelt(self.categories)))
        return dict(zip(names, (self._cuts - intercept).tolist(), strict=True))

    @cached_property
    def scores(self) -> Floats:
        """What the categories count as in a mean: themselves if numbers, or else 1, 2, 3, …"""
        if self.categories.dtype.kind in "fiu" and self.categories.is_monotonic_increasing:
            return self.categories.to_numpy(dtype=float)
        return np.arange(1.0, len(self.categories) + 1)

    @property
    def observed(self) -> Floats:
        return self.scores[self._codes]

    def chances(self, eta: Floats) -> Floats:
        """As (category, row)."""
        return np.diff(self.link.mean(self._cuts[:, None] - eta), axis=0, prepend=0, append=1)

    def mean(self, eta: Floats) -> Floats:
        return self.scores @ self.chances(eta)

    def slope(self, eta: Floats) -> Floats:
        return np.diff(self.scores) @ self.link.slope(self._cuts[:, None] - eta)

    def variance(self, eta: Floats) -> Floats:
        return np.sum(self.chances(eta) * (self.scores[:, None] - self.mean(eta)) ** 2, axis=0)

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return np.searchsorted(self._cuts, eta + self.link(rng.random(len(eta)))).astype(float)

    def cdf(self, y: Floats, eta: Floats) -> Floats:
        return self.link.mean(np.r_[-np.inf, self._cuts, np.inf][y.astype(np.intp) + 1] - eta)

    def as_given(self, y: Floats) -> Any:
        return self.categories.to_numpy()[y.astype(np.intp)]

    def latent_variance(self, eta: Floats, of_effects: float) -> float:
        assert self.link.latent_variance is not None
        return self.link.latent_variance
