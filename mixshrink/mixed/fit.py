"""The result of `lmer` and `glmer`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import pandas as pd

from mixshrink.data.columns import check_level
from mixshrink.errors import InputError, check_choice
from mixshrink.mixed import comparison, describe, parameters, prediction, simulation
from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.request import request_of
from mixshrink.results.result import Result
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(Result):
    """A fitted mixed model. It is immutable, and what is costly is computed on first use.

    Attributes
    ----------
    engine
        What fitted it: `"native"`, `"statsmodels"` or `"lme4"`.
    """

    _problem: Specification
    _estimates: Estimates
    engine: str

    file_options = ("level", "quantiles")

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
        """`"gaussian"`, or one of the families of `glmer`."""
        return self._problem.family

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._problem.link_name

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
        """The fixed effects, named as R names them. An ordinal model has no intercept."""
        return self._estimates.fixef.iloc[self._problem.shown].copy()

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the fixed effects. For `glmer` it allows for all other parameters."""
        return self._estimates.vcov.iloc[self._problem.shown, self._problem.shown].copy()

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, the conditional modes: a row for each level."""
        return _copies(self._estimates.ranef)

    @property
    def ranef_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of `ranef`, with the parameters taken as known."""
        return _copies(self._estimates.ranef_sd or self.inference.ranef_sd)

    @property
    def varcorr(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, the covariance matrix of its random effects."""
        return _copies(self._estimates.varcorr)

    @property
    def sigma(self) -> float:
        """The residual standard deviation at a weight of 1, or the first of `residual_sd`.

        It is 1 for `glmer`.
        """
        return self._estimates.sigma

    @property
    def residual_sd(self) -> pd.Series | None:
        """With `variance_by` or an unstructured correlation, that of each level or visit."""
        return parameters.residual_sd(self.inference.model, self.sigma, self.inference.extras)

    @property
    def correlation(self) -> float | pd.DataFrame | None:
        """Of the residuals within a unit: ρ, or if unstructured a table of visits by visits."""
        return parameters.residual_correlation(self.inference.model, self.inference.extras)

    @property
    def dispersion(self) -> float:
        """The figure that glmmTMB prints: θ (negative binomial), 1 / shape (gamma) or φ (beta).

        θ and the beta-binomial's φ are infinite if the counts are not overdispersed. It is σ² for
        a linear model, and otherwise 1.
        """
        return float(parameters.of_family(self.inference).get("dispersion", self.sigma**2))

    @property
    def thresholds(self) -> pd.Series | None:
        """For an ordinal model, the θ_k of link(P(y ≤ k)) = θ_k − η."""
        return parameters.of_family(self.inference) if self.family == "ordinal" else None

    @property
    def zero_inflation(self) -> pd.Series | None:
        """The coefficients of the logit of the chance of an excess zero."""
        if self._problem.zero_inflation is None:
            return None
        return parameters.of_zero_inflation(parameters.of_family(self.inference))

    @property
    def loglik(self) -> float:
        """The log-likelihood with all its constants, restricted if `reml`."""
        return self._estimates.loglik

    @property
    def aic(self) -> float:
        """−2 loglik + 2k, where k counts all parameters but the random effects themselves."""
        return self._estimates.criteria(self._problem).aic

    @property
    def bic(self) -> float:
        """−2 loglik + k log n."""
        return self._estimates.criteria(self._problem).bic

    @property
    def singular(self) -> bool:
        """Whether an estimate is on a boundary, such as a variance of 0. `notes` says which."""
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

        With slopes, a factor's variance is the mean of zᵀΣz over the rows. For `glmer` the shares
        are on the link scale, where each family has its own residual variance: π² / 3 for a
        binomial or ordinal logit, and log(1 + variance / mean²) for a log link.
        """
        return self.inference.icc()

    @property
    def residuals(self) -> pd.Series:
        """The response less its fitted mean. A binomial response is taken as a proportion."""
        fit = self.inference
        return pd.Series(
            fit.observed - fit.fitted, self._problem.data.index.copy(), name="residual"
        )

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The fixed effects: `estimate`, `sd`, `lower`, `upper`, `df`, `statistic` and `p`.

        `df` is Satterthwaite's, as in lmerTest. For `glmer` it is infinite, which gives z tests.
        """
        return self.inference.coefficients(check_level(level))

    def family_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The dispersion, thresholds and zero inflation, with the columns of `coefficients`."""
        return parameters.family_table(self.inference, check_level(level))

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """`ranef` as one table: `group`, `level`, `effect`, `estimate`, `sd`, `lower`, `upper`."""
        return describe.random_effects(self.ranef, self.ranef_sd, check_level(level))

    def anova(self, *others: "MixedFit") -> pd.DataFrame:
        """Likelihood-ratio tests between this fit and others that it nests, or is nested in.

        REML fits are refitted by ML first. The rows are in order of size, and each is tested
        against the one above: `parameters`, `aic`, `bic`, `loglik`, `chisq`, `df` and `p`. For a
        variance that may be 0, `p` is conservative.
        """
        if not others or not all(isinstance(fit, MixedFit) for fit in others):
            raise InputError("anova compares fits of lmer or glmer. Write small.anova(large).")
        return comparison.likelihood_ratios([fit.inference for fit in (self, *others)])

    @overload
    def predict(
        self,
        new_data: Any = None,
        *,
        random: bool | str | list[str] = True,
        scale: Literal["response", "link"] = "response",
        interval: None = None,
        level: None = None,
    ) -> pd.Series: ...
    @overload
    def predict(
        self,
        new_data: Any = None,
        *,
        random: bool | str | list[str] = True,
        scale: Literal["response", "link"] = "response",
        interval: Literal["confidence", "prediction"] | None = None,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        weights: Any = None,
    ) -> pd.DataFrame: ...
    def predict(
        self,
        new_data: Any = None,
        *,
        random: bool | str | list[str] = True,
        scale: Literal["response", "link"] = "response",
        interval: Literal["confidence", "prediction"] | None = None,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        weights: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """The expected response for each row: a Series, or with an interval a DataFrame.

        A group that the fit never saw has an effect of 0, and its variance widens the interval.
        A row with a missing predictor gives NaN. With `correlation`, a new row of a known unit
        also uses that unit's residuals, unless the unit was measured at that very time.

        An ordinal model gives a table of each category's chance. With an interval it gives the mean
        category, and the chances in columns such as `p_5`.

        Parameters
        ----------
        new_data
            Left out, it is the fit's own rows.
        random
            Which grouping factors to use: all, none (the population's mean), or those named.
        scale
            For `glmer`, the mean response, or else the linear predictor.
        interval
            Adds `sd`, `lower` and `upper` to `estimate`. `"confidence"` is for the expected
            response, and `"prediction"` for a new measurement. Both allow for the error in the
            fixed and the random effects together, and take the variances as known.
        level
            The coverage, 0.95 by default. Alone, it asks for a prediction interval, or for `glmer`
            a confidence interval.
        quantiles
            Adds columns such as `q0.9`, from the same distribution as the interval.
        weights
            The precision of the new measurements, for a prediction interval.
        """
        check_choice("scale", scale, ("response", "link"))
        check_choice("interval", interval, (None, "confidence", "prediction"))
        request = request_of(0.95 if level is None else level, quantiles)
        if interval is None and (level is not None or request.quantiles):
            interval = "prediction" if self.family == "gaussian" else "confidence"
        target = prediction.Target(random, scale, interval, weights)
        with numerical_care():
            return prediction.predict(self.inference, new_data, target, request)

    def predict_file(self, table: "TableFile", **options: Any) -> pd.DataFrame:
        rows = table.read_like(self._problem.data).reset_index(drop=True)
        return pd.concat([rows, self.predict(rows, **{"level": 0.95, **options})], axis=1)

    def sample(self, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """New responses in the same groups: a row for each draw, a column for each row of `data`.

        It is `simulate(draws, seed, conditional=True)`, transposed.
        """
        return self.simulate(draws, seed, conditional=True).T

    def simulate(
        self, draws: int = 1, seed: int | None = None, *, conditional: bool = False
    ) -> pd.DataFrame:
        """New responses from the fitted model: a row for each row, and a column for each draw.

        Each draw has new random effects, unless `conditional`. Binomial draws count successes.
        """
        return simulation.simulate(self.inference, draws, seed, conditional)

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
            return simulation.bootstrap(self.inference, draws, check_level(level))

    def summary(self) -> Summary:
        """The fit as text, laid out as lme4 and lmerTest lay it out."""
        return describe.summarise(self.inference, self.engine, self.notes)

    def plot(
        self, ax: "Axes | None" = None, *, group: str | None = None, level: float = 0.95
    ) -> "Figure":
        """A caterpillar plot: each level's random effects, in order, with their intervals.

        There is a panel for each effect of each factor, or of `group` alone. `ax` gets the first.
        """
        from mixshrink.plots.caterpillar import caterpillar_plot

        if not self._estimates.ranef:
            raise InputError("This model has no random effects to draw.")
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

        return to_results(self.inference)

    @classmethod
    def from_statsmodels(cls, results: Any) -> Self:
        """A `MixedLMResults` as a `MixedFit` at the same parameters.

        `converged` is true only if those parameters are in fact a maximum.
        """
        from mixshrink.mixed.mixedlm.adopt import from_results

        return cls(*from_results(results), "statsmodels")

    def __repr__(self) -> str:
        rows = len(self._problem.data)
        return f"<MixedFit: {describe.one_line(self.formula)}, {self.family}, on {rows:,} rows>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._estimates, self.engine)

    @cached_property
    def inference(self) -> Inference:
        """The model's matrices at the estimates, for engines and bridges."""
        return Inference(self._problem, self._estimates)

    @property
    def _title(self) -> str:
        return f"Mixed model {describe.one_line(self.formula)}"


def _copies(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: table.copy() for name, table in tables.items()}
