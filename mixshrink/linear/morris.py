"""Morris's (1983) rule: a normal prior whose mean may be a regression (Fay and Herriot 1979)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from mixshrink.core.estimator import NormalTheory
from mixshrink.core.linear import Hyperposterior, LinearPosterior, NormalPrior, weight_on_centre
from mixshrink.core.method import Uncertainty
from mixshrink.core.residuals import TrendPrior
from mixshrink.core.trend import Regressors, Trend
from mixshrink.core.units import Estimates
from mixshrink.errors import check_choice
from mixshrink.linear.regression_fit import RegressionFit
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.moments import dersimonian_laird, paule_mandel
from mixshrink.numerics.normal_model import NormalModel

_TAU2: dict[str, Callable[[NormalModel], float]] = {
    "reml": NormalModel.best_variance,
    "ml": partial(NormalModel.best_variance, restricted=False),
    "dl": dersimonian_laird,
    "pm": paule_mandel,
}


@dataclass(frozen=True)
class Morris(NormalTheory):
    """B_i = (k − r − 2) / (k − r) · D_i / (A + D_i), towards a regression with r coefficients.

    The source is Morris (1983). The fit also has `tau2` (A) and a table of `coefficients`.

    Parameters
    ----------
    tau2
        How A is estimated: REML, maximum likelihood, DerSimonian–Laird or Paule–Mandel.
    correction
        Whether to allow for A having been estimated. Without it B_i = D_i / (A + D_i), and the
        estimates and their sds are those of metafor's `blup`.
    variance
        How the corrected rule's sd is found. `"averaged"` is its error averaged over the posterior
        of A. `"morris"` is (1 − B) D + B² var(μ̂) + 2 B² (x − μ̂)² / (k − r − 2), which covers too
        little when there are many units and A is near 0.
    by_precision
        Whether the prior's mean and log-variance are also linear in log(1 / D_i). Use it when
        sample size may go with quality.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(estimate=[-2, -1, 0, 1, 2], se=1, method=ms.Morris(tau2="reml"))
    >>> round(fit.tau2, 6), fit.table["shrinkage"].round(6).tolist()
    (1.5, [0.2, 0.2, 0.2, 0.2, 0.2])
    """

    name = "morris"
    takes_covariates = True
    fit_type = RegressionFit
    tau2: Literal["reml", "ml", "dl", "pm"] = "reml"
    correction: bool = field(default=True, kw_only=True)
    variance: Literal["averaged", "morris"] = field(default="averaged", kw_only=True)
    by_precision: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("tau2", self.tau2, _TAU2)
        check_choice("variance", self.variance, ("averaged", "morris"))
        check_choice("value of correction", self.correction, (True, False))
        check_choice("value of by_precision", self.by_precision, (True, False))

    @property
    def uncertainty(self) -> Uncertainty:
        return "averaged" if self.correction and self.variance == "averaged" else "as_given"

    def for_residuals(self) -> Self:
        return replace(self, by_precision=False) if self.by_precision else self

    def _fit_normal(self, units: Estimates) -> "MorrisPosterior":
        regressors = Regressors.of(units, self.by_precision, self.name, 3 if self.correction else 1)
        tau2 = "reml" if self.tau2 == "ml" and (units.se == 0).any() else self.tau2
        regressors = regressors.fit_slope(units, restricted=tau2 != "ml")
        model = regressors.model(units)
        trend = Trend.at(regressors, model, _TAU2[tau2](model))
        notes = trend.notes(self.by_precision)
        if tau2 != self.tau2:
            notes += ("An exact unit can make the likelihood unbounded, so A was fitted by REML.",)
        if not trend.prior_variance:
            notes += ("The units differ from the prior's mean no more than noise would make them.",)
        df = model.size - len(trend.rotated) if self.correction else np.inf
        averaged = self.correction and self.variance == "averaged"
        nodes = _nodes(regressors, model, units) if averaged else ()
        return _Rule(trend, _prior(trend, units), float(df), nodes, notes).posterior(units)


def _prior(trend: Trend, units: Estimates) -> NormalPrior | TrendPrior:
    sd = float(np.sqrt(trend.prior_variance))
    if units.covariates is None and not trend.regressors.precision:
        return NormalPrior(float(trend.coefficients[0]), sd)
    return TrendPrior.of(trend, NormalPrior(0.0, sd), units)


@dataclass(frozen=True, eq=False)
class _Node:
    """One slope of the log-variance, its probability, and what it leaves open about A and β."""

    mass: float
    regressors: Regressors
    hyperposterior: Hyperposterior

    def squared_error(self, units: Estimates, estimate: Floats) -> Floats:
        scale = self.regressors.scale(units)
        error = self.hyperposterior.error(self.regressors.scaled(units), estimate / scale)
        return self.mass * (scale * error) ** 2


def _nodes(regressors: Regressors, model: NormalModel, units: Estimates) -> tuple[_Node, ...]:
    """The three-point Gauss–Hermite rule over the slope, if there is one."""
    points = [(1.0, regressors, model)]
    if precision := regressors.precision:
        step = np.sqrt(3) * precision.slope_se
        sides = [regressors.with_slope(precision.slope + shift) for shift in (-step, step)]
        points = [(2 / 3, regressors, model), *((1 / 6, s, s.model(units)) for s in sides)]
    return tuple(_Node(mass, at, Hyperposterior.of(m, m.best_variance())) for mass, at, m in points)


@dataclass(frozen=True, eq=False)
class _Rule:
    """`df` is k − r, or infinite for no correction. With no `nodes` the sd is by the formula."""

    trend: Trend
    prior: NormalPrior | TrendPrior
    df: float
    nodes: tuple[_Node, ...]
    notes: tuple[str, ...]

    def posterior(self, units: Estimates) -> "MorrisPosterior":
        factor = weight_on_centre(units.se**2, self.spread(units) ** 2)
        return MorrisPosterior(
            units,
            self.trend.location(units),
            (1 - 2 / self.df) * factor,
            prior=self.prior,
            rule=self,
            parameters=self.trend.parameters + 1,
            notes=self.notes,
        )

    def spread(self, units: Estimates) -> Floats:
        """Each unit's prior sd."""
        return np.sqrt(self.trend.prior_variance) * self.trend.scale(units)


