"""Next season's batting, beside Marcel: `python -m case_studies.batting`."""

import numpy as np
import pandas as pd

import mixshrink as ms

YEARS = (2016, 2017, 2018, 2019, 2023, 2024, 2025)
EARLIER_YEARS = (2003, 2005, 2007, 2009, 2011, 2013, 2015)
"""These played no part in the design of the method."""
RATES = ("hits", "home_runs", "strikeouts")
LEVEL = 0.9


def split(seasons: pd.DataFrame, year: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The twelve years before, and the year's regulars who batted in any of the last three."""
    past = seasons[seasons["year"].between(year - 12, year - 1)]
    lately = past.loc[past["year"] >= year - 3, "player"]
    regular = (seasons["year"] == year) & (seasons["at_bats"] >= 100)
    return past, seasons[regular & seasons["player"].isin(lately)]


def marcel(past: pd.DataFrame, coming: pd.DataFrame, events: str) -> pd.Series:
    """The last three years weighted 5, 4 and 3, with 1,200 at-bats at the league's rate."""
    year = coming["year"].iloc[0]
    league = past.groupby("year")[events].sum() / past.groupby("year")["at_bats"].sum()
    weight = past["year"].map({year - 1: 5, year - 2: 4, year - 3: 3}).fillna(0)
    rows = past[[events, "at_bats"]].assign(expected=past["at_bats"] * past["year"].map(league))
    totals = rows.mul(weight, axis=0).groupby(past["player"]).sum().loc[coming["player"]]
    usual = totals["expected"] / totals["at_bats"]
    rate = (totals[events] + 1200 * usual) / (totals["at_bats"] + 1200) * league[year - 1] / usual
    youth = 29 - coming["age"]
    ageing = youth * np.where(youth > 0, 0.006, 0.003) * (-1 if events == "strikeouts" else 1)
    return rate.to_numpy() * (1 + ageing)


def score(
    seasons: pd.DataFrame, year: int, events: str, covariates: str | None
) -> dict[str, float]:
    """Squared errors weighted by at-bats. The year's at-bats affect only the intervals."""
    past, coming = split(seasons, year)
    fit = ms.forecast(
        past, unit="player", time="year", successes=events, trials="at_bats", covariates=covariates
    )
    rate, weights = coming[events] / coming["at_bats"], coming["at_bats"]
    estimate = fit.predict(coming[["player", "year", "age"]], level=None)["estimate"]
    limits = fit.predict(coming.drop(columns=events), level=LEVEL)
    return {
        "ours": np.average((rate - estimate) ** 2, weights=weights),
        "marcel": np.average((rate - marcel(past, coming, events)) ** 2, weights=weights),
        "coverage": rate.between(limits["lower"], limits["upper"]).mean(),
    }


def study(seasons: pd.DataFrame, years: tuple[int, ...], covariates: str | None) -> pd.DataFrame:
    """For each rate, the error over Marcel's and the coverage, over all the years."""
    means = pd.DataFrame(
        {e: pd.DataFrame([score(seasons, y, e, covariates) for y in years]).mean() for e in RATES}
    ).T
    return means[["coverage"]].assign(ratio=means["ours"] / means["marcel"])


def main() -> None:
    seasons = ms.datasets.load("batting_seasons")
    runs = [(YEARS, "age"), (YEARS, "poly(age, 2)"), (YEARS, None), (EARLIER_YEARS, "age")]
    for years, covariates in runs:
        found = study(seasons, years, covariates)
        print(f"{years[0]} to {years[-1]}, covariates={covariates!r}\n{found.round(3)}")
        print(f"Geometric mean: {np.exp(np.log(found['ratio']).mean()):.3f}\n", flush=True)


if __name__ == "__main__":
    main()
