"""Models with an effect for each station, each beside the same model without."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import mixshrink as ms
from mixshrink.numerics.parallel import tiles, track
from r_bridge.studies.rainfall import AMOUNT, OCCURRENCE, station_biases


def chances(past: pd.DataFrame, future: pd.DataFrame) -> pd.DataFrame:
    """The chance of rain, by logistic regression without and with station effects."""
    x, new_x = (
        sm.add_constant(cases[["forecast", "dry_members"]], has_constant="add")
        for cases in (past, future)
    )
    pooled = sm.GLM(past["wet"], x, sm.families.Binomial()).fit()
    mixed = ms.glmer(OCCURRENCE, past, family="binomial")
    forecasts = {"logistic": pooled.predict(new_x), "glmer": np.asarray(mixed.predict(future))}
    return pd.DataFrame(forecasts, future.index)


def amounts(past: pd.DataFrame, future: pd.DataFrame) -> pd.DataFrame:
    """The cube root of the rain on wet days: one line, then the line plus a station's bias."""
    past, future = past[past["wet"] > 0], future[future["wet"] > 0]
    line, biases = station_biases(past)
    shrunk = ms.ebnm(biases["x"], biases["s"], prior_family="point_normal").estimate

    def corrected(bias: pd.Series) -> pd.Series:
        return line(future["forecast"]) + future["station"].map(bias).fillna(0.0)

    forecasts = {
        "one line": line(future["forecast"]),
        "unshrunk biases": corrected(biases["x"]),
        "lmer": np.asarray(ms.lmer(AMOUNT, past).predict(future)) if len(future) else [],
        "ebnm": corrected(shrunk),
    }
    return pd.DataFrame(forecasts, future.index)


def squared_errors(
    cases: pd.DataFrame, windows: pd.DataFrame, refit: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each model's squared error on each forecast case, for rain or not and for the amount.

    The models learn from the ensemble's own `windows`, and are refitted every `refit` dates.
    """
    occurrence, amount = [], []
    blocks = tiles(len(windows), refit)
    for block in track(blocks, len(blocks), "Fitting station models"):
        start, end = windows[["start", "end"]].iloc[block.start]
        past = cases[cases["dates"].between(start, end)]
        future = cases[cases["dates"].isin(windows.index[block])]
        occurrence.append(chances(past, future).sub(future["wet"], axis=0) ** 2)
        amount.append(amounts(past, future).sub(future["root"], axis=0).dropna() ** 2)
    return pd.concat(occurrence), pd.concat(amount)


def contrast(change: pd.Series, dates: pd.Series, block: int = 3) -> tuple[float, float]:
    """The mean change in a score, and its standard error.

    One weather system covers many stations and some days, so cases are not independent. The
    standard error takes only runs of `block` dates to be.
    """
    runs = pd.factorize(dates[change.index], sort=True)[0] // block
    totals = (change - change.mean()).groupby(runs).sum()
    return change.mean(), np.sqrt(len(totals) * totals.var()) / len(change)
