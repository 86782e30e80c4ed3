"""The closed list of what a saved fit may hold, and where each kind of object lives today.

The tags and the stored names are the file format. A change to them needs a new `VERSION` and a
migration. A class or an attribute can be renamed or moved by changing only its record here.
"""

from importlib import import_module
from typing import Any, NamedTuple

VERSION = 2


class Field(NamedTuple):
    """An `optional` field may hold the user's own object, and is then saved as None."""

    attribute: str
    optional: bool


class Record(NamedTuple):
    """`home` is "module:Class" within mixshrink. `spec` lists the fields, with spaces between.

    A field is its stored name, or `stored=attribute` where the two differ. A final ? marks it as
    optional. Fields hold None, numbers, text, arrays, pandas objects, other records, and tuples,
    lists or dicts of those.
    """

    home: str
    spec: str

    @property
    def fields(self) -> dict[str, Field]:
        """By stored name."""
        found = {}
        for text in self.spec.split():
            stored, _, attribute = text.removesuffix("?").partition("=")
            found[stored] = Field(attribute or stored, text.endswith("?"))
        return found

    @property
    def cls(self) -> Any:
        module, name = self.home.split(":")
        return getattr(import_module(f"mixshrink.{module}"), name)


def tag_of(value: object) -> str | None:
    """None for any other type, a user's subclass included."""
    kind = type(value)
    return _TAGS.get(f"{kind.__module__}:{kind.__qualname__}")


