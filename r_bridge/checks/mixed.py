"""Mixed models against lme4, or against the package that has what lme4 lacks.

As for ebnm there are two questions: whether lme4, held at our parameters, finds what we found, and
whether it finds a higher likelihood when left to itself.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from mixshrink.core.fit import Fit
from mixshrink.core.units import Measurements, Proportions
from mixshrink.errors import InputError
from mixshrink.mixed import MixedFit
from mixshrink.mixed.algebra.stacks import block_diagonal
from mixshrink.mixed.estimator import NODES
from mixshrink.mixed.parameters import of_zero_inflation
from mixshrink.numerics.arrays import Floats
from r_bridge import lme4, mixed_peers, session
from r_bridge.checks import allowance
from r_bridge.lme4_problem import Translation
from r_bridge.report import Check, close, excused, optimum

LINEAR_LOGLIK, COUNT_LOGLIK = 1e-4, 1e-3
# Shares of a quantity's scale. lme4's optimiser stops well short of machine precision.
AT_OUR_PARAMETERS, AT_ITS_OPTIMUM = 1e-5, 1e-2
# The least gain in lme4's own log-likelihood that shows it to have stopped early.
_GAIN = 1e-7
_UNBOUNDED = 1e3
MAX_MEASUREMENTS = 5_000_000

_HELD = """function(model) list(
    fixef = lme4::fixef(model), sigma = stats::sigma(model),
    ranef = lapply(lme4::ranef(model, condVar = FALSE), as.matrix),
    varcorr = stats::setNames(
        lapply(lme4::VarCorr(model), function(v) v[, , drop = FALSE]),
        names(lme4::getME(model, "cnms"))
    )
)"""


def model(fit: MixedFit) -> list[Check]:
    if fit.engine == "lme4":
        raise InputError("lme4 made this fit, so there is nothing to check it against.")
    slack = LINEAR_LOGLIK if fit.family == "gaussian" else COUNT_LOGLIK
    held, r = lme4.to_r(fit), lme4.refit(fit)
    confirmed = float(session.call(lme4.LOGLIK, model=held)[0])
    se = np.sqrt(np.diag(r.vcov))
    free = [
        *_parameters(fit, r.fixef.to_numpy(), r.varcorr.values(), r.sigma, se, AT_ITS_OPTIMUM),
        close("standard errors", np.sqrt(np.diag(fit.vcov)), se, AT_ITS_OPTIMUM * se),
    ]
    return [
        optimum("maximised log-likelihood", fit.loglik, r.loglik, slack),
        *excused(free, optimum("", confirmed, r.loglik, _GAIN)),
        close("log-likelihood at our parameters", fit.loglik, confirmed, slack),
        *_at_our_parameters(fit, held, se),
    ]


def beyond_lme4(fit: MixedFit) -> list[Check]:
    """Against glmmTMB, ordinal or nlme, each left to find its own maximum."""
    r = mixed_peers.refit(fit.inference.model)
    others = fit.family_parameters()
    rows = [fit.coefficients(), others if fit.family == "ordinal" else of_zero_inflation(others)]
    estimate, se = (np.concatenate([table[name] for table in rows]) for name in ("estimate", "sd"))
    checks = [optimum("maximised log-likelihood", fit.loglik, r.loglik, COUNT_LOGLIK)]
    if len(estimate) != len(r.estimate):
        return [*checks, close("coefficients", estimate, r.estimate, 0.0)]
    # A coefficient that has run off to infinity has no value to compare.
    finite = np.arange(len(se)) < len(fit.fixef)
    finite |= se < _UNBOUNDED
    known = finite & np.isfinite(r.se)
    allowed = AT_ITS_OPTIMUM * se
    free = [
        close("coefficients", estimate[finite], r.estimate[finite], allowed[finite]),
        close("standard errors", se[known], r.se[known], allowed[known]),
    ]
    if r.dispersion is not None and np.isfinite(sd := others["sd"].iloc[0]):
        free.append(close("dispersion", fit.dispersion, r.dispersion, AT_ITS_OPTIMUM * sd))
    # Estimates δ standard errors from a maximum lose δ² / 2 of log-likelihood.
    return checks + excused(free, optimum("", fit.loglik, r.loglik, AT_ITS_OPTIMUM**2 / 2))


def _at_our_parameters(fit: MixedFit, held: Any, se: Floats) -> list[Check]:
    found, terms = session.call(_HELD, model=held), Translation(fit.inference.model).terms
    ranef = [np.hstack([found["ranef"][term] for term in factor]) for factor in terms]
    varcorr = [block_diagonal([found["varcorr"][term] for term in factor]) for factor in terms]
    scale = _flat(np.broadcast_to(s, b.shape) for s, b in zip(_scales(fit), ranef, strict=True))
    allowed = AT_OUR_PARAMETERS * scale
    checks = [
        close("random effects at our parameters", _flat(fit.ranef.values()), _flat(ranef), allowed)
    ]
    # These mostly restate what lme4 was given, so they are shown only if they fail.
    restated = _parameters(fit, found["fixef"], varcorr, found["sigma"][0], se, AT_OUR_PARAMETERS)
    return checks + [
        replace(check, quantity=f"{check.quantity} at our parameters")
        for check in restated
        if check.verdict == "disagree"
    ]


def _parameters(
    fit: MixedFit, fixef: Floats, varcorr: Iterable[Any], sigma: float, se: Floats, share: float
) -> list[Check]:
    scale = _flat(np.outer(s, s) for s in _scales(fit))
    checks = [
        close("fixed effects", fit.fixef, fixef, allowance(share, se, fixef)),
        close(
            "variances and covariances", _flat(fit.varcorr.values()), _flat(varcorr), share * scale
        ),
    ]
    if fit.family == "gaussian":
        checks.append(close("residual sd", fit.sigma, sigma, share * sigma))
    return checks


def _scales(fit: MixedFit) -> list[Floats]:
    """Each random effect's sd, kept above 0 by a thousandth of the residual variance."""
    pairs = zip(fit.varcorr.values(), fit.inference.model.groupings, strict=True)
    return [
        np.sqrt(np.diag(covariance) + 1e-3 * fit.sigma**2 * np.square(grouping.basis).sum(axis=1))
        for covariance, grouping in pairs
    ]


