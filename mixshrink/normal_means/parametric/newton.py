"""Newton's method in at most three parameters, with bounds. Plain floats keep each step cheap."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mixshrink.normal_means.parametric.likelihood import Pass, Point
from mixshrink.numerics.newton import positive_definite

# The longest step in log weight and in log scale.
_REACH = (2.0, 1.0, math.inf)


class Peak(NamedTuple):
    point: Point
    at: Pass
    converged: bool


def climb(
    evaluate: Callable[[Point], Pass],
    point: Point,
    free: Sequence[int],
    least_log_scale: float,
    tolerance: float = 1e-10,
    steps: int = 200,
) -> Peak:
    """Go uphill until a step promises less than `tolerance`. The value never falls."""
    lower = (-math.inf, min(least_log_scale, point.log_scale), -math.inf)
    upper = (0.0, math.inf, math.inf)
    at = evaluate(point)
    for _ in range(steps):
        step = _bounded_step(at, point, free, lower, upper)
        promised = sum(at.gradient[i] * move for i, move in step.items()) / 2
        if not promised > tolerance + 4e-16 * abs(at.value):
            return Peak(point, at, math.isfinite(promised + at.value))
        length = 1 / max(1.0, *(abs(move) / _REACH[i] for i, move in step.items()))
        # The share of the step at which the slab's weight would reach 1.
        room = -point.log_weight / step[0] if step.get(0, 0) > 0 else math.inf
        length = min(length, room)
        for _ in range(25):
            moved = [max(v + length * step.get(i, 0.0), lower[i]) for i, v in enumerate(point)]
            trial = Point(0.0 if length == room else moved[0], moved[1], moved[2])
            there = evaluate(trial)
            reaches_bound_at_no_loss = length == room and there.value == at.value
            if there.value > at.value or reaches_bound_at_no_loss:
                break
            length /= 4
        else:
            # Rounding hides any further gain.
            return Peak(point, at, promised < 1e-6 + 1e-12 * abs(at.value))
        point, at = trial, there
    return Peak(point, at, False)


def _bounded_step(
    at: Pass, point: Point, free: Sequence[int], lower: Sequence[float], upper: Sequence[float]
) -> dict[int, float]:
    """The Newton step in the parameters that it would not push through their bounds."""
    moving = list(free)
    while moving:
        curvature = [[-at.hessian[i][j] for j in moving] for i in moving]
        step = dict(zip(moving, _solve(curvature, [at.gradient[i] for i in moving]), strict=True))
        blocked = [
            i
            for i, move in step.items()
            if (point[i] >= upper[i] if move > 0 else point[i] <= lower[i])
        ]
        if not blocked:
            return step
        moving.remove(blocked[0])
    return {}


def _solve(curvature: list[list[float]], gradient: list[float]) -> list[float]:
    """Gauss–Jordan elimination, unless the curvature is not clearly positive."""
    rows = [[*row, slope] for row, slope in zip(curvature, gradient, strict=True)]
    for i in range(len(rows)):
        pivot = rows[i][i]
        if not pivot > 1e-12 * abs(curvature[i][i]):
            return _uphill(np.array(curvature), np.array(gradient))
        lead = [entry / pivot for entry in rows[i]]
        rows = [
            lead if j == i else [entry - row[i] * top for entry, top in zip(row, lead, strict=True)]
            for j, row in enumerate(rows)
        ]
    return [row[-1] for row in rows]


def _uphill(curvature: np.ndarray, gradient: np.ndarray) -> list[float]:
    """The step with every eigenvalue made positive, which leads away from a saddle."""
    if not np.isfinite(curvature).all():
        return [math.nan] * len(gradient)
    return np.linalg.solve(positive_definite(curvature), gradient).tolist()
