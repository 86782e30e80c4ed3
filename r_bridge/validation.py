"""Refit a problem in R, and compare."""

from collections.abc import Callable
from typing import Any

import mixshrink as ms
from mixshrink.core.fit import Fit
from mixshrink.errors import InputError
from mixshrink.normal_means.groups import Grouped
from r_bridge import lme4, mixed_peers, session
from r_bridge.checks import linear, mixed, normal_means
from r_bridge.errors import RError
from r_bridge.report import Check, Report

# Each method that R can check, with the R function and the comparison.
_PEERS: dict[str, tuple[str, Callable[[Any], list[Check]]]] = {
    "ebnm": ("ebnm::ebnm", normal_means.ebnm),
    "npml": ("ebnm::ebnm", normal_means.npml),
    "morris": ("metafor::rma", linear.morris),
    "double": ("limma::squeezeVar", linear.double),
    "mixed": ("lme4", mixed.random_intercept),
}


def validate(fit: Any) -> Report:
    """Refit the same problem in R, and compare each quantity with ours.

    | Fit | Checked against |
    | --- | --- |
    | `lmer`, `glmer`, method `mixed` | lme4 |
    | `lmer` with a residual structure | nlme |
    | `glmer`, ordinal | ordinal |
    | `glmer` with another family, another link or zero inflation | glmmTMB |
    | `ebnm`, methods `ebnm` and `npml` on estimates | ebnm |
    | method `morris` | metafor |
    | method `double` with the inverse-gamma prior | limma, for the variances |
    | `fit_ensemble` | ensembleBMA |

    R always runs live. If it is missing, has no counterpart of the method, or cannot take the
    data, the verdict is "not run" and the report says why.
    """
    if isinstance(fit, Fit):
        name = getattr(fit.method, "name", fit.name)
        ours = isinstance(fit.posterior, Grouped) or type(fit.method).__module__.startswith(
            "mixshrink."
        )
        if name not in _PEERS or not ours:
            reason = f"No R package checks this method. These have one: {', '.join(_PEERS)}."
            return Report.not_run(fit.name, reason)
        peer, compare = _PEERS[name]
        return _run(f"{_describe(fit)} against {peer}", peer.split("::")[0], compare, fit)
    if isinstance(fit, ms.MixedFit):
        problem = fit.inference.model.problem
        if lme4.fits(problem):
            return _run(f"{fit.formula} against lme4", "lme4", mixed.model, fit)
        peer = mixed_peers.package_for(problem)
        return _run(f"{fit.formula} against {peer}", peer, mixed.beyond_lme4, fit)
    if isinstance(fit, ms.EnsembleFit):
        from r_bridge import ensemble_bma

        return ensemble_bma.validate(fit)
    raise InputError(
        "validate takes the result of shrink, ebnm, lmer, glmer or fit_ensemble, "
        f"not a {type(fit).__name__}."
    )


def _run(problem: str, package: str, compare: Callable[[Any], list[Check]], fit: Any) -> Report:
    if reason := session.why_unavailable(package):
        return Report.not_run(problem, reason)
    try:
        checks = compare(fit)
    except (InputError, RError) as error:
        return Report.not_run(problem, str(error))
    return Report.of(problem, checks, package)


def _describe(fit: Fit) -> str:
    family = getattr(fit.method, "prior_family", None)
    name = f"{fit.name} ({family})" if isinstance(family, str) else fit.name
    return f"{name} on {', '.join(fit.covariate_names[1:])}" if fit.covariate_names else name
