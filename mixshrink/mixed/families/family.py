"""What every family offers, as functions of each row's linear predictor η.

A subclass writes its log density on one *natural* scale t, the log or the logit of the mean. Any
other link is then a change of variable.

Parameters other than β, such as a dispersion, are the `extras`. They reach the rows through a few
*auxiliary* predictors, so that derivatives in any number of them cost only a few passes.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from mixshrink.mixed.families.dispersion import Dispersion
from mixshrink.mixed.families.links import Link, Slopes
from mixshrink.numerics.arrays import Floats, Ints

Support = Literal["trials", "counts", "positive", "shares", "categories"]


class Moments(NamedTuple):
    """The first derivative of each row's log-likelihood, and minus the second and third."""

    score: Floats
    weight: Floats
    skew: Floats

    def through(self, slopes: Slopes) -> "Moments":
        """The chain rule: the same in a variable on which the present one has these slopes."""
        first, second, third = slopes
        weight = self.weight * first
        return Moments(
            self.score * first,
            weight * first - self.score * second,
            self.skew * first * first * first + 3 * weight * second - self.score * third,
        )


@dataclass(frozen=True, eq=False)
class Family:
    """Responses `y` out of `size`, where `weights` multiply each row's log-likelihood."""

    y: Floats
    size: Floats
    link: Link
    weights: Floats | float = 1.0
    extras: Floats = field(default_factory=lambda: np.empty(0))
    nudges: dict[int, float] = field(default_factory=dict)
    """Added to auxiliary predictors, to take differences."""
    typical_count: float = 1.0
    """It sets the scale of an overdispersion, and stays as it is for a simulated response."""

    name: ClassVar[str]
    support: ClassVar[Support]
    links: ClassVar[tuple[Link, ...]]
    """The first is the default, and the natural scale."""
    dispersion: ClassVar[Dispersion | None] = None

    # What a subclass gives. The first three leave out the weights.

    def _kernel(self, t: Floats) -> Floats:
        """The log density, but for `_normalisers`. At a count of 0 it is the whole of it."""
        raise NotImplementedError

    def _normalisers(self) -> Floats:
        """The part of the log density that does not depend on the mean."""
        raise NotImplementedError

    def _moments(self, t: Floats) -> Moments:
        raise NotImplementedError

    def _variance(self, mean: Floats) -> Floats:
        """Of y / size."""
        raise NotImplementedError

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        """For y from 0 up."""
        raise NotImplementedError

    # The likelihood.

    def kernel(self, eta: Floats) -> Floats:
        """Each row's log-likelihood, but for `normalisers`."""
        return self._weighted(self._kernel(self._natural(eta)))

    @cached_property
    def normalisers(self) -> Floats:
        return self._weighted(self._normalisers())

    @cached_property
    def constant(self) -> float:
        return float(self.normalisers.sum())

    def log_density(self, eta: Floats) -> Floats:
        return self.kernel(eta) + self.normalisers

    def deviance(self, eta: Floats) -> float:
        """−2 log-likelihood, with all constants. It is infinite if a mean is out of range."""
        deviance = -2 * (float(self.kernel(eta).sum()) + self.constant)
        return deviance if np.isfinite(deviance) else np.inf

    def moments(self, eta: Floats) -> Moments:
        moments = self._moments(self._natural(eta))
        if self.link.name != self._scale.name:
            moments = moments.through(self.link.slopes_on_scale(self._scale, eta))
        return Moments(*map(self._weighted, moments))

    @cached_property
    def magnitude(self) -> float:
        """The size of the sums in the log-likelihood, which sets their rounding error."""
        return abs(self.constant) + float(np.abs(self.kernel(self.empirical_link())).sum())

    def empirical_link(self) -> Floats:
        """Each row's own η, kept finite."""
        if self.support == "trials":
            return self.link((self.y + 0.5) / (self.size + 1))
        return self.link(self.y + 0.5 * (self.support == "counts"))

    @property
    def _scale(self) -> Link:
        return self.links[0]

    def _natural(self, eta: Floats) -> Floats:
        return self.link.on_scale(self._scale, eta)

    def _weighted(self, values: Floats) -> Floats:
        return values if np.ndim(self.weights) == 0 and self.weights == 1 else self.weights * values

    # The extra parameters.

    def at(self, extras: Floats) -> Self:
        return replace(self, extras=extras) if len(extras) else self

    def with_response(self, y: Floats) -> Self:
        return replace(self, y=y)

    @property
    def row_values(self) -> list[Floats]:
        """All that a row's log-likelihood depends on, but for η and its weight."""
        return [self.y, self.size]

    def take(self, rows: Ints | slice) -> Self:
        weights = self.weights[rows] if isinstance(self.weights, np.ndarray) else self.weights
        return replace(self, y=self.y[rows], size=self.size[rows], weights=weights)

    def starts(self) -> list[Floats]:
        """Values of `extras` to start a search from."""
        if self.dispersion is None:
            return [np.empty(0)]
        return [np.array([s]) for s in self.dispersion.candidates]

    def jacobians(self) -> list[Floats]:
        """For each auxiliary predictor, its derivative in the extras, as (extra, row)."""
        return [] if self.dispersion is None else [np.ones((1, len(self.y)))]

    def bends(self, slopes: list[Floats]) -> Floats:
        """Σ slope × ∂²(auxiliary predictor) / ∂(extra)², where that is not linear in the extras."""
        return np.zeros(len(self.extras))

    @cached_property
    def spread(self) -> float:
        """The dispersion as α, where more is more variable."""
        if self.dispersion is None:
            return 1.0
        return self.dispersion.spread(self.extras[0] + self.nudges.get(0, 0.0), self.typical_count)

    def settled(self) -> tuple[Floats, list[str]]:
        """The extras with exact values on a boundary, and a sentence for each that is on one."""
        if self.dispersion is None or not self.dispersion.has_vanished(self.extras[0]):
            return self.extras, []
        plain = "binomial" if self.support == "trials" else "poisson"
        return np.zeros(1), [
            f"Singular fit: the counts are not overdispersed, so {self.dispersion.symbol} is "
            f'infinite and this is the fit of family="{plain}".'
        ]

    def reported(self, intercept: float) -> dict[str, float]:
        """The extras as people report them."""
        if self.dispersion is None:
            return {}
        return {"dispersion": self.dispersion.reported(self.spread)}

    # The response.

    @property
    def is_discrete(self) -> bool:
        return self.support not in ("positive", "shares")

    @property
    def is_bounded(self) -> bool:
        """Whether some values of η give a mean that is out of range."""
        return self.link.name != self._scale.name and self.link.latent_variance is None

    @property
    def observed(self) -> Floats:
        """The response on the scale of `mean`."""
        return self.y / np.where(self.size > 0, self.size, np.nan)

    def mean(self, eta: Floats) -> Floats:
        return np.clip(self.link.mean(eta), 0, 1 if self._scale.name == "logit" else np.inf)

    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`."""
        return self.link.slope(eta)

    def mean_slopes(self, eta: Floats) -> Floats:
        """The derivative of `mean` in the extras, as (extra, row)."""
        steps = 1e-5 * np.eye(len(self.extras))
        changes = [
            self.at(self.extras + h).mean(eta) - self.at(self.extras - h).mean(eta) for h in steps
        ]
        return np.reshape(changes, (len(steps), len(eta))) / 2e-5

    def variance(self, eta: Floats) -> Floats:
        return self._variance(self.mean(eta))

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return self._draw(self.mean(eta), rng).astype(float)

    def cdf(self, y: Floats, eta: Floats) -> Floats:
        """Each row's chance of a response of at most y."""
        return np.where(y < 0, 0.0, self._cdf(np.maximum(y, 0), self.mean(eta)))

    def as_given(self, y: Floats) -> Any:
        """Draws in the form that the user gave the response."""
        return y.astype(np.int64) if self.is_discrete else y

    def latent_variance(self, eta: Floats, of_effects: float) -> float:
        """One row's variance on the link scale (Nakagawa, Johnson and Schielzeth 2017).

        `eta` is the fixed part, and `of_effects` the variance that the random effects add to it.
        """
        if self.support == "trials" and self.link.latent_variance is not None:
            return self.link.latent_variance
        single = replace(self, size=np.ones(1)) if self.support == "trials" else self
        if self.link.name == "log":
            mean = self.mean(eta + of_effects / 2).mean(keepdims=True)
            return float(np.log1p(single._variance(mean) / mean**2).item())
        mean = self.mean(eta).mean(keepdims=True)
        return float((single._variance(mean) / self.link.slope(self.link(mean)) ** 2).item())
