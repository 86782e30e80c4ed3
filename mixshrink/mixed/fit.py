"""The result of `lmer` and `glmer`."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_level
from mixshrink.errors import check_choice
from mixshrink.mixed import comparison, describe, prediction, simulation
from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.problem import Problem
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit:
    """A fitted mixed model. It is immutable, and what is costly is computed on first use.

    Attributes
    ----------
    engine
        What fitted it: `"native"`, `"statsmodels"` or `"lme4"`.
    """

    _problem: Problem
    _estimates: Estimates
    engine: str

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._problem.formula

    @property
    def data(self) -> pd.DataFrame:
        """The columns and rows that the model uses."""
        return self._problem.data.copy()

    @property
    def weights(self) -> Floats | None:
        """The weight of each row of `data`, if there are any."""
        return None if self._problem.weights is None else self._problem.weights.copy()

    @property
    def family(self) -> str:
        """`"gaussian"`, `"binomial"` or `"poisson"`."""
        return self._problem.family

    @property
    def reml(self) -> bool:
        """Whether `loglik` is the restricted log-likelihood."""
        return self._problem.reml

    @property
    def n_agq(self) -> int:
        """The number of quadrature nodes. 1 is Laplace's approximation."""
        return self._problem.n_agq

    @property
    def fixef(self) -> pd.Series:
        """The fixed effects, named as R names them."""
        return self._estimates.fixef.copy()

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the fixed effects."""
        return self._estimates.vcov.copy()

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, the conditional modes: a row for each level."""
        return _copies(self._estimates.ranef)

    @property
    def ranef_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of `ranef`, with the parameters taken as known."""
        return _copies(self._estimates.ranef_sd or self._inference.ranef_sd)

    @property
    def varcorr(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, the covariance matrix of its random effects."""
        return _copies(self._estimates.varcorr)

    @property
    def sigma(self) -> float:
        """The residual standard deviation at a weight of 1. It is 1 for binomial and Poisson."""
        return self._estimates.sigma

    @property
    def loglik(self) -> float:
        """The log-likelihood with all its constants, restricted if `reml`."""
        return self._estimates.loglik

    @property
    def aic(self) -> float:
        """−2 loglik + 2k, where k counts the fixed effects, the covariance parameters and σ."""
        return -2 * self.loglik + 2 * self._parameters

    @property
    def bic(self) -> float:
        """−2 loglik + k log n."""
        return -2 * self.loglik + self._parameters * float(np.log(len(self._problem.data)))

    @property
    def singular(self) -> bool:
        """Whether a variance is 0, or a covariance matrix has less than full rank."""
        return self._estimates.singular

    @property
    def converged(self) -> bool:
        """Whether the estimates are a maximum: no step gains more, along or off the boundary."""
        return self._estimates.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, chosen or found on the way, in sentences."""
        return (*self._problem.notes, *self._estimates.notes)

    @property
    def icc(self) -> pd.Series:
        """By grouping factor, its share of the variance that the fixed effects leave.

        With slopes, a factor's variance is the mean of zᵀΣz over the rows. For counts the shares
        are on the link scale, where the residual variance is π² / 3 (binomial) or log(1 + 1 / the
        mean count) (Poisson).
        """
        return self._inference.icc()

    @property
    def residuals(self) -> pd.Series:
        """The response less `predict()`. A binomial response is taken as a proportion."""
        return (self._inference.observed - self.predict()).rename("residual")

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The fixed effects: `estimate`, `sd`, `lower`, `upper`, `df`, `statistic` and `p`.

        `df` is Satterthwaite's, as in lmerTest. For counts it is infinite, which gives z tests.
        """
        return self._inference.coefficients(check_level(level))

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """`ranef` as one table: `group`, `level`, `effect`, `estimate`, `sd`, `lower`, `upper`."""
        return describe.random_effects(self.ranef, self.ranef_sd, check_level(level))

    def anova(self, *others: "MixedFit") -> pd.DataFrame:
        """Likelihood-ratio tests between this fit and others that it nests, or is nested in.

        REML fits are refitted by ML first. The rows are in order of size, and each is tested
        against the one above: `parameters`, `aic`, `bic`, `loglik`, `chisq`, `df` and `p`. For a
        variance that may be 0, `p` is conservative.
        """
        return comparison.likelihood_ratios([self, *others])

    def predict(
        self,
        new_data: Any = None,
        *,
        random: bool | str | list[str] = True,
        scale: Literal["response", "link"] = "response",
        interval: Literal["confidence", "prediction"] | None = None,
        level: float | None = None,
        weights: Any = None,
    ) -> Any:
        """The expected response for each row: a Series, or with an interval a DataFrame.

        A group that the fit never saw has an effect of 0, and its variance widens the interval.
        A row with a missing predictor gives NaN.

        Parameters
        ----------
        new_data
            Left out, it is the fit's own rows.
        random
            Which grouping factors to use: all, none (the population's mean), or those named.
        scale
            For counts, the probability or mean count, or else the linear predictor.
        interval
            Adds `sd`, `lower` and `upper` to `estimate`. `"confidence"` is for the expected
            response, and `"prediction"` for a new measurement. Both allow for the error in the
            fixed and the random effects together, and take the variances as known.
        level
            The coverage, 0.95 by default. Alone, it asks for a prediction interval, or for counts
            a confidence interval.
        weights
            The precision of the new measurements, for a prediction interval.
        """
        check_choice("scale", scale, ("response", "link"))
        check_choice("interval", interval, (None, "confidence", "prediction"))
        if interval is None and level is not None:
            interval = "prediction" if self.family == "gaussian" else "confidence"
        level = check_level(0.95 if level is None else level)
        request = prediction.Request(random, scale, interval, level, weights)
        with numerical_care():
            return prediction.predict(self._inference, new_data, request)

    def simulate(
        self, draws: int = 1, seed: int | None = None, *, conditional: bool = False
    ) -> pd.DataFrame:
        """New responses from the fitted model: a row for each row, and a column for each draw.

        Each draw has new random effects, unless `conditional`. Binomial draws count successes.
        """
        return simulation.simulate(self._inference, draws, seed, conditional)

    def bootstrap(
        self,
        draws: int = 1000,
        seed: int | None = None,
        *,
        level: float = 0.95,
        executor: Any = None,
        progress: bool | None = None,
    ) -> simulation.MixedBootstrap:
        """Refit the model to the responses of `simulate`, for intervals on every parameter."""
        with Runtime(0 if seed is None else seed, executor, progress).active():
            return simulation.bootstrap(self._inference, draws, check_level(level))

    def summary(self) -> Summary:
        """The fit as text, laid out as lme4 and lmerTest lay it out."""
        return describe.summarise(self)

    def plot(
        self, ax: "Axes | None" = None, *, group: str | None = None, level: float = 0.95
    ) -> "Figure":
        """A caterpillar plot: each level's random effects, in order, with their intervals.

        There is a panel for each effect of each factor, or of `group` alone. `ax` gets the first.
        """
        from mixshrink.plots.caterpillar import caterpillar_plot

        table = self.random_effects(level)
        if group is not None:
            check_choice("grouping factor", group, self._estimates.ranef)
            table = table[table["group"] == group]
        return caterpillar_plot(table, level, ax)

    def to_statsmodels(self) -> Any:
        """A linear model of one grouping factor as a statsmodels `MixedLMResults`.

        `MixedLM` has no offset and no weights, so its response is less the offset, and its rows
        are multiplied by the roots of the weights.
        """
        from mixshrink.mixed.mixedlm.export import to_results

        return to_results(self._inference)

    @classmethod
    def from_statsmodels(cls, results: Any) -> Self:
        """A `MixedLMResults` as a `MixedFit` at the same parameters.

        `converged` is true only if those parameters are in fact a maximum.
        """
        from mixshrink.mixed.mixedlm.adopt import from_results

        return cls(*from_results(results), "statsmodels")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the model's columns of the data, to a file that `load` opens."""
        from mixshrink.storage import save

        save(self, path)

    def __repr__(self) -> str:
        rows = len(self._problem.data)
        return f"<MixedFit: {describe.one_line(self.formula)}, {self.family}, on {rows:,} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._estimates, self.engine)

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._problem, self._estimates)

    @property
    def _parameters(self) -> int:
        covariances = sum(len(root) * (len(root) + 1) // 2 for root in self._estimates.roots)
        return len(self._estimates.fixef) + covariances + (self.family == "gaussian")


def _copies(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: table.copy() for name, table in tables.items()}
