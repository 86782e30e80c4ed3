"""Tables 1 to 3 and Figure 1 of Brentnall, Crowder and Hand's ARMS paper, beside our values.

Run `python -m case_studies.baseball`. The 1970 season ships with mixshrink. The 2005 season is
downloaded once, and left out if that fails.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mixshrink as ms
import r_bridge.session
import r_bridge.studies.baseball
from mixshrink.plots import style

COLUMNS: dict[str, Any] = {"unit": "player", "successes": "hits", "trials": "at_bats"}
TOLERANCE = 0.002

# As printed. Players with the same number of hits have the same predictions.
TABLE_1 = pd.DataFrame.from_dict(
    {
        18: (0.400, 0.344, 0.290, 0.290, 0.309, 0.285),
        17: (0.378, 0.333, 0.286, 0.286, 0.324, 0.281),
        16: (0.356, 0.320, 0.281, 0.282, 0.323, 0.276),
        15: (0.333, 0.306, 0.277, 0.278, 0.314, 0.273),
        14: (0.311, 0.291, 0.273, 0.274, 0.300, 0.269),
        13: (0.289, 0.275, 0.268, 0.270, 0.269, 0.266),
        12: (0.267, 0.261, 0.264, 0.266, 0.230, 0.264),
        11: (0.244, 0.248, 0.259, 0.262, 0.220, 0.262),
        10: (0.222, 0.237, 0.254, 0.258, 0.238, 0.260),
        9: (0.200, 0.227, 0.249, 0.253, 0.261, 0.259),
        8: (0.178, 0.218, 0.244, 0.249, 0.265, 0.257),
        7: (0.156, 0.210, 0.239, 0.244, 0.258, 0.257),
    },
    orient="index",
    columns=["MLE", "ARMS", "Stein 1", "Stein 2", "NPEB", "NPML"],
)
SCORES = ["TSE*", "TSE* SE", "Brier × 10", "Brier SE"]
TABLE_2 = pd.DataFrame(
    {
        "MLE": (1.000, 0.000, 2.027, 0.029),
        "ARMS": (0.343, 0.129, 2.002, 0.027),
        "Stein 1": (0.149, 0.391, 1.993, 0.027),
        "Stein 2": (0.147, 0.416, 1.992, 0.026),
        "NPEB": (0.284, 0.277, 1.998, 0.029),
        "NPML": (0.140, 0.234, 1.991, 0.027),
        "Mean": (0.193, 0.255, 1.992, 0.025),
        # The Stein rows again, to set beside the unclipped rule.
        "Stein 1, unclipped": (0.149, 0.391, 1.993, 0.027),
        "Stein 2, unclipped": (0.147, 0.416, 1.992, 0.026),
    },
    index=SCORES,
).T
TABLE_3 = pd.DataFrame(
    {
        "MLE": (1.000, 0.000, 1.958, 0.008),
        "ARMS": (0.548, 0.086, 1.951, 0.007),
        "Stein 1": (0.484, 0.067, 1.950, 0.008),
        "Stein 2": (0.540, 0.081, 1.949, 0.007),
        "NPEB": (0.510, 0.094, 1.949, 0.007),
        "NPML": (0.717, 0.133, 1.950, 0.007),
        "Mean 1": (1.142, 0.260, 1.951, 0.008),
        "Mean 2": (0.888, 0.233, 1.958, 0.009),
    },
    index=SCORES,
).T
NPML_1970 = {0.254: 0.797, 0.311: 0.203}, -468.675
NPML_2005 = {0.0618: 0.0268, 0.2054: 0.0544, 0.2703: 0.9025, 0.3408: 0.0163}, -44203.96


@dataclass
class UnclippedStein:
    """James–Stein for equal at-bats, free to shrink past the mean. It explains two printed SEs."""

    offset: float

    def fit(self, units: Any) -> Any:
        x = np.arcsin(np.sqrt((units.successes + self.offset) / (units.trials + 2 * self.offset)))
        factor = (len(x) - 3) / np.sum(4 * units.trials * (x - x.mean()) ** 2)
        return ms.LinearPosterior(units, centre=np.sin(x + factor * (x.mean() - x)) ** 2, factor=1)


METHODS: dict[str, Any] = {
    "MLE": "mle",
    "ARMS": "arms",
    "Stein 1": ms.JamesStein(transform="plain"),
    "Stein 2": ms.JamesStein(transform="brown"),
    "Stein 1, unclipped": UnclippedStein(0),
    "Stein 2, unclipped": UnclippedStein(0.25),
    "NPEB": "npeb",
    "NPML": "npml",
    "Mean": "mean",
    "Mean 1": "mean",
    "Mean 2": ms.Mean(weighted=False),
}
OTHERS = (
    "beta_binomial",
    "efron_morris",
    "morris",
    "kleinman",
    "ridge",
    "hierarchical",
    "mixed",
    "ebnm",
)
COVARIATES = ("log(at_bats)", "pitcher * at_bats")


def season(year: int) -> pd.DataFrame:
    """Players with more than 10 at-bats. Those without as many again later are not scored."""
    players = ms.datasets.load(f"baseball_{year}").query("at_bats > 10").copy()
    players.loc[players["later_at_bats"] <= 10, ["later_hits", "later_at_bats"]] = 0
    return players


def predictions(players: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    fits = {label: ms.shrink(players, **COLUMNS, method=METHODS[label]) for label in labels}
    return pd.DataFrame({label: fit.estimate for label, fit in fits.items()})


def scores(
    players: pd.DataFrame, methods: dict[str, Any], draws: int, covariates: str | None = None
) -> pd.DataFrame:
    table = ms.scores.bootstrap(
        players,
        **COLUMNS,
        later_successes="later_hits",
        later_trials="later_at_bats",
        methods=methods,
        covariates=covariates,
        draws=draws,
    )
    chosen = table[["tse_star", "tse_star_se", "brier", "brier_se"]] * [1, 1, 10, 10]
    return chosen.set_axis(SCORES, axis=1).rename_axis(None)


def other_scores(players: pd.DataFrame, draws: int) -> pd.DataFrame:
    tables = [scores(players, {name: name for name in OTHERS}, draws)]
    if "pitcher" in players:
        tables.append(
            scores(players, {"morris, by precision": ms.Morris(by_precision=True)}, draws)
        )
        tables += [scores(players, {f"morris, {rhs}": "morris"}, draws, rhs) for rhs in COVARIATES]
    return pd.concat(tables)


def exact_gains(players: pd.DataFrame) -> pd.DataFrame:
    """TSE* with each way back from the arcsine scale, as in the paper's section 4.4."""
    exact = {
        "Stein 2": ms.JamesStein(back_transform="exact"),
        "NPEB": ms.NPEB(back_transform="exact"),
    }
    usual = {label: METHODS[label] for label in exact}
    table = pd.DataFrame(
        {
            "asymptotic": scores(players, usual, 0)["TSE*"],
            "exact": scores(players, exact, 0)["TSE*"],
        }
    )
    return table.assign(gain=table["asymptotic"] - table["exact"], printed=[0.056, 0.045])


