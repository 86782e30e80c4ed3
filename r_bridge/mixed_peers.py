"""The mixed models that lme4 lacks, fitted by glmmTMB, ordinal and nlme.

As for lme4, R gets columns with generated names, and formulas rebuilt from those.
"""

from typing import Any, NamedTuple

import numpy as np

from mixshrink.errors import InputError
from mixshrink.mixed.algebra import Block
from mixshrink.mixed.algebra.nested import parents_of
from mixshrink.mixed.families.zero_inflation import ZeroInflated
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from r_bridge import session
from r_bridge.lme4_problem import Translation, factor

_START = """
    data <- data.frame(row.names = seq_len(NROW(columns[[1]])))
    for (name in names(columns)) data[[name]] <- columns[[name]]
    old <- options(contrasts = c("contr.treatment", "contr.poly"))
    on.exit(options(old))
    here <- environment()
    read <- function(text) stats::as.formula(text, env = here)
    started <- proc.time()[["elapsed"]]
"""
_END = """
    list(loglik = loglik, estimate = unname(estimate),
         se = unname(se), others = as.numeric(others), seconds = seconds)
}"""

_GLMMTMB = f"""function(formula, columns, weights, family, link, zero, start) {{{_START}
    make <- switch(family, binomial = stats::binomial, poisson = stats::poisson,
        negative_binomial = glmmTMB::nbinom2, gamma = glmmTMB::ziGamma,
        beta = glmmTMB::beta_family, beta_binomial = glmmTMB::betabinomial)
    data$w <- if (is.null(weights)) 1 else weights
    arguments <- list(read(formula), quote(data), do.call(make, list(link = link)),
        ziformula = read(zero), control = glmmTMB::glmmTMBControl(rank_check = "adjust"))
    if (!is.null(weights)) arguments$weights <- quote(w)
    if (!is.null(start)) arguments$start <- list(beta = start)
    fit <- do.call(glmmTMB::glmmTMB, arguments)
    seconds <- proc.time()[["elapsed"]] - started
    tables <- stats::coef(summary(fit))
    table <- rbind(tables$cond, tables$zi)
    estimate <- table[!is.na(table[, 1]), 1]
    se <- table[!is.na(table[, 1]), 2]
    others <- switch(family, binomial = NULL, poisson = NULL, gamma = stats::sigma(fit)^2,
        stats::sigma(fit))
    loglik <- -fit$fit$objective{_END}"""

_CLMM = f"""function(formula, columns, weights, link, nodes, tolerance) {{{_START}
    data$w <- if (is.null(weights)) 1 else weights
    fit <- do.call(ordinal::clmm,
        list(read(formula), quote(data), quote(w), link = link, nAGQ = as.integer(nodes),
            control = ordinal::clmm.control(gradTol = tolerance)))
    seconds <- proc.time()[["elapsed"]] - started
    order <- c(seq_along(fit$beta) + length(fit$alpha), seq_along(fit$alpha))
    estimate <- c(fit$beta, fit$alpha)
    se <- tryCatch(sqrt(diag(stats::vcov(fit)))[order], error = function(e) NA * estimate)
    loglik <- fit$logLik
    others <- NULL{_END}"""

_NLME = f"""function(formula, columns, random, kind, within, visit, strata, weight, reml) {{{_START}
    correlation <- if (!is.null(kind)) switch(kind,
        ar1 = nlme::corAR1(form = read(within)), continuous = nlme::corCAR1(form = read(within)),
        exchangeable = nlme::corCompSymm(form = read(within)),
        unstructured = nlme::corSymm(form = read(within)))
    parts <- c(lapply(c(visit, strata), function(text) nlme::varIdent(form = read(text))),
        lapply(weight, function(text) nlme::varFixed(read(text))))
    variances <- if (length(parts) > 1) do.call(nlme::varComb, parts)
        else if (length(parts)) parts[[1]]
    arguments <- list(read(formula), quote(data), correlation = correlation, weights = variances,
        method = if (reml) "REML" else "ML")
    limits <- list(maxIter = 200, msMaxIter = 500, apVar = FALSE, returnObject = TRUE)
    if (length(random)) {{
        fit <- do.call(nlme::lme, c(arguments, list(random = lapply(random, read),
            control = c(limits, msMaxEval = 2000))))
        estimate <- nlme::fixef(fit)
        se <- sqrt(diag(fit$varFix))
    }} else {{
        fit <- do.call(nlme::gls, c(arguments, list(control = limits)))
        estimate <- stats::coef(fit)
        # Under ML, gls still divides by the residual degrees of freedom.
        se <- sqrt(diag(fit$varBeta) * if (reml) 1 else 1 - fit$dims$p / fit$dims$N)
    }}
    seconds <- proc.time()[["elapsed"]] - started
    loglik <- fit$logLik
    others <- NULL{_END}"""


