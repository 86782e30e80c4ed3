"""ensembleBMA's fit of one window, and our windows checked against it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import spelt
from mixshrink.ensemble import EnsembleFit
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.given import evaluate
from mixshrink.ensemble.sliding import read_wanted
from mixshrink.ensemble.window import Window
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from r_bridge import session
from r_bridge.errors import RError
from r_bridge.report import Check, Report, close, excused, optimum

_FIT = """function(forecasts, observed, family) {
    colnames(forecasts) <- paste0("m", seq_len(ncol(forecasts)))
    cases <- ensembleBMA::ensembleData(
        forecasts = forecasts, observations = observed, dates = rep("20000101", length(observed)),
        forecastHour = 48, initializationTime = "00"
    )
    fitter <- if (family == "gamma0") ensembleBMA::fitBMAgamma0 else ensembleBMA::fitBMAnormal
    seconds <- system.time(fit <- fitter(cases))[["elapsed"]]
    shared <- if (family == "gamma0") c(fit$varCoefs, 0) else fit$sd
    shared <- matrix(shared, length(shared), ncol(forecasts))
    list(
        coefficients = unname(t(rbind(fit$weights, fit$prob0coefs, fit$biasCoefs, shared))),
        loglik = fit$loglikelihood, steps = fit$nIter, seconds = seconds
    )
}"""


class Refit(NamedTuple):
    """What ensembleBMA found for one window."""

    coefficients: Floats
    """A row for each fitted member, with the columns of `EnsembleFit.parameters` from `weight`."""
    loglik: float
    steps: int
    seconds: float


def refit(fit: EnsembleFit, time: Any) -> Refit:
    """ensembleBMA's fit, with its default settings, to the cases in the window for `time`."""
    session.require("ensembleBMA")
    window = _window(fit, time)
    forecasts = window.cases.forecasts[:, window.training]
    used = window.covers(forecasts)
    found = session.call(
        _FIT,
        forecasts=forecasts[window.members][:, used].T,
        observed=window.cases.observed[window.training][used],
        family=fit.family,
    )
    loglik, steps, seconds = (found[name].item() for name in ("loglik", "steps", "seconds"))
    return Refit(found["coefficients"], loglik, int(steps), seconds)


def validate(fit: EnsembleFit, times: Iterable[Any] | None = None) -> Report:
    """Refit the windows for `times` in ensembleBMA. By default only the last, as it is slow."""
    if reason := session.why_unavailable("ensembleBMA"):
        return Report.not_run("fit_ensemble against ensembleBMA", reason)
    if fit.windows.empty or fit.fitted_window(fit.windows.index[-1]) is None:
        return Report.not_run("fit_ensemble against ensembleBMA", "No window was fitted.")
    chosen = (
        fit.windows.index[-1:]
        if times is None
        else read_wanted(times, fit.windows.index.dtype.kind == "M")
    )
    return Report.join(_validate_window(fit, time) for time in chosen)


def _window(fit: EnsembleFit, time: Any) -> Window:
    if (window := fit.fitted_window(time)) is None:
        raise InputError(f"{time} is not a forecast time of this fit. See its windows.")
    return window


def _validate_window(fit: EnsembleFit, time: Any) -> Report:
    problem = f"{fit.family} window for {spelt(pd.Index([time]))[0]} against ensembleBMA"
    try:
        theirs = refit(fit, time)
    except RError as error:
        return Report.not_run(problem, str(error))
    checks = _compare(_window(fit, time), fit.windows.loc[time, "loglik"], theirs)
    return Report.of(problem, checks, "ensembleBMA")


def _compare(ours: Window, loglik: float, refitted: Refit) -> list[Check]:
    coefficients = ours.coefficients.copy()
    coefficients[ours.members] = refitted.coefficients
    theirs = Window(ours.cases, ours.family, ours.span, coefficients)
    names = ["weight", *FAMILIES[ours.family].names]
    mine, other = (pd.DataFrame(w.coefficients[w.members], columns=names) for w in (ours, theirs))
    forecasts = ours.cases.forecasts[:, ours.training]

    at_theirs = evaluate(ours.cases, ours.family, ours.span, coefficients).loglik
    if np.isnan(forecasts[ours.members]).any():
        # The figure that R then reports does not share out an absent member's weight.
        objective = optimum("log-likelihood (ours, at each fit)", loglik, at_theirs, 1e-5)
        checks = [objective]
    else:
        objective = optimum("log-likelihood", loglik, refitted.loglik, 1e-5)
        # This shows that both maximise the same function, so that "better" means something.
        # R's figure is one EM step old, and EM stops at a relative gain of 1.5e-8.
        slack = 1e-7 * (10 + abs(refitted.loglik))
        checks = [objective, close("log-likelihood at R's fit", at_theirs, refitted.loglik, slack)]
    checks += [close(b, mine[b], other[b], 1e-6 * other[b].abs().max()) for b in ("b0", "b1")]
    follows = [close("weights", mine["weight"], other["weight"], 1e-3)]
    if ours.family == "normal":
        follows.append(close("sd", mine["sd"][0], other["sd"][0], 1e-3 * other["sd"][0]))
    else:
        # Chances, because the coefficients are arbitrary where a member separates wet from dry.
        wet, r_wet = (_chances(table, forecasts[ours.members]) for table in (mine, other))
        checks.append(close("members' chances of rain", wet, r_wet, 1e-5))
        variance, r_variance = (
            t["c0"][0] + t["c1"][0] * np.nanmean(forecasts) for t in (mine, other)
        )
        follows.append(
            close("variance at the mean forecast", variance, r_variance, 1e-3 * variance)
        )
    return checks + excused(follows, objective)


def _chances(parameters: pd.DataFrame, forecasts: Floats) -> Floats:
    columns = {name: v.to_numpy() for name, v in parameters.assign(least_chance=0.0).items()}
    chances = FAMILIES["gamma0"].components(columns, forecasts).above(np.zeros(1))
    return chances[~np.isnan(forecasts)]