def by_players(players: pd.DataFrame) -> pd.DataFrame:
    """TSE* with and without the pitchers, whose few at-bats give their weakness away."""
    methods = {
        "the default": "beta_binomial",
        "Stein 1": METHODS["Stein 1"],
        "Mean 1": "mean",
        "auto": "auto",
    }
    groups = {"all": players, "without pitchers": players.query("pitcher == 0")}
    return pd.DataFrame({name: scores(rows, methods, 0)["TSE*"] for name, rows in groups.items()})


def beside(ours: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Each cell as 'ours (printed)'."""
    return ours.map("{:.3f}".format) + printed.map(" ({:.3f})".format)


def show_table_1(players: pd.DataFrame) -> float:
    """Print the table, and give its largest difference from the paper."""
    ours = predictions(players, list(TABLE_1))
    printed = TABLE_1.loc[players["hits"]].set_axis(ours.index)
    outcome = (players["later_hits"] / players["later_at_bats"]).to_numpy().round(3)
    table = beside(ours, printed).assign(Outcome=outcome).rename_axis(None)
    table.insert(0, "Hits", players["hits"].to_numpy())
    print(f"\nTable 1. Predictions for 1970: ours (the paper's)\n{table.to_string()}")
    return float(np.abs((ours - printed).to_numpy()).max())


def show_scores(title: str, players: pd.DataFrame, printed: pd.DataFrame, draws: int) -> float:
    """Print the table, and give the largest difference of a score from the paper's."""
    ours = scores(players, {label: METHODS[label] for label in printed.index}, draws)
    print(f"\n{title}: ours (the paper's), with {draws:,} bootstrap draws")
    print(beside(ours, printed).to_string())
    print(f"\nOur other methods, with {draws // 10:,} draws")
    print(other_scores(players, draws // 10).to_string(float_format="{:.3f}".format))
    return float(np.abs((ours - printed)[["TSE*", "Brier × 10"]].to_numpy()).max())


def npml(players: pd.DataFrame) -> tuple[dict[float, float], float]:
    """The masses by atom, and the log-likelihood without binomial coefficients, as in the paper."""
    prior = ms.shrink(players, **COLUMNS, method="npml").prior
    assert isinstance(prior, ms.priors.MixturePrior)
    atoms = dict(zip(prior.components[0].anchor, prior.weights, strict=True))
    return atoms, kernel_loglik(players, atoms)


def kernel_loglik(players: pd.DataFrame, atoms: dict[float, float]) -> float:
    p, hits, at_bats = (
        np.array(list(atoms)),
        players[["hits"]].to_numpy(),
        players[["at_bats"]].to_numpy(),
    )
    return float(np.log((p**hits * (1 - p) ** (at_bats - hits)) @ list(atoms.values())).sum())


def show_npml(players: pd.DataFrame, printed: tuple[dict[float, float], float]) -> None:
    print("\nThe NPML prior, as atom (mass)")
    for label, (atoms, loglik) in {"ours": npml(players), "the paper's": printed}.items():
        listed = ", ".join(f"{atom:.4g} ({mass:.3g})" for atom, mass in atoms.items())
        print(f"  {label:<12}{listed}; log-likelihood {round(loglik, 4)}")
    scored = players.query("later_at_bats > 0")
    for group in [players] if len(scored) == len(players) else [players, scored]:
        loglik = kernel_loglik(group, printed[0])
        print(f"  On {len(group)} players, the paper's atoms give {loglik:.4f}.")


def figure_1(players: pd.DataFrame) -> Figure:
    shrunk = predictions(players, ["MLE", "Stein 2", "NPML", "ARMS"])
    overall = players["hits"].sum() / players["at_bats"].sum()
    figure, ax = style.canvas(width=7, height=5)
    ax.axline((0, 0), slope=1, color=style.MUTED, ls="--", lw=1, label="No shrinkage")
    ax.axhline(overall, color=style.MUTED, ls="-.", lw=1, label=f"Overall mean ({overall:.4f})")
    for label, marker in {"Stein 2": "s", "NPML": "o", "ARMS": "x"}.items():
        ax.plot(shrunk["MLE"], shrunk[label], marker, ms=4, mfc="none", mew=0.7, label=label)
    ax.set(xlabel="Batting average in the first half of 2005", ylabel="Prediction")
    ax.legend(frameon=False, loc="lower right")
    return figure


def cross_check(years: Sequence[int]) -> bool:
    """Print the comparison with R, and say whether it is free of disagreements."""
    print("\nThe cross-check in R")
    if problem := r_bridge.session.why_unavailable():
        print(f"Not run. {problem}")
        return True
    report = r_bridge.studies.baseball.run(years)
    print(report)
    return report.verdict != "disagree"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m case_studies.baseball", description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="bootstrap draws (default: 1000)")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the figure")
    parser.add_argument("--no-r", action="store_true", help="leave out the cross-check in R")
    options = parser.parse_args(argv)
    if options.draws < 0:
        parser.error("--draws takes a whole number from 0 up")

    players, years = season(1970), [1970]
    gaps = [show_table_1(players), show_scores("Table 2. 1970", players, TABLE_2, options.draws)]
    show_npml(players, NPML_1970)
    try:
        players = season(2005)
    except ms.MixshrinkError as error:
        print(f"\nTable 3 and Figure 1 are left out. {error}")
    else:
        years.append(2005)
        gaps.append(show_scores("Table 3. 2005", players, TABLE_3, options.draws))
        show_npml(players, NPML_2005)
        print(f"\nTSE* with the exact back-transform\n{exact_gains(players).round(3)}")
        print(f"\nTSE* with and without the pitchers\n{by_players(players).round(3)}")
        options.output.mkdir(parents=True, exist_ok=True)
        figure_1(players).savefig(path := options.output / "baseball-figure-1.png")
        print(f"\nFigure 1 is in {path}")
    print(f"\nThe largest difference from a printed prediction or score is {np.max(gaps):.4f}.")
    agreed = options.no_r or cross_check(years)
    return 0 if agreed and np.max(gaps) <= TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(main())
