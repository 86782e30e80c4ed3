"""lme4's fits as `MixedFit`s, and ours as lme4's.

R gets each variable of the formula as a column with a generated name, and a formula rebuilt from
our parse tree out of those names, so nothing that a user typed is ever R source. R then makes its
own contrasts, drops its own collinear columns and does its own fitting.
"""

from typing import Any

import numpy as np

from mixshrink.errors import InputError
from mixshrink.mixed import MixedFit
from mixshrink.mixed.algebra.stacks import block_diagonal
from mixshrink.mixed.estimates import Estimates, by_level, labelled
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.problem import Specification
from r_bridge import session
from r_bridge.errors import RError
from r_bridge.lme4_problem import Translation

# The model goes through lme4's modular steps when `theta` is given, so that nothing is optimised.
_FIT = """function(formula, columns, weights, family, reml, nodes, tolerance, theta, beta) {
    data <- data.frame(row.names = seq_len(NROW(columns[[1]])))
    for (name in names(columns)) data[[name]] <- columns[[name]]
    old <- options(contrasts = c("contr.treatment", "contr.poly"))
    on.exit(options(old))
    formula <- stats::as.formula(formula, env = environment())
    linear <- family == "gaussian"
    # From 1.1-38, lme4 would skip the derivatives of a large model, and its standard errors move.
    control <- if (linear) lme4::lmerControl(calc.derivs = TRUE)
               else lme4::glmerControl(tolPwrss = tolerance, calc.derivs = TRUE)
    if (is.null(theta) && linear)
        return(lme4::lmer(formula, data, REML = reml, control = control, weights = weights))
    if (is.null(theta))
        return(lme4::glmer(formula, data, family, control, nAGQ = nodes, weights = weights))
    parts <- if (linear) lme4::lFormula(formula, data, REML = reml, weights = weights)
             else lme4::glFormula(formula, data, family, weights = weights, control = control)
    at <- unlist(theta[names(parts$reTrms$cnms)], use.names = FALSE)
    if (linear) {
        criterion <- do.call(lme4::mkLmerDevfun, parts)
    } else {
        GHrule <- lme4::GHrule  # The criterion looks for it here.
        criterion <- do.call(lme4::mkGlmerDevfun, c(parts, list(control = control)))
        criterion(at)
        criterion <- lme4::updateGlmerDevfun(criterion, parts$reTrms, nAGQ = nodes)
        at <- c(at, beta)
    }
    optimum <- list(par = at, fval = criterion(at), conv = 0)
    lme4::mkMerMod(environment(criterion), optimum, parts$reTrms, parts$fr,
                   mc = call(if (linear) "lmer" else "glmer", formula = formula))
}"""

# With quadrature, lme4 measures its log-likelihood from that of the saturated model.
LOGLIK = """function(model) {
    loglik <- as.numeric(stats::logLik(model))
    if (lme4::isGLMM(model) && model@devcomp$dims[["nAGQ"]] > 1)
        loglik <- loglik - (model@resp$aic() - model@resp$resDev()) / 2
    loglik
}"""

_NUMBERS = """function(model) {
    groups <- names(lme4::getME(model, "cnms"))
    modes <- lme4::ranef(model, condVar = TRUE)
    spread <- function(table) {
        blocks <- attr(table, "postVar")
        matrix(sqrt(apply(blocks, 3, function(block) diag(as.matrix(block)))), ncol = nrow(table))
    }
    checks <- model@optinfo$conv
    list(
        fixef = unname(lme4::fixef(model)),
        dropped = as.integer(attr(lme4::getME(model, "X"), "col.dropped")),
        vcov = as.matrix(stats::vcov(model)),
        ranef = lapply(modes, function(table) t(as.matrix(table))),
        sds = lapply(modes, spread),
        varcorr = lapply(lme4::VarCorr(model), function(v) v[, , drop = FALSE]),
        roots = stats::setNames(lme4::getME(model, "Tlist"), groups),
        sigma = stats::sigma(model),
        singular = lme4::isSingular(model),
        converged = checks$opt == 0 && all(checks$lme4$code == 0),
        messages = as.character(unlist(checks$lme4$messages))
    )
}"""

# lme4's default of 1e-7 stops its inner iteration early enough to move standard errors by 1%.
_TIGHT = 1e-12
_MODELS = (("gaussian", "identity"), ("binomial", "logit"), ("poisson", "log"))


