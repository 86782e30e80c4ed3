"""A correction for trials or exposure that follow success.

Batters who do well bat more, and shops that sell well stay open longer. The model takes sizes as
given, so its forecasts would then fall short of the events that come. The one-step forecasts of
the past show by how much. A regression of their errors, weighted by size, gives the shift that
makes forecast and actual events add up: overall, and along the unit's level and each covariate.
"""

import numpy as np

from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.panel import Panel
from mixshrink.numerics.arrays import Floats


def terms(own: Floats, x: Floats) -> Floats:
    """Terms × rows, from a forecast of each row's own part and its covariates."""
    return np.vstack([np.ones(len(own)), own, x])


def calibrate(link: Link, panel: Panel, terms: Floats, mean: Floats, variance: Floats) -> Floats:
    """Coefficients of the terms, from one-step forecasts. They are 0 unless clearly needed."""
    rows, none = np.flatnonzero(panel.follows), np.zeros(len(terms))
    assert panel.size is not None
    size, x = panel.size[rows], terms[:, rows]
    if (size == panel.size[rows - 1]).all():
        return none
    rate = link.rate_moments(mean[rows], variance[rows])[0]
    scores = x * (panel.y[rows] - size * rate)
    total = scores.sum(axis=1)
    # Under the model the errors are independent, so this is χ² with a degree for each term.
    statistic = total @ np.linalg.pinv(scores @ scores.T) @ total
    if statistic <= 3 * len(terms):
        return none
    information = x * (size * rate * (1 - rate * link.binomial)) @ x.T
    return (1 - 3 * len(terms) / statistic) * np.linalg.pinv(information) @ total
