"""The rainfall study's models against lme4, ebnm and ensembleBMA.

The station models are defined here, so that the case study runs exactly what is checked.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from r_bridge import ensemble_bma
from r_bridge.report import Report
from r_bridge.validation import validate

MEMBERS = ["avn/gfs", "cent", "cmcg", "eta", "gasp", "jma", "ngps", "tcwb", "ukmo"]
RAINFALL: dict[str, Any] = {
    "observed": "observations",
    "members": MEMBERS,
    "unit": "station",
    "time": "dates",
    "family": "gamma0",
}
TEMPERATURE: dict[str, Any] = {
    "observed": "observation",
    "members": ["CMCG", "ETA", "GASP", "GFS", "JMA", "NGPS", "TCWB", "UKMO"],
    "unit": "station",
    "time": "date",
    "family": "normal",
}
# The first window, one from the middle, and that of the paper's Table 4(b).
DATES = ("2003-01-05", "2003-01-15", "2003-01-26")
OCCURRENCE = "wet ~ forecast + dry_members + (1 | station)"
AMOUNT = "root ~ forecast + (1 | station)"


def features(days: pd.DataFrame) -> pd.DataFrame:
    """The ensemble's mean cube root and its share of dry members, beside what was observed."""
    days = days.dropna(subset="observations")
    return days[["station", "dates"]].assign(
        forecast=np.cbrt(days[MEMBERS]).mean(axis=1),
        dry_members=(days[MEMBERS] == 0).mean(axis=1),
        wet=(days["observations"] > 0).astype(float),
        root=np.cbrt(days["observations"]),
    )


def station_biases(wet: pd.DataFrame) -> tuple[np.polynomial.Polynomial, pd.DataFrame]:
    """One line for all stations, and each station's mean residual `x` with its standard error `s`.

    Most stations have too few wet days for a variance of their own, so it is pooled.
    """
    line = np.polynomial.Polynomial.fit(wet["forecast"], wet["root"], 1)
    residuals = (wet["root"] - line(wet["forecast"])).groupby(wet["station"])
    n = residuals.size()
    variance = ((n - 1) * residuals.var()).sum() / (n - 1).sum()
    return line, pd.DataFrame({"x": residuals.mean(), "s": np.sqrt(variance / n)})


def run(dates: Sequence[str] = DATES, temperature: bool = True) -> Report:
    """ensembleBMA needs about a minute for each of `dates`, and another for the temperature."""
    reports = _guarded("rainfall", _rainfall(dates))
    return Report.join(
        [*reports, *(_guarded("temperature", _temperature()) if temperature else [])]
    )


def _guarded(name: str, reports: Iterator[Report]) -> list[Report]:
    try:
        ms.datasets.load(name)
    except ms.MixshrinkError as error:
        return [Report.not_run(f"the {name} data", str(error))]
    return [report.named(name) for report in reports]


def _rainfall(dates: Sequence[str]) -> Iterator[Report]:
    days = ms.datasets.load("rainfall")
    cases = features(days)
    wet = cases[cases["wet"] > 0]
    yield validate(ms.glmer(OCCURRENCE, cases, family="binomial"))
    yield validate(ms.lmer(AMOUNT, wet))
    biases = station_biases(wet)[1]
    for family in ("normal", "point_normal"):
        yield validate(ms.ebnm(biases["x"], biases["s"], prior_family=family))
    if dates:
        yield ensemble_bma.validate(ms.fit_ensemble(days, **RAINFALL, times=dates), dates)


def _temperature() -> Iterator[Report]:
    days = ms.datasets.load("temperature")
    yield validate(ms.fit_ensemble(days, **TEMPERATURE, times=days["date"].max()))
