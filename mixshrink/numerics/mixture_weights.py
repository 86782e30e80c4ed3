"""The weights w that maximise Σ_i m_i log f_i, where f_i = Σ_k w_k L_ki, on the simplex.

The method is Newton's, on the current support and the few components that most want to join it.
With g_k = Σ_i m_i L_ki / f_i and n = Σ_i m_i, concavity puts the log-likelihood within
max_k g_k − n of its optimum. That bound is the certificate which sets `converged`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import single_blas_thread, tiles

TOLERANCE = 1e-4
"""How far below its optimum a log-likelihood may be and still count as converged."""

_FEW = 32


class Weights(NamedTuple):
    weights: Floats
    loglik: float
    """Σ m_i log f_i, for the likelihoods as they were given."""
    gap: float
    """The certificate: no weights have a log-likelihood higher by more than this."""
    converged: bool
    steps: int
    slope: Floats
    """g_k − n for each component: 0 on the support, and below 0 elsewhere."""


def relative(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Likelihoods scaled so that each unit's best is 1, made in place, and the logs of the scales.

    The floor is too low to matter, and keeps slow subnormal numbers out of the products.
    """
    top = log_likelihood.max(axis=0)
    log_likelihood -= top
    np.maximum(log_likelihood, -300.0, out=log_likelihood)
    return np.exp(log_likelihood, out=log_likelihood), top


def solve_weights(
    likelihood: Floats,
    copies: Floats | None = None,
    start: Floats | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_steps: int = 200,
) -> Weights:
    """The maximum-likelihood weights of a mixture with known components.

    Parameters
    ----------
    likelihood
        A row for each component and a column for each unit, as `relative` gives them. The search
        is quickest when neighbouring rows are alike.
    copies
        How many units each column stands for. They need not be whole, and may be 0.
    start
        Weights to start from. They may leave some units with no support.

    Examples
    --------
    >>> solve_weights(np.eye(2), copies=np.array([3.0, 1.0])).weights.round(6).tolist()
    [0.75, 0.25]
    """
    copies = np.ones(likelihood.shape[1]) if copies is None else copies
    if not copies.all():
        likelihood, copies = likelihood[:, copies > 0], copies[copies > 0]
    total = float(copies.sum())
    with single_blas_thread:
        weights = _covering(likelihood, copies, start)
        for step in range(max_steps + 1):
            fitted = weights @ likelihood
            slope = likelihood @ (copies / fitted) - total
            gap = max(float(slope.max()), 0.0)
            if gap <= tolerance or step == max_steps:
                break
            active = working_set(weights, slope)
            rows = likelihood[active]
            hessian = curvature(rows, np.sqrt(copies) / fitted)
            target = newton_target(hessian, slope[active], weights[active])
            change = target - weights[active]
            if not (length := step_length(change @ rows / fitted, copies, change.sum())):
                break
            weights[active] = target if length == 1 else weights[active] + length * change
            weights /= weights.sum()
        loglik = float(copies @ np.log(fitted))
    return Weights(weights, loglik, gap, gap <= tolerance, step, slope)


def _covering(likelihood: Floats, copies: Floats, start: Floats | None) -> Floats:
    """Starting weights under which no unit is much less likely than it can be at the optimum.

    There f_i ≥ m_i max_k L_ki / n. From far below, Newton's method only doubles f_i at each step.
    """
    if start is None or not start.any():
        start = np.zeros(len(likelihood))
        start[:: -(-len(start) // _FEW)] = 1
    weights, share = start / start.sum(), copies / copies.sum()
    bare = np.flatnonzero(weights @ likelihood < 0.1 * share * likelihood.max(axis=0))
    for part in tiles(len(bare), 1 + 2**20 // len(likelihood)):
        np.add.at(weights, likelihood[:, bare[part]].argmax(axis=0), share[bare[part]])
    return weights / weights.sum()


def working_set(weights: Floats, slope: Floats) -> Ints:
    """The support, and the components at the highest peaks of the slope."""
    held = weights > 0
    wanted = (slope > 0) & ~held
    if len(weights) > _FEW:
        outside = np.where(held, -np.inf, slope)
        wanted[1:] &= outside[1:] >= outside[:-1]
        wanted[:-1] &= outside[:-1] >= outside[1:]
        peaks = np.flatnonzero(wanted)
        wanted[peaks[np.argsort(-slope[peaks])[_FEW + held.sum() :]]] = False
    return np.flatnonzero(held | wanted)


def curvature(rows: Floats, scale: Floats) -> Floats:
    """Σ_i scale_i² L_i L_iᵀ, in tiles that stay in the cache."""
    hessian = np.zeros((len(rows), len(rows)))
    for part in tiles(len(scale), max(2**16 // len(rows), 512)):
        scaled = rows[:, part] * scale[part]
        hessian += scaled @ scaled.T
    return hessian


def newton_target(hessian: Floats, slope: Floats, weights: Floats) -> Floats:
    """The w ≥ 0 that maximises slope · d − dᵀ H d / 2, where d = w − weights.

    The sum is left free: Σ m_i log f_i − n Σ w_k peaks where it is 1.
    """
    size = np.sqrt(np.maximum(hessian.diagonal(), 1e-200))
    scaled, identity = hessian / size / size[:, None], np.eye(len(size))
    # A component whose slope is this low stays out. The floor keeps it from swamping the others.
    slope = np.maximum(slope / size, -1e3 * (1 + weights @ size))
    for ridge in (1e-11, 1e-8, 1e-5, 1e-2):
        root, failed = dpotrf(scaled + ridge * identity)
        if not failed:
            goal = root @ (weights * size) + dtrtrs(root, slope, trans=1)[0]
            try:
                return nnls(root, goal, maxiter=30 * len(size))[0] / size
            except (RuntimeError, np.linalg.LinAlgError):
                continue
    return weights


def step_length(growth: Floats, copies: Floats, added: float) -> float:
    """How far to go along a step that multiplies each f_i by 1 + growth_i. 0 if it gains nothing.

    No f_i may fall below a fifth of its value: a full step can strip an outlier of all support.
    """
    cost = copies.sum() * added
    promise = copies @ growth - cost
    length = 0.8 / max(-growth.min(), 0.8)
    if np.abs(growth).max() < 0.1:
        # The quadratic model is then right, and rounding could hide a gain this small.
        return 1.0 if growth.any() else 0.0
    for _ in range(30):
        if copies @ np.log1p(length * growth) - length * cost >= 0.01 * length * promise > 0:
            return length
        length /= 2
    return 0.0
