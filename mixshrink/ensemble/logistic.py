"""The chance of no rain: logit P(y = 0) = a₀ + a₁ x + a₂ [x = 0], with a₁ ≤ 0 ≤ a₂."""

import numpy as np
from scipy.special import expit

from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.newton import maximise

# Too small to move a maximum that exists. Where none does, it stops the coefficients near ±20.
_RIDGE = 1e-9
_SUBMODELS = ([0, 1], [0, 2], [0])
_SIGNS = np.array([0, -1, 1])


def fit_dry(x: Floats, dry: Bools) -> tuple[Floats, bool]:
    """One member's maximum-likelihood a under the sign constraints, and whether it converged.

    The likelihood is concave, so if the free maximum breaks a constraint, the answer is the best of
    the smaller models that keep to them.
    """
    size = x.mean() or 1.0
    design = np.array([np.ones_like(x), x / size, x == 0])
    varies = np.ptp(design, axis=1) > 0

    def fit(terms: list[int]) -> tuple[float, Floats, bool]:
        terms = [j for j in terms if j == 0 or varies[j]]
        a = np.zeros(3)
        a[terms], loglik, converged = _regress(design[terms], dry)
        return (loglik if (a * _SIGNS >= 0).all() else -np.inf), a, converged

    best = fit([0, 1, 2])
    if best[0] == -np.inf:
        best = max(map(fit, _SUBMODELS), key=lambda found: found[0])
    return best[1] / [1, size, 1], best[2]


def separated(x: Floats, dry: Bools) -> bool:
    """Whether the forecasts split some dry cases from all the wet ones, or the reverse.

    The likelihood then rises for ever as a fitted chance goes to 0 or 1.
    """
    zero = x == 0
    if zero.any() and dry[zero].all():
        return True
    return bool(x[dry & ~zero].max(initial=0) <= x[~dry & ~zero].min(initial=np.inf))


def _regress(design: Floats, dry: Bools) -> tuple[Floats, float, bool]:
    signed = design * np.where(dry, 1.0, -1.0)

    def objective(a: Floats) -> float:
        margin = a @ signed
        loss = np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)
        return -loss.sum() - _RIDGE / 2 * a @ a

    def derivatives(a: Floats) -> tuple[Floats, Floats]:
        miss = expit(-(a @ signed))
        information = (design * (miss * (1 - miss))) @ design.T + _RIDGE * np.eye(len(a))
        return signed @ miss - _RIDGE * a, information

    return maximise(objective, derivatives, np.zeros(len(design)), tolerance=1e-9)