def lmer(formula: str, data: Any, reml: bool = True, weights: Any = None) -> MixedFit:
    """`mixshrink.lmer`, fitted by lme4.

    `fixef`, `vcov`, `ranef`, `ranef_sd`, `varcorr`, `sigma`, `loglik`, `singular` and `converged`
    are lme4's own. What is derived later, such as a prediction, is ours at those parameters.
    """
    return _fit(Specification.linear(formula, data, reml, weights), _TIGHT)


def glmer(
    formula: str,
    data: Any,
    family: str,
    n_agq: int = 1,
    *,
    weights: Any = None,
    tolerance: float = 1e-7,
) -> MixedFit:
    """`mixshrink.glmer`, fitted by lme4. The numbers are lme4's own, as for `lmer`.

    `tolerance` is lme4's `tolPwrss`, with lme4's default. That can leave standard errors 1% from
    those of the exact Laplace criterion, which 1e-12 gives. With `n_agq` above 1, `loglik`
    includes the saturated model's log-likelihood, which lme4 leaves out of its print.
    """
    return _fit(Specification.generalised(formula, data, family, n_agq, weights), tolerance)


def refit(fit: MixedFit) -> MixedFit:
    """lme4's own fit of the same model to the same rows. For counts, `tolPwrss` is 1e-12."""
    return _fit(fit.inference.model.problem, _TIGHT)


def to_r(fit: MixedFit) -> Any:
    """An R `merMod` at this fit's parameters. Its variables have generated names."""
    translation = Translation(fit.inference.model)
    pairs = zip(translation.groups, fit.inference.estimates.roots, strict=True)
    theta = {group: _packed_triangle(root) for group, root in pairs}
    return _run(translation, _TIGHT, theta, fit.fixef.to_numpy())


def loglik_at(fit: MixedFit) -> float:
    """lme4's own criterion at this fit's parameters, on the scale of `fit.loglik`."""
    return float(session.call(LOGLIK, model=to_r(fit))[0])


def fits(problem: Specification) -> bool:
    """Whether lme4 has this model, with the same criterion as ours."""
    parts = (problem.zero_inflation, problem.correlation, problem.variance_by)
    return (problem.family, problem.link_name) in _MODELS and not any(parts)


def _run(translation: Translation, tolerance: float, theta: Any = None, beta: Any = None) -> Any:
    problem = translation.model.problem
    if not fits(problem):
        raise InputError(
            "The bridge gives lme4 only linear models with independent residuals, and binomial or "
            "Poisson models with their default links. To check another against R, use validate."
        )
    session.require("lme4")
    return session.call_raw(
        _FIT,
        formula=translation.formula,
        columns=translation.columns,
        weights=translation.weights,
        family=problem.family,
        reml=problem.reml,
        nodes=problem.n_agq,
        tolerance=tolerance,
        theta=theta,
        beta=beta,
    )


def _fit(problem: Specification, tolerance: float) -> MixedFit:
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, such as 1e-7. Got {tolerance!r}.")
    model = MixedModel(problem)
    translation = Translation(model)
    fitted = _run(translation, tolerance)
    found = session.call(_NUMBERS, model=fitted)
    if len(found["dropped"]) != len(model.design.dropped) or any(
        position - 1 in model.design.positions for position in found["dropped"]
    ):
        raise RError(
            "lme4 dropped other columns as collinear than mixshrink does, so the fits do not line "
            "up. Centre any predictor that is far from 0."
        )

    def joined(name: str, join: Any) -> list[Any]:
        return [join([found[name][term] for term in terms]) for terms in translation.terms]

    effects, varcorr = joined("ranef", np.vstack), joined("varcorr", block_diagonal)
    estimates = Estimates(
        **labelled(model, found["fixef"], found["vcov"], effects, varcorr),
        roots=tuple(found["roots"][group] for group in translation.groups),
        sigma=float(found["sigma"][0]),
        loglik=float(session.call(LOGLIK, model=fitted)[0]),
        singular=bool(found["singular"][0]),
        converged=bool(found["converged"][0]),
        notes=(*model.cautions, *model.remarks, *(f"lme4: {text}" for text in found["messages"])),
        ranef_sd=by_level(model, joined("sds", np.vstack)),
    )
    return MixedFit(problem, estimates, "lme4")


def _packed_triangle(root: np.ndarray) -> np.ndarray:
    """lme4's θ: by columns, the lower triangle T with TTᵀ = ΛΛᵀ and no negative diagonal."""
    upper = np.linalg.qr(root.T).R
    upper *= np.where(upper.diagonal() < 0, -1, 1)[:, None]
    return upper[np.triu_indices(len(upper))]
