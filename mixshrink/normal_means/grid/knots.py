"""Where the components of a grid go. Every layout moves with the data under shift and scale."""

import numpy as np

from mixshrink.errors import InputError
from mixshrink.normal_means.family import ScaleOption
from mixshrink.numerics.arrays import Floats

MOST_KNOTS = 2000
"""The most components that a grid may have: a Newton step can cost the cube of this."""


def check_size(count: float) -> None:
    if count > MOST_KNOTS:
        raise InputError(
            f"A grid of {count:,.0f} components passes the limit of {MOST_KNOTS:,}. Give a coarser "
            'one, or leave scale="estimate" and g_init unset to get one that follows the data.'
        )


def geometric(distance: Floats, s: Floats, step: float, most: int) -> Floats:
    """Scales from 0 to the largest distance, evenly spaced in log √(least s² + scale²)."""
    if not (largest := distance.max()):
        return np.zeros(1)
    finest = s.min() or np.where(s > 0, s, np.where(distance > 0, distance, np.inf)).min() / 2
    finest = max(finest, 1e-100 * largest)
    span = np.log1p((largest / finest) ** 2)
    count = int(np.clip(np.ceil(span / (2 * step) - 1e-3), 3, most))
    return finest * np.sqrt(np.expm1(np.arange(count + 1) * (span / count)))


def evenly(x: Floats, scale: ScaleOption, family: str) -> Floats:
    """The locations that `scale=` asks for: its own, or that far apart over the range of `x`."""
    if np.size(scale) > 1:
        check_size(np.size(scale))
        return np.unique(scale)
    if not (spacing := float(np.ravel(scale)[0])) > 0:
        raise InputError(f"For {family!r}, scale= is the distance between atoms: above 0.")
    check_size(count := np.ceil(np.ptp(x) / spacing - 1e-9) + 1)
    return x.min() + spacing * np.arange(count)
