"""The search of `newton`, in the same coordinates, for many responses at once."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from mixshrink.mixed.likelihood.batch import BatchGaussian, Sums, Values
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.newton import TOLERANCE, ZERO, Minimum, newton_steps
from mixshrink.numerics.arrays import Bools, Floats, Ints

_STEPS = 60
_MANY_STARTS, _FEW_CELLS = 4, 3_000
# Past this multiple of the resolution, differences of cross-products lose too many digits.
_REACH = 1e3


class Minima(NamedTuple):
    """`roots` has each term's Λ as (response, row, column)."""

    roots: list[Floats]
    deviance: Floats
    converged: Bools


class Points:
    """Each response's Λ on its principal axes, with the derivatives in coordinates of order 1."""

    def __init__(
        self, criterion: BatchGaussian, units: Sequence[float], roots: list[Floats], sums: Sums
    ) -> None:
        principal = list(map(_principal_axes, roots))
        self.axes, self.sds = [axes for axes, _ in principal], [sds for _, sds in principal]
        self.values: Values = criterion.values(roots, sums)
        self._entries, size = criterion.entries, len(criterion.entries)
        self._scales = np.stack(
            [np.hypot(self.sds[t][:, i], units[t]) for t, i, _ in self._entries], 1
        )
        self.jacobian, bend = np.zeros((2, len(sums.y), size, size))
        """How each entry of the covariances changes along each coordinate."""
        for t, (axes, sds) in enumerate(principal):
            own = np.array([a for a, entry in enumerate(self._entries) if entry[0] == t])
            (i, k), scales = np.tril_indices(sds.shape[1]), self._scales[:, own]
            # Entry (i, k) of q_j q_lᵀ + q_l q_jᵀ, for each pair (j, l) of axes.
            turned = axes[:, i[:, None], i] * axes[:, k[:, None], k]
            turned += axes[:, i[:, None], k] * axes[:, k[:, None], i]
            self.jacobian[:, own[:, None], own] = turned * (scales * sds[:, k])[:, None]
            slopes = np.empty_like(axes)
            slopes[:, i, k] = slopes[:, k, i] = np.einsum(
                "be,bea->ba", self.values.gradient[:, own], turned
            )
            bend[:, own[:, None], own] = slopes[:, i[:, None], i] * (k[:, None] == k)
        self.gradient = np.einsum("be,bea->ba", self.values.gradient, self.jacobian)
        self.hessian = self.jacobian.swapaxes(1, 2) @ self.values.hessian @ self.jacobian
        self.hessian += bend * self._scales[:, None] * self._scales[..., None]

    def moves(self, steps: Floats) -> list[Floats]:
        """What each step adds to Q diag(s)."""
        triangles = [np.zeros_like(axes) for axes in self.axes]
        for (t, i, k), lengths in zip(self._entries, (steps * self._scales).T, strict=True):
            triangles[t][:, i, k] = lengths
        return [axes @ lower for axes, lower in zip(self.axes, triangles, strict=True)]


def minimise_batch(
    criterion: BatchGaussian, units: Sequence[float], starts: Sequence[list[Floats]], sums: Sums
) -> Minima:
    """The lowest minimum from these starts. `units` has each term's resolution.

    A response has converged only if no path that failed went lower.
    """
    best = _descend(criterion, units, starts[0], sums, None)
    for start in starts[1:]:
        other = _descend(criterion, units, start, sums, best)
        is_lower = other.deviance < best.deviance - 10 * TOLERANCE
        for own, found in zip([*best.roots, *best[1:]], [*other.roots, *other[1:]], strict=True):
            own[is_lower] = found[is_lower]
    principal = zip(map(_principal_axes, best.roots), units, strict=True)
    roots = [axes * np.where(s < ZERO * unit, 0, s)[:, None] for (axes, s), unit in principal]
    return best._replace(roots=roots)