@dataclass(frozen=True, eq=False)
class MorrisPosterior(LinearPosterior):
    """A linear rule's result, with the regression that it shrank towards."""

    units: Estimates
    rule: _Rule = field(kw_only=True)

    @property
    def trend(self) -> Trend:
        return self.rule.trend

    @property
    def averages_over_prior(self) -> bool:
        return bool(self.rule.nodes)

    @property
    def prior_variance(self) -> float:
        """A, which meta-analysis calls τ². By precision, its value at the average log precision."""
        return self.trend.prior_variance

    @property
    def coefficients(self) -> Floats:
        """For the intercept and the covariates, and last for the standardised log precision."""
        return self.trend.coefficients

    @property
    def covariance(self) -> Floats:
        return self.trend.covariance

    @cached_property
    def sd(self) -> Floats:
        units, rule, factor = self.units, self.rule, self.shrinkage
        if rule.nodes:
            return np.sqrt(sum(node.squared_error(units, self.mean) for node in rule.nodes))
        own = np.where(units.informative, units.se, 0.0) ** 2 * (1 - factor)
        own = np.where(units.informative, own, rule.spread(units) ** 2)
        of_centre = np.square(self.trend.loadings(units)).sum(axis=1)
        of_factor = 2 * np.where(units.informative, units.raw - self.centre, 0) ** 2 / (rule.df - 2)
        return np.sqrt(own + factor**2 * (of_centre + of_factor))

    @cached_property
    def loglik(self) -> float:
        scale = self.trend.scale(self.units)[self.units.informative]
        residual = NormalPrior(0.0, float(np.sqrt(self.prior_variance)))
        return residual.loglik(self.trend.residuals(self.units)) - float(np.log(scale).sum())