class PeerFit(NamedTuple):
    """`estimate` has the fixed effects, and then thresholds or zero inflation."""

    loglik: float
    estimate: Floats
    se: Floats
    dispersion: float | None
    seconds: float


def package_for(problem: Specification) -> str:
    return {"gaussian": "nlme", "ordinal": "ordinal"}.get(problem.family, "glmmTMB")


def refit(model: MixedModel, strict: bool = True) -> PeerFit:
    """The same model on the same rows, by the R package that has it.

    `strict` tightens clmm's search for the modes. Its default can move a log-likelihood by 0.001.
    """
    package = package_for(model.problem)
    session.require(package)
    if package == "ordinal":
        found = _clmm(Translation(model), 1e-7 if strict else 1e-4)
    else:
        found = {"nlme": _nlme, "glmmTMB": _glmmtmb}[package](Translation(model))
    return PeerFit(
        float(found["loglik"][0]),
        np.asarray(found["estimate"], float),
        np.asarray(found["se"], float),
        float(found["others"][0]) if len(found["others"]) else None,
        float(found["seconds"][0]),
    )


def _glmmtmb(translation: Translation) -> Any:
    problem, family = translation.model.problem, translation.model.family
    if problem.n_agq > 1:
        raise InputError("glmmTMB has no quadrature. Fit with n_agq=1 to compare.")
    zero = translation.right_side(family.design) if isinstance(family, ZeroInflated) else "0"
    start = None
    if family is not None and family.is_bounded:  # glmmTMB's own start is out of range.
        model, eta = translation.model, family.link(np.array([np.nanmean(family.observed)]))
        start = model.matrices.fixed_basis @ model.matrices.x.mean(axis=1) * eta
    return session.call(
        _GLMMTMB,
        formula=translation.formula,
        columns=translation.columns,
        weights=translation.weights,
        family=problem.family,
        link=problem.link_name,
        zero=f"~ {zero}",
        start=start,
    )


def _clmm(translation: Translation, tolerance: float) -> Any:
    problem = translation.model.problem
    return session.call(
        _CLMM,
        formula=translation.formula,
        columns=translation.columns,
        weights=translation.weights,
        link=problem.link_name,
        nodes=problem.n_agq,
        tolerance=tolerance,
    )


def _nlme(translation: Translation) -> Any:
    model, structure = translation.model, translation.model.structure
    assert structure is not None
    problem, residuals, units = model.problem, structure.residuals, structure.units
    blocks = [grouping.block for grouping in model.groupings]
    if units is not None:
        blocks.insert(0, Block(units.codes, units.count, np.empty((0, len(model.y)))))
    if parents_of(blocks) is None:
        raise InputError("nlme needs nested factors, with the unit of correlation the finest.")
    if model.design.dropped or model.formula.offsets:
        y, x = model.y - model.offset, model.design.matrix(problem.data)
        translation.fixed = f"{translation.add(y)} ~ 0 + {translation.add(x)}"
    random = {group: f"~ {effects}" for effects, group in reversed(translation.bars)}
    kind = within = visit = strata = weight = None
    if units is not None:
        kind, times = (
            residuals.correlation.name,
            residuals.unsorted(residuals.correlation.layout.times),
        )
        times = times - times.min() + 1
        gaps = residuals.correlation.layout.gaps[0]
        if kind == "ar1" and ((times % 1).any() or gaps.min() > 1):
            kind = "continuous"
        nesting = list(random)
        if not model.groupings or model.groupings[0].count < units.count:
            nesting.append(translation.add(factor(units.codes, units.count)))
        time = "1" if kind == "exchangeable" else translation.add(times)
        within = f"~ {time} | {'/'.join(nesting)}"
    if structure.visits is not None:
        visit = f"~ 1 | {translation.add(factor(structure.visits.codes, structure.visits.count))}"
    if structure.strata is not None:
        strata = f"~ 1 | {translation.add(factor(structure.strata.codes, structure.strata.count))}"
    if problem.weights is not None:
        weight = f"~ {translation.add(1 / problem.weights)}"
    # corSymm needs each unit's rows in order of time.
    columns = {name: values[residuals.order] for name, values in translation.columns.items()}
    return session.call(
        _NLME,
        formula=translation.fixed,
        columns=columns,
        random=random or None,
        kind=kind,
        within=within,
        visit=visit,
        strata=strata,
        weight=weight,
        reml=problem.reml,
    )
