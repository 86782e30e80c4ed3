"""The weights solver's last steps on very many units, with no likelihood matrix kept."""

import numpy as np

from mixshrink.core.mixture import Components
from mixshrink.core.mixture.likelihood import split_atoms, tile_log_likelihoods, unit_tiles
from mixshrink.normal_means.grid.binning import Sample
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.mixture_weights import (
    Weights,
    newton_target,
    relative,
    step_length,
    working_set,
)
from mixshrink.numerics.parallel import single_blas_thread, thread_map, tiles

TOLERANCE = 0.01
"""Looser than for a matrix in memory, as each further step is a pass over all the data."""


def polish(components: Components, sample: Sample, weights: Floats, max_steps: int = 60) -> Weights:
    """Newton steps from weights that are nearly right, until the certificate holds."""
    weights, total = weights.copy(), sample.copies.sum()
    everything = np.arange(len(weights))
    active = np.flatnonzero(np.convolve(weights > 0, np.ones(3))[1:-1])
    with single_blas_thread:
        for step in range(1, max_steps + 1):
            before, slope, hessian = _sweep(components, sample, weights, active, with_hessian=True)
            change = np.zeros(len(weights))
            change[active] = newton_target(hessian, slope, weights[active]) - weights[active]
            trial = np.maximum(weights + change, 0)
            after, slope, _ = _sweep(components, sample, trial / trial.sum(), everything)
            growth = np.expm1(np.minimum(after - before + np.log(trial.sum()), 300))
            length = step_length(growth, sample.copies, change.sum())
            weights = trial if length == 1 else weights + length * change
            weights /= weights.sum()
            if length < 1:
                after, slope, _ = _sweep(components, sample, weights, everything)
            gap = max(float(slope.max()), 0.0)
            if gap <= TOLERANCE or step == max_steps:
                break
            # Newton's method is slow to rescue a unit with next to no support.
            weights[slope > total] += 1 / total
            weights /= weights.sum()
            active = working_set(weights, slope)
        return Weights(weights, float(sample.copies @ after), gap, gap <= TOLERANCE, step, slope)


def _sweep(
    components: Components, sample: Sample, weights: Floats, rows: Ints, with_hessian: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Each unit's log f, and the slope and curvature for `rows`, which include the support."""
    blocks, order = split_atoms([components._take(rows)])
    held, parts = weights[rows][order], unit_tiles(len(sample.copies), len(rows))
    log_fitted = np.empty(len(sample.copies))

    def sums(run: slice) -> tuple[Floats, Floats]:
        gradient, hessian = np.zeros(len(rows)), np.zeros((len(rows) * with_hessian,) * 2)
        for part in parts[run]:
            likelihood, top = relative(tile_log_likelihoods(blocks, sample.units, part))
            fitted, copies = held @ likelihood, sample.copies[part]
            log_fitted[part] = top + np.log(fitted)
            gradient += likelihood @ (copies / fitted)
            if with_hessian:
                likelihood *= np.sqrt(copies) / fitted
                hessian += likelihood @ likelihood.T
        return gradient, hessian

    runs = thread_map(sums, tiles(len(parts), 1 + len(parts) // 16))
    gradient, hessian = (np.add.reduce(each) for each in zip(*runs, strict=True))
    back = np.argsort(order)
    slope = gradient[back] - sample.copies.sum()
    return log_fitted, slope, hessian[np.ix_(back, back)] if with_hessian else hessian
