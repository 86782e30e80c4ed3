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


def following(x: Floats, s: Floats, step: float, most: int) -> tuple[Floats, float]:
    """Knots about `step` standard errors apart where there are data, and none in wide gaps.

    The step grows until about `most` knots suffice, and is returned too. A unit at the edge of a
    gap gets a knot of its own, so there can be more.
    """
    order = np.argsort(x)
    x, gaps = x[order], np.diff(x[order])
    local = _finest_nearby(x, s[order])
    with np.errstate(divide="ignore", invalid="ignore"):
        length = np.where(gaps > 0, 2 * gaps / (local[:-1] + local[1:]), 0.0)
    breaks = np.flatnonzero(length > 6)
    length[breaks] = 0
    arc = np.concatenate([[0], np.cumsum(length)])
    first, last = np.append(0, breaks + 1), np.append(breaks, len(x) - 1)
    step = max(step, arc[-1] / most)
    # Each run of data is cut evenly. A hair's breadth keeps rounding from deciding the count.
    pieces = np.ceil((arc[last] - arc[first]) / step - 1e-3).astype(np.intp)
    inner = np.maximum(pieces, 2) - 1
    inner[arc[last] == arc[first]] = 0
    run = np.repeat(np.arange(len(first)), inner)
    place = (np.arange(len(run)) - (np.cumsum(inner) - inner)[run] + 1) / (inner[run] + 1)
    between = np.interp(arc[first][run] + place * (arc[last] - arc[first])[run], arc, x)
    return np.unique(np.concatenate([x[first], x[last], between, x[local == 0]])), step


def _finest_nearby(x: Floats, s: Floats) -> Floats:
    """The least s_j + |x − x_j| / 4: a precise unit asks for fine knots near it, and only there."""
    index = np.arange(len(x))

    def from_left(position: Floats, error: Floats) -> Floats:
        key = error - (position - position[len(x) // 2]) / 4
        best = np.maximum.accumulate(np.where(key == np.minimum.accumulate(key), index, 0))
        return np.minimum(error, error[best] + (position - position[best]) / 4)

    return np.minimum(from_left(x, s), from_left(-x[::-1], s[::-1])[::-1])


def geometric(distance: Floats, s: Floats, step: float, most: int) -> Floats:
    """Scales from 0 to the largest distance, evenly spaced in log √(least s² + scale²)."""
    if not (largest := distance.max()):
        return np.zeros(1)
    finest = s.min() or np.where(s > 0, s, np.where(distance > 0, distance, np.inf)).min() / 2
    finest = max(finest, 1e-100 * largest)
    span = np.log1p((largest / finest) ** 2)
    count = int(np.clip(np.ceil(span / (2 * step) - 1e-3), 3, most))
    return finest * np.sqrt(np.expm1(np.arange(count + 1) * (span / count)))


def thinned(knots: Floats, most: int) -> Floats:
    """At most `most` of the knots, with the first and the last."""
    if len(knots) <= most:
        return knots
    return knots[np.linspace(0, len(knots) - 1, most).round().astype(np.intp)]


def evenly(x: Floats, scale: ScaleOption, family: str) -> Floats:
    """The locations that `scale=` asks for: its own, or that far apart over the range of `x`."""
    if np.size(scale) > 1:
        check_size(np.size(scale))
        return np.unique(scale)
    if not (spacing := float(np.ravel(scale)[0])) > 0:
        raise InputError(f"For {family!r}, scale= is the distance between atoms: above 0.")
    check_size(count := np.ceil(np.ptp(x) / spacing - 1e-9) + 1)
    return x.min() + spacing * np.arange(count)
