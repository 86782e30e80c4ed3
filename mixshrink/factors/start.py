"""Starting points: for a new factor, and for the same fit with one factor fewer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mixshrink.factors.matrix import Matrix
from mixshrink.factors.model import FactorModel, Side, State
from mixshrink.factors.solvers import Vector
from mixshrink.numerics.arrays import Floats

_STEPS = 60
_TOLERANCE = 1e-5
# A vector is redundant if the others on its side leave less than this share of it unexplained.
_REDUNDANT = 0.5


def starting_states(model: FactorModel, rng: np.random.Generator) -> list[State]:
    """The best rank-one fits to the residuals within the priors' signs, best first."""
    empty, signs = model.empty(), (model.solvers[0].sign, model.solvers[1].sign)
    tau = empty.precision
    noise = rng.standard_normal(model.matrix.shape[1]) / np.sqrt(tau)
    fits = [_alternate(model.matrix, noise, tau, (0, 0))]
    if any(signs):
        # Cutting off the leading vectors, or their negatives, gives two different factors.
        fits = [_alternate(model.matrix, flip * fits[0][2], tau, signs) for flip in (1, -1)]
    states = []
    for gain, left, right in sorted(fits, key=lambda fit: -fit[0]):
        if gain > 0:
            balance = (np.abs(right).max() / np.abs(left).max()) ** 0.5
            rows, columns = (
                Side.of([Vector(mean, 0 * mean)], len(mean))
                for mean in (left * balance, right / balance)
            )
            states.append(replace(empty, rows=rows, columns=columns, bound=-np.inf))
    return states


def merged_states(state: State) -> Iterator[State]:
    """The state without a redundant factor, the most redundant first.

    If a vector is about Σ β_j times the others on its side, their partners take on β_j of its own.
    """
    sides, found = (state.rows, state.columns), []
    for side in (0, 1) if state.rank > 1 else ():
        size = np.linalg.norm(sides[side].mean, axis=1)
        unit = sides[side].mean / size[:, None]
        inverse = np.linalg.inv(unit @ unit.T + 1e-12 * np.eye(state.rank))
        for k, row in enumerate(inverse):
            found.append((1 / row[k], side, k, -row / row[k] * size[k] / size))
    for unexplained, side, k, slopes in sorted(found, key=lambda entry: entry[0]):
        if unexplained < _REDUNDANT:
            partner, rest = sides[1 - side], [j for j in range(state.rank) if j != k]
            moved = replace(partner, mean=partner.mean + np.outer(slopes, partner.mean[k]))
            rows, columns = (sides[0], moved) if side == 0 else (moved, sides[1])
            yield replace(state, rows=rows.take(rest), columns=columns.take(rest))


def _alternate(
    matrix: Matrix, right: Floats, tau: Any, signs: tuple[int, int]
) -> tuple[float, Floats, Floats]:
    """Alternating least squares. Gives the weighted squares explained, and the two vectors."""
    gain = 0.0
    for _ in range(_STEPS):
        left, _ = _regress(matrix, _within(right, signs[1]), tau, signs[0])
        right, explained = _regress(matrix.transposed, left, 1.0, signs[1])
        previous, gain = gain, float(np.sum(tau * explained))
        if gain - previous <= _TOLERANCE * gain:
            break
    return gain, left, right


def _regress(matrix: Matrix, other: Floats, weights: Any, sign: int) -> tuple[Floats, Floats]:
    """Each row's slope on `other`. A little ridge keeps rows with few cells from running off."""
    weighted = (other * weights)[None]
    pull, size = matrix.times(weighted)[0], matrix.observed_sums(weighted * other)[0]
    slope = _within(pull / (size + (1e-2 * size.mean() * (not matrix.complete) or 1e-300)), sign)
    return slope, slope * pull


def _within(values: Floats, sign: int) -> Floats:
    return values if sign == 0 else sign * np.maximum(sign * values, 0)
