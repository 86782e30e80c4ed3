"""Priors and fits as R objects, and R objects as ours."""

import re
from typing import Any

import numpy as np

from mixshrink.core.fit import Fit
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError
from mixshrink.mixed import MixedFit
from r_bridge import lme4, metafor, normal_means, priors, session
from r_bridge.report import close

# lme4 2 also writes (x || g) as diag(x | g).
_DIAGONAL = re.compile(r"(?<![\w.`])diag\(([^|]*)\|")
_CLASSES = "function(x) if (isS4(x)) methods::is(x) else class(x)"
_FIELDS = "function(prior) unclass(prior)"
_AS_EBNM = """function(x, s, labels, posterior, prior, loglik, df) {
    rownames(posterior) <- labels
    fit <- list(
        data = data.frame(x = x, s = s, row.names = labels),
        posterior = posterior, fitted_g = prior,
        log_likelihood = structure(loglik, df = df, nobs = length(x), class = "logLik")
    )
    structure(fit, class = c("ebnm", "list"))
}"""
_AS_LIST = """function(method, table, prior, loglik, converged) list(
    method = method, table = table, prior = prior, loglik = loglik, converged = converged
)"""
_MODEL = """function(model) {
    frame <- stats::model.frame(model)
    used <- all.vars(stats::formula(model))
    data <- if (all(used %in% names(frame))) frame else lme4::getData(model)[rownames(frame), ]
    list(
        formula = deparse1(stats::formula(model)), data = as.data.frame(data)[used],
        weights = frame[["(weights)"]], family = stats::family(model)$family,
        reml = lme4::isREML(model), nodes = model@devcomp$dims["nAGQ"],
        tolerance = model@devcomp$cmp["tolPwrss"], fixef = lme4::fixef(model)
    )
}"""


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
    if isinstance(ours, MixedFit):
        return lme4.to_r(ours)
    raise InputError(f"to_r takes a prior, a Fit or a MixedFit, not a {type(ours).__name__}.")


def from_r(theirs: Any) -> Any:
    """An rpy2 object as ours, holding R's own numbers.

    A prior of ashr or ebnm gives a prior. An `ebnm` or `rma.uni` object gives a `Fit`, and a model
    of lme4 a `MixedFit`. lme4 fits that model again from its formula and data, and the conversion
    is refused unless it arrives at the same fit.
    """
    classes = session.call(_CLASSES, x=theirs).tolist()
    if "ebnm" in classes:
        return normal_means.fit_from_r(theirs)
    if "rma.uni" in classes:
        session.require("metafor")
        units, posterior = metafor.read(theirs)
        roles = Roles.of({"estimate": "estimate", "se": "se"})
        return Fit(metafor.Rma.name, None, units, posterior, roles, metafor.level_of(theirs))
    if "merMod" in classes:
        return _mixed_from_r(theirs)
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


def _mixed_from_r(model: Any) -> MixedFit:
    found = session.call(_MODEL, model=model)
    formula, family, data = (
        _DIAGONAL.sub(r"(\1||", found["formula"][0]),
        found["family"][0],
        found["data"],
    )
    if family == "gaussian":
        fit = lme4.lmer(formula, data, bool(found["reml"][0]), found["weights"])
    else:
        nodes, tolerance = int(found["nodes"][0]), float(found["tolerance"][0])
        fit = lme4.glmer(
            formula, data, family, nodes, weights=found["weights"], tolerance=tolerance
        )
    loglik = session.call(lme4.LOGLIK, model=model)[0]
    same = close("", fit.fixef, found["fixef"], 0.01 * np.sqrt(np.diag(fit.vcov)))
    if same.verdict == "disagree" or not abs(fit.loglik - loglik) <= 1e-3:
        raise InputError(
            "This model's formula and data give another fit, so it cannot be converted. "
            "It may have its own link, contrasts or offset= argument, or may not have converged."
        )
    return fit
