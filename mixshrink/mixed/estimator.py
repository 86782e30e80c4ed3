"""`shrink(..., method="mixed")`: each unit is a level of one random intercept."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mixshrink.core.estimator import require_units
from mixshrink.core.linear import LinearPosterior, NormalPrior, weight_on_centre
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Measurements, Units, ratio
from mixshrink.errors import InputError
from mixshrink.mixed.algebra import Block
from mixshrink.mixed.latent import LatentNormal, LatentPosterior, counts_of
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.quadrature import Quadrature
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.matrices import Matrices, Term, whiten
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.shrink_fit import MixedShrinkFit
from mixshrink.numerics.arrays import Floats

NODES = 25
_SINGULAR = "The units differ no more than noise would make them: the prior's sd is 0."


@dataclass(frozen=True)
class Mixed(Method):
    """The random-intercept model, with one variance for all measurements.

    Measurements give the predictions of `lmer("value ~ covariates + (1 | unit)")`, which have
    B_i = σ² / (σ² + n_i τ²). Proportions and rates are fitted as `glmer` fits them with 25
    quadrature nodes, and the estimate is the posterior mean on the original scale. The fit also has
    `tau2` and a table of `coefficients`, for counts on the logit or log scale.

    Parameters
    ----------
    reml
        For measurements, whether the variances come from REML or from ML.
    overdispersion
        Whether overdispersed counts are scaled down before the fit, as they are when this is the
        default for counts with covariates. If not, only the intervals allow for overdispersion.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"y": [1, 3, 4, 6, 10, 12], "g": ["a", "a", "b", "b", "c", "c"]}
    >>> ms.shrink(data, unit="g", value="y", method="mixed").estimate.round(2).tolist()
    [2.19, 5.05, 10.76]
    """

    name: ClassVar[str] = "mixed"
    kinds: ClassVar[tuple[str, ...]] = ("measurements", "proportions", "rates")
    takes_covariates: ClassVar[bool] = True
    fit_type = MixedShrinkFit
    reml: bool = True
    overdispersion: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in (("reml", self.reml), ("overdispersion", self.overdispersion)):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be True or False. Got {value!r}.")

    @property
    def uncertainty(self) -> Uncertainty:
        return "plug_in"

    @property
    def discounts_counts(self) -> bool:
        return self.overdispersion

    def fit(self, units: Units) -> Posterior:
        """The posterior of each unit's true level."""
        require_units(units, units.design.shape[1] + 1, self.name)
        with numerical_care():
            if isinstance(units, Measurements):
                return _fit_measurements(units, self.reml)
            return _fit_counts(units)


def _one_row_each(units: Units) -> Matrices:
    k, x = len(units), units.design.T.copy()
    return Matrices(x, whiten(x), [Block(np.arange(k), k, np.ones((1, k)))], [Term(0, slice(0, 1))])


def _fit_measurements(units: Measurements, reml: bool) -> LinearPosterior:
    seen, df = units.take(units.informative), float(units.df.sum())
    if not df:
        raise InputError(
            "Method 'mixed' needs at least one unit with two measurements, to tell noise from real "
            "differences. Check unit=."
        )
    if not units.pooled_variance:  # Every measurement is the same number.
        p = units.design.shape[1]
        return _Intercepts(seen.mean[0] * np.eye(p)[0], np.zeros((p, p)), 0.0, 0.0).posterior(units)
    matrices = _one_row_each(seen)
    criterion = Gaussian(matrices, seen.mean, seen.n, reml, (units.pooled_variance * df, df))
    outcome = minimise(criterion)
    (root,), basis = outcome.point.roots, matrices.fixed_basis
    found = criterion.solution([root], criterion.start)
    covariance, sd = basis @ found.covariance @ basis.T, found.sigma * root.item()
    rule = _Intercepts(basis @ found.beta, covariance, sd, found.sigma)
    return rule.posterior(units, outcome.converged)


@dataclass(frozen=True, eq=False)
class _Intercepts:
    coefficients: Floats
    covariance: Floats
    sd: float
    sigma: float

    def posterior(self, units: Measurements, converged: bool = True) -> LinearPosterior:
        x, noise = units.design, ratio(self.sigma**2, units.n, np.inf)
        factor = weight_on_centre(noise, self.sd**2)
        of_centre = np.maximum(np.sum(x @ self.covariance * x, axis=1), 0)
        means = np.where(units.informative, units.mean, 0.0)
        plain = units.covariates is None
        return LinearPosterior(
            Estimates(units.labels, means, np.sqrt(noise), units.n, covariates=units.covariates),
            x @ self.coefficients,
            factor,
            variance=factor * self.sd**2 + factor**2 * of_centre,
            prior=NormalPrior(float(self.coefficients[0]), self.sd) if plain else None,
            rule=self,
            parameters=len(self.coefficients) + 2,
            converged=converged,
            notes=(f"One measurement has sd {self.sigma:.4g}.", *[_SINGULAR] * (not self.sd)),
        )


def _fit_counts(units: Units) -> LatentPosterior:
    seen = units.take(units.informative)
    counts, offset = counts_of(seen)
    matrices = _one_row_each(seen)
    if not counts.y.any() or (units.kind == "proportions" and (counts.y == counts.size).all()):
        return _all_alike(units, seen)
    criterion = Quadrature(matrices, counts, offset, NODES)
    outcome = minimise(criterion)
    (root,), basis = outcome.point.roots, matrices.fixed_basis
    found = criterion.solution([root], outcome.point.free)
    covariance = basis @ found.covariance @ basis.T
    rule = LatentNormal(units.kind, basis @ found.beta, covariance, root.item())
    converged = outcome.converged and not found.separated.size
    notes = () if rule.sd else (_SINGULAR,)
    return LatentPosterior(units, rule, -found.deviance / 2, converged, notes)


def _all_alike(units: Units, seen: Units) -> LatentPosterior:
    """With one outcome throughout there is no maximum, so pool the units and add half an event."""
    counts, offset = counts_of(seen.merged(np.zeros(len(seen), int), seen.labels[:1]))
    first = np.eye(units.design.shape[1])[0]
    centre = (counts.empirical_link() - offset).item()
    rule = LatentNormal(units.kind, centre * first, 2 * np.diag(first), 0.0)
    note = "Every outcome is the same, so the units are pooled and half an event is added."
    return LatentPosterior(units, rule, np.nan, True, (note,))
