"""The methods by name."""

from typing import Any

import mixshrink
from mixshrink.core.estimator import Estimator, name_of
from mixshrink.core.units import KINDS
from mixshrink.errors import InputError, check_choice

# Each name, with its public class and what it does.
METHODS = {
    "mle": ("MLE", "Each unit's raw estimate: no shrinkage"),
    "mean": ("Mean", "The overall mean for every unit: complete pooling"),
    "james_stein": ("JamesStein", "One shrinkage factor for all units"),
    "mss": ("MSS", "James–Stein for unequal sample sizes, with each unit's own variance"),
    "mss_pooled": ("MSS", "James–Stein for unequal sample sizes, with a pooled variance"),
    "efron_morris": ("EfronMorris", "Efron and Morris's rule for unequal standard errors"),
    "morris": ("Morris", "A normal prior whose mean may be a regression (Fay–Herriot)"),
    "double": ("Double", "Shrinks the variances, and then the means"),
    "kleinman": ("Kleinman", "Weighted moment estimates of the prior"),
    "ridge": ("Ridge", "A ridge penalty chosen by cross-validation"),
    "hierarchical": ("Hierarchical", "The full Bayes normal model"),
    "mixed": ("Mixed", "A random-intercept model"),
    "beta_binomial": ("BetaBinomial", "A beta prior on the binomial likelihood"),
    "gamma_poisson": ("GammaPoisson", "A gamma prior on the Poisson likelihood"),
    "robbins": ("Robbins", "Robbins's formula for Poisson counts, which needs no prior"),
    "npeb": ("NPEB", "Tweedie's formula on a kernel density (Brown)"),
    "npml": ("NPML", "The nonparametric maximum-likelihood prior"),
    "arms": ("ARMS", "The units' own raw estimates as the prior"),
    "ebnm": ("EBNM", "Empirical Bayes normal means, with a choice of prior family"),
    "auto": ("Auto", "Chooses among the others on held-out data"),
}
DEFAULTS = {
    "measurements": "double",
    "estimates": "efron_morris",
    "proportions": "beta_binomial",
    "rates": "gamma_poisson",
}


def by_name(name: str, **options: Any) -> Estimator:
    """`ebnm_<family>` names a prior family, and `_by_precision` at the end sets that option."""
    if name.endswith("_by_precision") and name.startswith(("morris_", "ebnm_", "arms_")):
        name, options = name.removesuffix("_by_precision"), options | {"by_precision": True}
    if name.startswith("ebnm_"):
        name, options = "ebnm", options | {"prior_family": name.removeprefix("ebnm_")}
    if name == "mss_pooled":
        options["pooled"] = True
    check_choice("method", name, METHODS)
    return getattr(mixshrink, METHODS[name][0])(**options)


def default_for(kind: str, covariates: bool = False) -> Estimator:
    if covariates and kind in ("proportions", "rates"):
        return by_name("mixed", overdispersion=True)
    return by_name("morris" if covariates else DEFAULTS[kind])


def kinds_of(method: Estimator) -> tuple[str, ...]:
    return tuple(getattr(method, "kinds", KINDS))


def suits(method: Estimator, kind: str, covariates: bool = False) -> bool:
    return kind in kinds_of(method) and (
        getattr(method, "takes_covariates", False) or not covariates
    )


def suitable(kind: str, covariates: bool = False) -> list[str]:
    """The names of the methods that take this kind of data."""
    return [name for name in METHODS if suits(by_name(name), kind, covariates)]


def resolve(method: str | Estimator | None, kind: str, covariates: bool = False) -> Estimator:
    """The estimator that `method=` asks for, once it is known to suit the data."""
    if method is None:
        method = default_for(kind, covariates)
    if isinstance(method, str):
        method = by_name(method)
    if isinstance(method, type):
        raise InputError(f"method= takes an estimator, not its class: write {method.__name__}().")
    if not isinstance(method, Estimator):
        raise InputError(f"method= takes a name, or an object with fit(units). Got {method!r}.")
    if not suits(method, kind, covariates):
        what = "covariates" if kind in kinds_of(method) else kind
        raise InputError(
            f"Method {name_of(method)!r} does not take {what}. "
            f"These suit the data: {', '.join(suitable(kind, covariates))}."
        )
    return method
