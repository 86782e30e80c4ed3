"""Tables 4(b), 5 and 6 of Brentnall, Crowder and Hand's ARMS paper, and models of the stations.

The paper's two years at 444 stations are not available here. The public data are its first two
months, so Tables 5 and 6 are repeated in form but not in value.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import mixshrink as ms
from case_studies.rainfall.simulate import simulate
from case_studies.rainfall.stations import contrast, squared_errors
from mixshrink.numerics.parallel import Runtime
from r_bridge.studies.rainfall import MEMBERS, RAINFALL, features

SCHEMES = ["xBMA", "xARMS", "sBMA", "sARMS"]
METHODS = [*SCHEMES, "ukmo", "tcwb"]
KPWT, DAY = "47.5", "2003-01-26"
FORM_ONLY = "The paper had two years at 444 stations: this repeats its form, not its values."

# As printed.
TABLE_4B = pd.DataFrame(
    {
        "xBMA": (30, 0, 23, 23, 0, 0, 3, 16, 5, 63, 23),
        "xARMS": (21, 9, 15, 13, 8, 9, 11, 7, 7, 60, 23),
        "sBMA": (95, 0, 0, 5, 0, 0, 0, 0, 0, 64, 23),
        "sARMS": (88, 3, 1, 6, 0, 2, 0, 0, 0, 63, 23),
    },
    index=[*MEMBERS, "Prediction", "Variance"],
)
TABLE_5 = pd.Series([1.410, 1.414, 1.427, 1.427, 1.470, 1.577], METHODS)


def table_4(fit: ms.EnsembleFit, case: pd.DataFrame) -> pd.DataFrame:
    """The weights, the chance of rain and its plug-in variance for one case, as percentages."""
    columns = {}
    for scheme in SCHEMES:
        chance = fit.predict(case, scheme=scheme)["p_above_0"].item()
        columns[scheme] = [
            *fit.weights_for(case, scheme=scheme).iloc[0],
            chance,
            chance - chance**2,
        ]
    return 100 * pd.DataFrame(columns, TABLE_4B.index)


def comparisons(fit: ms.EnsembleFit, days: pd.DataFrame, refit: int) -> pd.DataFrame:
    """Each way of telling stations apart, against the same model with all stations alike."""
    with Runtime(progress=None).active():
        occurrence, amount = squared_errors(features(days), fit.windows, refit)
    weighted = fit.backtest().forecasts.pivot(index="row", columns="method", values="brier")
    pairs = [
        ("Brier × 10", 10 * weighted, "sBMA", "xBMA"),
        ("Brier × 10", 10 * weighted, "sARMS", "xARMS"),
        ("Brier × 10", 10 * occurrence, "glmer", "logistic"),
        *(("MSE of ∛rain", amount, name, "one line") for name in amount.columns[1:]),
    ]
    rows = []
    for score, errors, model, pooled in pairs:
        change, se = contrast(errors[model] - errors[pooled], days["dates"])
        verdict = "unclear" if abs(change) <= 2 * se else "helps" if change < 0 else "hurts"
        means = errors[[model, pooled]].mean()
        rows.append([model, pooled, score, *means, change, se, verdict])
    columns = ["model", "against", "score", "by station", "all alike", "change", "se", "verdict"]
    return pd.DataFrame(rows, columns=columns).set_index("model")


def answer(table: pd.DataFrame) -> list[str]:
    """The verdicts in words."""
    ways = {
        "Giving each station its own weights": ["sBMA", "sARMS"],
        "A station effect on the chance of rain": ["glmer"],
        "A shrunk station bias in the amount": ["lmer", "ebnm"],
    }
    words = {"helps": "is worth it", "hurts": "does harm", "unclear": "makes no clear difference"}
    lines = []
    for way, models in ways.items():
        groups = table.loc[models].groupby("verdict", sort=False).groups
        found = (f"{words[verdict]} ({', '.join(names)})" for verdict, names in groups.items())
        lines.append(f"{way} {' or '.join(found)}.")
    return lines


def show(title: str, table: pd.DataFrame, places: int = 3) -> None:
    text = table.rename_axis(None).to_string(float_format=f"{{:.{places}f}}".format, na_rep="")
    print(f"\n{title}\n{text}")


def show_public(days: pd.DataFrame, fit: ms.EnsembleFit) -> None:
    parameters = ms.datasets.load("rainfall_published_fit")
    published = ms.fit_ensemble(days, **RAINFALL, parameters=parameters)
    case = days[(days["station"] == KPWT) & (days["dates"] == DAY)]
    beside = table_4(published, case).map("{:.1f}".format) + TABLE_4B.map(" ({})".format)
    show(f"Table 4(b). KPWT on {DAY}, in %, with the published parameters: ours (paper)", beside)
    longer = ms.fit_ensemble(days, **RAINFALL, parameters=parameters, window=31, times=DAY)
    share = table_4(longer, case).loc["avn/gfs"]
    print(
        f"With 31 dates, avn/gfs has {share['sBMA']:.1f} (sBMA) and {share['sARMS']:.1f} (sARMS)."
    )
    show("With the window refitted", table_4(fit, case), 1)
    scores = {
        "published parameters": 10 * published.scores()["brier"],
        "refitted": 10 * fit.scores()["brier"],
        "the paper (two years)": TABLE_5,
    }
    show(f"Table 5. Brier score × 10.\n{FORM_ONLY}", pd.DataFrame(scores).loc[METHODS].T)


def show_simulated(days: pd.DataFrame, fit: ms.EnsembleFit) -> None:
    station, day = days[["station", "dates"]].iloc[-1]
    title = f"Table 4 (SIMULATED). Station {station} on {day:%Y-%m-%d}, in %"
    show(title, table_4(fit, days.tail(1)), 1)
    scores = 10 * fit.scores().loc[METHODS, ["brier"]].T
    show(f"Table 5 (SIMULATED). Brier score × 10.\n{FORM_ONLY}", scores)


def report(days: pd.DataFrame, simulated: bool, output: Path) -> None:
    label = " (SIMULATED)" * simulated
    fit = ms.fit_ensemble(days, **RAINFALL)
    test = fit.backtest()
    print(
        f"{'SIMULATED' if simulated else 'Public'} rainfall: {days['station'].nunique()} stations, "
        f"{days['dates'].nunique()} dates, {days['observations'].count():,} observations. "
        f"{fit.scores()['n'].max():,} are forecast, on {len(fit.windows)} dates."
    )
    (show_simulated if simulated else show_public)(days, fit)
    title = f"Table 6{label}. Stations (%) where the row has a lower Brier score than the column."
    show(f"{title}\n{FORM_ONLY}", test.wins().loc[METHODS, METHODS], 0)
    show(f"All scores{label}", fit.scores(), 4)

    table = comparisons(fit, days, refit=14 if simulated else 1)
    show(f"Is it worth modelling differences between stations?{label}", table)
    print("", *answer(table), sep="\n")

    for name, figure in {"reliability": test.plot(), "weights": fit.plot()}.items():
        if simulated:
            figure.suptitle("Simulated data", fontsize=10)
        figure.savefig(output / f"rainfall{'-simulated' * simulated}-{name}.png")
    print(f"\nThe figures are in {output}")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m case_studies.rainfall", description=__doc__)
    parser.add_argument(
        "--simulated", action="store_true", help="use made-up data of the paper's size, offline"
    )
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    options = parser.parse_args(argv)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        days = simulate() if options.simulated else ms.datasets.load("rainfall")
        report(days, options.simulated, options.output)
    except OSError as error:
        parser.exit(2, f"{error}\n")
    except ms.MixshrinkError as error:
        parser.exit(2, f"{error}\nWith --simulated, the study needs no download.\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