def lead_elsewhere(
    criterion: Gaussian, starts: Sequence[list[Floats]], known: Minimum
) -> Sequence[list[Floats]]:
    """Those starts of one fit that may beat its `known` minimum. All are tried as one batch."""
    matrices, count = criterion.matrices, len(starts)
    if count < _MANY_STARTS or BatchGaussian.cells(matrices) > _FEW_CELLS or not known.converged:
        return starts
    batch = BatchGaussian(matrices, criterion.weights, criterion.reml)
    sums = batch.sums(criterion.residuals[None]).take(np.zeros(count, np.intp))
    roots = [np.tile(root, (count, 1, 1)) for root in known.point.exact_roots]
    best = Minima(roots, np.full(count, known.deviance), np.ones(count, bool))
    try:
        ends = _descend(
            batch, known.point.units, list(map(np.array, zip(*starts, strict=True))), sums, best
        )
    except np.linalg.LinAlgError:
        return starts
    return list(compress(starts, ~ends.converged | (ends.deviance < known.deviance - 1e-6)))


def _descend(
    criterion: BatchGaussian,
    units: Sequence[float],
    start: list[Floats],
    sums: Sums,
    known: Minima | None,
) -> Minima:
    """Each response tries its step, and then takes a new one or shortens it.

    A path that is about to reach the `known` minimum has converged, with an infinite deviance.
    """
    count = len(sums.y)
    roots = [np.broadcast_to(root, (count, *root.shape[-2:])).copy() for root in start]
    moves = [np.zeros_like(root) for root in roots]
    deviance, converged = np.full(count, np.inf), np.zeros(count, bool)
    active = np.arange(count)
    for _ in range(_STEPS):
        trial = [root[active] + move[active] for root, move in zip(roots, moves, strict=True)]
        points = Points(criterion, units, trial, sums.take(active))
        is_lower = points.values.deviance < deviance[active]
        is_lower &= np.isfinite(points.hessian).all(axis=(1, 2))
        steps, gain = newton_steps(
            points.gradient, np.where(is_lower[:, None, None], points.hessian, 0)
        )
        taken, finished = active[is_lower], is_lower & (gain < TOLERANCE)
        steps[finished & (np.abs(steps).max(axis=1) > 0.01)] = 0
        for t, move in enumerate(points.moves(steps)):
            roots[t][taken] = (points.axes[t] * points.sds[t][:, None])[is_lower]
            moves[t][active] *= 0.4
            moves[t][taken] = move[is_lower]
        deviance[taken], converged[active] = points.values.deviance[is_lower], finished
        leaves = finished | np.isinf(deviance[active])
        for sds, unit in zip(points.sds, units, strict=True):
            leaves |= sds[:, 0] > _REACH * unit
        if known is not None:
            joins = is_lower & _is_joining(points, units, known, active)
            deviance[active[joins]], converged[active[joins]] = np.inf, True
            leaves |= joins
        if not len(active := active[~leaves]):
            break
    roots = [
        root + converged[:, None, None] * move for root, move in zip(roots, moves, strict=True)
    ]
    return Minima(roots, deviance, converged)


def _is_joining(points: Points, units: Sequence[float], known: Minima, active: Ints) -> Bools:
    """Whether each path is about to reach the minimum that is known."""
    is_near = known.converged[active] & (points.values.deviance >= known.deviance[active])
    for axes, sds, unit, other in zip(points.axes, points.sds, units, known.roots, strict=True):
        scale = np.hypot(sds, unit)
        root = axes.swapaxes(1, 2) @ other[active] / scale[..., None]
        gap = root @ root.swapaxes(1, 2) - np.eye(sds.shape[1]) * (sds / scale)[:, None] ** 2
        is_near &= np.abs(gap).max(axis=(1, 2)) < 0.1
    return is_near


def _principal_axes(roots: Floats) -> tuple[Floats, Floats]:
    if roots.shape[1] == 1:
        return np.ones_like(roots), np.abs(roots[:, 0])
    covariance = roots @ roots.swapaxes(1, 2)
    if roots.shape[1] == 2:  # The closed form is ten times as fast.
        (a, b), (_, c) = covariance.transpose(1, 2, 0)
        angle, first = np.arctan2(2 * b, a - c) / 2, np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))
        area = np.abs(roots[:, 0, 0] * roots[:, 1, 1] - roots[:, 0, 1] * roots[:, 1, 0])
        cos, sin = np.cos(angle), np.sin(angle)
        axes = np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
        return axes, np.stack([first, area / np.maximum(first, 1e-300)], axis=1)
    variances, axes = np.linalg.eigh(covariance)
    return axes[..., ::-1], np.sqrt(np.maximum(variances[:, ::-1], 0))
