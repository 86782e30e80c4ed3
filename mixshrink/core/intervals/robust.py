"""Intervals for a linear rule that cover on average whatever the shape of the prior.

The estimate (1 − B) x + B μ has standard error (1 − B) se and bias B (μ − θ). Its interval is wide
enough for the worst distribution of θ − μ that has the estimated second moment and kurtosis. The
source is Armstrong, Kolesár and Plagborg-Møller (2022).
"""

import numpy as np

from mixshrink.core.posterior import Posterior
from mixshrink.core.residuals import Residuals
from mixshrink.core.scales import unwrap, working_scale
from mixshrink.core.units import Estimates, Proportions, Rates, Units, ratio
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.worst_case import half_width


def robust_interval(units: Units, posterior: Posterior, level: float) -> tuple[Floats, Floats]:
    """The lower and upper ends. Counts that were transformed are treated on that scale.

    The guarantee takes the two moments as known. With few units or little spread they are not, so
    the interval is extended where needed to hold the rule's own, which allows for that.
    """
    if posterior.shrinkage is None:
        raise InputError(
            'kind="robust" is for the linear rules, such as double, efron_morris and morris, and '
            'this method is not one. Use kind="calibrated" instead.'
        )
    inner, scale = unwrap(posterior)
    lower, upper = _interval(scale.estimates(units), inner, level)
    own_lower, own_upper = posterior.equal_tailed(level)
    lower, upper = scale.to_original(lower), scale.to_original(upper)
    return np.fmin(lower, own_lower), np.fmax(upper, own_upper)


def _interval(units: Units, posterior: Posterior, level: float) -> tuple[Floats, Floats]:
    if isinstance(posterior, Residuals):
        inner = _interval(posterior.trend.residuals(posterior.units), posterior.inner, level)
        return posterior.interval_from(*inner, level)
    factor, mean = posterior.shrinkage, posterior.mean
    assert factor is not None
    if not factor.any():
        # With no shrinkage there is no bias to guard against.
        return posterior.equal_tailed(level)
    seen, se = units.informative, _standard_errors(units, mean)
    trend = getattr(posterior, "trend", None)
    spread = trend.scale(units) if trend and trend.regressors.precision else np.ones(len(units))
    residual = (units.raw - _centre(units, posterior, factor)) / spread
    root_second, kurtosis = _moments(residual[seen], (se / spread)[seen])
    noise = (1 - factor) * np.where(seen, se, 0.0)
    width = half_width(noise, factor * spread * root_second, kurtosis, level)
    least = 0 if isinstance(units, Proportions | Rates) else -np.inf
    most = 1 if isinstance(units, Proportions) else np.inf
    return np.maximum(mean - width, least), np.minimum(mean + width, most)


def _standard_errors(units: Units, mean: Floats) -> Floats:
    """For counts they are taken at the shrunk estimate, as a raw 0 would claim no noise."""
    if isinstance(units, Proportions | Rates):
        level = np.where(mean > 0, mean, 0.5 / units.n.sum())
        if isinstance(units, Proportions):
            level = level * np.where(mean < 1, 1 - mean, 0.5 / units.n.sum())
        return np.sqrt(ratio(level, units.n, np.inf))
    known = isinstance(units, Estimates) and units.df is None
    return units.raw_se if known else working_scale(units).estimates(units).se


def _centre(units: Units, posterior: Posterior, factor: Floats) -> Floats | float:
    """The rule's own, or else the one value that the estimates were moved towards."""
    if (centre := getattr(posterior, "centre", None)) is not None:
        return centre
    seen = units.informative
    raw, factor, moved = units.raw[seen], factor[seen], (posterior.mean - units.raw)[seen]
    return float(factor @ (factor * raw + moved) / (factor @ factor)) if factor.any() else 0.0


def _moments(residual: Floats, se: Floats) -> tuple[float, float]:
    """The root mean square and the kurtosis of θ − μ.

    Neither may fall below about what a flat prior on it would give when the unbiased estimate is 0:
    the paper's truncation. This is what keeps the intervals open when the units look alike.
    """
    typical = np.median(se[se > 0]) if se.any() else np.abs(residual).max() or 1.0
    squares, variance = (residual / typical) ** 2, (se / typical) ** 2
    weight = 1 / (1 + variance)
    weight /= weight.sum()
    noise, noise_squared = weight * variance, weight * variance**2
    least = 2 * (noise @ noise) / noise.sum() if se.any() else 0.0
    if (second := max(weight @ (squares - variance), least)) == 0:
        return 0.0, 3.0
    fourth = weight @ (squares**2 - 6 * variance * squares + 3 * variance**2)
    excess = 32 * (noise_squared @ noise_squared) / noise_squared.sum() if se.any() else 0.0
    return float(typical * np.sqrt(second)), float(max(fourth, second**2 + excess) / second**2)
