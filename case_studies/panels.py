"""`forecast` with no options on real panels, beside statsforecast's AutoETS.

The panels come from R's plm, nlme, lme4, MASS and ggplot2, through the bridge to R. See
`case_studies/autoets.py` for the peer. Without it, errors are given over the last value's.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

import mixshrink as ms
from case_studies import autoets
from r_bridge import session

_SHARES = (np.arange(50) + 0.5) / 50
_READ = """function(package, name, unit, time, y) {
    table <- as.data.frame(get(data(list = name, package = package, envir = environment())))
    column <- function(text) eval(parse(text = text), table)
    na.omit(data.frame(unit = as.integer(factor(as.character(column(unit)))),
                       time = as.numeric(column(time)), y = as.numeric(column(y))))
}"""


class Panel(NamedTuple):
    """Columns are R expressions. Each of `cuts` is a number of last times to hold out."""

    package: str
    name: str
    unit: str
    time: str
    y: str
    cuts: tuple[int, ...] = (3, 2)
    horizon: int = 2
    season: int = 1
    """Only AutoETS is told it."""

    def __str__(self) -> str:
        return f"{self.name} ({self.package}), {self.y}"

    def read(self) -> pd.DataFrame:
        rows = session.call(_READ, **dict(zip(self._fields[:5], self, strict=False))).sort_values(
            ["unit", "time"]
        )
        if self.name == "txhousing":
            rows = rows[rows["time"] >= np.unique(rows["time"])[-42]]
            rows = rows[rows.groupby("unit")["y"].transform("size") == 42]
        return rows.reset_index(drop=True)

    def folds(self) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """The past, and the rows to forecast, each with its `step` from its unit's last."""
        rows = self.read()
        place = pd.Series(pd.factorize(rows["time"], sort=True)[0])
        for cut in self.cuts:
            ahead = place - (place.max() - cut)
            last = place[ahead <= 0].groupby(rows["unit"]).max()
            coming = rows.assign(step=place - rows["unit"].map(last))
            yield rows[ahead <= 0], coming[ahead.between(1, self.horizon)].dropna()


MAIN = (
    Panel("plm", "Cigar", "state", "year", "log(sales)"),
    Panel("plm", "EmplUK", "firm", "year", "log(emp)"),
    Panel("plm", "Males", "nr", "year", "wage"),
    Panel("plm", "Produc", "state", "year", "unemp"),
    Panel("nlme", "Milk", "Cow", "Time", "protein"),
    Panel("lme4", "sleepstudy", "Subject", "Days", "Reaction"),
)
SEASONAL = (Panel("ggplot2", "txhousing", "city", "year * 100 + month", "log(sales)", (6,), 6, 12),)
OTHERS = (
    Panel("plm", "Cigar", "state", "year", "price"),
    Panel("plm", "Cigar", "state", "year", "ndi"),
    Panel("plm", "Crime", "county", "year", "crmrte"),
    Panel("plm", "EmplUK", "firm", "year", "emp"),
    Panel("plm", "EmplUK", "firm", "year", "wage"),
    Panel("plm", "Gasoline", "country", "year", "lgaspcar"),
    Panel("plm", "Grunfeld", "firm", "year", "inv"),
    Panel("plm", "LaborSupply", "id", "year", "lnhr"),
    Panel("plm", "Parity", "country", "time", "ls"),
    Panel("plm", "Produc", "state", "year", "gsp"),
    Panel("plm", "Snmesp", "firm", "year", "n"),
    Panel("plm", "SumHes", "country", "year", "log(gdp)"),
    Panel("nlme", "BodyWeight", "Rat", "Time", "weight"),
    Panel("nlme", "Oxboys", "Subject", "Occasion", "height"),
    Panel("datasets", "ChickWeight", "Chick", "Time", "weight"),
    Panel("MASS", "Sitka89", "tree", "Time", "size"),
    Panel("MASS", "epil", "subject", "period", "y", (1,), 1),
)
GROUPS = {"main": MAIN, "seasonal": SEASONAL, "others": OTHERS}


