"""What the fits of the beta and gamma priors share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize, root

from mixshrink.core.linear import NormalPrior
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.units import Counts, Proportions
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel
from mixshrink.numerics.parallel import single_blas_thread

NO_SPREAD = "The units differ no more than chance would make them, so each gets the overall level."
LEAST_STRENGTH, MOST_STRENGTH = np.log(1e-6), np.log(1e15)
# A fit has converged if its slope, for each standard error, is below this.
_LEVEL = 1e-2


class Optimum(NamedTuple):
    location: float
    strength: float
    gain: float
    """The log-likelihood above that of one level for all units."""
    converged: bool


def distinct(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct pairs, and how often each occurs."""
    codes, pairs = pd.factorize(first + 1j * second)
    return pairs.real.copy(), pairs.imag.copy(), np.bincount(codes).astype(float)


def on_distinct(
    function: Callable[[Floats, Floats], Floats], first: Floats, second: Floats
) -> Floats:
    """A costly function of pairs, computed once for each distinct pair."""
    codes, pairs = pd.factorize(first + 1j * second)
    return function(pairs.real, pairs.imag)[codes]


def prior_moments(units: Counts, dispersion: Dispersion) -> NormalPrior:
    """The mean and sd of the true levels behind overdispersed counts, by REML on the raw estimates.

    Discounted counts have the right two moments but the wrong shape, so that their likelihood would
    understate the spread.
    """
    units = units.take(units.informative)
    overall = units.variance_at(np.array([units.events.sum() / units.n.sum()]))
    noise = dispersion.pooled(units) / units.n
    spread = 0.0
    for _ in range(3 if isinstance(units, Proportions) else 1):
        # E[θ (1 − θ)] falls short of μ (1 − μ) by the spread.
        model = NormalModel.of(units.raw, noise * np.maximum(overall - spread, overall / 10))
        spread = model.best_variance()
    return NormalPrior(float(model.profile(spread).coefficients[0, 0]), float(np.sqrt(spread)))


def maximise(
    gain: Callable[[float, float], float],
    slope: Callable[[float, float], Floats],
    location_at: Callable[[float], float],
    strongest: float,
) -> Optimum:
    """Maximise `gain(location, log strength)`: scan the strength, then climb from the best point.

    The scan is there because the likelihood flattens out as the strength grows, and can have a
    second peak. `location_at` is a moment estimate of the location for a given log strength.
    """
    starts = [(location_at(t), t) for t in np.arange(-3, np.log(strongest) + 5, 1.5)]
    gains = [gain(*point) for point in starts]
    start = np.array(starts[gains.index(max(gains))])
    # Newton's scaling from the curvature at the start makes the tolerance one of log-likelihood.
    curvature = [
        (slope(*(start - 1e-3 * e)) - slope(*(start + 1e-3 * e))) @ e / 2e-3 for e in np.eye(2)
    ]
    unit = 1 / np.sqrt(np.maximum(curvature, 0.1))
    limits = np.array([[start[0] - 30, start[0] + 30], [LEAST_STRENGTH, MOST_STRENGTH]])
    # A slope of g promises a rise of g² / 2. The search would flounder once rounding hid that.
    least_slope = 1e-8 + 10 * np.sqrt(np.spacing(abs(max(gains))))
    # NumPy and SciPy each have their own BLAS threads, which would wait on each other here.
    with single_blas_thread:
        result = minimize(
            lambda z: (-gain(*(start + unit * z)), -unit * slope(*(start + unit * z))),
            np.zeros(2),
            jac=True,
            method="L-BFGS-B",
            bounds=(limits - start[:, None]) / unit[:, None],
            options={"ftol": 0, "gtol": least_slope, "maxiter": 200},
        )
    point, rise = start + unit * result.x, -result.fun
    free = np.array([True, point[1] > LEAST_STRENGTH + 1e-6])
    converged = bool(np.all(np.abs(result.jac[free]) < _LEVEL))
    if not converged and free.all():
        # With huge counts the slope still shows the way, so solve for where it is 0 nearby.
        near = root(lambda z: unit * slope(*(point + unit * z)), np.zeros(2), options={"eps": 1e-4})
        if converged := bool(np.abs(near.fun).max() < _LEVEL and np.abs(near.x).max() < 3):
            point = point + unit * near.x
            rise = gain(*point)
    return Optimum(float(point[0]), float(np.exp(point[1])), float(rise), converged)
