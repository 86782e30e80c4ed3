"""The weights solver's last steps on very many units, with no likelihood matrix kept."""

import numpy as np

from mixshrink.core.mixture import Components
from mixshrink.core.mixture.likelihood import split_atoms, tile_log_likelihoods, unit_tiles
from mixshrink.core.units import Estimates
from mixshrink.normal_means.grid.binning import Sample
from mixshrink.numerics import patches
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.mixture_weights import (
    Weights,
    newton_target,
    relative,
    step_length,
    working_set,
)
from mixshrink.numerics.parallel import single_blas_thread, thread_map, tiles

TOLERANCE = 0.05
"""Looser than for a matrix in memory, as each further step is a pass over all the data."""


def polish(components: Components, sample: Sample, weights: Floats) -> Weights:
    """From weights that are nearly right to those for which the certificate holds.

    Where units crowd together, their sums are first taken by interpolation. That stands if the
    certificate still holds with the estimated error of those sums added.
    """
    units = sample.units
    if isinstance(units, Estimates) and len(units) >= patches.MANY:
        grid = patches.Patches.of(units.estimate, units.se)
        if len(grid.loners) < len(units) / 2:
            mass, doubt = grid.weights(sample.copies)
            nodes = Estimates.of(grid.x.ravel(), grid.s.ravel())
            some = Estimates.of(
                np.append(nodes.estimate, units.estimate[grid.loners]),
                np.append(nodes.se, units.se[grid.loners]),
            )
            stand_in = Sample(some, np.append(mass, sample.copies[grid.loners]))
            found = _newton(components, stand_in, weights, 8)
            everything = np.arange(len(weights))
            _, error, _ = _sweep(
                components, Sample(nodes, doubt.ravel()), found.weights, everything
            )
            gap = float(np.max(found.slope + np.abs(error)))
            if gap <= TOLERANCE:
                return found._replace(gap=max(gap, 0.0))
    return _newton(components, sample, weights, 60)


def _newton(components: Components, sample: Sample, weights: Floats, max_steps: int) -> Weights:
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
    blocks, order = split_atoms([components.take(rows)])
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
                hessian += (likelihood * (copies / fitted**2)) @ likelihood.T
        return gradient, hessian

    runs = thread_map(sums, tiles(len(parts), 1 + len(parts) // 16))
    gradient, hessian = (np.add.reduce(each) for each in zip(*runs, strict=True))
    back = np.argsort(order)
    slope = gradient[back] - sample.copies.sum()
    return log_fitted, slope, hessian[np.ix_(back, back)] if with_hessian else hessian
