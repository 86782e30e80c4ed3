"""Efron and Morris's (1975) rule for unequal variances.

Unit i's equation is g(A) = 2 / (A + D_i), where g(A) = Σ_j [S_j − d_j (A + D_j)] / (A + D_j)² is
the same for every unit. So g is tabulated once, and all k equations are solved on that table.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from mixshrink.core.estimator import NormalTheory
from mixshrink.core.linear import LinearPosterior, weight_on_centre
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.linear.population import Population
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel
from mixshrink.numerics.parallel import thread_map, tiles

_TABLE_SIZE = 400


@dataclass(frozen=True)
class EfronMorris(NormalTheory):
    """B_i = (d* − 4) / d* · D_i / (A_i + D_i), with a prior variance A_i fitted for each unit.

    With S_j = (x_j − μ)², A_i ≥ 0 solves Σ_j [S_j − d_j (A + D_j)] / (A + D_j)² = 0, and
    d* = (A_i + D_i)² Σ_j d_j / (A_i + D_j)². Each d_j is 1, less the unit's share of the weight
    when μ is estimated, and unit i's has 2 more. With equal variances and A_i > 0 this is
    James–Stein. The source is section 3 of Efron and Morris (1975).

    Parameters
    ----------
    centre
        The prior mean, on the working scale, if it is known. Left out, it is fitted by REML.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(estimate=[-2, -1, 0, 1, 2], se=1, method=ms.EfronMorris())
    >>> fit.estimate.round(6).abs().tolist()
    [1.6, 0.8, 0.0, 0.8, 1.6]
    """

    name = "efron_morris"
    _min_units = 4
    centre: float | None = None

    def __post_init__(self) -> None:
        if self.centre is not None and not (
            isinstance(self.centre, int | float | np.number) and np.isfinite(self.centre)
        ):
            raise InputError(f"centre must be a finite number. Got {self.centre!r}.")

    def _fit_normal(self, units: Estimates) -> LinearPosterior:
        if self.centre is None:
            model = NormalModel.of(units.estimate, units.se**2)
            population = Population.from_model(model)
            weight = model.weights(population.prior.sd**2)[0]
            d = model.counts * (1 - weight / (weight @ model.counts))
            squares = model.squares(np.array([population.prior.mean]))
        else:
            no_design = np.empty((len(units), 0))
            model = NormalModel.of(units.estimate - self.centre, units.se**2, no_design)
            population = Population.from_model(model, float(self.centre))
            d, squares = model.counts, model.squares(np.empty(0))
        return _tabulate(model, population, d, squares).posterior(units)


def _tabulate(model: NormalModel, population: Population, d: Floats, squares: Floats) -> "_Rule":
    """g and Σ d_j / (A + D_j)² over the range that holds every A_i."""

    def g(prior_variance: Floats) -> Floats:
        weights = model.weights(prior_variance)
        return weights**2 @ squares - weights @ d

    # g is 0 at the REML estimate, which is A_i for the noisiest unit imaginable. The most precise
    # one's A_i lies above any A that has A g(A) > 2.
    top, shift = population.prior.sd**2, float(model.variances.min())
    below = top * (1 - np.geomspace(1e-6, 0.999, 60))
    enough = below[below * g(below) > 2]
    bottom = enough[0] if enough.size else 0.0
    u = np.linspace(0, max(np.log((top + shift) / (bottom + shift)), 1e-6), _TABLE_SIZE)
    grid = bottom + (bottom + shift) * np.expm1(u)
    return _Rule(population, grid, g(grid) * (top > 0), model.weights(grid) ** 2 @ d)


@dataclass(frozen=True, eq=False)
class _Rule:
    population: Population
    grid: Floats
    g: Floats
    information: Floats

    def posterior(self, units: Estimates) -> LinearPosterior:
        # Spline in units of the table's range, so that no power of a tiny step can underflow.
        unit = self.grid[-1]
        curves = CubicSpline(
            self.grid / unit, np.column_stack([self.g * unit, self.information * unit**2])
        )
        variance = np.where(units.informative, units.se, 0.0) ** 2 / unit
        parts = thread_map(lambda rows: _factors(curves, variance[rows]), tiles(len(units), 16_384))
        return self.population.shrink(
            units, self.population.prior.mean, np.concatenate(parts), self
        )


def _factors(curves: CubicSpline, variance: Floats) -> Floats:
    """Solve each unit's equation, taking the root nearest below the REML estimate."""
    grid, g = curves.x, curves(curves.x)[:, 0]
    # Each A on the grid is the root for one D. Its running minimum from the top finds the cell.
    solved = np.divide(2, g, out=np.full(len(g), np.inf), where=g > 0) - grid
    above = np.searchsorted(np.minimum.accumulate(solved[::-1])[::-1], variance, side="right")
    cell = np.clip(above - 1, 0, len(grid) - 2)
    c3, c2, c1, c0 = curves.c[:, cell, 0]
    base, width = grid[cell] + variance, np.where(above > 0, np.diff(grid)[cell], 0.0)
    step = width / 2
    for _ in range(4):
        value, slope = (
            c0 + step * (c1 + step * (c2 + step * c3)),
            c1 + step * (2 * c2 + 3 * step * c3),
        )
        change = np.minimum(value + (base + step) * slope, -1e-100)
        step = np.clip(step - ((base + step) * value - 2) / change, 0, width)
    c3, c2, c1, c0 = curves.c[:, cell, 1]
    d_star = (base + step) ** 2 * (c0 + step * (c1 + step * (c2 + step * c3))) + 2
    return (d_star - 4) / d_star * weight_on_centre(variance, grid[cell] + step)
