"""Student's t cut to an interval: its mass and moments, for any degrees of freedom above 0.

The closed forms of the moments fail at 1 and 2 degrees of freedom, and cancel in narrow or distant
intervals. With z = √ν sinh y the density is proportional to cosh(y)^−ν, which is smooth and
log-concave, so a Gauss rule on each side of its peak is accurate everywhere.
"""

import numpy as np
from scipy.special import betaln, roots_legendre, stdtr

from mixshrink.numerics.arrays import Floats

_NODES, _WEIGHTS = roots_legendre(32)
_FALL = 36.0
"""The rule ends where the log of its integrand has fallen by this much."""


def log_density(z: Floats, df: Floats) -> Floats:
    return -(df + 1) / 2 * np.log1p(z**2 / df) - betaln(0.5, df / 2) - np.log(df) / 2


def log_mass(low: Floats, high: Floats, df: Floats) -> Floats:
    """log P(low < T < high), for low ≤ high. The arguments broadcast."""
    low, high, df = np.broadcast_arrays(low, high, df)
    right = low + high > 0
    nearer = stdtr(df, np.where(right, -low, high))
    mass = nearer - stdtr(df, np.where(right, -high, low))
    lost = (mass < 1e-5 * nearer + 1e-280) & (low < high)
    with np.errstate(divide="ignore"):
        result = np.log(np.maximum(mass, 0))
    if lost.any():
        peak, _, weights = _rule(low[lost], high[lost], df[lost])
        scale = log_density(peak, df[lost]) + np.log(df[lost] + peak**2) / 2
        with np.errstate(divide="ignore"):
            result[lost] = scale + np.log(weights.sum(axis=0))
    return result


def moments(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of T between finite ends. Equal ends give that value and 0."""
    peak, offsets, weights = _rule(*np.broadcast_arrays(low, high, df))
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    shift = (weights * offsets).sum(axis=0)
    return peak + shift, (weights * (offsets - shift) ** 2).sum(axis=0)


def _rule(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats, Floats]:
    """The peak, the nodes' distances from it, and weights that take the peak's height as 1."""
    root = np.sqrt(df)
    first, last = np.arcsinh(low / root), np.arcsinh(high / root)
    top = np.clip(0, first, last)
    # The variance's integrand falls the slowest, as cosh(y)^(2 − ν).
    growth = np.expm1(np.minimum(2 * _FALL / np.maximum(df - 2, 1e-3), 300))
    end = np.arcsinh(np.sqrt(np.sinh(top) ** 2 + growth * np.cosh(top) ** 2))
    spans = np.maximum(first, -end) - top, np.minimum(last, end) - top
    steps = np.concatenate([np.multiply.outer((1 + _NODES) / 2, span) for span in spans])
    weights = np.concatenate([np.multiply.outer(_WEIGHTS / 2, np.abs(span)) for span in spans])
    # Differences of sinh and cosh are taken as products, which keep their digits.
    half, middle = 2 * np.sinh(steps / 2), top + steps / 2
    weights *= np.exp(-df * np.log1p(half * np.sinh(middle) / np.cosh(top)))
    return np.clip(0, low, high), root * half * np.cosh(middle), weights
