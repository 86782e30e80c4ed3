"""Priors and fits as R objects, and R objects as ours."""

from typing import Any

import mixshrink as ms
from mixshrink.core.fit import Fit
from mixshrink.core.posterior import Prior
from mixshrink.core.roles import Roles
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from r_bridge import metafor, normal_means, priors, session

_CLASSES = "function(x) if (isS4(x)) methods::is(x) else class(x)"
_FIELDS = "function(prior) unclass(prior)"
_AS_EBNM = """function(x, s, labels, posterior, prior, loglik, df) {
    rownames(posterior) <- labels
    fit <- list(
        data = data.frame(x = x, s = s, row.names = labels), posterior = posterior, fitted_g = prior,
        log_likelihood = structure(loglik, df = df, nobs = length(x), class = "logLik")
    )
    structure(fit, class = c("ebnm", "list"))
}"""
_AS_LIST = """function(method, table, prior, loglik, converged) list(
    method = method, table = table, prior = prior, loglik = loglik, converged = converged
)"""


def to_r(ours: Any) -> Any:
    """A prior or a fit as an R object, for use with rpy2.

    | Ours | In R |
    | --- | --- |
    | A prior | `normalmix`, `unimix`, `laplacemix`, `gammamix`, `tnormalmix` or `horseshoe` |
    | A fit from `ebnm` | An object of class `ebnm` |
    | Any other `Fit` | A list: `method`, `table`, `prior` (or NULL), `loglik`, `converged` |
    | A `MixedFit` | lme4's model, at our parameters |
    """
    session.require()
    if isinstance(ours, Prior):
        return normal_means.prior_to_r(ours)
    if isinstance(ours, Fit):
        return _fit_to_r(ours)
    if isinstance(ours, ms.MixedFit):
        from r_bridge import lme4

        return lme4.to_r(ours)
    raise InputError(f"to_r takes a prior, a Fit or a MixedFit, not a {type(ours).__name__}.")


def from_r(theirs: Any) -> Any:
    """An rpy2 object as ours, holding R's own numbers.

    A prior of ashr or ebnm gives a prior. An `ebnm` or `rma.uni` object gives a `Fit`, and a model
    of lme4 a `MixedFit`.
    """
    classes = session.call(_CLASSES, x=theirs).tolist()
    if "ebnm" in classes:
        return normal_means.fit_from_r(theirs)
    if "rma.uni" in classes:
        session.require("metafor")
        units, posterior = metafor.read(theirs)
        return Fit(
            metafor.Rma.name, None, units, posterior, Roles.of({"estimate": "estimate", "se": "se"})
        )
    if "merMod" in classes:
        from r_bridge import lme4

        return lme4.from_r(theirs)
    if classes[0] in priors.CLASSES:
        return priors.from_fields(session.call(_FIELDS, prior=theirs) | {"class": classes[0]})
    raise InputError(
        f"from_r cannot convert an R object of class {classes[0]!r}. "
        f"It takes: ebnm, rma.uni, merMod, {', '.join(priors.CLASSES)}."
    )


def _fit_to_r(fit: Fit) -> Any:
    try:
        prior = normal_means.prior_to_r(fit.prior) if fit.prior else None
    except InputError:
        prior = None
    table = fit.table
    if hasattr(fit, "lfsr") and isinstance(fit.units, Estimates):
        return session.call_raw(
            _AS_EBNM,
            x=fit.units.estimate,
            s=fit.units.se,
            labels=[str(label) for label in table.index],
            posterior=table[["estimate", "sd"]]
            .rename(columns={"estimate": "mean"})
            .assign(lfsr=fit.lfsr),
            prior=prior,
            loglik=fit.loglik,
            df=fit.posterior.parameters,
        )
    return session.call_raw(
        _AS_LIST,
        method=fit.name,
        table=table.rename_axis("unit").reset_index(),
        prior=prior,
        loglik=fit.loglik,
        converged=fit.converged,
    )
