"""A fit in words."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixshrink.core.intervals.ranks import ranking
from mixshrink.errors import counted
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from mixshrink.core.fit import Fit

_SHOWN = 20
RANKING_FIRST = ["rank", "estimate", "lower", "upper"]
"""The columns that lead a table for people."""


def facts(fit: "Fit") -> dict[str, str]:
    """What was fitted, as labelled phrases."""
    units = fit.units
    total = f"{units.n.sum():,.10g}"
    data = {
        "measurements": f"{total} measurements",
        "estimates": "estimates with standard errors",
        "proportions": f"proportions from {total} trials",
        "rates": f"rates from a total exposure of {total}",
    }[units.kind]
    found = {"Method": fit.name, "Data": f"{counted(len(units), 'unit')}; {data}"}
    if fit._design is not None:
        found["Covariates"] = ", ".join(fit._design.names)
    if fit.prior is not None:
        found["Prior"] = str(fit.prior)
    if not np.isnan(fit.loglik):
        count = fit.posterior.parameters
        fitted = "" if count is None else f" ({counted(count, 'parameter')})"
        found["Log-likelihood"] = f"{fit.loglik:,.3f}{fitted}"
    if (shrinkage := fit._table["shrinkage"]).notna().any():
        low, middle, high = shrinkage.quantile([0, 0.5, 1])
        found["Shrinkage"] = f"median {middle:.0%}, from {low:.0%} to {high:.0%}"
    if not fit.converged:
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


def headline(fit: "Fit") -> str:
    """The highest and the lowest unit, in a sentence each."""
    high, low, style = fit.top(1), fit.top(1, lowest=True), _number_style(fit._table)
    if high["estimate"].item() == low["estimate"].item():
        return f"Every unit has the same estimate, {high['estimate'].item():{style}}."

    def sentence(word: str, row: pd.Series) -> str:
        ends = f" ({row['lower']:{style}} to {row['upper']:{style}})"
        return (
            f"{word}: {row.name}, at {row['estimate']:{style}}{ends * (not np.isnan(row['sd']))}."
        )

    return f"{sentence('Highest', high.iloc[0])} {sentence('Lowest', low.iloc[0])}"


def summarise(fit: "Fit") -> Summary:
    table = fit._table
    lines = [
        textwrap.fill(f"{label + ':':<16}{text}", 96, subsequent_indent=" " * 16)
        for label, text in facts(fit).items()
    ]
    lines += [textwrap.fill(note, 96) for note in fit.notes]
    heading = f"Estimates with {100 * fit.level:g}% intervals"
    table = table.iloc[ranking(table)]
    if len(table) > _SHOWN:
        table = table.iloc[np.r_[: _SHOWN // 2, -_SHOWN // 2 : 0]]
        heading += f", for the {_SHOWN // 2} highest and the {_SHOWN // 2} lowest units"
    style = _number_style(fit._table)
    text = table.to_string(
        float_format=lambda value: format(value, style),
        formatters={"shrinkage": "{:.2f}".format, "n": "{:g}".format},
    )
    return Summary("\n".join([*lines, "", f"{heading}:", text]))
