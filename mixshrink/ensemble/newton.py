"""The weights w and variance coefficients c of a window, together, by Newton's method.

With L_ki(c) the density that member k gives case i, and the sums over the members present,

    ℓ(w, c) = Σ_i log (Σ_k w_k L_ki / Σ_k w_k).

ℓ ignores the scale of w. Maximising ℓ − n (Σw − log Σw) sets Σw to 1, and leaves only bounds as
constraints. EM needs about a thousand steps, and Newton's method about ten.
"""

from typing import NamedTuple

import numpy as np

from mixshrink.ensemble.model import VarianceLikelihood
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.mixture_weights import newton_target, relative
from mixshrink.numerics.newton import positive_definite

_TOLERANCE = 1e-8
_MAX_STEPS = 200
# Where members are missing, the weights of those present must not all be 0.
_LEAST_WEIGHT = 1e-9


class Optimum(NamedTuple):
    weights: Floats
    c: Floats
    loglik: float
    converged: bool


class _Point(NamedTuple):
    weights: Floats
    c: Floats
    variance: Floats
    ratio: Floats
    """L_ki / Σ_k w_k L_ki."""
    loglik: float

    @property
    def objective(self) -> float:
        excess = self.weights.sum() - 1
        return self.loglik - self.ratio.shape[1] * (excess - np.log1p(excess))

    def optimum(self, converged: bool) -> Optimum:
        return Optimum(self.weights / self.weights.sum(), self.c, self.loglik, converged)


def maximise(problem: VarianceLikelihood) -> Optimum:
    """The maximum of ℓ, from equal weights: no window's answer depends on another's."""
    members = len(problem.fixed)
    # Which members are present, in the cases that lack some.
    gapped = problem.present[:, ~problem.present.all(axis=0)].astype(float)
    floor = np.r_[np.full(members, _LEAST_WEIGHT if gapped.size else 0.0), problem.floor]
    point = _at(problem, gapped, np.r_[np.full(members, 1 / members), problem.start])
    for _ in range(_MAX_STEPS):
        x = np.r_[point.weights, point.c]
        gradient, curvature = _derivatives(problem, gapped, point)
        free = (x > floor * (1 + 1e-9)) | (gradient > 0)
        free[members:] &= not problem.held
        lower = np.minimum(floor, x)
        # The quadratic model says nothing of a variance far below the present one.
        lower[members] = max(lower[members], x[members] / 5)
        step = np.zeros_like(x)
        room = (x - lower)[free]
        # ℓ is not concave in w and c together.
        repaired = positive_definite(curvature[free][:, free], 1e-9)
        step[free] = newton_target(repaired, gradient[free], room) - room
        if abs(promise := gradient @ step) < _TOLERANCE:
            return _at(problem, gapped, x + step).optimum(True)
        if (better := _search(problem, gapped, point, step, promise)) is None:
            break
        point = better
    return point.optimum(False)


def _at(problem: VarianceLikelihood, gapped: Floats, x: Floats) -> _Point:
    weights, c = np.split(x, [len(problem.fixed)])
    variance = np.tensordot(c, problem.basis, 1)
    log_density = problem.fixed.copy()
    log_density[:, : variance.shape[1]] += problem.log_density(variance)
    log_density[~problem.present] = -np.inf
    density, top = relative(log_density)
    mixed = weights @ density
    complete = len(mixed) - gapped.shape[1]
    shares = np.log(weights @ gapped).sum() + complete * np.log(weights.sum())
    loglik = np.log(mixed).sum() + top.sum() - shares
    return _Point(weights, c, variance, density / mixed, float(loglik))


def _derivatives(
    problem: VarianceLikelihood, gapped: Floats, point: _Point
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian of the objective."""
    w, ratio, basis = point.weights, point.ratio, problem.basis
    cover = gapped / (w @ gapped)
    by_w = ratio.sum(axis=1) - cover.sum(axis=1) - ratio.shape[1] + gapped.shape[1] / w.sum()
    ww = ratio @ ratio.T - cover @ cover.T + gapped.shape[1] / w.sum() ** 2

    ratio = ratio[:, : basis.shape[2]]
    first, second = problem.slopes(point.variance)
    pull = ratio * first * basis
    by_case = w @ pull
    wc = ratio @ by_case.T - pull.sum(axis=2).T
    bend = w[:, None] * ratio * (first**2 + second) * basis
    cc = by_case @ by_case.T - np.array([(bend * b).sum(axis=(1, 2)) for b in basis])
    return np.r_[by_w, by_case.sum(axis=1)], np.block([[ww, wc], [wc.T, cc]])


def _search(
    problem: VarianceLikelihood, gapped: Floats, point: _Point, step: Floats, promise: float
) -> _Point | None:
    """A point along the step that gains enough. No case may lose over 4/5 of its support."""
    x = np.r_[point.weights, point.c]
    length = 0.8 / max(-(step[: len(point.weights)] @ point.ratio).min(), 0.8)
    for _ in range(30):
        trial = _at(problem, gapped, x + length * step)
        if trial.objective - point.objective >= 1e-4 * length * promise > 0:
            return trial
        length /= 2
    return None