def _flat(tables: Iterable[Any]) -> Floats:
    return np.concatenate([np.ravel(table) for table in tables])


def random_intercept(fit: Fit) -> list[Check]:
    """`shrink(method="mixed")`, on rows that have the same sufficient statistics as the data."""
    seen = fit.units.informative
    units, posterior = fit.units.take(seen), cast(Any, fit.posterior)
    design = units.design
    table = pd.DataFrame(design).add_prefix("x")
    rhs = f"0 + {' + '.join(table.columns)} + (1 | unit)"
    table["unit"] = np.arange(len(units))
    if isinstance(units, Measurements):
        r = lme4.lmer(f"y ~ {rhs}", _measurements(units, table), cast(Any, fit.method).reml)
        expected = design @ r.fixef.to_numpy() + r.ranef["unit"].to_numpy()[:, 0]
        allowed = allowance(AT_ITS_OPTIMUM, r.sigma / np.sqrt(units.n), expected)
        checks = [
            close("residual sd", posterior.rule.sigma, r.sigma, AT_ITS_OPTIMUM * r.sigma),
            close("estimates", fit.estimate[seen], expected, allowed),
        ]
    else:
        r = _glmer(units, table, rhs)
        checks = [
            optimum("maximised log-likelihood", fit.loglik, r.loglik, COUNT_LOGLIK),
            Check("estimates", "not run", note="lme4 gives posterior modes, and these are means."),
        ]
    se, variance = np.sqrt(np.diag(r.vcov)), r.varcorr["unit"].iloc[0, 0]
    rule, (scale,) = posterior.rule, _scales(r)
    return [
        close("fixed effects", rule.coefficients, r.fixef, allowance(AT_ITS_OPTIMUM, se, r.fixef)),
        close("variance between units", rule.sd**2, variance, AT_ITS_OPTIMUM * scale[0] ** 2),
        *checks,
    ]


def _measurements(units: Measurements, table: pd.DataFrame) -> pd.DataFrame:
    """Two rows of each unit carry its sum of squares, and the others lie at its mean."""
    if units.n.sum() > MAX_MEASUREMENTS:
        raise InputError(f"The bridge sends lme4 at most {MAX_MEASUREMENTS:,} measurements.")
    n = units.n.astype(int)
    y, first = units.mean.repeat(n), (np.cumsum(n) - n)[n > 1]
    step = np.sqrt(units.squares[n > 1] / 2)
    y[first] += step
    y[first + 1] -= step
    return table.iloc[np.arange(len(n)).repeat(n)].assign(y=y)


def _glmer(units: Any, table: pd.DataFrame, rhs: str) -> MixedFit:
    if isinstance(units, Proportions):
        table = table.assign(y=units.successes, n=units.trials)
        return lme4.glmer(f"cbind(y, n - y) ~ {rhs}", table, "binomial", NODES)
    table = table.assign(y=units.count, n=units.exposure)
    return lme4.glmer(f"y ~ {rhs} + offset(log(n))", table, "poisson", NODES)
