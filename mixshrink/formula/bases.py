"""Orthogonal polynomials and splines, with the columns that R gives, as (column, row)."""

import numpy as np

from mixshrink.numerics.arrays import Floats


def polynomial_recurrence(x: Floats, degree: int) -> Floats:
    """Rows (a, b, c) such that p_{j+1} = ((x − a) p_j − b p_{j−1}) / c are orthonormal on x."""
    steps = np.empty((degree, 3))
    before, current, b = np.zeros_like(x), np.ones_like(x), 0.0
    for step in steps:
        a = (x * current) @ current / (current @ current)
        following = (x - a) * current - b * before
        c = np.linalg.norm(following)
        step[:] = a, b, c
        before, current, b = current, following / c, c / (current @ current)
    return steps


def polynomials(x: Floats, recurrence: Floats) -> Floats:
    """A row for each polynomial of `polynomial_recurrence`, evaluated at x."""
    rows = [np.zeros_like(x), np.ones_like(x)]
    for a, b, c in recurrence:
        rows.append(((x - a) * rows[-1] - b * rows[-2]) / c)
    return np.array(rows[2:])


def quantile_knots(x: Floats, count: int, low: float, high: float) -> Floats:
    """Interior knots at evenly spaced quantiles. Any that falls on a boundary is moved inside."""
    knots = np.quantile(x[(x >= low) & (x <= high)], np.arange(1, count + 1) / (count + 1))
    inner = knots[(knots > low) & (knots < high)]
    first, last = (inner[0], inner[-1]) if len(inner) else (high, low)
    knots[knots == low] = low + (first - low) / 8
    knots[knots == high] = high - (high - last) / 8
    return knots


def b_splines(x: Floats, knots: Floats, degree: int, derivative: int = 0) -> Floats:
    """`knots` start and end with the boundaries, beyond which the last polynomials go on."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(knots) + degree - 1), degree)(x, derivative).T


def natural_splines(x: Floats, knots: Floats, intercept: bool) -> Floats:
    """Cubic splines that are straight lines beyond the boundaries."""
    inside = np.clip(x, knots[0], knots[-1])
    basis = b_splines(inside, knots, 3) + (x - inside) * b_splines(inside, knots, 3, 1)
    both = np.hstack([b_splines(knots[[0, -1]], knots, 3, 2), basis])[int(not intercept) :]
    # Two Householder reflections put all the curvature at the boundaries into the first two rows.
    for j in range(2):
        mirror = both[j:, j].copy()
        mirror[0] += np.linalg.norm(mirror) * (1 if mirror[0] >= 0 else -1)
        both[j:] -= np.outer(mirror, 2 * mirror @ both[j:] / (mirror @ mirror))
    return both[2:, 2:]
