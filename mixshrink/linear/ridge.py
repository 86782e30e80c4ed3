"""A ridge penalty towards a common centre, chosen by cross-validation.

The θ and μ that minimise Σ m_i (θ_i − x_i)² + λ Σ (θ_i − μ)² have B_i = λ / (m_i + λ), with μ the
mean weighted by m_i / (m_i + λ). Leaving out each measurement in turn needs only the units'
sufficient statistics, so the cross-validation is exact and draws no random numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from mixshrink.core.estimator import require_units
from mixshrink.core.linear import LinearPosterior
from mixshrink.core.method import Method
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Rescaled, Scale, working_scale
from mixshrink.core.units import Estimates, Measurements, Units
from mixshrink.errors import InputError, check_choice
from mixshrink.linear.population import Population
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel


@dataclass(frozen=True)
class Ridge(Method):
    """B_i = λ / (n_i + λ), or Said's λ / (1 + λ), with λ chosen by cross-validation.

    Measurements are left out one at a time. Other data has no single measurements, and takes the
    limit of holding out an ever thinner slice of each unit, which is Stein's unbiased risk
    estimate. Held-out errors are weighted as the fit's own errors are. The source is Said's
    "Empirical Bayes for multiple sample sizes".

    Parameters
    ----------
    penalty
        λ, if it is not to be chosen.
    weighted
        Whether each unit's error counts n_i times. For estimates, n_i is the unit's precision over
        the median precision. If not, all units share one factor, as in Said's post.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(mean=[2, 4, 6], sd=2, n=[2, 6, 14], method=ms.Ridge(penalty=2))
    >>> fit.table["shrinkage"].tolist()
    [0.5, 0.25, 0.125]
    """

    name = "ridge"
    penalty: float | None = None
    weighted: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("value of weighted", self.weighted, (True, False))
        if self.penalty is not None and not (
            isinstance(self.penalty, int | float | np.number) and 0 <= self.penalty < np.inf
        ):
            raise InputError(f"penalty must be a finite number from 0 up. Got {self.penalty!r}.")

    def fit(self, units: Units) -> Posterior:
        require_units(units, 3, self.name)
        scale = working_scale(units)
        estimates = scale.estimates(units)
        model = NormalModel.of(estimates.estimate, estimates.se**2)
        sizes = _Sizes(self.weighted, _reference(estimates) if units.kind == "estimates" else None)
        if self.penalty is not None:
            penalty, how = float(self.penalty), "as given"
        else:
            penalty, how = _choose(units, model, sizes), "by cross-validation"
        size = sizes.of(estimates)[estimates.informative]
        weight = 1 / (1 + penalty / size)
        origin = model.origin[0]
        centre = origin + np.average(estimates.raw[estimates.informative] - origin, weights=weight)
        rule = _Rule(Population.from_model(model), sizes, float(centre), penalty)
        posterior = rule.posterior(estimates)
        posterior = replace(
            posterior, notes=(f"The penalty is {penalty:.4g}, {how}.", *posterior.notes)
        )
        return posterior if type(scale) is Scale else Rescaled(posterior, scale)


@dataclass(frozen=True)
class _Sizes:
    """m_i: 1, the unit's n, or `reference` / D_i."""

    weighted: bool
    reference: float | None

    def of(self, units: Estimates) -> Floats:
        if not self.weighted:
            return np.ones(len(units))
        with np.errstate(divide="ignore"):
            return units.n if self.reference is None else self.reference / units.se**2


@dataclass(frozen=True)
class _Rule:
    population: Population
    sizes: _Sizes
    centre: float
    penalty: float

    def posterior(self, units: Estimates) -> LinearPosterior:
        factor = self.penalty / (self.sizes.of(units) + self.penalty) if self.penalty else 0.0
        return self.population.shrink(units, self.centre, factor, self)


def _reference(units: Estimates) -> float:
    noisy = units.se[units.informative & (units.se > 0)]
    return float(1 / np.median(noisy**-2.0)) if noisy.size else 1.0


def _choose(units: Units, model: NormalModel, sizes: _Sizes) -> float:
    if isinstance(units, Measurements):
        sums = _sums_by_size(units.take(units.informative))
        error, size = partial(_leave_one_out, sums, sizes.weighted), sums[0]
    else:
        # On a stabilised scale D = 1 / 4n.
        size = (sizes.reference or 0.25) / model.variances
        size = size if sizes.weighted else np.ones(len(size))
        error = partial(_stein_risk, model, size)
    return _lowest(error, 1e-14 * size.min(), 1e7 * np.median(size))


def _sums_by_size(units: Measurements) -> Floats:
    """For each distinct n: n, the number of units, Σ x, Σ x² and the squares within units."""
    codes, n = pd.factorize(units.n)
    x = units.mean - np.median(units.mean)
    return np.array([n, *(np.bincount(codes, part) for part in (None, x, x**2, units.squares))])


def _leave_one_out(sums: Floats, weighted: bool, penalty: float) -> float:
    """The squared error of predicting each measurement from a fit to all the others.

    That prediction is (1 − b) m + b μ, where m is the mean of the unit's other measurements and μ
    the centre of the other units. m = x − e / (n − 1) for a measurement that lies e from x.
    """
    n, count, total, squares, within = sums
    size, left = (n, n - 1) if weighted else (np.ones(len(n)), np.minimum(n - 1, 1))
    weight, weight_left = size / (size + penalty), left / (left + penalty)
    whole = weight @ count
    centre, others = weight @ total / whole, whole - weight
    b = penalty / (left + penalty) * others / (others + weight_left)
    between = (squares - 2 * centre * total + count * centre**2) * (whole / others) ** 2
    errors = within * (1 + (1 - b) / np.maximum(n - 1, 1)) ** 2 + n * b**2 * between
    return float(errors @ (size / n))


def _stein_risk(model: NormalModel, size: Floats, penalty: float) -> float:
    """Σ m_i [(θ̂_i − x_i)² + 2 D_i ∂θ̂_i/∂x_i], less its value with no penalty."""
    factor, weight = penalty / (size + penalty), size / (size + penalty)
    whole = weight @ model.counts
    centre = model.origin + weight @ model.products[:, 0, 1] / whole
    saved_noise = 2 * model.counts * model.variances * factor * (1 - weight / whole)
    return float(size @ (factor**2 * model.squares(centre) - saved_noise))


def _lowest(error: Callable[[float], float], low: float, high: float) -> float:
    """Scan log λ, as there may be two dips, and then refine the deepest."""
    grid = np.append(np.arange(np.log(low), np.log(high), 1.0), np.log(high))
    best = int(np.argmin([error(penalty) for penalty in np.exp(grid)]))
    bounds = grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]]
    return float(np.exp(minimize_scalar(lambda t: error(np.exp(t)), bounds=bounds).x))
