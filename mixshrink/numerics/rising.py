"""Rising factorials in a form that stays accurate as the prior's variance goes to 0."""

import numpy as np
from scipy.special import digamma, gammaln

from mixshrink.numerics.arrays import Floats

# From here on, three terms of Stirling's series are exact to rounding.
_LARGE = 100.0


def log_rising_excess(a: float | Floats, n: Floats) -> Floats:
    """log [Γ(a + n) / (Γ(a) aⁿ)], which tends to 0 as a grows."""
    small = np.less(a, _LARGE)
    if small.all():
        return gammaln(a + n) - gammaln(a) - n * np.log(a)
    if not small.any():
        return (a + n - 0.5) * np.log1p(n / a) - n + _stirling(a + n) - _stirling(a)
    out = np.empty(len(n))
    for part in (small, ~small):
        out[part] = log_rising_excess(np.asarray(a)[part], n[part])
    return out


def log_rising_excess_slope(a: float, n: Floats) -> Floats:
    """The derivative of `log_rising_excess` in log a."""
    if a < _LARGE:
        return a * (digamma(a + n) - digamma(a)) - n
    tail = _stirling_slope(a + n) - _stirling_slope(a)
    return a * np.log1p(n / a) - n + n / (2 * (a + n)) + a * tail


def _stirling(x: Floats | float) -> Floats | float:
    r = 1 / x
    return r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))


def _stirling_slope(x: Floats | float) -> Floats | float:
    r = 1 / (x * x)
    return -r * (1 / 12 - r * (1 / 120 - r / 252))
