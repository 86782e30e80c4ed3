"""The result of `lmer` and `glmer`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, overload

import pandas as pd

from mixshrink.data.columns import check_level
from mixshrink.errors import InputError, check_choice
from mixshrink.mixed import comparison, describe, parameters, prediction, refits, simulation
from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.hypotheses import custom, means, terms
from mixshrink.mixed.hypotheses.multiplicity import ADJUSTMENTS, Adjustment
from mixshrink.mixed.hypotheses.sampling import METHODS, Method, Sampling
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.mixed.reporting import checks, effects, focus, profile, residuals, variance_tests
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.request import request_of
from mixshrink.results.result import Result
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile

Names: TypeAlias = str | Sequence[str] | None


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
        return self.inference.loglik if isnan(self._estimates.loglik) else self._estimates.loglik

    @property
    def aic(self) -> float:
        """−2 loglik + 2k, where k counts all parameters but the random effects themselves."""
        return self.inference.criteria.aic

    @property
    def bic(self) -> float:
        """−2 loglik + k log n."""
        return self.inference.criteria.bic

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
        return self._by_row(self.inference.observed - self.inference.fitted)

    @property
    def pearson_residuals(self) -> pd.Series:
        """`residuals` over their standard deviation. As in lme4, σ is not divided out."""
        return self._by_row(residuals.pearson(self.inference))

    @property
    def deviance_residuals(self) -> pd.Series:
        """The signed root of each row's deviance: R's default. Not for ordinal or excess zeros."""
        return self._by_row(residuals.deviance(self.inference))

    @property
    def r2(self) -> pd.Series:
        """The share of variance in the fixed effects (`marginal`), and in all (`conditional`).

        It is Nakagawa and Schielzeth's, with the variances of `icc`, and so on the link scale. With
        zero inflation it describes the rows that are not excess zeros.
        """
        return effects.r_squared(self.inference)

    @property
    def coef(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, each level's own coefficients: `fixef` plus its `ranef`."""
        return effects.by_group(self.fixef, self._estimates.ranef)

    def coefficients(
        self, level: float = 0.95, *, method: Method = "satterthwaite"
    ) -> pd.DataFrame:
        """The fixed effects: `estimate`, `sd`, `lower`, `upper`, `df`, `statistic` and `p`.

        `df` is Satterthwaite's, as in lmerTest. For `glmer` it is infinite, which gives z tests.
        `method` is as for `test`.
        """
        if method != "satterthwaite" and len(self.fixef):
            return self.contrasts(list(self.fixef.index), level, method=method)
        return self.inference.coefficients(check_level(level))

    def family_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The dispersion, thresholds and zero inflation, with the columns of `coefficients`."""
        return parameters.family_table(self.inference, check_level(level))

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """`ranef` as one table: `group`, `level`, `effect`, `estimate`, `sd`, `lower`, `upper`."""
        return describe.random_effects(self.ranef, self.ranef_sd, check_level(level))

    def anova(
        self, *others: "MixedFit", type: int | str = 3, method: Method = "satterthwaite"
    ) -> pd.DataFrame:
        """A test of each term, or given other fits, likelihood-ratio tests between them all.

        Alone, it has a row for each term: `df`, `den_df`, `statistic` and `p`, as from `test`. The
        hypotheses do not depend on how the factors were coded.

        With others, each fit must nest the next. REML fits are refitted by ML first. The rows are
        in order of size, and each is tested against the one above: `parameters`, `aic`, `bic`,
        `loglik`, `chisq`, `df` and `p`. For a variance that may be 0, `p` is conservative.

        Parameters
        ----------
        type
            3 tests each term beside all the others. 2 leaves out the interactions that contain
            it, and 1 the terms that follow it.
        method
            As for `test`.

        Examples
        --------
        >>> import mixshrink as ms
        >>> data = {"y": [1, 3, 4, 7, 10, 14], "dose": list("ababab"), "g": list("ppqqrr")}
        >>> ms.lmer("y ~ dose + (1 | g)", data).anova().round(3)
              df  den_df  statistic      p
        term
        dose   1     2.0       27.0  0.035
        """
        if not others:
            return terms.term_tests(self._sampling(method), type)
        if not all(isinstance(fit, MixedFit) for fit in others):
            raise InputError(
                "anova compares fits of lmer or glmer. Write small.anova(large), or to test each "
                "term, fit.anova(type=2)."
            )
        if (type, method) != (3, "satterthwaite"):
            raise InputError("type and method are for the terms of one fit. Leave them out here.")
        return comparison.likelihood_ratios([fit.inference for fit in (self, *others)])

    def test(
        self, hypothesis: Any, value: Any = 0.0, *, method: Method = "satterthwaite"
    ) -> pd.Series:
        """The joint test of Lβ = value: `df`, `den_df`, `statistic` and `p`.

        The statistic is F. For `glmer` it is Wald's χ², and `den_df` is infinite.

        Parameters
        ----------
        hypothesis
            L. A row is a coefficient's name, a dictionary of names and weights, or a weight for
            each of `fixef`. Several rows are a list, a matrix, a table or a dictionary of rows.
        value
            One number, or one for each row.
        method
            `"satterthwaite"`, `"kenward_roger"`, or `"wald"` for the χ² test in any model.
            Kenward–Roger needs a linear model fitted by REML, and is the safer with few groups.
            Its rows × variance parameters may be at most 10⁸ over the number of fixed effects,
            and 2 × 10⁹ over the size of the largest set of linked groups.

        Examples
        --------
        >>> import mixshrink as ms
        >>> data = {"y": [1, 3, 4, 7, 10, 14], "dose": list("ababab"), "g": list("ppqqrr")}
        >>> ms.lmer("y ~ dose + (1 | g)", data).test("doseb", 1).round(3).to_dict()
        {'df': 1.0, 'den_df': 2.0, 'statistic': 12.0, 'p': 0.074}
        """
        return custom.joint_test(self._sampling(method), hypothesis, value)

    def contrasts(
        self, hypothesis: Any, level: float = 0.95, *, method: Method = "satterthwaite"
    ) -> pd.DataFrame:
        """Each row of Lβ by itself, with the columns of `coefficients`. See `test` for L."""
        return custom.contrasts(self._sampling(method), hypothesis, check_level(level))

    def marginal_means(
        self,
        factor: Names,
        by: Names = None,
        at: Mapping[str, Any] | None = None,
        *,
        scale: Literal["link", "response"] = "link",
        level: float = 0.95,
        method: Method = "satterthwaite",
    ) -> pd.DataFrame:
        """The mean at each level of a factor: `estimate`, `sd`, `df`, `lower` and `upper`.

        As in R's emmeans, other factors are averaged over with equal weights, numbers are held at
        their means, and random effects are 0. A mean that needs an empty cell is missing, with a
        warning. The table's `attrs["notes"]` say what was done.

        Parameters
        ----------
        factor, by
            Each a column's name or a list of them. There is a row for each combination.
        at
            The values to use for some predictors, such as `{"week": [4, 8]}`.
        scale
            `"response"` undoes the link, or a log or root on the left of the formula.
        method
            As for `test`.

        Examples
        --------
        >>> import mixshrink as ms
        >>> data = {"y": [1, 3, 4, 7, 10, 14], "dose": list("ababab"), "g": list("ppqqrr")}
        >>> ms.lmer("y ~ dose + (1 | g)", data).marginal_means("dose").round(1)
              estimate   sd   df  lower  upper
        dose
        a          5.0  2.9  2.0   -7.4   17.4
        b          8.0  2.9  2.0   -4.4   20.4
        """
        margin = means.Margin(factor, by, at, scale)
        return means.means(self._sampling(method), margin, check_level(level))

    def slopes(
        self,
        variable: str,
        by: Names = None,
        at: Mapping[str, Any] | None = None,
        *,
        scale: Literal["link", "response"] = "link",
        level: float = 0.95,
        method: Method = "satterthwaite",
    ) -> pd.DataFrame:
        """How fast the marginal mean changes with a number, at each level of `by`.

        It has the arguments of `marginal_means`, and the columns of `pairwise`.
        """
        margin = means.Margin(None, by, at, scale, variable)
        return means.means(self._sampling(method), margin, check_level(level))

    def pairwise(
        self,
        factor: Names,
        by: Names = None,
        adjust: Adjustment = "tukey",
        *,
        at: Mapping[str, Any] | None = None,
        control: Any = None,
        baseline: Any = None,
        slope: str | None = None,
        scale: Literal["link", "response", "ratio"] = "link",
        level: float = 0.95,
        method: Method = "satterthwaite",
    ) -> pd.DataFrame:
        """Differences of `marginal_means`, earlier level less later, with `statistic` and `p`.

        Parameters
        ----------
        adjust
            How p-values and intervals allow for the comparisons within each level of `by`.
            Against a control, Tukey's method becomes Dunnett's. Holm's has Bonferroni's intervals.
        control
            A level to take from each of the others, in place of all pairs.
        baseline
            A level of `by`. The changes from it are compared, as differences of differences.
        slope
            A number whose `slopes` are compared, in place of the means.
        scale
            `"response"` gives differences of the means on that scale. `"ratio"` gives ratios for a
            log link or a logged response, and odds ratios for a logit.

        Examples
        --------
        >>> import mixshrink as ms
        >>> data = {"y": [1, 3, 4, 7, 10, 14], "dose": list("ababab"), "g": list("ppqqrr")}
        >>> ms.lmer("y ~ dose + (1 | g)", data).pairwise("dose", control="a").round(2)
                  estimate    sd   df  lower  upper  statistic     p
        contrast
        b - a          3.0  0.58  2.0   0.52   5.48        5.2  0.04
        """
        margin = means.Margin(factor, by, at, scale, slope)
        which = means.Comparison(adjust, control, baseline)
        return means.comparisons(self._sampling(method), margin, which, check_level(level))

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

    def refit(
        self, responses: Any, *, executor: Any = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """The same model for each column of a table, such as one for each gene.

        `responses` has a row for each row of `data`, and is on the scale of `simulate`. The result
        has a row for each response. A fixed effect `x` has the columns `x`, `se(x)`, `df(x)` and
        `p(x)`. Then come the rest of `bootstrap`'s, and `loglik`, `singular` and `converged`.
        """
        with Runtime(0, executor, progress).active():
            return refits.refit(self.inference, responses)

    def profile(
        self, level: float = 0.95, parameters: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Profile-likelihood intervals: a row for each parameter, or for those named.

        The rows are those of `bootstrap`, and the columns are `estimate`, `lower` and `upper`. As
        in lme4, a REML fit is refitted by maximum likelihood, and `estimate` is that fit's.

        Examples
        --------
        >>> import mixshrink as ms
        >>> data = {"y": [1, 3, 4, 6, 10, 12], "g": ["a", "a", "b", "b", "c", "c"]}
        >>> ms.lmer("y ~ 1 + (1 | g)", data).profile(parameters="sigma").round(2)
                   estimate  lower  upper
        parameter
        sigma          1.41   0.75   4.18
        """
        return profile.profile(self.inference, check_level(level), parameters)

    def test_variances(
        self,
        effect: str | None = None,
        draws: int = 1000,
        seed: int | None = None,
        *,
        executor: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """A bootstrap likelihood-ratio test of each random effect, or of one such as `"x | g"`.

        A slope is tested with its correlations, and an intercept if it stands alone. `p` compares
        `chisq` with that of responses drawn without the effect. `p_chisq` is from χ² on `df`, and
        is too large. A REML fit compares restricted likelihoods.
        """
        with Runtime(0 if seed is None else seed, executor, progress).active():
            return variance_tests.variance_tests(self.inference, effect, draws)

    def check(self, draws: int = 250, seed: int | None = None) -> checks.ResidualChecks:
        """Compare the residuals with those of simulated responses, in the manner of R's DHARMa.

        All models are checked for uniformity of their quantile residuals, counts for
        overdispersion and excess zeros, and measurements for constant variance. A flagged check
        names the model to try next. A correct model gets a flag at most 5% of the time.
        """
        return checks.check(self.inference, draws, seed)

    def summary(self) -> Summary:
        """The fit as text, laid out as lme4 and lmerTest lay it out."""
        return describe.summarise(self.inference, self.engine, self.notes)

    def plot(
        self, ax: "Axes | None" = None, *, group: str | None = None, level: float = 0.95
    ) -> "Figure":
        """A caterpillar plot: each level's random effects, in order, with their intervals.

        There is a panel for each effect of each factor, or of `group` alone. `ax` gets the first.
        A model with no random effects draws `plot_means`.
        """
        from mixshrink.plots.caterpillar import caterpillar_plot

        if not self._estimates.ranef:
            return self.plot_means(ax=ax, level=level)
        table = self.random_effects(level)
        if group is not None:
            check_choice("grouping factor", group, self._estimates.ranef)
            table = table[table["group"] == group]
        return caterpillar_plot(table, level, ax)

    def plot_means(
        self,
        factor: Names = None,
        by: Names = None,
        at: Mapping[str, Any] | None = None,
        *,
        scale: Literal["link", "response"] = "response",
        level: float = 0.95,
        method: Method = "satterthwaite",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """`marginal_means` with their intervals: a line for each level of `factor`, along `by`.

        A number is drawn over its range. Left out, `factor` and `by` are the widest interaction.
        """
        chosen = focus.first_focus(self.inference.model, factor, by, at)
        return chosen.figure(self._sampling(method), scale, check_level(level), ax)

    def plot_residuals(self, draws: int = 250, seed: int | None = None) -> "Figure":
        """The quantile residuals of `check`: beside simulated ones, and by fitted value."""
        return self.check(draws, seed).plot()

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        factor: Names = None,
        by: Names = None,
        at: Mapping[str, Any] | None = None,
        *,
        control: Any = None,
        baseline: Any = None,
        adjust: Adjustment = "tukey",
        type: int | str = 3,
        method: Method = "satterthwaite",
        level: float = 0.95,
    ) -> None:
        """Write one HTML page: term tests, effects, coefficients, variances, checks and methods.

        Each term that is in no interaction gets a plot, its means and their comparisons, unless
        `factor` names one. The other arguments are those of `pairwise` and `anova`. `control` may
        also be a dictionary of factors and levels. Where groups are compared at repeated visits,
        so are their changes from `baseline`, which is by default the first.
        """
        from mixshrink.mixed.reporting.page import Settings, page
        from mixshrink.results.page import check_name, write_page

        check_name(path)
        check_choice("adjustment", adjust, ADJUSTMENTS)
        foci = focus.foci(self.inference.model, factor, by, at, control)
        settings = Settings(foci, baseline, type, adjust, check_level(level))
        write_page(path, *page(self._sampling(method), settings, self.notes))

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

    def _by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._problem.data.index.copy(), name="residual")

    def _sampling(self, method: str) -> Sampling:
        check_choice("method", method, METHODS)
        if method not in self._samplings:
            self._samplings[method] = Sampling.of(self.inference, method)
        return self._samplings[method]

    @cached_property
    def _samplings(self) -> dict[str, Sampling]:
        return {}


def _copies(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: table.copy() for name, table in tables.items()}
