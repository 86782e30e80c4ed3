"""How the variance of single measurements depends on a unit's level.

With skewed, bounded or zero-heavy values, a unit's sample variance rises or falls with its own
mean. Weights made from it would favour one tail, and bias every estimate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from mixshrink.core.extent import Bounds
from mixshrink.core.noise.variances import log_variances
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.log_linear import LogLinear
from mixshrink.numerics.moments import credibility
from mixshrink.numerics.normal_model import NormalModel

# Skewed values have long tails, so their variances are noisier than those of normal values.
_DF_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """V(θ) ∝ (θ − `low`)^p (`high` − θ)^q, or e^(bθ) with no bound. Flat beyond the fitted means.

    `curve` is the regression of sample variances on sample means. It is read at shrunk levels, and
    `factor` makes it average there to `pooled`, the variance when a unit's level is unknown.
    """

    low: float
    high: float
    curve: LogLinear
    factor: float
    pooled: float

    @classmethod
    def fit(
        cls, mean: Floats, variance: Floats, df: Floats, n: Floats, bounds: Bounds
    ) -> Self | None:
        """None if the variances show no link with the means, or are too few to show its form."""
        every_mean, mean, variance, df = mean[n > 0], mean[df > 0], variance[df > 0], df[df > 0]
        # A unit whose values all sit on a bound has a variance of 0 under any such function.
        inside = (mean > bounds.low) & (mean < bounds.high)
        if not variance[inside].any() or not (
            bounds.binding or _linked(mean, variance, df, bounds)
        ):
            return None
        x = _predictors(mean[inside], bounds.low, bounds.high)
        # A sample variance's weight levels off, as units also have variances of their own.
        weights = 1 / (2 / df[inside] + 0.5)
        spread = np.where(np.ptp(x, axis=1) > 0, x.var(axis=1), 1.0)
        curve = LogLinear.fit(x, variance[inside], weights, precision=0.1 * spread)
        pooled = _reml_variance(every_mean, n[n > 0], float(variance @ df), float(df.sum()))
        levels = _predictors(credibility(mean, pooled / (df + 1)), bounds.low, bounds.high)
        factor = float(pooled / np.average(curve(levels), weights=df))
        return cls(bounds.low, bounds.high, curve, factor, pooled)

    def __call__(self, level: Floats) -> Floats:
        return self.factor * self.curve(_predictors(level, self.low, self.high))

    def ratios(self, mean: Floats, variance: Floats, df: Floats) -> tuple[Floats, Floats]:
        """Each sample variance over V at its mean, and the ratio's degrees of freedom.

        That is the part of a unit's variance which is unrelated to its level. Ties say little of
        it, and get none.
        """
        ratio, varied = np.ones(len(mean)), variance > 0
        unbiased = log_variances(variance[varied] / self(mean[varied]), df[varied])[0]
        # Put back the bias that is about to be taken out for the smaller degrees of freedom.
        correction = log_variances(ratio[varied], _DF_SHARE * df[varied])[0]
        ratio[varied] = np.exp(unbiased - correction)
        return ratio, np.where(varied, _DF_SHARE * df, 0.0)

    @property
    def one_sided(self) -> bool:
        return bool(np.isfinite(self.low) != np.isfinite(self.high))

    def room(self, level: Floats) -> Floats:
        """The distance from the one bound."""
        return level - self.low if np.isfinite(self.low) else self.high - level

    def level_at(self, room: Floats) -> Floats:
        return self.low + room if np.isfinite(self.low) else self.high - room

    def on_log_scale(self, mean: Floats, n: Floats) -> tuple[Bools, Floats, Floats]:
        """The units whose log `room` can be estimated, those estimates, and their variances.

        Each mean is taken as gamma distributed. The variance of a gamma sample is expected to be
        1 / (1 + 1 / shape) of that at its mean, which is why 1 comes off the shape.
        """
        room = np.maximum(self.room(mean), 0)
        shape = n * room**2 * self.factor / self(mean) - 1
        inside = shape > 0.5
        return inside, *log_variances(room[inside], 2 * shape[inside])

    def plausible(self, mean: Floats, n: Floats) -> Floats:
        """The largest variance at any level that a unit's data allow, up to the pooled one."""
        variance, at_mean = np.full(len(mean), self.pooled), self(mean)
        if self.one_sided:
            inside, logs, noise = self.on_log_scale(mean, n)
            furthest = self.level_at(np.exp(np.minimum(logs + 2.5 * np.sqrt(noise), 300)))
            variance[inside] = np.minimum(np.maximum(self(furthest), at_mean[inside]), self.pooled)
        for _ in range(4):
            reach = 2 * np.sqrt(variance / n)
            plausible = np.maximum(at_mean, np.maximum(self(mean - reach), self(mean + reach)))
            variance = np.minimum(plausible, variance)
        return variance

    def __str__(self) -> str:
        bounds = Bounds(self.low, self.high)
        kept = "" if bounds == Bounds() else f" Results stay {bounds}."
        return (
            "The variance of the measurements follows their level, as with skewed or bounded "
            f"values. Units are weighted by a pooled variance ({self.pooled:.4g}), which keeps the "
            f"estimates unbiased, and each interval's width follows the unit's level.{kept}"
        )


def _predictors(level: Floats, low: float, high: float) -> Floats:
    room = [sign * (level - end) for sign, end in ((1, low), (-1, high)) if np.isfinite(end)]
    return np.log(np.maximum(room, 1e-300)) if room else level[None]


def _reml_variance(mean: Floats, n: Floats, squares: float, df: float) -> float:
    """σ² of the random-intercept model, fitted together with the spread between units.

    One huge value moves its unit's mean as well as its variance. If σ² came from within units
    alone, the rest of that value would pass for spread.
    """
    if len(mean) < 3:
        return squares / df
    model, total_df = NormalModel.of(mean / np.sqrt(squares / df), 1 / n), df + len(mean) - 1

    def deviance(ratio: ArrayLike) -> tuple[Floats, Floats]:
        profile = model.profile(ratio)
        factor = (df + profile.residual_squares) / total_df
        return total_df * np.log(factor) - 2 * profile.restricted - profile.residual_squares, factor

    ratios = model.scan
    for _ in range(6):
        heights, factors = deviance(ratios)
        best = int(heights.argmin())
        ratios = np.linspace(ratios[max(best - 1, 0)], ratios[min(best + 1, len(ratios) - 1)], 33)
    return float(factors[best] * squares / df)


def _linked(mean: Floats, variance: Floats, df: Floats, bounds: Bounds) -> bool:
    """Test for a correlation of log variances with means, which normal noise would not have.

    Noisy units have the most extreme means, so the standard error is the sandwich one.
    """
    varied = variance > 0
    if (k := int(varied.sum())) < 5:
        return False
    z, noise = log_variances(variance[varied], df[varied])
    lower, middle, upper = np.quantile(mean[varied], [0.25, 0.5, 0.75])
    if lower == upper:
        return False
    position = np.clip((mean[varied] - middle) / (upper - lower), -1.5, 1.5)
    weights = 1 / (noise + 0.5)
    terms = weights * (z - np.average(z, weights=weights))
    terms *= position - np.average(position, weights=weights)
    # Amounts that differ severalfold nearly always have the link, so little evidence is needed.
    amounts = bounds.low == 0 and mean.max() > 3 * mean.min() and terms.sum() > 0
    significant = 0.3 if amounts and k < 30 else 0.01
    return bool(abs(terms.sum()) > stdtrit(k - 2, 1 - significant / 2) * np.sqrt(k) * terms.std())
