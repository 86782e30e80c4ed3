"""What the report on a fit says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mixshrink.core.check import check_fit
from mixshrink.core.describe import RANKING_FIRST, decimals, headline
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Units
from mixshrink.errors import InputError, counted
from mixshrink.io.notes import rows_were_dropped
from mixshrink.plots.diagnostics import check_plot, prior_plot
from mixshrink.results.page import Section

MAX_UNITS = 1_000_000
_CHECKED_UNITS = 5000


def check_size(units: int) -> None:
    if units > MAX_UNITS:
        raise InputError(
            f"A report holds at most {MAX_UNITS:,} units, and this fit has {units:,}. "
            "Write its table to a file instead."
        )


def ranking(table: pd.DataFrame, level: float) -> Section:
    table, places = table[[*RANKING_FIRST, *table.columns.drop(RANKING_FIRST)]], decimals(table)
    legend = (
        f"All {counted(len(table), 'unit')}, highest first. estimate and sd allow for all the "
        f"units, and lower to upper is a {100 * level:g}% interval. n is the amount of data, "
        "and raw the estimate from the unit's own data alone. shrinkage runs from 0 (own data "
        "only) to 1 (the other units only)."
    )
    return Section("The ranking", [headline(table), legend], table=table, decimals=places)


def overview(facts: dict[str, str], notes: Sequence[str]) -> Section:
    idea = (
        "A unit with little data can look extreme by luck. Each estimate here weighs the unit's "
        "own data against what all the units show."
    )
    dropped = [] if rows_were_dropped(notes) else ["No rows were dropped."]
    return Section("What was fitted", [idea, *dropped, *notes], facts=facts)


def shrinkage(figure: Figure) -> Section:
    text = "Each line runs from a unit's raw estimate to its shrunk one."
    return Section("From raw to shrunk", [text], figure=figure)


def prior(name: str, fitted: Prior | None, units: Units, quantity: str) -> Section:
    if fitted is None:
        return Section("The prior", [f"Method {name} fits no prior."])
    text = (
        "The prior is the fitted distribution of the units' true levels. The raw estimates are "
        "more spread out than it is, because they also carry noise."
    )
    raw = units.raw[units.informative]
    return Section("The prior", [text], figure=prior_plot(fitted.cdf, raw, quantity))


def check(units: Units, posterior: Posterior, quantity: str, seed: int) -> Section:
    rng = np.random.default_rng([seed, 3])
    text = "The fit was used to simulate new data sets of the same sizes as the real one."
    if len(units) > _CHECKED_UNITS:
        units = units.take(rng.choice(len(units), _CHECKED_UNITS, replace=False))
        posterior = posterior.predict(units)
        text += f" The check uses a random {_CHECKED_UNITS:,} of the units."
    found = check_fit(units, posterior, rng)
    if found is None:
        return Section("Check of fit", ["The check needs a posterior, and three units with data."])
    figure = check_plot(found.observed, found.expected, found.lower, found.upper, quantity)
    return Section("Check of fit", [text, *found.findings], figure=figure)
