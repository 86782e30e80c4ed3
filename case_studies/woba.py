"""Section 5 of the ebnm paper: weighted on-base averages in the 2022 baseball season.

Willwerscheid, Carbonetto and Stephens, "ebnm: an R package for solving the empirical Bayes normal
means problem using a variety of prior families". The data are FanGraphs', as shipped with ebnm.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

import mixshrink as ms
from mixshrink.normal_means import NormalMeansFit
from mixshrink.numerics.arrays import Floats
from mixshrink.plots import style

# What the paper prints for the first six hitters.
MOMENTS = {
    "normal": (
        [0.303, 0.308, 0.310, 0.311, 0.339, 0.394],
        [0.0287, 0.0286, 0.0283, 0.0282, 0.0254, 0.0184],
    ),
    "unimodal": (
        [0.302, 0.307, 0.310, 0.311, 0.355, 0.439],
        [0.0277, 0.0306, 0.0315, 0.0318, 0.0430, 0.0155],
    ),
}
INTERVALS = {
    "npmle": (
        [0.265, 0.276, 0.276, 0.276, 0.309, 0.430],
        [0.309, 0.342, 0.342, 0.342, 0.419, 0.430],
    ),
    "z-scores": (
        [0.0, 0.563, 0.442, 0.412, 0.413, 0.406],
        [1.6, 1.127, 0.796, 0.742, 0.531, 0.459],
    ),
}
LOGLIKS = {"unimodal": 992.6578, "npmle": 994.193}
# The paper does not print the mode of its unimodal prior. This is what ebnm 1.1-42 finds.
R_MODE = 0.276668


def show(title: str, ours: pd.DataFrame, printed: Sequence[Sequence[float]] = ()) -> float:
    """Print the first six rows beside the paper's, and give the largest difference."""
    table = ours.head(6)
    paper = {f"paper's {name}": column for name, column in zip(table, printed, strict=False)}
    print(f"\n{title}\n{table.assign(**paper).to_string(float_format='{:.4f}'.format)}")
    return float(np.abs(table.to_numpy().T - printed).max()) if printed else 0.0


def unimodal_as_in_r(x: Floats, s: Floats, names: pd.Index) -> NormalMeansFit:
    """R's grid of widths, its mode, and its penalty, which counts nine more units at the mode."""
    widest = 2 * np.sqrt(np.max((x - R_MODE) ** 2 - s**2))
    grid = widest / np.sqrt(2) ** np.arange(20)
    penalised = ms.ebnm(np.r_[x, [R_MODE] * 9], np.r_[s, [0] * 9], "unimodal", R_MODE, grid)
    return ms.ebnm(pd.Series(x, names), s, g_init=penalised, fix_g=True)


def figure_4(fit: NormalMeansFit, appearances: pd.Series) -> Figure:
    figure, ax = style.canvas()
    colours = LinearSegmentedColormap.from_list("appearances", style.PALETTE[:2])
    points = ax.scatter(fit.table["raw"], fit.estimate, 12, np.sqrt(appearances), cmap=colours)
    ax.axline((0.3, 0.3), slope=1, color=style.MUTED, linestyle="--", linewidth=1, zorder=0)
    ax.set(xlabel="wOBA", ylabel="Estimate of true wOBA skill")
    figure.colorbar(points, label="√(plate appearances)", shrink=0.7)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m case_studies.woba", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    output = parser.parse_args(argv).output
    try:
        hitters = ms.datasets.load("woba_2022").set_index("Name")
    except ms.MixshrinkError as error:
        parser.exit(2, f"{error}\n")
    x, s = hitters["x"], hitters["s"]
    print(f"{len(hitters)} hitters\n{hitters.head(6).to_string()}")

    fits = {
        "normal": ms.ebnm(x, s, "normal", mode="estimate"),
        "unimodal": unimodal_as_in_r(x.to_numpy(), s.to_numpy(), x.index),
        "npmle": ms.ebnm(x, s, "npmle", scale=np.linspace(x.min(), x.max(), 95)),
    }
    gaps = [
        show(f"The {name} prior", fits[name].table[["estimate", "sd"]], printed)
        for name, printed in MOMENTS.items()
    ]
    narrowest = fits["npmle"].interval(0.8, "narrowest")
    gaps.append(show("Narrowest 80% intervals: the NPMLE", narrowest, INTERVALS["npmle"]))
    print("\nLog-likelihoods: the paper's, ours with its settings, and ours by default")
    for name, printed_loglik in LOGLIKS.items():
        default = ms.ebnm(x, s, name, mode="estimate")
        print(f"{name:<9} {printed_loglik:.4f}  {fits[name].loglik:.4f}  {default.loglik:.4f}")
        gaps.append(abs(fits[name].loglik - printed_loglik))

    narrowest = ms.ebnm(x / s, 1, "deconvolver").interval(0.8, "narrowest")
    title = "The deconvolver on z-scores, as R needs, scaled back"
    show(title, narrowest.mul(s.to_numpy(), axis=0), INTERVALS["z-scores"])
    narrowest = ms.ebnm(x, s, "deconvolver").interval(0.8, "narrowest")
    show("The deconvolver on wOBA itself, with its unequal standard errors", narrowest)

    regulars = hitters["PA"].rank(method="first", ascending=False) <= 50
    figures = {
        4: figure_4(fits["normal"], hitters["PA"]),
        5: fits["normal"].plot_priors(fits),
        6: fits["normal"].plot_estimates(fits, subset=regulars),
    }
    output.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(output / f"woba-figure-{number}.png")
    print(f"\nFigures 4 to 6 are in {output}")
    print(f"The largest difference from the paper, the deconvolver apart, is {max(gaps):.4f}.")
    return 0 if max(gaps) <= 0.0005 else 1


if __name__ == "__main__":
    sys.exit(main())
