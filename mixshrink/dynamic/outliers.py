"""Rows that say nothing of the future: wild values, and the zeros before a unit was launched."""

import numpy as np

from mixshrink.dynamic.panel import Panel
from mixshrink.numerics.arrays import Bools, Floats

LIMIT = 7.0
"""In standard deviations. Real panels have heavy tails, and a nearer row is part of those."""


def wild_rows(panel: Panel, residuals: Floats, errors: Floats, sd: Floats, spared: Bools) -> Bools:
    """`errors` are the rows less their predictions from the unit's other rows, with this `sd`.

    A lasting jump has large errors too, but a wild row departs from both its neighbours. A last
    row has only one, so it is wild unless most such jumps in the panel have lasted. One that
    stays within the range of its unit's past is compared with all jumps past the limit.
    """
    size, follows = np.abs(errors / sd), panel.follows
    precedes = np.roll(follows, -1)
    rise = np.diff(residuals, prepend=0)
    departs_from_earlier = ~follows | (rise * errors > errors**2 / 2)
    departs_from_later = ~precedes | (-np.roll(rise, -1) * errors > errors**2 / 2)
    largest = (size >= np.roll(size, 1) * follows) & (size > np.roll(size, -1) * precedes)
    spike = largest & departs_from_earlier & departs_from_later & (follows | precedes)
    inner, wild = follows & precedes, spike & (size > LIMIT) & ~spared
    last = np.flatnonzero(wild & ~precedes)
    past = np.where(precedes, residuals, np.roll(residuals, 1))
    span = np.maximum.reduceat(past, panel.first) - np.minimum.reduceat(past, panel.first)
    alike = np.where(np.abs(errors[last]) < span[panel.unit[last]], LIMIT, size[last]) / 2
    passed, lasted = (
        len(sizes) - np.searchsorted(sizes, alike)
        for sizes in (np.sort(size[inner & kind]) for kind in (spike, largest & ~spike))
    )
    wild[last[lasted > passed]] = False
    return wild


def robust_scales(panel: Panel, squares: Floats, prior: Floats, df: float) -> Floats:
    """Each unit's scale from squared standardised errors, of which none counts for more than 9."""
    scale = prior
    for _ in range(6):
        total = np.bincount(panel.unit, np.minimum(squares, 9 * scale[panel.unit]))
        scale = (df * prior + total) / (df + panel.lengths)
    return scale


def before_launch(panel: Panel) -> Bools:
    """A unit's opening zeros, if its later rows make so long a run of them all but impossible."""
    if panel.y.min() != 0:
        return np.zeros(len(panel.y), dtype=bool)
    begun = np.cumsum(panel.y > 0)
    opening: Bools = begun == (begun - (panel.y > 0))[panel.first][panel.unit]
    run, zeros = np.bincount(panel.unit, opening), np.bincount(panel.unit, panel.y == 0)
    chance = (zeros - run + 0.5) / (panel.lengths - run + 1)
    # A count that creeps up from 0 was there all along.
    first = panel.y[np.minimum(panel.first + run.astype(int), panel.last)]
    leaps = (first >= 5) | (first % 1 > 0)
    return opening & (leaps & (chance**run < 0.01))[panel.unit]
