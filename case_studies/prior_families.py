"""Figure 2 of the ebnm paper: every prior family on three kinds of truth, and calibrated intervals.

Willwerscheid, Carbonetto and Stephens, "ebnm: An R package for solving the empirical Bayes normal
means problem using a variety of prior families", section 4.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

import mixshrink as ms
from mixshrink.numerics.arrays import Floats
from mixshrink.plots import style

LEVEL = 0.9
SCENARIOS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "Normal": lambda rng, n: rng.normal(0, 2, n),
    "Point-t": lambda rng, n: (rng.random(n) > 0.8) * 1.5 * rng.standard_t(5, n),
    "Asymmetric tophat": lambda rng, n: rng.uniform(-5, 10, n),
}
FAMILIES = (
    "flat",
    "normal",
    "point_normal",
    "point_laplace",
    "horseshoe",
    "normal_scale_mixture",
    "unimodal_symmetric",
    "unimodal",
    "npmle",
    "deconvolver",
)
CALIBRATED = ("unimodal", "npmle", "arms")
# The paper's three measures: a title, a format, and how far a value is from the ideal.
MEASURES: dict[str, tuple[str, str, Callable[[pd.Series], pd.Series]]] = {
    "loglik": ("Log-lik.", "{:.1f}", lambda v: np.log1p(v.max() - v)),
    "rmse": ("RMSE", "{:.3f}", lambda v: np.sqrt(v - v.min())),
    "coverage": ("Coverage", "{:.3f}", lambda v: np.sqrt((v - LEVEL).abs())),
}


def score(truth: Floats, x: Floats, names: Sequence[str]) -> Iterator[dict[str, object]]:
    """A row for each method on one data set. Log-likelihoods are relative to the NPMLE's."""
    best = ms.ebnm(x, 1, "npmle").loglik
    for name in names:
        fit = ms.shrink(estimate=x, se=1, method=name) if name == "arms" else ms.ebnm(x, 1, name)
        lower, upper = fit.posterior.narrowest(LEVEL)
        row: dict[str, object] = {
            "method": name,
            "loglik": fit.loglik - best,
            "rmse": np.sqrt(np.mean((fit.estimate - truth) ** 2)),
            "coverage": np.mean((lower <= truth) & (truth <= upper)),
        }
        if name in CALIBRATED:
            lower, upper = fit.interval(LEVEL, "calibrated").to_numpy().T
            row["calibrated coverage"] = np.mean((lower <= truth) & (truth <= upper))
            row["width over raw"] = np.mean(upper - lower) / (2 * ndtri((1 + LEVEL) / 2))
        yield row


def study(sets: int, units: int, seed: int, names: Sequence[str]) -> pd.DataFrame:
    """The measures for each scenario and method, averaged over the data sets."""
    rows = []
    for (place, scenario), number in product(enumerate(SCENARIOS), range(sets)):
        rng = np.random.default_rng([seed, place, number])
        truth = SCENARIOS[scenario](rng, units)
        rows += [row | {"scenario": scenario} for row in score(truth, rng.normal(truth), names)]
    return pd.DataFrame(rows).groupby(["scenario", "method"], sort=False).mean()


def figure_2(results: pd.DataFrame) -> Figure:
    """The paper's table, with better values in darker green."""
    figure, axes = style.panels(1, len(SCENARIOS), 9.5, 3.9, sharey=True)
    for ax, scenario in zip(axes, SCENARIOS, strict=True):
        table = results.loc[scenario].loc[list(FAMILIES)]
        distance = np.column_stack([far(table[key]) for key, (_, _, far) in MEASURES.items()])
        ax.imshow(
            1 - distance / np.nanmax(distance, axis=0),
            cmap="Greens",
            vmin=0,
            vmax=1.8,
            aspect="auto",
        )
        for column, (key, (_, form, _)) in enumerate(MEASURES.items()):
            for row, value in enumerate(table[key]):
                text = form.format(value).replace("-", "−") if np.isfinite(value) else "–"
                ax.text(column, row, text, ha="center", va="center", fontsize=9)
        ax.set_xticks(range(len(MEASURES)), [title for title, _, _ in MEASURES.values()])
        ax.set_yticks(range(len(FAMILIES)), FAMILIES)
        ax.tick_params(length=0, labeltop=True, labelbottom=False)
        ax.spines[:].set_visible(False)
        ax.set_title(scenario, fontsize=11)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m case_studies.prior_families", description=__doc__
    )
    parser.add_argument("--sets", type=int, default=20, help="data sets a scenario (default: 20)")
    parser.add_argument("--units", type=int, default=1000, help="units a data set (default: 1000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    options = parser.parse_args(argv)
    if options.sets < 1 or options.units < 2 or options.seed < 0:
        parser.error("--sets starts at 1, --units at 2 and --seed at 0")

    results = study(options.sets, options.units, options.seed, (*FAMILIES, "arms"))
    tables = {
        "Figure 2: the families, with narrowest 90% intervals": results[list(MEASURES)],
        "Calibrated 90% intervals": results.drop(columns=["loglik", "rmse"]).dropna(),
    }
    for title, table in tables.items():
        print(f"{title}\n{table.to_string(float_format='{:.3f}'.format)}\n")
    options.output.mkdir(parents=True, exist_ok=True)
    figure_2(results).savefig(path := options.output / "prior-families.png")
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
