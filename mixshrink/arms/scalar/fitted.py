"""Maximum-likelihood weights on the atoms, without the units × atoms matrix.

Few atoms keep any weight. So solve on a working set, find the gradient at every atom by strips,
bring in those at its peaks, and repeat until the certificate holds for them all.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mixshrink.arms.scalar import exact
from mixshrink.arms.scalar.curves import Curves
from mixshrink.arms.scalar.engine import blocks, merge
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.mixture_weights import TOLERANCE, relative, solve_weights
from mixshrink.numerics.parallel import task_map, tiles

MAX_CELLS = 50_000_000
"""The most pairs of a distinct unit and an atom of the working set."""

_MAX_WORKING = 3_000
_SEARCHED_PAIRS = 400_000_000


class FittedAtoms(NamedTuple):
    values: Floats
    weights: Floats
    gap: float
    """No weights on the `searched` atoms have a log-likelihood higher by more than this."""
    searched: int


def fit_weights(curves: Curves) -> FittedAtoms:
    """Every unit must have data. Its raw estimate is an atom."""
    _, curves, codes = merge(curves)
    copies = np.bincount(codes).astype(float)
    pool, spacing = np.unique(curves.raw), 2.0**-8
    while len(pool) * len(curves) > _SEARCHED_PAIRS and spacing <= 1:
        pool, spacing = _spaced(curves, spacing), 2 * spacing
    atoms = exact.Atoms(pool, np.ones(len(pool)), curves.stabilise(pool))
    working = np.arange(len(pool))
    if len(pool) > 200:
        working = np.unique(pool.searchsorted(_spaced(curves, 1.0)).clip(max=len(pool) - 1))
    start = None
    for _ in range(60):
        weights, pull = _solve(curves, copies, pool[working], start)
        slope = _gradient(atoms, curves, pull) - copies.sum()
        support, weights = working[weights > 0], weights[weights > 0]
        if slope.max() <= TOLERANCE:
            break
        working = _with_peaks(support, slope)
        start = np.zeros(len(working))
        start[working.searchsorted(support)] = weights
    return FittedAtoms(pool[support], weights, max(float(slope.max()), 0.0), len(pool))


def _spaced(curves: Curves, spacing: float) -> Floats:
    """Few of the raw estimates, such that every unit has one within `spacing` of its widths."""
    position, reach = curves.stabilise(curves.raw), spacing * curves.width
    octave, kept = np.floor(np.log2(reach)), np.zeros(len(curves), dtype=bool)
    for level in np.unique(octave):
        units, known = np.flatnonzero(octave == level), np.sort(position[kept])
        low, high = (known.searchsorted(position[units] + side * reach[units]) for side in (-1, 1))
        bare = units[low == high]
        with np.errstate(over="ignore"):
            cell = np.floor(position[bare] / 2**level)
        kept[bare[np.unique(cell, return_index=True)[1]]] = True
    return np.unique(curves.raw[kept])


def _solve(
    curves: Curves, copies: Floats, values: Floats, start: Floats | None
) -> tuple[Floats, Floats]:
    """The best weights on `values`, and each unit's copies over its marginal likelihood."""
    if len(values) * len(curves) > MAX_CELLS or len(values) > _MAX_WORKING:
        raise InputError(
            f"Fitted weights for these {len(curves):,} distinct units need {len(values):,} atoms "
            f"at once, past the limit of {_MAX_WORKING:,} atoms or {MAX_CELLS:,} pairs. Use equal "
            "weights, or a prior on a grid: method 'npml' for counts, 'ebnm' for estimates."
        )
    matrix = np.empty((len(values), len(curves)))
    for part in tiles(len(values), exact.STRIP // len(curves)):
        matrix[part] = curves.log_ratio(values[part, None] - curves.raw)
    matrix, top = relative(matrix)
    weights = solve_weights(matrix, copies, start, tolerance=TOLERANCE / 4).weights
    return weights, copies / (weights @ matrix) * np.exp(-top)


def _gradient(atoms: exact.Atoms, curves: Curves, pull: Floats) -> Floats:
    """g_j = Σ_i pull_i L_i(a_j)."""
    pieces = [(curves[part], pull[part]) for part in blocks(len(curves), len(atoms))]
    return np.sum(task_map(partial(_block_gradient, atoms), pieces), axis=0)


def _block_gradient(atoms: exact.Atoms, block: tuple[Curves, Floats]) -> Floats:
    (curves, pull), total = block, np.zeros(len(atoms))
    for strip in exact.strips(atoms, curves):
        factor, length = pull[strip.rows] * np.exp(strip.scale), strip.mass.shape[1]
        if np.ptp(strip.start):
            index = strip.start[:, None] + np.arange(length)
            np.add.at(total, index.ravel(), (factor[:, None] * strip.mass).ravel())
        else:
            total[strip.start[0] : strip.start[0] + length] += factor @ strip.mass
    return total


def _with_peaks(support: Ints, slope: Floats) -> Ints:
    """The support, the peaks of the slope, and some atoms between each peak and the support."""
    padded = np.pad(slope, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((slope > TOLERANCE / 4) & (slope >= padded[:-2]) & (slope > padded[2:]))
    sides = support[np.clip(support.searchsorted(peaks) - [[1], [0]], 0, len(support) - 1)]
    nearest = np.where(peaks - sides[0] < sides[1] - peaks, *sides)
    between = nearest + np.outer([0.25, 0.5, 1], peaks - nearest).round().astype(np.intp)
    return np.union1d(support, between)