def crps(y: pd.Series, quantiles: np.ndarray) -> float:
    """Twice the mean pinball loss over a grid of quantiles."""
    errors = y.to_numpy()[:, None] - quantiles
    return 2 * float(np.maximum(_SHARES * errors, (_SHARES - 1) * errors).mean())


def averaged(fit: ms.ForecastFit, past: pd.DataFrame, coming: pd.DataFrame) -> pd.Series:
    """The forecast averaged with ARMS's, with the weight that did best in a backtest."""
    ours, tested = fit.predict(coming)["estimate"], fit.backtest().forecasts
    wide = tested.pivot_table("estimate", ["row", "observed"], "method").reset_index()
    if "arms" not in wide:
        return ours
    gap, error = wide["arms"] - wide["forecast"], wide["observed"] - wide["forecast"]
    step = np.diff(np.unique(np.r_[past["time"], coming["time"]])).min()
    arms = ms.fit_arms(
        past, unit="unit", time="time", likelihood=ms.likelihoods.AR1("y", step=step)
    )
    weight = np.clip((gap * error).sum() / (gap**2).sum(), 0, 1)
    return ours + weight * (arms.predict(coming[["unit", "time"]])["estimate"] - ours)


def score(panel: Panel, past: pd.DataFrame, coming: pd.DataFrame, rivals: bool) -> dict[str, float]:
    fit, y = ms.forecast(past, unit="unit", time="time", value="y"), coming["y"]
    ours = fit.predict(coming, level=0.9, quantiles=_SHARES.tolist())
    found = {
        "forecast": ((y - ours["estimate"]) ** 2).mean(),
        "last value": ((y - coming["unit"].map(past.groupby("unit")["y"].last())) ** 2).mean(),
        "coverage": y.between(ours["lower"], ours["upper"]).mean(),
        "crps": crps(y, ours.iloc[:, -len(_SHARES) :].to_numpy()),
    }
    if rivals:
        found["averaged"] = ((y - averaged(fit, past, coming)) ** 2).mean()
    if rivals and autoets.available():
        table = autoets.forecast(past, int(coming["step"].max()), panel.season).table
        mean, sd = coming.merge(table, on=["unit", "step"])[["estimate", "sd"]].to_numpy().T
        found["AutoETS"] = ((y - mean) ** 2).mean()
        found["its coverage"] = ((y - mean).abs() <= ndtri(0.95) * sd).mean()
        found["its crps"] = crps(y, mean[:, None] + sd[:, None] * ndtri(_SHARES))
    return found


def study(panel: Panel, rivals: bool = True) -> pd.Series:
    """Mean squared errors, the coverage of 90% intervals and the CRPS, over the folds."""
    return pd.DataFrame([score(panel, *fold, rivals) for fold in panel.folds()]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m case_studies.panels", description=__doc__)
    parser.add_argument("--group", choices=GROUPS, help="only these panels")
    chosen = parser.parse_args().group
    warnings.simplefilter("ignore", ms.MixshrinkWarning)
    baseline = "AutoETS" if autoets.available() else "last value"
    print(
        f"Squared errors are over those of {baseline}." if autoets.available() else autoets.MISSING
    )
    for name in [chosen] if chosen else GROUPS:
        table = pd.DataFrame({str(panel): study(panel) for panel in GROUPS[name]}).T
        ratios = table[["last value", "forecast", "averaged"]].div(table[baseline], axis=0)
        if autoets.available():
            ratios["crps"] = table["crps"] / table["its crps"]
        shown = ratios.join(table.filter(like="coverage"))
        shown.loc["Mean"] = shown.mean().mask(
            shown.columns.isin(ratios), np.exp(np.log(ratios).mean())
        )
        shown.insert(0, baseline, table[baseline].map("{:.4g}".format))
        print(shown.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
