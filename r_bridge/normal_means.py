"""`ebnm::ebnm`, with our arguments and our result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.mixture import MixturePrior, PointMasses
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Estimates
from mixshrink.data.columns import check_level
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError
from mixshrink.evaluate.external import ExternalMixture
from mixshrink.normal_means.estimator import EBNM
from mixshrink.normal_means.family import FAMILIES
from mixshrink.normal_means.fit import NormalMeansFit
from mixshrink.normal_means.groups import Grouped, GroupPriors, members
from mixshrink.normal_means.parametric.spike_slab import SpikeSlab
from mixshrink.normal_means.reading import read_observations
from mixshrink.normal_means.solve import options_for
from r_bridge import priors, session

# The class that R wants for each family's `g_init`, where that is not normalmix.
_CLASSES = {
    "point_laplace": "laplacemix",
    "point_exponential": "gammamix",
    "generalized_binary": "tnormalmix",
    "horseshoe": "horseshoe",
    "ash": "unimix",
} | {family: "unimix" for family in FAMILIES if family.startswith("unimodal")}

_EBNM = """function(x, s, family, options) {
    if (all(s == s[1])) s <- s[1]
    output <- c("data", "posterior_mean", "posterior_sd", "lfsr", "fitted_g", "log_likelihood")
    if (family == "horseshoe") output <- setdiff(output, "lfsr")
    run <- function(...) ebnm::ebnm(x, s, prior_family = family, output = output, ...)
    # The bridge asked for these rates, and not the user, who finds them missing.
    withCallingHandlers(do.call(run, options), warning = function(w) {
        if (grepl("false sign rates", conditionMessage(w))) invokeRestart("muffleWarning")
    })
}"""
_READ = """function(fit) list(
    x = fit$data$x, s = fit$data$s, labels = attr(fit$data, "row.names"),
    mean = fit$posterior$mean, sd = fit$posterior$sd, lfsr = fit$posterior$lfsr,
    loglik = as.numeric(fit$log_likelihood), df = attr(fit$log_likelihood, "df"),
    class = class(fit$fitted_g)[1], prior = unclass(fit$fitted_g)
)"""
_PRIOR = """function(fields) structure(fields[names(fields) != "class"], class = fields$class)"""


def ebnm(
    x: Any,
    s: Any = 1,
    prior_family: str | Mapping[Any, str] = "point_normal",
    mode: Any = 0,
    scale: Any = "estimate",
    g_init: Any = None,
    fix_g: bool = False,
    groups: Any = None,
    *,
    level: float = 0.95,
) -> NormalMeansFit:
    """Solve the normal means problem with R's ebnm. The arguments are those of `mixshrink.ebnm`.

    `estimate`, `sd`, `lfsr`, `loglik` and `prior` are R's. R finds quantiles only by sampling, so
    intervals, draws and `predict` are ours, under R's prior.
    """
    session.require("ebnm")
    level = check_level(level)
    units, grouping, notes = read_observations(x, s, groups)
    start = getattr(g_init, "prior", g_init)
    options: dict[str, Any] = {"prior_family": prior_family, "mode": mode, "scale": scale}
    options |= {
        "g_init": start.by_group if isinstance(start, GroupPriors) else g_init,
        "fix_g": fix_g,
    }
    if grouping is None:
        return _as_fit(units, solve(EBNM(**options), units), level, notes)
    codes, labels = grouping
    parts: Any = tuple(
        solve(EBNM(**options_for(label, options)), units.take(rows))
        for label, rows in zip(labels, members(codes, len(labels)), strict=True)
    )
    return _as_fit(units, Grouped(labels, codes, parts), level, notes)


def solve(method: EBNM, units: Estimates) -> ExternalMixture:
    """R's answer to the problem that this estimator would solve."""
    family = method.prior_family
    if not isinstance(family, str):
        raise InputError("R's ebnm takes a prior family by name, and not an object.")
    if family == "horseshoe":
        session.require("horseshoe")
    # R warns of a mode or a scale that it ignores, so the defaults are left unsaid.
    options: dict[str, Any] = {"fix_g": True} if method.fix_g else {}
    if method.g_init is not None:
        options["g_init"] = session.call_raw(_PRIOR, fields=_start(method.g_init, family))
    has_mode = not method.fix_g and family not in ("npmle", "deconvolver", "flat")
    if has_mode and (method.mode != 0 or (family == "point_mass" and method.g_init is None)):
        options["mode"] = method.mode
    if not method.fix_g and method.scale != "estimate":
        options["scale"] = method.scale
    fit = session.call_raw(_EBNM, x=units.estimate, s=units.se, family=family, options=options)
    return replace(_read(fit), units=units)


def _start(prior: Prior, family: str) -> dict[str, Any]:
    """R counts the components of a parametric prior, so those of no weight are left out."""
    fields = priors.as_fields(prior, _CLASSES.get(family, "normalmix"))
    if isinstance(prior, SpikeSlab) and not prior.sd:
        atom = MixturePrior([1], PointMasses(prior.mode))
        return priors.as_fields(atom, fields["class"])
    if family in ("normal", "point_mass", "point_normal") and np.ndim(fields["pi"]):
        held = fields["pi"] > 0
        fields |= {name: fields[name][held] for name in ("pi", "mean", "sd")}
    return fields


def prior_to_r(prior: Prior, r_class: str | None = None) -> Any:
    return session.call_raw(_PRIOR, fields=priors.as_fields(prior, r_class))


def fit_from_r(fit: Any) -> NormalMeansFit:
    posterior = _read(fit)
    return _as_fit(posterior.units, posterior, 0.95, ())


def _as_fit(
    units: Estimates, posterior: Posterior, level: float, notes: tuple[str, ...]
) -> NormalMeansFit:
    roles = Roles("estimates", {"estimate": "x", "se": "s"})
    return NormalMeansFit(
        "ebnm::ebnm", None, units, posterior, roles, level, _input_notes=notes, _from_vectors=True
    )


def _read(fit: Any) -> ExternalMixture:
    """An R object of class ebnm. What it was not asked to compute is NaN."""
    found = session.call(_READ, fit=fit)
    if found["x"] is None or found["prior"] is None:
        raise InputError('This ebnm object needs "data" and "fitted_g" among its outputs.')
    x = found["x"].astype(float)
    mean, sd, lfsr = (
        np.full(len(x), np.nan) if found[name] is None else found[name].astype(float)
        for name in ("mean", "sd", "lfsr")
    )
    units = Estimates.of(x, found["s"].astype(float))
    if found["labels"].dtype == object:
        units = replace(units, labels=pd.Index(found["labels"].tolist()))
    return ExternalMixture(
        units=units,
        mean=mean,
        sd=sd,
        lfsr=lfsr,
        prior=priors.from_fields(found["prior"] | {"class": found["class"][0]}),
        loglik=float(found["loglik"][0]) if len(found["loglik"]) else np.nan,
        parameters=None if found["df"] is None else int(found["df"][0]),
        notes=("Fitted by R's ebnm. The intervals are mixshrink's, under R's prior.",),
    )
