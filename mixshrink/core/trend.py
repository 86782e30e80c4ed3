"""A prior whose mean and spread differ from unit to unit: θ_i = z_iᵀβ + s_i η_i.

z_i holds the covariates. By precision, it also holds t_i, the unit's standardised log precision,
and log s_i² = c t_i. Otherwise s_i = 1. The fit takes η as N(0, A).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar

from mixshrink.core.estimator import require_units
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel

MAX_COEFFICIENTS = 150
"""The fit keeps up to 1,500 matrices of this size squared: 270 MB."""

# c is not identified when A is near 0, so it has a weak normal prior with this sd.
_SLOPE_SD = 1.0
# Log precisions with a smaller sd than this count as equal.
_EQUAL = 0.05
# In a regression no variance counts as less than this share of the median one. An exact unit would
# otherwise leave the normal equations too few digits for all the others.
_FLOOR = 1e-7


@dataclass(frozen=True)
class Precision:
    """t = (log precision − `centre`) / `sd`, held within `low` and `high`: never extrapolated.

    `slope` is c, and `slope_se` its standard error.
    """

    low: float
    high: float
    centre: float
    sd: float
    slope: float = 0.0
    slope_se: float = 0.0

    @classmethod
    def of(cls, se: Floats) -> Self | None:
        """None if the precisions do not differ."""
        logs = -2 * np.log(se[np.isfinite(se) & (se > 0)])
        if not logs.size:
            return None
        # One stray standard error must not set the scale for all the others.
        low, high = np.quantile(logs, [0.1, 0.9])
        if high - low > _EQUAL:
            logs = np.clip(logs, 2 * low - high, 2 * high - low)
        if logs.std() < _EQUAL:
            return None
        return cls(float(logs.min()), float(logs.max()), float(logs.mean()), float(logs.std()))

    def position(self, se: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return (np.clip(-2 * np.log(se), self.low, self.high) - self.centre) / self.sd

    def scale(self, se: Floats) -> Floats:
        return np.exp(self.slope / 2 * self.position(se))


@dataclass(frozen=True, eq=False)
class Regressors:
    """The recipe for z_i and s_i. `basis` makes the design orthonormal on the fitted units."""

    basis: Floats
    precision: Precision | None

    @classmethod
    def of(cls, units: Estimates, by_precision: bool, name: str, spare: int = 1) -> Self:
        """The method called `name` needs `spare` more units than coefficients."""
        precision = Precision.of(units.se) if by_precision else None
        columns = _columns(units, precision)[units.informative]
        if columns.shape[1] > MAX_COEFFICIENTS:
            raise InputError(
                f"The covariates make {columns.shape[1]:,} columns, and the limit is "
                f"{MAX_COEFFICIENTS}. Give a factor of many levels a random effect with lmer."
            )
        require_units(units, columns.shape[1] + spare, name)
        return cls(_orthonormalising(columns), precision)

    def design(self, units: Estimates) -> Floats:
        return _columns(units, self.precision) @ self.basis

    def scale(self, units: Estimates) -> Floats:
        return self.precision.scale(units.se) if self.precision else np.ones(len(units))

    def scaled(self, units: Estimates) -> Estimates:
        """Each unit's row of the regression divided by s_i, after which all share one A."""
        if not self.precision:
            return replace(units, covariates=self.design(units))
        scale = self.scale(units)
        design = self.design(units) / scale[:, None]
        return replace(
            units, estimate=units.estimate / scale, se=units.se / scale, covariates=design
        )

    def model(self, units: Estimates) -> NormalModel:
        scaled = self.scaled(units)
        variance, noisy = scaled.se**2, units.se[units.informative & (units.se > 0)]
        if self.basis.shape[1] > 1 and noisy.size:
            floor = _FLOOR * np.median(noisy) ** 2
            variance = np.maximum(variance, floor / self.scale(units) ** 2)
        return NormalModel.of(scaled.estimate, variance, scaled.covariates)

    def with_slope(self, slope: float, slope_se: float = 0.0) -> Self:
        assert self.precision
        return replace(self, precision=replace(self.precision, slope=slope, slope_se=slope_se))

    def fit_slope(self, units: Estimates, restricted: bool = True) -> Self:
        """Set c by REML or maximum likelihood, with A and β profiled out."""
        if not self.precision:
            return self
        model = self.with_slope(0.0).model(units)
        # t is a function of D, so the model's sums at each D serve for every c.
        position = self.precision.position(np.sqrt(model.variances))

        def penalty(slope: float) -> float:
            shrunk = np.exp(-slope * position)
            variances, products = model.variances * shrunk, model.products * shrunk[:, None, None]
            scaled = replace(model, variances=variances, products=products)
            profile = scaled.profile(scaled.best_variance(restricted))
            height = (profile.restricted if restricted else profile.loglik)[0]
            return float(slope * (position @ model.counts) + (slope / _SLOPE_SD) ** 2) / 2 - height

        reach = min(6 * _SLOPE_SD, 25 / np.abs(position).max())
        return self.with_slope(*_mode_and_se(penalty, reach))


