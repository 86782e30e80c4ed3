"""Moment estimates of the prior variance A in the two-level normal model.

Both set Q(A) = Σ (x_i − z_iᵀβ̂)² / (A + D_i) against its expectation.
"""

import numpy as np
from scipy.optimize import brentq

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel


def dersimonian_laird(model: NormalModel) -> float:
    """Solve Q(0) = k − r + A tr(P), where P projects off the design with weights 1 / D."""
    weights, at_zero = model.weights(0.0), model.profile(0.0)
    leverage = np.trace(at_zero.covariance[0] @ model.cross(weights**2)[0, :-1, :-1])
    excess = at_zero.residual_squares[0] - _residual_df(model)
    return float(excess / (weights[0] @ model.counts - leverage)) if excess > 0 else 0.0


def paule_mandel(model: NormalModel) -> float:
    """Solve Q(A) = k − r. Q falls as A grows, so there is one root at most."""

    def excess(prior_variance: float) -> float:
        return float(model.profile(prior_variance).residual_squares[0]) - _residual_df(model)

    if excess(0.0) <= 0:
        return 0.0
    return float(brentq(excess, 0, model.scan[-1], xtol=1e-14 * model.smallest, maxiter=500))


def _residual_df(model: NormalModel) -> int:
    return model.size - len(model.origin)


def credibility(mean: Floats, noise: Floats) -> Floats:
    """Rough shrunk means, by the method of moments."""
    centre = np.average(mean, weights=1 / noise)
    spread = max(np.average((mean - centre) ** 2 - noise, weights=1 / noise), 0)
    return centre + spread / (spread + noise) * (mean - centre)
