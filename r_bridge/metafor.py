"""`metafor::rma` and `blup`, with our arguments and our result."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from mixshrink.core.estimator import NormalTheory
from mixshrink.core.fit import Fit
from mixshrink.core.linear import NormalPrior
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError, check_choice
from mixshrink.evaluate.external import ExternalRegression, ExternalStudent
from r_bridge import session

MAX_UNITS = 4000
"""metafor holds several units × units matrices: about 1 GB at this size."""
_METHODS = {"reml": "REML", "ml": "ML", "dl": "DL", "pm": "PM"}

# metafor's stopping rules are absolute, so they are set from the scale of the data. Its Fisher
# scoring can cycle, and its help page gives shorter steps as the cure.
_RMA = """function(x, variance, design, method, tau2) {
    size <- median(variance) + var(x)
    control <- list(threshold = 1e-11 * size, maxiter = 2000)
    if (method == "PM") control <- list(tol = 1e-13 * size, tau2.max = 100 * size * length(x))
    run <- function(...) metafor::rma(
        x, variance, mods = design, intercept = FALSE, method = method, ...
    )
    if (!is.null(tau2)) return(run(tau2 = tau2))
    tryCatch(run(control = control), error = function(e) run(control = c(control, stepadj = 0.25)))
}"""
_READ = """function(fit) {
    blup <- metafor::blup(fit)
    list(
        x = as.numeric(fit$yi), variance = fit$vi, design = fit$X, labels = fit$slab[fit$not.na],
        mean = blup$pred, sd = blup$se, centre = fitted(fit), tau2 = fit$tau2,
        beta = as.numeric(fit$beta), covariance = fit$vb, scales = max(length(fit[["alpha"]]), 1),
        df = if (identical(fit$test, "z")) Inf else fit$ddf[1],
        loglik = as.numeric(logLik(fit, REML = FALSE))
    )
}"""


def rma(data: Any = None, *, tau2: str = "reml", **arguments: Any) -> Fit:
    """Fit the Fay–Herriot model with R's metafor, and shrink each unit by its `blup`.

    Parameters
    ----------
    data, **arguments
        As in `mixshrink.shrink`: the columns, `covariates=` and `level=`. Counts reach R on the
        same variance-stabilised scale as they reach our normal-theory methods.
    tau2
        The estimator of the prior variance: `"reml"`, `"ml"`, `"dl"` or `"pm"`.

    Returns
    -------
    A `Fit` with R's numbers. For estimates with standard errors, its `posterior` also has R's
    `prior_variance`, `coefficients` and their `covariance`.
    """
    session.require("metafor")
    return ms.shrink(data, method=Rma(tau2), **arguments)


@dataclass(frozen=True)
class Rma(NormalTheory):
    name = "metafor::rma"
    takes_covariates = True
    tau2: str = "reml"

    def __post_init__(self) -> None:
        check_choice("estimator of tau2", self.tau2, _METHODS)

    def _fit_normal(self, units: Estimates) -> ExternalRegression:
        return read(model(units, self.tau2))[1]


def model(units: Estimates, method: str, tau2: float | None = None) -> Any:
    """R's fitted object. A prior variance that is given is held fixed."""
    if len(units) > MAX_UNITS:
        raise InputError(
            f"metafor needs memory for every pair of units, so the bridge sends it at most "
            f"{MAX_UNITS:,}. There are {len(units):,}. Check a sample of them."
        )
    if not units.informative.all():
        label = units.labels[~units.informative].tolist()[0]
        raise InputError(f"metafor cannot take a unit with no data. Leave out {label!r}.")
    design = np.ones((len(units), 1)) if units.covariates is None else units.covariates
    return session.call_raw(
        _RMA,
        x=units.estimate,
        variance=units.se**2,
        design=design,
        method=_METHODS[method],
        tau2=tau2,
    )


def criterion(fit: Any) -> float:
    """What R maximised: the restricted log-likelihood for REML, and otherwise the plain one."""
    return float(session.call("function(fit) as.numeric(logLik(fit))", fit=fit)[0])


def level_of(fit: Any) -> float:
    """The coverage of its intervals. metafor keeps the share that they leave out."""
    return round(1 - float(session.call("function(fit) fit$level", fit=fit)[0]), 12)


def read(fit: Any) -> tuple[Estimates, ExternalRegression]:
    """The data and the results in an R object of class rma.uni.

    A model with `scale=` has a prior variance for each unit, and one with `test=` has t intervals.
    """
    found = session.call(_READ, fit=fit)
    variance, tau2, df = found["variance"].astype(float), found["tau2"], float(found["df"][0])
    is_shared = bool((tau2 == tau2[0]).all())
    plain = is_shared and found["design"].shape[1] == 1 and bool((found["design"] == 1).all())
    with np.errstate(invalid="ignore"):
        shrinkage = np.where(variance == 0, 0.0, variance / (tau2 + variance))
    spread = f"{tau2[0]:.6g}" if is_shared else f"{tau2.min():.6g} to {tau2.max():.6g}"
    notes = [f"Fitted by R's metafor, with a prior variance of {spread}."]
    notes += [f"Intervals use Student's t on {df:g} degrees of freedom."] * bool(np.isfinite(df))
    kind = partial(ExternalStudent, df=df) if np.isfinite(df) else ExternalRegression
    posterior = kind(
        mean=found["mean"],
        sd=found["sd"],
        prior=NormalPrior(float(found["beta"][0]), float(np.sqrt(tau2[0]))) if plain else None,
        shrinkage=shrinkage,
        loglik=float(found["loglik"][0]),
        parameters=len(found["beta"]) + int(found["scales"][0]),
        notes=tuple(notes),
        prior_variance=float(tau2[0]) if is_shared else tau2,
        coefficients=found["beta"],
        covariance=found["covariance"],
        centre=found["centre"],
    )
    labels = pd.Index(found["labels"].tolist())
    return Estimates(labels, found["x"], np.sqrt(variance), np.ones(len(labels))), posterior