def _columns(units: Estimates, precision: Precision | None) -> Floats:
    columns = np.ones((len(units), 1)) if units.covariates is None else units.covariates
    return np.column_stack([columns, precision.position(units.se)]) if precision else columns


def _orthonormalising(columns: Floats) -> Floats:
    """R⁻¹ of the QR factors. A column that earlier ones span, as log n may span t, gets zeros."""
    triangle: Any = np.linalg.qr(columns, mode="r")
    kept = np.abs(np.diag(triangle)) > 1e-12 * np.linalg.norm(triangle, axis=0)
    if not kept.all():
        triangle = np.linalg.qr(triangle[:, kept], mode="r")
    basis = np.zeros((len(kept), kept.sum()))
    if kept.any():
        basis[kept] = solve_triangular(triangle, np.eye(len(triangle)))
    return basis


def _mode_and_se(penalty: Callable[[float], float], reach: float) -> tuple[float, float]:
    """Minimise a negative log posterior within ±`reach`, and read an sd from its curvature."""
    grid, step = np.linspace(-reach, reach, 9, retstep=True)
    start = grid[np.argmin([penalty(slope) for slope in grid])]
    bounds = (max(start - step, -reach), min(start + step, reach))
    best = minimize_scalar(penalty, bounds=bounds, method="bounded", options={"xatol": 1e-6})
    curvature = (penalty(best.x - 0.1) + penalty(best.x + 0.1) - 2 * best.fun) / 0.1**2
    return float(best.x), float(max(curvature, _SLOPE_SD**-2) ** -0.5)


@dataclass(frozen=True, eq=False)
class Trend:
    """The fitted mean and spread. `rotated` is β in the orthonormal basis."""

    regressors: Regressors
    prior_variance: float
    rotated: Floats
    rotated_covariance: Floats

    @classmethod
    def at(cls, regressors: Regressors, model: NormalModel, prior_variance: float) -> Self:
        """Generalised least squares at this A."""
        profile = model.profile(prior_variance)
        return cls(regressors, prior_variance, profile.coefficients[0], profile.covariance[0])

    @classmethod
    def fit(cls, units: Estimates, by_precision: bool, name: str) -> Self:
        """By REML."""
        regressors = Regressors.of(units, by_precision, name, spare=2).fit_slope(units)
        model = regressors.model(units)
        return cls.at(regressors, model, model.best_variance())

    @classmethod
    def none(cls) -> Self:
        """A location of 0 and a scale of 1, which leave the units as they are."""
        return cls(Regressors(np.empty((1, 0)), None), 0.0, np.empty(0), np.empty((0, 0)))

    @property
    def coefficients(self) -> Floats:
        """β for the covariates' own columns, and then for t."""
        return self.regressors.basis @ self.rotated

    @property
    def covariance(self) -> Floats:
        return self.regressors.basis @ self.rotated_covariance @ self.regressors.basis.T

    @property
    def parameters(self) -> int:
        """The coefficients and c."""
        return len(self.rotated) + bool(self.regressors.precision)

    def location(self, units: Estimates) -> Floats:
        return self.regressors.design(units) @ self.rotated

    def scale(self, units: Estimates) -> Floats:
        return self.regressors.scale(units)

    def loadings(self, units: Estimates) -> Floats:
        """The error of each unit's location, as weights on independent standard normals."""
        return self.regressors.design(units) @ self._root

    @cached_property
    def _root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.rotated_covariance)
        return vectors * np.sqrt(np.maximum(values, 0))

    def residuals(self, units: Estimates) -> Estimates:
        """Estimates of η. A unit with no data stands at 0."""
        scale = self.scale(units)
        residual = np.where(units.informative, units.estimate - self.location(units), 0.0)
        return replace(units, estimate=residual / scale, se=units.se / scale, covariates=None)

    def notes(self, by_precision: bool) -> tuple[str, ...]:
        if not (precision := self.regressors.precision):
            equal = "The units are about equally precise, so the prior does not vary by precision."
            return (equal,) if by_precision else ()
        doubling = np.log(2) / precision.sd
        spread = f"multiplies the prior's sd by {np.exp(precision.slope * doubling / 2):.3g}"
        if not self.regressors.basis[-1].any():
            return (f"Doubling a unit's precision {spread}. The covariates already hold it.",)
        shift, se = doubling * self.coefficients[-1], doubling * np.sqrt(self.covariance[-1, -1])
        return (
            f"Doubling a unit's precision {spread}, and moves its mean by {shift:+.3g} "
            f"(standard error {se:.2g}).",
        )
