"""A fit in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixshrink.core.intervals.ranks import ranking
from mixshrink.core.posterior import Posterior, prior_of
from mixshrink.core.units import Units
from mixshrink.errors import counted
from mixshrink.results.summary import Summary, lay_out

_SHOWN = 20
RANKING_FIRST = ["rank", "estimate", "lower", "upper"]
"""The columns that lead a table for people."""


def facts(
    name: str, units: Units, posterior: Posterior, table: pd.DataFrame, covariates: Sequence[str]
) -> dict[str, str]:
    """What was fitted, as labelled phrases."""
    total = f"{units.n.sum():,.10g}"
    data = {
        "measurements": f"{total} measurements",
        "estimates": "estimates with standard errors",
        "proportions": f"proportions from {total} trials",
        "rates": f"rates from a total exposure of {total}",
    }[units.kind]
    found = {"Method": name, "Data": f"{counted(len(units), 'unit')}; {data}"}
    if covariates:
        found["Covariates"] = ", ".join(covariates)
    if (prior := prior_of(posterior)) is not None:
        found["Prior"] = str(prior)
    if not np.isnan(posterior.loglik):
        count = posterior.parameters
        fitted = "" if count is None else f" ({counted(count, 'parameter')})"
        found["Log-likelihood"] = f"{posterior.loglik:,.3f}{fitted}"
    if (shrinkage := table["shrinkage"]).notna().any():
        low, middle, high = shrinkage.quantile([0, 0.5, 1])
        found["Shrinkage"] = f"median {middle:.0%}, from {low:.0%} to {high:.0%}"
    if not posterior.converged:
        found["Warning"] = "the fit did not converge"
    return found


def decimals(table: pd.DataFrame) -> int:
    """Enough decimal places to show a typical raw standard error to two or three digits."""
    for name in ("raw_se", "sd", "estimate"):
        sizes = table[name].abs()
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if len(sizes):
            return max(2 - int(np.floor(np.log10(sizes.median()))), 0)
    return 3


def _number_style(table: pd.DataFrame) -> str:
    places = decimals(table)
    return f".{places}f" if places <= 8 else ".3e"


def headline(ranked: pd.DataFrame) -> str:
    """The highest and the lowest unit, in a sentence each."""
    high, low, style = ranked[:1], ranked[-1:], _number_style(ranked)
    if high["estimate"].item() == low["estimate"].item():
        return f"Every unit has the same estimate, {high['estimate'].item():{style}}."

    def sentence(word: str, row: pd.Series) -> str:
        ends = f" ({row['lower']:{style}} to {row['upper']:{style}})"
        return (
            f"{word}: {row.name}, at {row['estimate']:{style}}{ends * (not np.isnan(row['sd']))}."
        )

    return f"{sentence('Highest', high.iloc[0])} {sentence('Lowest', low.iloc[0])}"


def summarise(
    found: dict[str, str], notes: Sequence[str], table: pd.DataFrame, level: float
) -> Summary:
    heading, style = f"Estimates with {100 * level:g}% intervals", _number_style(table)
    table = table.iloc[ranking(table)]
    if len(table) > _SHOWN:
        table = table.iloc[np.r_[: _SHOWN // 2, -_SHOWN // 2 : 0]]
        heading += f", for the {_SHOWN // 2} highest and the {_SHOWN // 2} lowest units"
    text = table.to_string(
        float_format=lambda value: format(value, style),
        formatters={"shrinkage": "{:.2f}".format, "n": "{:g}".format},
    )
    return lay_out(found, notes, {heading: text})
