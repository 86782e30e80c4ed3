"""P-values and intervals that hold for a whole family of comparisons at once.

Tukey's and Dunnett's methods both refer |t| to M / s. M is the largest of the family's standardised
normal differences, and s² is a χ² over its degrees of freedom. M's tail is tabulated once, and then
averaged over s. That is far faster than SciPy's nested integrals, and keeps small tails accurate.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, stdtr, stdtrit

from mixshrink.numerics.arrays import Floats

Adjustment: TypeAlias = Literal["tukey", "dunnett", "holm", "bonferroni", "none"]
ADJUSTMENTS = ("tukey", "dunnett", "holm", "bonferroni", "none")
LogTail = Callable[[Floats], Floats]

_KNOTS = np.r_[np.linspace(0, 8, 161), np.linspace(8.5, 36, 56)]
_NODES = np.linspace(-5, 4, 271)


def adjusted(
    name: str, count: int, t: Floats, df: Floats, correlation: Callable[[], Floats], level: float
) -> tuple[Floats, Floats]:
    """Each comparison's p-value, and the multiple of its sd that its interval reaches.

    As in emmeans, the family's `count` includes any comparisons that could not be estimated.
    """
    p = 2 * stdtr(df, -np.abs(t))
    plain, widest = (stdtrit(df, 1 - (1 - level) / (2 * m)) for m in (1, count))
    if name == "none" or count == 1:
        return p, plain
    if name == "bonferroni":
        return np.minimum(count * p, 1), widest
    if name == "holm":
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * (count - np.arange(len(p))))
        return np.minimum(p, 1), widest
    # With all pairs of k means, there are k (k − 1) / 2 comparisons.
    means = (1 + np.sqrt(1 + 8 * count)) / 2
    log_tail = of_range(means) if name == "tukey" else against_control(correlation())
    distinct, first, places = np.unique(df, return_index=True, return_inverse=True)
    low, high = plain[first], widest[first]
    for _ in range(30):
        middle = np.sqrt(low * high)
        short = studentised(log_tail, middle, distinct) > 1 - level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.clip(studentised(log_tail, np.abs(t), df), p, np.minimum(count * p, 1)), high[places]


def studentised(log_tail: LogTail, t: Floats, df: Floats) -> Floats:
    """P(M / s > t), by the trapezoidal rule in log s, with nodes that spread out from the peak."""
    df, t = np.minimum(df, 1e9)[:, None], t[:, None]
    about_one = np.sinh(_NODES) / np.sqrt(df / 2)

    def log_mass(log_s: Floats) -> Floats:
        return df * (log_s - np.expm1(2 * log_s) / 2) + np.log(np.cosh(_NODES))

    log_s = about_one - np.log1p(t**2 / df) / 2
    tail = logsumexp(log_mass(log_s) + log_tail(t * np.exp(log_s)), axis=1)
    return np.exp(tail - logsumexp(log_mass(about_one), axis=1))


@lru_cache(maxsize=32)
def of_range(means: float) -> LogTail:
    """M is the range of this many independent normals, over √2."""
    reach = np.sqrt(2) * _KNOTS[1:, None]
    top = reach / 2 + np.linspace(-9, 9, 361)
    below = log_ndtr(top)
    with np.errstate(divide="ignore"):
        within = (means - 1) * np.log1p(-np.exp(log_ndtr(top - reach) - below))
    density = means * np.exp((means - 1) * below - top**2 / 2) / np.sqrt(2 * np.pi)
    return _tabulated(0.05 * np.sum(density * -np.expm1(within), axis=1))


def against_control(correlation: Floats) -> LogTail:
    """M is the largest |Z_i|, where cor(Z_i, Z_j) is taken as λ_i λ_j (Hsu's approximation).

    That is exact if the means are uncorrelated, or equally correlated.
    """
    loadings, work = np.full(len(correlation), 0.7), correlation.copy()
    for _ in range(100):
        np.fill_diagonal(work, loadings**2)
        amounts, directions = np.linalg.eigh(work)
        loadings = np.minimum(np.abs(directions[:, -1]) * np.sqrt(amounts[-1]), 0.995)
    limit, shared = _KNOTS[1:, None], np.linspace(-40, 40, 1601)
    within = np.zeros((len(limit), len(shared)))
    for loading, times in zip(*np.unique(loadings.round(9), return_counts=True), strict=True):
        sd = np.sqrt(1 - loading**2)
        outside = ndtr((loading * shared - limit) / sd) + ndtr((-loading * shared - limit) / sd)
        with np.errstate(divide="ignore"):
            within += times * np.log1p(-np.minimum(outside, 1))
    return _tabulated(0.05 * -np.expm1(within) @ np.exp(-(shared**2) / 2) / np.sqrt(2 * np.pi))


def _tabulated(tail: Floats) -> LogTail:
    """Interpolates the ratio to a single comparison's tail, which levels off."""
    from scipy.interpolate import CubicSpline

    ratio = CubicSpline(_KNOTS, np.log(np.r_[1.0, tail]) - log_ndtr(-_KNOTS))
    return lambda m: ratio(np.minimum(m, _KNOTS[-1])) + log_ndtr(-m)
