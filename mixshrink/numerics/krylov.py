"""Conjugate gradients and Lanczos quadrature, for a matrix known only by its products."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal

from mixshrink.numerics.arrays import Floats

Product: TypeAlias = Callable[[Floats], Floats]
"""A symmetric positive-definite matrix times columns."""

_STEPS = 5_000


def conjugate_gradients(
    times: Product,
    precondition: Product,
    right: Floats,
    tolerance: float,
    guess: Floats | None = None,
    coefficients: list[tuple[Floats, Floats]] | None = None,
    most_steps: int | None = None,
) -> Floats:
    """Solve for each column, until its residual is `tolerance` of the one that it began with.

    From 0, the error in rightᵀx is of the order of the tolerance squared. With a `guess`, the
    measure is the residual that the preconditioner alone leaves, and the better start is taken.
    Each step's two coefficients are appended to `coefficients`. With `most_steps`, a solution that
    falls short is returned as it stands. Without, that is an error.
    """
    x = np.zeros_like(right) if guess is None else precondition(right)
    residual = right.copy() if guess is None else right - times(x)
    direction = precondition(residual)
    size = _dots(residual, direction)
    enough = tolerance**2 * size
    if guess is not None and guess.any():
        other = right - times(guess)
        is_better = _dots(other, precondition(other)) < size
        x, residual = np.where(is_better, guess, x), np.where(is_better, other, residual)
        direction = precondition(residual)
        size = _dots(residual, direction)
    for _ in range(most_steps or _STEPS):
        if not (active := size > enough).any():
            return x if guess is None else x + precondition(residual)
        moved = times(direction)
        curvature = _dots(direction, moved)
        if not (curvature[active] > 0).all():
            break
        length = np.divide(size, curvature, out=np.zeros_like(size), where=active)
        x += length * direction
        residual -= length * moved
        preconditioned, before = precondition(residual), size
        size = _dots(residual, preconditioned)
        carried = np.divide(size, before, out=np.zeros_like(size), where=active)
        direction = preconditioned + carried * direction
        if coefficients is not None:
            coefficients.append((length, carried))
    if most_steps:
        return x
    raise np.linalg.LinAlgError("conjugate gradients did not converge")


def log_determinant_samples(times: Product, signs: Floats) -> Floats:
    """For each column of random signs, an unbiased estimate of log|M|, where M has a unit diagonal.

    It is zᵀ(log M − M + I)z. The last two terms have a trace of 0, and take out most of the noise.
    """
    coefficients: list[tuple[Floats, Floats]] = []
    conjugate_gradients(times, np.copy, signs, 1e-4, coefficients=coefficients)
    found = []
    for lengths, carried in np.transpose(coefficients, (2, 1, 0)):
        # The coefficients of conjugate gradients give Lanczos's tridiagonal matrix.
        lengths, carried = lengths[lengths > 0], carried[lengths > 0][:-1]
        diagonal = 1 / lengths + np.r_[0, carried / lengths[:-1]]
        nodes, vectors = eigh_tridiagonal(diagonal, np.sqrt(carried) / lengths[:-1])
        found.append(vectors[0] ** 2 @ (np.log(nodes) - nodes + 1))
    return len(signs) * np.array(found)


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("nc,nc->c", left, right)
