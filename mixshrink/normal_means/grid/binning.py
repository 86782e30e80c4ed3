"""A few thousand weighted units that have nearly the likelihood of very many."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mixshrink.core.units import Estimates, Units
from mixshrink.numerics.arrays import Bools, Floats, Ints

MOST_POINTS = 16_000


class Sample(NamedTuple):
    """Units, and how many each stands for."""

    units: Units
    copies: Floats

    @classmethod
    def of(cls, x: Floats, s: Floats) -> "Sample":
        return cls(Estimates.of(x, s), np.ones(len(x)))


def condensed(sample: Sample, above: int = 2000) -> Sample:
    """A stand-in for a sample of more than `above` estimates, or else the sample itself.

    Units are binned by x, in quarters of a standard error, and by log s. Four points with the
    same mean and covariance replace each crowded cell, so the error is of third order. A unit
    in a sparse cell, such as an outlier, stays as it is.
    """
    x, s, copies = sample.units.raw, sample.units.raw_se, sample.copies
    if len(x) <= above:
        return sample
    centre = float(np.median(x[:: 1 + len(x) // 1000]))
    offset, exact = x - centre, s == 0
    log_s = np.log(np.where(exact, s.max() or np.ptp(x) or 1.0, s) if exact.any() else s)
    ties = _ties(x, exact)
    for coarseness in 2.0 ** np.arange(1000):
        cell = _cells(offset, log_s, exact, ties, coarseness)
        size = np.bincount(cell)
        if np.minimum(size, 4).sum() <= MOST_POINTS:
            break
    crowded = size > 4
    alone = ~crowded[cell]
    if alone.mean() > 0.7 and len(x) <= MOST_POINTS:
        return sample
    member = np.empty(len(size), dtype=np.intp)
    member[cell] = np.arange(len(x))
    # Measured from one of its members, a cell's ties stay exact ties.
    along, across, mass = _four_points(
        x - x[member][cell], log_s - log_s[member][cell], cell, copies
    )
    new_x, new_s = x[member] + along, s[member] * np.exp(across)
    units = Estimates.of(
        np.concatenate([x[alone], new_x[:, crowded].ravel()]),
        np.concatenate([s[alone], new_s[:, crowded].ravel()]),
    )
    return Sample(units, np.concatenate([copies[alone], np.tile(mass[crowded] / 4, 4)]))


def _ties(x: Floats, exact: Bools) -> Ints | None:
    """A code for each exact value, unless they are too many to keep apart."""
    codes, values = pd.factorize(x[exact])
    return codes if len(values) <= MOST_POINTS // 8 else None


def _cells(
    offset: Floats, log_s: Floats, exact: Bools, ties: Ints | None, coarseness: float
) -> Ints:
    step, least = min(0.15 * coarseness, 1.0), log_s.min()
    level = ((log_s - least) / step).astype(np.intp)
    width = 0.25 * coarseness * np.exp(least + step * np.arange(level.max() + 1))
    column = np.floor(offset / width[level])
    if ties is not None:
        column[exact] = ties
    return pd.factorize((column * len(width) + level) * 2 + exact)[0]


def _four_points(u: Floats, v: Floats, cell: Ints, copies: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean ± √2 times the columns of its Cholesky factor, and its mass."""
    mass, weighted_u, weighted_v = np.bincount(cell, copies), copies * u, copies * v
    mean_u, mean_v, uu, uv, vv = (
        np.bincount(cell, values) / mass
        for values in (weighted_u, weighted_v, weighted_u * u, weighted_u * v, weighted_v * v)
    )
    first = np.sqrt(np.maximum(uu - mean_u**2, 0))
    mixed = np.divide(uv - mean_u * mean_v, first, out=np.zeros(len(mass)), where=first > 0)
    second = np.sqrt(np.maximum(vv - mean_v**2 - mixed**2, 0))
    one, other = np.sqrt(2) * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None]
    return mean_u + one * first, mean_v + one * mixed + other * second, mass
