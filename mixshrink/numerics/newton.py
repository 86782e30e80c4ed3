"""Newton's method for a smooth objective with no constraints, and the repair of its Hessian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixshrink.numerics.arrays import Floats


class Maximum(NamedTuple):
    point: Floats
    value: float
    converged: bool


def maximise(
    objective: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    tolerance: float,
    shorten: Callable[[Floats, Floats], Floats] | None = None,
) -> Maximum:
    """Climb until twice the gain that a step promises is below `tolerance`, and take that step.

    `derivatives` gives the gradient and a positive definite stand-in for minus the Hessian.
    `shorten(point, step)` may limit a step, which is then halved until it loses nothing.
    """
    point, value = start, objective(start)
    for _ in range(200):
        gradient, information = derivatives(point)
        step = np.linalg.solve(information, gradient)
        if gradient @ step < tolerance:
            return Maximum(point + step, value, True)
        step = shorten(point, step) if shorten else step
        while (reached := objective(point + step)) < value:
            step = step / 2
        point, value = point + step, reached
    return Maximum(point, value, False)


def positive_definite(curvature: Floats, least: float = 1e-10) -> Floats:
    """The matrix with its eigenvalues made positive, so that a step leads away from a saddle.

    They are taken at a unit diagonal, which makes `least` independent of the parameters' scales.
    """
    size = np.sqrt(np.abs(curvature.diagonal()))
    size[size == 0] = 1
    scale = np.outer(size, size)
    values, vectors = np.linalg.eigh(curvature / scale)
    return (vectors * np.maximum(np.abs(values), least)) @ vectors.T * scale
