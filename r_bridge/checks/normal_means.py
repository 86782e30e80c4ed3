"""Normal-means fits against ebnm.

There are two questions. Under our prior, does R find the same posterior and log-likelihood? And
left to itself, does R find a likelier prior? The first confirms any claim of a better optimum.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixshrink.core.fit import Fit
from mixshrink.core.mixture import MixturePrior, TruncatedNormals
from mixshrink.core.residuals import Residuals
from mixshrink.core.scales import unwrap
from mixshrink.core.units import Estimates, Proportions, Rates
from mixshrink.errors import InputError, counted
from mixshrink.evaluate.external import ExternalMixture
from mixshrink.normal_means.estimator import EBNM
from mixshrink.normal_means.family import FAMILIES
from mixshrink.normal_means.groups import Grouped
from mixshrink.normal_means.parametric.spike_slab import SpikeSlab
from mixshrink.normal_means.student import follows_t
from mixshrink.numerics.arrays import Bools, Floats
from r_bridge import priors
from r_bridge.checks import allowance
from r_bridge.errors import RError
from r_bridge.normal_means import solve
from r_bridge.report import Check, close, excused, optimum

AT_OUR_PRIOR = 1e-6
# On the maximised log-likelihood. For a nonparametric family each side has a grid of its own.
PARAMETRIC, ON_A_GRID = 1e-3, 0.1
_REACH = 30
# A family in which R can hold each class of prior fixed.
_HOLDERS = {
    "normalmix": "npmle",
    "unimix": "unimodal",
    "laplacemix": "point_laplace",
    "gammamix": "point_exponential",
    "tnormalmix": "generalized_binary",
    "horseshoe": "horseshoe",
}


def ebnm(fit: Fit) -> list[Check]:
    ours: Any
    ours, scale = unwrap(fit.posterior)
    if isinstance(ours, Grouped):
        return _by_group(ours)
    method: Any = fit.method
    if isinstance(ours, Residuals):
        skipped = Check("the regression", "not run", note="R checked the residuals from it.")
        return [*_both(ours.inner, method), skipped]
    if scale.name and method.mode != "estimate":
        method = replace(method, mode=float(scale.to_working(np.array(method.mode))))
    return _both(ours, method)


def npml(fit: Fit) -> list[Check]:
    if isinstance(fit.units, Proportions | Rates):
        raise InputError("R's ebnm has only the normal likelihood, and counts keep their own.")
    return _both(unwrap(fit.posterior)[0], EBNM("npmle"))


def _by_group(grouped: Grouped) -> list[Check]:
    for part in grouped.parts:
        _require_normal(part.units)
    checks = [
        replace(check, quantity=f"{label}: {check.quantity}")
        for label, part in zip(grouped.labels, grouped.parts, strict=True)
        for check in _at_our_prior(part, None)
    ]
    reason = "A fit by groups does not keep its options. Validate a fit of each group."
    return [*checks, Check("optimum", "not run", note=reason)]


def _require_normal(units: Estimates) -> None:
    if follows_t(units.se, units.df).any():
        raise InputError("R's ebnm has only the normal likelihood, and this fit has Student's t.")


def _both(ours: Any, method: EBNM) -> list[Check]:
    if (ours.units.se == 0).any():
        raise InputError("R's ebnm does not take a standard error of 0.")
    _require_normal(ours.units)
    checks = _at_our_prior(ours, None if method.fix_g else method.prior_family)
    if method.fix_g or method.prior_family == "flat":
        return checks
    if method.prior_family == "deconvolver":
        reason = "This family maximises a penalised likelihood, on a grid of each side's own."
        return [*checks, Check("optimum", "not run", note=reason)]
    try:
        return checks + _at_its_prior(ours, method)
    except RError as error:
        return [*checks, Check("optimum", "not run", note=str(error))]


def _at_our_prior(ours: Any, family: Any) -> list[Check]:
    if not isinstance(family, str) or family == "deconvolver":
        family = _HOLDERS[priors.as_fields(ours.prior)["class"]]
    if isinstance(ours.prior, SpikeSlab) and not ours.prior.sd:
        family = "point_mass"
    seen = ours.units.informative
    units: Estimates = ours.units.take(seen)
    r = _holding(ours.prior, family, units)
    checks = _moments(ours.mean[seen], ours.sd[seen], r, _within_reach(ours.prior, units))
    if family != "flat":
        loglik, note = _loglik(r.loglik, family, len(units))
        check = close("log-likelihood at our prior", ours.loglik, loglik, AT_OUR_PRIOR * len(units))
        checks.insert(0, replace(check, note=note))
    if not np.isnan(r.lfsr).all() and _atoms_only_at_zero(ours.prior):
        checks.append(close("lfsr at our prior", ours.lfsr[seen], r.lfsr, AT_OUR_PRIOR))
    return checks


def _moments(mean: Floats, sd: Floats, r: ExternalMixture, kept: Bools) -> list[Check]:
    allowed = allowance(AT_OUR_PRIOR, r.units.se, r.mean)[kept]
    # R takes the sd from a second moment, which loses digits as the mean grows.
    rounding = 1e-7 * np.abs(r.mean[kept])
    checks = [
        close("mean at our prior", mean[kept], r.mean[kept], allowed),
        close("sd at our prior", sd[kept], r.sd[kept], allowed + rounding),
    ]
    if left := int((~kept).sum()):
        reason = f"R loses digits where a standard error is over {_REACH} times the slab's scale."
        checks.append(Check(f"moments of {counted(left, 'unit')}", "not run", note=reason))
    return checks


def _within_reach(prior: Any, units: Estimates) -> Bools:
    tailed = isinstance(prior, SpikeSlab) and prior.slab != "normal" and prior.sd > 0
    return units.se <= (_REACH * prior.scale if tailed else np.inf)


def _holding(prior: Any, family: str, units: Estimates) -> ExternalMixture:
    if family == "flat":
        return solve(EBNM(family), units)
    if family != "unimodal_nonpositive":
        return solve(EBNM(family, g_init=prior, fix_g=True), units)
    # R loses digits for an observation far above a uniform, but not for one far below.
    g = priors.as_fields(prior, "unimix")
    mirrored = priors.from_fields(g | {"a": -g["b"], "b": -g["a"]})
    r = _holding(mirrored, "unimodal_nonnegative", replace(units, estimate=-units.estimate))
    return replace(r, mean=-r.mean)


def _at_its_prior(ours: Any, method: EBNM) -> list[Check]:
    seen = ours.units.informative
    units: Estimates = ours.units.take(seen)
    r = solve(method, units)
    loglik, _ = _loglik(r.loglik, method.prior_family, len(units))
    slack = ON_A_GRID if FAMILIES[str(method.prior_family)][0].startswith("grid") else PARAMETRIC
    best = optimum("maximised log-likelihood", ours.loglik, loglik, slack)
    # Priors whose log-likelihoods are within δ can move a mean by about √(2δ) standard errors.
    mean = close("mean at R's prior", ours.mean[seen], r.mean, np.sqrt(2 * slack) * units.se)
    # Where the likelihood is flat, a gain too small to count as better can still move them more.
    ahead = optimum("", ours.loglik, loglik, AT_OUR_PRIOR * len(units))
    return [best, *excused([mean], ahead)]


def _loglik(reported: float, family: Any, n: int) -> tuple[float, str]:
    """R's log-likelihood with all its constants."""
    if family != "generalized_binary":
        return reported, ""
    # The offset is measured, on observations of 0 under a point mass, in case R drops it one day.
    probe = MixturePrior([1, 0], TruncatedNormals([0, 1], [0, 0.1], [-np.inf, 0], np.inf))
    zeros = Estimates.of(np.zeros(2), np.ones(2))
    offset = solve(EBNM(family, g_init=probe, fix_g=True), zeros).loglik / 2 + np.log(2 * np.pi) / 2
    note = f"R adds {offset:.4f} for each observation in this family, which is taken off here."
    return reported - n * offset, note if abs(offset) > 1e-9 else ""


def _atoms_only_at_zero(prior: Any) -> bool:
    """R's local false sign rate treats every atom of a grid as if it lay at 0."""
    blocks = prior.components if isinstance(prior, MixturePrior) else ()
    return not any(block.anchor[block.width == 0].any() for block in blocks)
