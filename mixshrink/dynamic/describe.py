"""A forecast in words and tables."""

import numpy as np
import pandas as pd
from scipy.special import expit

from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.history import History
from mixshrink.dynamic.model import Model
from mixshrink.errors import counted
from mixshrink.formula.design import INTERCEPT
from mixshrink.numerics.arrays import Bools

_MEANINGS = {
    "first_level": "sd of levels at a unit's first row",
    "first_slope": "sd of slopes at a unit's first row",
    "level": "sd of a lasting change in a step",
    "slope": "sd of a change of slope in a step",
    "damping": "share of a slope left after a step",
    "deviation": "sd of passing deviations",
    "persistence": "share of a deviation left after a step",
    "noise": "sd of noise",
    "season": "sd of departures from the shared season",
    "season_drift": "sd of their change in a step",
    "smoothness": "power at which their harmonics fade",
    "amplitude": "sd of the response to the shared season",
    "loading": "sd of the response to the common path",
    "df": "degrees of freedom of the units' scales",
    "size": "power of a unit's size in its sd",
}


def parameters(model: Model) -> pd.Series:
    best, found = model.parameters, {}
    spreads = dict(zip(("amplitude", "loading"), (x.std() for x in model.path.parts), strict=True))
    for name in best.names:
        if name in ("damping", "persistence"):
            value = expit(best[name])
        elif name in ("df", "smoothness", "size"):
            value = best.df if name == "df" else best[name]
        else:
            value = best.sd(name) / spreads.get(name, 1)
        found[name] = value.item()
    return pd.Series(found, name="estimate")


def coefficients(history: History, model: Model) -> pd.DataFrame:
    names = [n for n in (history.design.names if history.design else ()) if n != INTERCEPT]
    covariates, (estimate, variance) = model.covariates, np.empty((2, len(names)))
    own, of_path = ~covariates.common, slice(len(model.path.seasons), -1)
    estimate[own], variance[own] = covariates.coefficients, covariates.covariance.diagonal()
    estimate[~own], variance[~own] = (part[of_path] for part in model.path.effects)
    table = pd.DataFrame({"estimate": estimate, "sd": np.sqrt(variance)}, names)
    return table.div(covariates.spread, axis=0)


def facts(history: History, model: Model) -> dict[str, str]:
    panel = history.panel
    first, last = pd.Series(history.times(panel.times[[0, -1]])).astype(str)
    found = {
        "Forecast of": history.layout.title,
        "Data": f"{counted(len(history.labels), 'unit')}; {counted(len(panel.y), 'row')}, "
        f"from {first} to {last}",
        "Step": _step(history),
        "Season": _season(history, model),
        "Scale": model.outcome.name,
    }
    return found | {"Log-likelihood": f"{loglik(model):,.3f}"}


def loglik(model: Model) -> float:
    total = model.states.loglik.sum()
    if not isinstance(model.outcome, Link):
        total += model.outcome.log_slope(model.panel.y).sum()
    return float(total)


def tables(history: History, model: Model) -> dict[str, str]:
    values = parameters(model)
    lines = [f"{name:<13}{value:>11.4g}   {_MEANINGS[name]}" for name, value in values.items()]
    found = {"Shared parameters, on that scale": "\n".join(lines)}
    if len(table := coefficients(history, model)):
        found["Covariates, on that scale"] = table.to_string(float_format="{:.4g}".format)
    return found


def inferred(history: History, model: Model) -> str:
    step, season = _step(history), _season(history, model)
    return f"Step: {step}. Season: {season}. Scale: {model.outcome.name}."


def remarks(history: History, model: Model, is_wild: Bools) -> tuple[str, ...]:
    found = list(history.notes)
    if history.link and history.layout.roles.kind == "measurements":
        found.append("The values are whole numbers with many zeros, so they are taken as counts.")
    if history.design and history.design.dropped:
        names = ", ".join(history.design.dropped)
        found.append(f"Left out covariates that repeat earlier ones: {names}.")
    if len(wild := history.table.iloc[history.source[is_wild]]):
        keys = wild[[history.layout.unit, history.layout.time]].head(3).astype(str)
        some = "; ".join(f"{unit} at {time}" for unit, time in keys.to_numpy())
        found.append(
            f"Set aside {counted(len(wild), 'wild value')} ({some}{'; …' * (len(wild) > 3)}). "
            "Each still widens its unit's intervals a little."
        )
    if opening := len(is_wild) - len(model.panel.y) - len(wild):
        found.append(f"Left out {counted(opening, 'zero')} from before their units were launched.")
    ends = history.last_times
    if history.shares_times and (gone := int(np.sum(ends <= ends.max() - 3))):
        found.append(
            f"{counted(gone, 'unit')} had no row in the last 3 steps. Forecasts by horizon include "
            "them, as if they were still there."
        )
    if model.path.shocks.any():
        times = ", ".join(pd.Series(history.times(model.path.times[model.path.shocks])).astype(str))
        found.append(f"All units moved together at {times}. That is taken as a one-off.")
    if not model.converged:
        found.append("The search for the shared parameters did not converge.")
    return tuple(found)


def _step(history: History) -> str:
    return history.clock.describe() + ", the median of uneven gaps" * (not history.clock.regular)


def _season(history: History, model: Model) -> str:
    if not (lengths := model.path.seasons.lengths):
        if history.layout.season is not None:
            return "none, as asked"
        cycles, span = history.clock.cycles, np.ptp(history.panel.times)
        return (
            "none, as the data cover too little of one"
            if cycles and span < cycles[0]
            else "none found"
        )
    own = ", with each unit's own departures" * bool(len(model.parameters.departures))
    return f"{' and '.join(f'{length:.5g}' for length in lengths)} steps{own}"
