"""`lmer` and `glmer`."""

from dataclasses import replace
from typing import Any, Literal, get_args

from mixshrink.errors import check_choice
from mixshrink.mixed.algebra import Solver
from mixshrink.mixed.estimation import estimate
from mixshrink.mixed.fit import MixedFit
from mixshrink.mixed.likelihood.progress import progress_bar
from mixshrink.mixed.problem import Specification


def lmer(
    formula: str,
    data: Any,
    reml: bool = True,
    weights: Any = None,
    engine: Literal["native", "statsmodels"] = "native",
    *,
    correlation: str | None = None,
    variance_by: str | None = None,
    solver: Solver = "auto",
    progress: bool | None = None,
) -> MixedFit:
    """Fit a linear mixed model: y = offset + Xβ + Zb + ε, b ~ N(0, Σ), ε ~ N(0, σ² / weights).

    The model, the formula language and the criteria are those of R's lme4 (Bates, Mächler, Bolker
    and Walker 2015). Rows with a missing value and collinear columns are dropped with a warning. A
    variance of zero is a result, flagged by `singular`.

    Parameters
    ----------
    formula
        Such as `"y ~ x + I(x^2) + offset(z) + (x | school/class) + (1 | rater)"`.
    data
        A pandas, Polars or Arrow table, or a file's path.
    reml
        Whether to maximise the restricted likelihood, or else the likelihood itself.
    weights
        Each row's precision, as a column's name or an array. Rows of weight 0 are dropped.
    engine
        `"statsmodels"` fits a model of one grouping factor with `MixedLM`. Its answer is then
        checked, and finished by the native solver if it failed or stopped short.
    correlation
        Of the residuals within a unit. `"ar1(week | patient)"` is ρ to the power of the gap, in
        the time's own units. `"exchangeable(patient)"` is one ρ for all pairs of rows.
        `"unstructured(visit | patient)"` gives each visit its own variance, and each pair its own
        correlation. With this or `variance_by`, the formula needs no random term.
    variance_by
        A factor whose levels each have their own residual variance.
    solver
        For crossed factors. `"auto"` is exact where a factorisation is within reach, and otherwise
        iterative, with a seeded Monte Carlo error that the summary reports.
    progress
        Whether a long fit shows a bar. By default it does when standard error is a terminal.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"y": [1, 3, 4, 6, 10, 12], "g": ["a", "a", "b", "b", "c", "c"]}
    >>> fit = ms.lmer("y ~ 1 + (1 | g)", data)
    >>> round(fit.sigma**2, 3), fit.varcorr["g"].round(3).to_numpy().item()
    (2.0, 20.0)
    >>> fit.ranef["g"].round(2)
       (Intercept)
    g
    a        -3.81
    b        -0.95
    c         4.76
    """
    check_choice("engine", engine, ("native", "statsmodels"))
    problem = Specification.linear(formula, data, reml, weights, correlation, variance_by)
    return _fitted(problem, engine, solver, progress)


def glmer(
    formula: str,
    data: Any,
    family: str,
    n_agq: int = 1,
    *,
    weights: Any = None,
    link: str | None = None,
    zero_inflation: str | None = None,
    solver: Solver = "auto",
    progress: bool | None = None,
) -> MixedFit:
    """Fit a generalised linear mixed model: link(E y) = offset + Xβ + Zb, b ~ N(0, Σ).

    Parameters
    ----------
    formula, data, solver, progress
        As for `lmer`. A binomial response is 0 or 1, two labels (the second in order is the
        success), `cbind(successes, failures)`, or a proportion whose trials are the weights. An
        ordinal one is numbers, or a categorical in its own order.
    family
        `"binomial"`, `"beta_binomial"`, `"poisson"`, `"negative_binomial"`, `"gamma"`, `"beta"` or
        `"ordinal"`. R's spellings also work, such as `"nbinom2"` and `'binomial(link="probit")'`.
    n_agq
        1 is Laplace's approximation. More is that many nodes of adaptive Gauss–Hermite quadrature,
        for a model with a single random effect.
    weights
        What each row's log-likelihood is multiplied by.
    link
        The default is `"log"` for counts and gamma, and otherwise `"logit"`. The others are
        `"probit"`, `"cloglog"`, `"identity"`, `"inverse"` and `"sqrt"`, where they make sense.
    zero_inflation
        The right side of a formula for the logit of the chance of an excess zero, such as `"1"`.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"hits": [2, 9, 5, 14, 7], "tries": 20, "g": list("abcde")}
    >>> fit = ms.glmer("cbind(hits, tries - hits) ~ (1 | g)", data, family="binomial")
    >>> fit.predict().round(2).tolist()
    [0.17, 0.43, 0.28, 0.62, 0.35]
    """
    problem = Specification.generalised(formula, data, family, n_agq, weights, link, zero_inflation)
    return _fitted(problem, "native", solver, progress)


def _fitted(problem: Specification, engine: str, solver: Solver, progress: bool | None) -> MixedFit:
    check_choice("solver", solver, get_args(Solver))
    problem = problem if solver == "auto" else replace(problem, solver=solver)
    with progress_bar(progress):
        return MixedFit(problem, estimate(problem, engine), engine)
