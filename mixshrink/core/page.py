"""What the report on a fit says."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mixshrink.core.check import check_fit
from mixshrink.core.describe import RANKING_FIRST, decimals, facts, headline
from mixshrink.core.method import as_seen_by
from mixshrink.errors import InputError, counted
from mixshrink.plots.diagnostics import check_plot, prior_plot
from mixshrink.results.page import Section, render
from mixshrink.storage.atomic import atomic_write

if TYPE_CHECKING:
    from mixshrink.core.fit import Fit

MAX_UNITS = 1_000_000
_CHECKED_UNITS = 5000


def write_report(fit: "Fit", path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"The report is an HTML page, so end its name with .html. Got {path}.")
    if len(fit.units) > MAX_UNITS:
        raise InputError(
            f"A report holds at most {MAX_UNITS:,} units, and this fit has {len(fit.units):,}. "
            "Write its table to a file instead."
        )
    sections = [_ranking(fit), _shrinkage(fit), _overview(fit), _prior(fit), _check(fit)]
    page = render(f"Shrunk estimates of {fit._roles.title}", sections)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _ranking(fit: "Fit") -> Section:
    table = fit.top(len(fit.units))
    table, places = table[[*RANKING_FIRST, *table.columns.drop(RANKING_FIRST)]], decimals(table)
    legend = (
        f"All {counted(len(table), 'unit')}, highest first. estimate and sd allow for all the "
        f"units, and lower to upper is a {100 * fit.level:g}% interval. n is the amount of data, "
        "and raw the estimate from the unit's own data alone. shrinkage runs from 0 (own data "
        "only) to 1 (the other units only)."
    )
    return Section("The ranking", [headline(fit), legend], table=table, decimals=places)


def _overview(fit: "Fit") -> Section:
    idea = (
        "A unit with little data can look extreme by luck. Each estimate here weighs the unit's "
        "own data against what all the units show."
    )
    dropped = [] if any("Dropped" in note for note in fit.notes) else ["No rows were dropped."]
    return Section("What was fitted", [idea, *dropped, *fit.notes], facts=facts(fit))


def _shrinkage(fit: "Fit") -> Section:
    text = "Each line runs from a unit's raw estimate to its shrunk one."
    return Section("From raw to shrunk", [text], figure=fit.plot())


def _prior(fit: "Fit") -> Section:
    if fit.prior is None:
        return Section("The prior", [f"Method {fit.name} fits no prior."])
    text = (
        "The prior is the fitted distribution of the units' true levels. The raw estimates are "
        "more spread out than it is, because they also carry noise."
    )
    raw = fit.units.raw[fit.units.informative]
    return Section("The prior", [text], figure=prior_plot(fit.prior.cdf, raw, fit._roles.quantity))


def _check(fit: "Fit") -> Section:
    rng = np.random.default_rng([fit._seed, 3])
    units, posterior = as_seen_by(fit.method, fit.units, fit._dispersion), fit.posterior
    text = "The fit was used to simulate new data sets of the same sizes as the real one."
    if len(units) > _CHECKED_UNITS:
        units = units.take(rng.choice(len(units), _CHECKED_UNITS, replace=False))
        posterior = posterior.predict(units)
        text += f" The check uses a random {_CHECKED_UNITS:,} of the units."
    check = check_fit(units, posterior, rng)
    if check is None:
        return Section("Check of fit", ["The check needs a posterior, and three units with data."])
    figure = check_plot(
        check.observed, check.expected, check.lower, check.upper, fit._roles.quantity
    )
    return Section("Check of fit", [text, *check.findings], figure=figure)
