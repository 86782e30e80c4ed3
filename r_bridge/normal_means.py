"""`ebnm::ebnm`, with our arguments and our result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mixshrink as ms
from mixshrink.core.estimator import NormalTheory
from mixshrink.core.fit import Fit
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.errors import check_choice
from mixshrink.evaluate.external import ExternalMixture
from mixshrink.normal_means.family import FAMILIES
from r_bridge import priors, session

# The class that R wants for each family's `g_init`, where that is not normalmix.
_CLASSES = {
    "point_laplace": "laplacemix",
    "point_exponential": "gammamix",
    "generalized_binary": "tnormalmix",
    "horseshoe": "horseshoe",
} | {family: "unimix" for family in FAMILIES if family.startswith("unimodal")}

# R warns of a mode or a scale that it ignores, so the defaults are left unsaid.
_EBNM = """function(x, s, family, options) {
    if (all(s == s[1])) s <- s[1]
    run <- function(...) ebnm::ebnm(
        x, s, prior_family = family, ...,
        output = c("data", "posterior_mean", "posterior_sd", "lfsr", "fitted_g", "log_likelihood")
    )
    do.call(run, options)
}"""
_READ = """function(fit) list(
    x = fit$data$x, s = fit$data$s, mean = fit$posterior$mean, sd = fit$posterior$sd,
    lfsr = fit$posterior$lfsr, loglik = as.numeric(fit$log_likelihood),
    df = attr(fit$log_likelihood, "df"), prior = c(class = class(fit$fitted_g)[1], unclass(fit$fitted_g))
)"""
_PRIOR = """function(fields) structure(fields[names(fields) != "class"], class = fields$class)"""


def ebnm(
    x: ArrayLike,
    s: ArrayLike = 1,
    prior_family: str = "point_normal",
    mode: float | str = 0,
    scale: ArrayLike | str = "estimate",
    g_init: Prior | Fit | None = None,
    fix_g: bool = False,
) -> Fit:
    """Solve the normal means problem with R's ebnm. The arguments are those of `mixshrink.ebnm`.

    `estimate`, `sd`, `lfsr`, `loglik` and `prior` are R's. R finds quantiles only by sampling, so
    intervals, draws and `predict` are ours, under R's prior.
    """
    session.require("ebnm")
    start = g_init.prior if isinstance(g_init, Fit) else g_init
    fit = ms.shrink(estimate=x, se=s, method=REbnm(prior_family, mode, scale, start, fix_g))
    return _LfsrFit(**{k: v for k, v in vars(fit).items()})


class _LfsrFit(Fit):
    @property
    def lfsr(self) -> Any:
        return self._series(self.posterior.lfsr, "lfsr")


@dataclass(frozen=True)
class REbnm(NormalTheory):
    name = "ebnm::ebnm"
    _min_units = 1
    prior_family: str
    mode: Any = 0
    scale: Any = "estimate"
    g_init: Prior | None = None
    fix_g: bool = False

    def __post_init__(self) -> None:
        check_choice("prior family", self.prior_family, FAMILIES)

    def _fit_normal(self, units: Estimates) -> ExternalMixture:
        options: dict[str, Any] = {}
        if self.g_init is not None:
            r_class = _CLASSES.get(self.prior_family, "normalmix")
            options["g_init"] = prior_to_r(self.g_init, r_class)
        if self.fix_g:
            options["fix_g"] = True
        if self.mode != 0 or self.prior_family == "point_mass":
            options["mode"] = self.mode if isinstance(self.mode, str) else float(self.mode)
        if not (isinstance(self.scale, str) and self.scale == "estimate"):
            options["scale"] = np.array(self.scale, dtype=float, ndmin=1)
        fit = session.call_raw(
            _EBNM, x=units.estimate, s=units.se, family=self.prior_family, options=options
        )
        return replace(read(fit), units=units)


def prior_to_r(prior: Prior, r_class: str | None = None) -> Any:
    return session.call_raw(_PRIOR, fields=priors.as_fields(prior, r_class))


def read(fit: Any) -> ExternalMixture:
    """An R object of class ebnm. What it was not asked to compute is NaN."""
    found = session.call(_READ, fit=fit)
    x = found["x"].astype(float)
    mean, sd, lfsr = (
        np.full(len(x), np.nan) if found[name] is None else found[name].astype(float)
        for name in ("mean", "sd", "lfsr")
    )
    fields = found["prior"] | {"class": found["prior"]["class"][0]}
    return ExternalMixture(
        units=Estimates.of(x, np.broadcast_to(found["s"], x.shape).astype(float)),
        mean=mean,
        sd=sd,
        lfsr=lfsr,
        prior=priors.from_fields(fields),
        loglik=float(found["loglik"][0]) if len(found["loglik"]) else np.nan,
        parameters=None if found["df"] is None else int(found["df"][0]),
        notes=("Fitted by R's ebnm. The intervals are mixshrink's, under R's prior.",),
    )
