"""The critical value of a normal interval whose bias is known only by its moments.

An interval of ±χ standard errors with a bias of b standard errors misses with chance
r(b) = Φ(−χ − b) + Φ(b − χ). Among all distributions with E b² = m and E b⁴ ≤ κ m², the mean of r is
largest for one that puts b² on two points (Armstrong, Kolesár and Plagborg-Møller 2022). The upper
point fixes the lower, so the worst case is a search in one dimension.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from mixshrink.numerics.arrays import Floats

_TABLE_SIZE = 256
# r is flat to 1e-15 once the bias is this far from χ.
_REACH = 8.0


def critical_value(second: Floats, kurtosis: float, level: float) -> Floats:
    """The least χ that covers with `level` in the worst case, for each m in `second`."""
    low = np.zeros(len(second))
    high = ndtri(1 - (1 - level) / 4) + np.sqrt(2 * second / (1 - level))
    for _ in range(32):
        middle = (low + high) / 2
        short = worst_miss(second, kurtosis, middle) > 1 - level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def worst_miss(second: Floats, kurtosis: float, critical: Floats) -> Floats:
    """The largest mean of r. A grid for the upper point, near χ, is narrowed twice."""
    m, chi = second[:, None], critical[:, None]
    centre, step = chi, _REACH / 16
    for points in (16, 6, 6):
        upper = np.maximum(centre + step * np.arange(-points, points + 1), np.sqrt(m))
        miss = _two_point_miss(m, kurtosis, chi, upper)
        centre, step = np.take_along_axis(upper, miss.argmax(axis=1)[:, None], axis=1), step / 6
    return miss.max(axis=1)


def _two_point_miss(m: Floats, kurtosis: float, chi: Floats, upper: Floats) -> Floats:
    """The variance of b² is (upper² − m)(m − lower²), which may be at most (κ − 1) m²."""

    def miss(bias: Floats) -> Floats:
        return ndtr(-chi - bias) + ndtr(bias - chi)

    above = np.maximum(upper**2 - m, 1e-14 * m)
    below = np.minimum((kurtosis - 1) * m * (m / above), m)
    share = below / (above + below)
    return share * miss(upper) + (1 - share) * miss(np.sqrt(m - below))


def half_width(noise: Floats, bias: Floats, kurtosis: float, level: float) -> Floats:
    """χ · noise, for estimates with these standard errors and root mean squared biases.

    Over the total error it is a smooth, bounded function of log m, so one table serves all units.
    """
    total = np.hypot(noise, bias)
    with np.errstate(divide="ignore", invalid="ignore"):
        position = np.clip(2 * np.log(np.where(total > 0, bias / noise, 0.0)), -10, 22)
    ends = position.min(), position.max()
    grid = np.linspace(*ends, min(int(40 * (ends[1] - ends[0])) + 2, _TABLE_SIZE))
    second = np.exp(grid)
    table = critical_value(second, kurtosis, level) / np.sqrt(1 + second)
    # The grid is even, so each unit's cell is found without a search.
    place = (position - ends[0]) / (grid[1] - grid[0] or 1.0)
    cell = np.minimum(place.astype(np.intp), len(grid) - 2)
    return total * (table[cell] + (place - cell) * np.diff(table)[cell])
