"""The linear rules against metafor and limma."""

from typing import Any

import numpy as np

from mixshrink.core.fit import Fit
from mixshrink.core.noise.variances import InverseGammaVariances
from mixshrink.core.scales import Moderated, unwrap
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from r_bridge import metafor
from r_bridge.checks import allowance
from r_bridge.limma import squeeze
from r_bridge.report import Check, close, excused, optimum

TOLERANCE = 1e-6


def morris(fit: Fit) -> list[Check]:
    """The prior variance against R's, and then all the rest with R held at ours."""
    method: Any = fit.method
    if method.by_precision:
        raise InputError("metafor's rma has no prior that depends on precision in this way.")
    ours: Any
    ours, scale = unwrap(fit.posterior)
    seen = ours.units.informative
    units: Estimates = scale.estimates(fit.units).take(seen)
    held = metafor.model(units, method.tau2, ours.prior_variance)
    _, r = metafor.read(held)
    se = np.sqrt(np.diag(r.covariance))
    checks = [
        *_prior_variance(units, method.tau2, ours.prior_variance, held),
        close("log-likelihood", ours.loglik, r.loglik, TOLERANCE * len(units)),
        close(
            "coefficients",
            ours.coefficients,
            r.coefficients,
            allowance(TOLERANCE, se, r.coefficients),
        ),
        close("their standard errors", np.sqrt(np.diag(ours.covariance)), se, TOLERANCE * se),
    ]
    expected, name = r.mean, "estimates"
    if method.correction:
        # Morris shrinks by (k − r − 2) / (k − r) of what R's BLUP does.
        expected = expected + 2 / (len(units) - len(se)) * (units.estimate - expected)
        name = "estimates, with Morris's factor"
    else:
        checks.append(close("posterior sd", ours.sd[seen], r.sd, TOLERANCE * units.se))
    expected = scale.to_original(expected)
    allowed = allowance(TOLERANCE, fit.units.raw_se[seen], expected)
    return [*checks, close(name, fit.estimate[seen], expected, allowed)]


def _prior_variance(units: Estimates, method: str, ours: float, held: Any) -> list[Check]:
    """The likelihood can have two peaks. R itself says which of the two answers is higher."""
    free = metafor.model(units, method)
    theirs = metafor.read(free)[1].prior_variance
    check = close("prior variance", ours, theirs, TOLERANCE * (theirs + np.median(units.se**2)))
    if method not in ("reml", "ml"):
        return [check]
    heights = metafor.criterion(held), metafor.criterion(free)
    best = optimum(
        f"{method.upper()} log-likelihood, by R at each answer", *heights, TOLERANCE * len(units)
    )
    return [best, *excused([check], best)]


def double(fit: Fit) -> list[Check]:
    scale = unwrap(fit.posterior)[1]
    method: Any = fit.method
    if method.variance_prior != "inverse_gamma" or not isinstance(scale, Moderated):
        raise InputError('limma has only the variance step of variance_prior="inverse_gamma".')
    assert isinstance(scale.prior, InverseGammaVariances)
    units: Any = fit.units
    # limma has its own rule for a variance of 0, so it gets the values that we put in their place.
    # Where the variance follows the level, it gets each unit's ratio to that trend.
    own, df = scale.own_part(units)
    seen = df > 0
    if seen.sum() < 3 or not own.any():
        raise InputError("There are too few variances to fit a prior to, so they were pooled.")
    moderated, prior = squeeze(own[seen], df[seen])
    df_allowed = TOLERANCE * prior.df if np.isfinite(prior.df) else 0.0
    used = scale.prior.moderate(own, df)[seen]
    return [
        close("prior variance", scale.prior.scale, prior.scale, TOLERANCE * prior.scale),
        close("prior degrees of freedom", scale.prior.df, prior.df, df_allowed),
        close("shrunk variances", used, moderated, TOLERANCE * moderated),
        Check("estimates", "not run", note="limma shrinks the variances, and not the means."),
    ]
