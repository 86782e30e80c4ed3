"""Rising factorials in a form that stays accurate as the prior's variance goes to 0."""

import numpy as np
from scipy.special import digamma, gammaln, zeta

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


def log_rising_slopes(a: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
    """The first three derivatives of log [Γ(a + n) / Γ(a)] in log a.

    They are made of the sums of (a / (a + j))ᵏ over j < n.
    """
    sums, small = np.empty((3, len(a))), a < _LARGE
    x, m = a[small], n[small]
    sums[0, small] = x * (digamma(x + m) - digamma(x))
    for k in (2, 3):
        sums[k - 1, small] = x**k * (zeta(k, x) - zeta(k, x + m))
    # Euler and Maclaurin: each sum is its integral, with corrections from the two ends.
    x, m = a[~small], n[~small]
    r = x / (x + m)
    for k, integral in enumerate((x * np.log1p(m / x), m * r, m * r * (1 + r) / 2), 1):
        ends = (1 - r**k) / 2 + k / 12 / x * (1 - r ** (k + 1))
        ends -= k * (k + 1) * (k + 2) / 720 / x**3 * (1 - r ** (k + 3))
        sums[k - 1, ~small] = integral + ends
    return sums[0], sums[0] - sums[1], sums[0] - 3 * sums[1] + 2 * sums[2]


def stirling_error(x: float) -> float:
    """log Γ(x), less Stirling's (x − ½) log x − x + ½ log 2π."""
    if x < _LARGE:
        return float(gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2)
    return float(_stirling(x))


def _stirling(x: Floats | float) -> Floats | float:
    r = 1 / x
    return r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))


def _stirling_slope(x: Floats | float) -> Floats | float:
    r = 1 / (x * x)
    return -r * (1 / 12 - r * (1 / 120 - r / 252))
