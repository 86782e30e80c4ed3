"""Points along a line, as close together as the data nearby can tell apart."""

import numpy as np

from mixshrink.numerics.arrays import Floats


def following(x: Floats, s: Floats, step: float, most: int) -> tuple[Floats, float]:
    """Knots about `step` standard errors apart where there are data, and none in wide gaps.

    The step grows until about `most` knots suffice, and is returned too. A unit at the edge of a
    gap gets a knot of its own, so there can be more.
    """
    order = np.argsort(x)
    x, gaps = x[order], np.diff(x[order])
    local = finest_nearby(x, s[order])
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


def finest_nearby(x: Floats, s: Floats) -> Floats:
    """min_j s_j + |x − x_j| / 4, for rising x: a precise unit sets the scale only near itself."""
    index = np.arange(len(x))

    def from_left(position: Floats, error: Floats) -> Floats:
        key = error - (position - position[len(x) // 2]) / 4
        best = np.maximum.accumulate(np.where(key == np.minimum.accumulate(key), index, 0))
        return np.minimum(error, error[best] + (position - position[best]) / 4)

    return np.minimum(from_left(x, s), from_left(-x[::-1], s[::-1])[::-1])


def thinned(knots: Floats, most: int) -> Floats:
    """At most `most` of the knots, with the first and the last."""
    if len(knots) <= most:
        return knots
    return knots[np.linspace(0, len(knots) - 1, most).round().astype(np.intp)]