RECORDS = {
    "arms.ar1": Record("arms.models.ar1:AR1", "value step"),
    "arms.fit": Record(
        "arms.general.fit:ArmsFit",
        "likelihood unit time min_rows table=_table estimates=_estimates seed=_seed "
        "input_notes=_input_notes",
    ),
    "arms.linear": Record("arms.models.regression:Linear", "value covariates"),
    "arms.logistic": Record("arms.models.logistic:Logistic", "value covariates"),
    "arms.method": Record("arms.method:ARMS", "weights exact by_precision"),
    "arms.multinomial": Record("arms.models.multinomial:Multinomial", "value pseudocount"),
    "arms.normal": Record("arms.models.regression:Normal", "value"),
    "arms.posterior": Record(
        "arms.scalar.posterior:ArmsPosterior", "units prior parameters converged notes"
    ),
    "arms.prior": Record("arms.scalar.posterior:ArmsPrior", "weights components exact"),
    "arms.self_exciting": Record("arms.models.self_exciting:SelfExciting", "time start end"),
    "arms.shrink_fit": Record(
        "arms.method:ArmsShrinkFit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion",
    ),
    "core.arcsine": Record("core.scales:Arcsine", "offset"),
    "core.backtest": Record("forecasting.backtest:Backtest", "forecasts=_forecasts notes"),
    "core.dispersion": Record(
        "core.noise.dispersion:Dispersion", "factor df by_size by_level stretch"
    ),
    "core.estimates": Record("core.units:Estimates", "labels covariates estimate se n df"),
    "core.exact_inverse": Record("core.exact_inverse:ExactInverse", "plain size"),
    "core.exactly_rescaled": Record("core.exact_inverse:ExactlyRescaled", "inner scale share"),
    "core.exponentials": Record("core.mixture.components:Exponentials", "origin scale"),
    "core.extent": Record("core.extent:Extent", "count lowest highest at_lowest at_highest step"),
    "core.fit": Record(
        "core.fit:Fit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion",
    ),
    "core.hyperposterior": Record(
        "core.linear:Hyperposterior", "prior_variance mass coefficients covariance"
    ),
    "core.inverse_gamma_variances": Record(
        "core.noise.variances:InverseGammaVariances", "scale df"
    ),
    "core.linear_posterior": Record(
        "core.linear:LinearPosterior",
        "units centre factor variance hyperposterior prior rule parameters converged notes",
    ),
    "core.lognormal_variances": Record(
        "core.noise.variances:LogNormalVariances", "centre spread median"
    ),
    "core.measurements": Record(
        "core.units:Measurements", "labels covariates n mean squares extent"
    ),
    "core.mixture_posterior": Record(
        "core.mixture.posterior:MixturePosterior", "units prior parameters converged notes"
    ),
    "core.mixture_prior": Record("core.mixture.prior:MixturePrior", "weights components"),
    "core.moderated": Record(
        "core.scales:Moderated", "prior tie_bound variance_function mean_ratio"
    ),
    "core.normal_prior": Record("core.linear:NormalPrior", "mean sd"),
    "core.normals": Record("core.mixture.components:Normals", "mean sd"),
    "core.point_masses": Record("core.mixture.components:PointMasses", "location"),
    "core.pooled": Record("core.unshrunk:Pooled", "units whole loglik notes"),
    "core.precision": Record("core.trend:Precision", "low high centre sd slope slope_se"),
    "core.proportions": Record(
        "core.units:Proportions", "labels covariates rows squares size_squares successes trials"
    ),
    "core.rates": Record(
        "core.units:Rates", "labels covariates rows squares size_squares count exposure"
    ),
    "core.regressors": Record("core.trend:Regressors", "basis precision"),
    "core.rescaled": Record("core.scales:Rescaled", "inner scale share"),
    "core.rescaled_prior": Record("core.scales:RescaledPrior", "inner scale"),
    "core.residuals": Record("core.residuals:Residuals", "units trend inner trend_notes"),
    "core.roles": Record("data.roles:Roles", "kind columns"),
    "core.root": Record("core.scales:Root", "offset"),
    "core.scale": Record("core.scales:Scale", ""),
    "core.separate": Record("core.unshrunk:Separate", "units"),
    "core.trend": Record(
        "core.trend:Trend", "regressors prior_variance rotated rotated_covariance"
    ),
    "core.trend_prior": Record("core.residuals:TrendPrior", "trend inner locations scales"),
    "core.truncated_normals": Record(
        "core.mixture.components:TruncatedNormals", "mean sd low high"
    ),
    "core.uniforms": Record("core.mixture.components:Uniforms", "low high"),
    "core.variance_function": Record(
        "core.noise.variance_function:VarianceFunction", "low high curve factor pooled"
    ),
    "counts.beta_binomial": Record("counts.beta_binomial:BetaBinomial", ""),
    "counts.beta_posterior": Record(
        "counts.beta_binomial:BetaPosterior", "units prior loglik converged"
    ),
    "counts.beta_prior": Record("counts.beta_binomial:BetaPrior", "alpha beta"),
    "counts.gamma_poisson": Record("counts.gamma_poisson:GammaPoisson", ""),
    "counts.gamma_posterior": Record(
        "counts.gamma_poisson:GammaPosterior", "units prior loglik converged"
    ),
    "counts.gamma_prior": Record("counts.gamma_poisson:GammaPrior", "shape rate"),
    "counts.npml": Record("counts.npml:NPML", ""),
    "counts.robbins": Record("counts.robbins:Robbins", "monotone"),
    "counts.robbins_frequencies": Record(
        "counts.robbins:_Frequencies", "counts frequency exposure monotone"
    ),
    "counts.robbins_posterior": Record("counts.robbins:_Ratios", "units frequencies"),
    "dynamic.clock": Record("dynamic.clock:Clock", "unit origin step day regular"),
    "dynamic.covariates": Record(
        "dynamic.covariates:Covariates", "centre spread common coefficients covariance"
    ),
    "dynamic.fit": Record(
        "dynamic.fit:ForecastFit", "history=_history model=_model wild=_wild seed=_seed"
    ),
    "dynamic.history": Record(
        "dynamic.history:History", "layout table labels panel source clock utc design link notes"
    ),
    "dynamic.layout": Record("dynamic.history:Layout", "roles time covariates season"),
    "dynamic.link": Record("dynamic.counts:Link", "binomial shape"),
    "dynamic.model": Record(
        "dynamic.model:Model",
        "panel wild outcome residuals noise expected_scale covariates path parameters shares "
        "nearby calibration converged",
    ),
    "dynamic.panel": Record("dynamic.panel:Panel", "unit when times y size x"),
    "dynamic.parameters": Record(
        "dynamic.parameters:Parameters", "names values reference departures"
    ),
    "dynamic.path": Record(
        "dynamic.path:Path", "times values noise shocks covariates seasons reference draws weights"
    ),
    "dynamic.scale": Record("dynamic.scales:Scale", "power shift floored"),
    "dynamic.seasons": Record("dynamic.seasons:Seasons", "lengths most"),
    "ensemble.cases": Record(
        "ensemble.cases:Cases", "index position labels unit times forecasts observed"
    ),
    "ensemble.fit": Record(
        "ensemble.fit:EnsembleFit",
        "layout=_layout cases=_cases window lag windows=_windows coefficients=_coefficients "
        "given=_given notes",
    ),
    "ensemble.layout": Record("ensemble.cases:Layout", "observed members unit time family"),
    "evaluate.auto": Record("evaluate.auto:Auto", ""),
    "evaluate.comparison": Record(
        "evaluate.comparison:Comparison", "table=_table units_differ verdict notes"
    ),
    "evaluate.external": Record(
        "evaluate.external:External", "mean sd prior shrinkage loglik parameters notes"
    ),
    "evaluate.external_mixture": Record(
        "evaluate.external:ExternalMixture",
        "mean sd prior shrinkage loglik parameters notes units lfsr",
    ),
    "evaluate.external_regression": Record(
        "evaluate.external:ExternalRegression",
        "mean sd prior shrinkage loglik parameters notes prior_variance coefficients "
        "covariance centre",
    ),
    "evaluate.external_student": Record(
        "evaluate.external:ExternalStudent",
        "mean sd prior shrinkage loglik parameters notes prior_variance coefficients "
        "covariance centre df",
    ),
    "evaluate.scaled_inverse_chi_squared": Record(
        "evaluate.external:ScaledInverseChiSquared", "scale df"
    ),
    "factors.fit": Record(
        "factors.fit:FactorFit",
        "rows=_rows columns=_columns noise noise_sd=_noise_sd shares=_shares history=_history"
        " observed=_observed converged notes",
    ),
    "factors.margin": Record("factors.fit:Margin", "labels mean sd family priors?"),
    "formula.design": Record("formula.design:Design", "formula names dropped positions state"),
    "linear.double": Record("linear.double:Double", "variance_prior"),
    "linear.double_rule": Record("linear.double:_Rule", "population skewed"),
    "linear.efron_morris": Record("linear.efron_morris:EfronMorris", "centre"),
    "linear.efron_morris_rule": Record(
        "linear.efron_morris:_Rule", "population grid g information"
    ),
    "linear.hierarchical": Record(
        "linear.hierarchical.estimator:Hierarchical", "variances engine chains draws warmup"
    ),
    "linear.hierarchical_fit": Record(
        "linear.hierarchical.fit:HierarchicalFit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion",
    ),
    "linear.hierarchical_nodes": Record(
        "linear.hierarchical.nodes:Nodes",
        "mass prior_variance coefficients covariance noise df variance_sd own",
    ),
    "linear.hierarchical_posterior": Record(
        "linear.hierarchical.posterior:HierarchicalPosterior",
        "units regressors nodes chains tie_bound mixing converged notes",
    ),
    "linear.james_stein": Record("linear.james_stein:JamesStein", "transform back_transform"),
    "linear.james_stein_rule": Record("linear.james_stein:_Rule", "population centre factor"),
    "linear.kleinman": Record("linear.kleinman:Kleinman", ""),
    "linear.kleinman_rule": Record("linear.kleinman:_Rule", "population"),
    "linear.mean": Record("linear.baselines:Mean", "weighted"),
    "linear.mle": Record("linear.baselines:MLE", ""),
    "linear.morris": Record("linear.morris:Morris", "tau2 correction variance by_precision"),
    "linear.morris_node": Record("linear.morris:_Node", "mass regressors hyperposterior"),
    "linear.morris_posterior": Record(
        "linear.morris:MorrisPosterior",
        "units centre factor variance hyperposterior prior rule parameters converged notes",
    ),
    "linear.morris_rule": Record("linear.morris:_Rule", "trend prior df nodes notes"),
    "linear.mss": Record("linear.mss:MSS", "pooled"),
    "linear.mss_rule": Record(
        "linear.mss:_Rule", "population scale centre spread pooled_variance pooled"
    ),
    "linear.population": Record("linear.population:Population", "prior hyperposterior"),
    "linear.regression_fit": Record(
        "linear.regression_fit:RegressionFit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion",
    ),
    "linear.ridge": Record("linear.ridge:Ridge", "penalty weighted"),
    "linear.ridge_rule": Record("linear.ridge:_Rule", "population sizes centre penalty"),
    "linear.ridge_sizes": Record("linear.ridge:_Sizes", "weighted reference"),
    "mixed.estimates": Record(
        "mixed.estimates:Estimates",
        "fixef vcov ranef varcorr roots sigma loglik singular converged notes ranef_sd "
        "extras joint",
    ),
    "mixed.estimator": Record("mixed.estimator:Mixed", "reml overdispersion"),
    "mixed.fit": Record("mixed.fit:MixedFit", "problem=_problem estimates=_estimates engine"),
    "mixed.intercepts": Record("mixed.estimator:_Intercepts", "coefficients covariance sd sigma"),
    "mixed.latent_normal": Record("mixed.latent:LatentNormal", "kind coefficients covariance sd"),
    "mixed.latent_posterior": Record(
        "mixed.latent:LatentPosterior", "units rule loglik converged notes"
    ),
    "mixed.problem": Record(
        "mixed.problem:Specification",
        "formula data weights family reml n_agq notes learnt "
        "link zero_inflation correlation variance_by solver",
    ),
    "mixed.shrink_fit": Record(
        "mixed.shrink_fit:MixedShrinkFit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion",
    ),
    "normal_means.ebnm": Record(
        "normal_means.estimator:EBNM", "prior_family mode scale g_init fix_g by_precision"
    ),
    "normal_means.fit": Record(
        "normal_means.fit:NormalMeansFit",
        "name method? units posterior roles=_roles level design=_design "
        "input_notes=_input_notes seed=_seed uncertainty=_uncertainty dispersion=_dispersion "
        "from_vectors=_from_vectors",
    ),
    "normal_means.flat_prior": Record("normal_means.parametric.flat:FlatPrior", ""),
    "normal_means.grouped": Record("normal_means.groups:Grouped", "labels codes parts methods?"),
    "normal_means.horseshoe": Record("normal_means.parametric.horseshoe:Horseshoe", "scale mode"),
    "normal_means.npeb": Record("normal_means.npeb:NPEB", "bandwidth back_transform"),
    "normal_means.npeb_kernel": Record(
        "normal_means.npeb:_Kernel", "centres variances copies bandwidth"
    ),
    "normal_means.npeb_posterior": Record("normal_means.npeb:_Tweedie", "units kernel"),
    "normal_means.solution": Record(
        "normal_means.solution:Solution", "units prior parameters converged notes"
    ),
    "normal_means.spike_slab": Record(
        "normal_means.parametric.spike_slab:SpikeSlab", "slab weight scale mode"
    ),
    "numerics.log_linear": Record(
        "numerics.log_linear:LogLinear", "intercept slopes centre low high"
    ),
}
_TAGS = {f"mixshrink.{record.home}": tag for tag, record in RECORDS.items()}
