"""Figures 1 to 6 of Said's "Empirical Bayes for multiple sample sizes", with every method he names.

Run `python -m case_studies.ratings`. All the data is simulated.
"""

import argparse
import multiprocessing
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mixshrink as ms
from mixshrink.core.intervals.calibration import Calibration
from mixshrink.methods import by_name
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_count
from mixshrink.plots import style

UNITS = 25
NAMES = ["mle", "james_stein", "mss", "mss_pooled", "efron_morris", "morris", "double"]
NAMES += ["kleinman", "ridge", "mixed", "hierarchical"]
METHODS: dict[str, Any] = {name: by_name(name) for name in NAMES}
METHODS["ridge, unweighted"] = ms.Ridge(weighted=False)
# Short chains do here: their error is tiny beside that of one data set.
SAMPLED = {
    "double": ms.Double(),
    "hierarchical, own": ms.Hierarchical("own", draws=100, warmup=40),
}


class Setting(NamedTuple):
    """`noise` is the shared sd ε, or the mean and variance v of each unit's own log ε²."""

    variances: str
    noise: float
    spread: float = 3.0

    def __str__(self) -> str:
        name = f"{'ε' if self.variances == 'shared' else 'v'} = {self.noise:g}"
        return name if self.spread == 3 else f"τ = {self.spread:g}"


SHARED = [Setting("shared", sd) for sd in (3, 4.3, 5.6, 6.9)]
OWN = [Setting("own", v) for v in (1, 1.28, 1.56, 1.84)]
# Not in the post: units so alike that the estimated prior variance is often 0.
ALIKE = Setting("shared", 6.9, spread=0.7)


def simulate(setting: Setting, number: int, seed: int = 0) -> tuple[Floats, ms.Measurements]:
    """One data set and its true means. Settings share random numbers, which smooths the curves."""
    rng, shared = np.random.default_rng([seed, number]), setting.variances == "shared"
    truth = rng.normal(0, setting.spread, UNITS)
    sizes = np.ceil(rng.gamma(1.5, 10 if shared else 6, UNITS)).astype(int)
    codes, v = np.repeat(np.arange(UNITS), sizes), setting.noise
    sd = np.full(UNITS, v) if shared else np.sqrt(rng.lognormal(v, np.sqrt(v), UNITS))
    ratings = rng.normal(truth[codes], sd[codes])
    return truth, ms.Measurements.of(ratings, codes, pd.RangeIndex(UNITS))


def score(setting: Setting, methods: Mapping[str, Any], sets: int, seed: int = 0) -> pd.DataFrame:
    """A row for each data set and method, on its error and its 95% intervals."""
    rows = []
    for number in range(sets):
        truth, units = simulate(setting, number, seed)
        for name, method in methods.items():
            posterior = method.fit(units)
            reported = Calibration(method.uncertainty, units, posterior, None).apply(
                units, posterior
            )
            lower, upper = reported.equal_tailed(0.95)
            flat = getattr(getattr(posterior, "prior", None), "sd", None) == 0
            error, covered = (posterior.mean - truth) ** 2, (lower <= truth) & (truth <= upper)
            means = (error.mean(), covered.mean(), np.mean(upper - lower))
            rows.append((str(setting), number, name, *means, flat))
    columns = ["setting", "set", "method", "error", "coverage", "width", "flat"]
    return pd.DataFrame(rows, columns=columns)


def study(
    settings: Sequence[Setting], methods: Mapping[str, Any], sets: int, seed: int, jobs: int
) -> pd.DataFrame:
    work = partial(score, methods=methods, sets=sets, seed=seed)
    if jobs == 1:
        return pd.concat(map(work, settings), ignore_index=True)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        return pd.concat(pool.map(work, settings), ignore_index=True)


def means(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each method and a column for each setting."""
    return results.pivot_table(column, "method", "setting", sort=False).rename_axis(
        index=None, columns=None
    )


def excess(results: pd.DataFrame) -> pd.DataFrame:
    """Each method's error over that of double, in percent, with its paired standard error."""
    cells = {}
    for setting, rows in results.groupby("setting", sort=False):
        errors = rows.pivot_table("error", "set", "method", sort=False)
        gaps = 100 * errors.sub(errors["double"], axis=0) / errors["double"].mean()
        cells[setting] = gaps.mean().map("{:+.1f}".format) + gaps.sem().map(" ± {:.1f}".format)
    return pd.DataFrame(cells).drop("double").rename_axis(None)


def when_flat(results: pd.DataFrame) -> pd.DataFrame:
    """The intervals in the data sets where a method's prior variance came out as 0."""
    flat = results[results["flat"]].groupby("method", sort=False)
    table = flat.agg(sets=("set", "size"), coverage=("coverage", "mean"), width=("width", "mean"))
    return table.rename_axis(None)


def films(seed: int) -> pd.DataFrame:
    """Ratings from 1 to 10 of a few made-up films, some of them hardly seen."""
    rng, sizes = np.random.default_rng([seed, 2017]), [2, 2, 3, 3, 4, 5, 7, 9, 12, 15, 20, 28]
    codes = np.repeat(np.arange(len(sizes)), sizes)
    ratings = rng.normal(rng.normal(6, 1, len(sizes))[codes], 1.6).clip(1, 10)
    return pd.DataFrame({"film": [f"Film {chr(65 + code)}" for code in codes], "rating": ratings})


def films_figure(ratings: pd.DataFrame, shrunk: bool) -> Figure:
    table = ms.shrink(ratings, unit="film", value="rating", method="mss").table.sort_values("raw")
    figure, ax = style.canvas(width=7, height=4.2)
    rows, heights = np.arange(len(table)), table.index.get_indexer(ratings["film"])
    ax.plot(ratings["rating"], heights, "o", color=style.MUTED, alpha=0.4, ms=4, label="Rating")
    ax.plot(table["raw"], rows, "D", color=style.PALETTE[1], ms=6, label="Mean")
    if shrunk:
        ax.plot(
            table["estimate"], rows, "|", color=style.ACCENT, ms=12, mew=2, label="Shrunk (mss)"
        )
        arrow = {"arrowstyle": "->", "color": style.ACCENT, "shrinkA": 0, "shrinkB": 0}
        for row, raw, estimate in zip(rows, table["raw"], table["estimate"], strict=True):
            if abs(estimate - raw) > 0.15:
                ax.annotate("", (estimate, row), (raw, row), arrowprops=arrow)
    ax.set_yticks(rows, [f"{film} ({n})" for film, n in table["n"].items()])
    ax.set(xlabel="Rating", xlim=(0.7, 10.3))
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure


def draw_errors(
    ax: Axes, errors: pd.DataFrame, settings: Sequence[Setting], names: Sequence[str]
) -> None:
    for name, marker in zip(names, "os^D", strict=False):
        values = errors.loc[name, list(map(str, settings))]
        ax.plot([setting.noise for setting in settings], values, marker=marker, ms=4, label=name)
    shared = settings[0].variances == "shared"
    ax.set_xlabel("Shared sd ε" if shared else "Mean and variance v of log ε²")
    ax.set_ylabel("Mean squared error")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)


def errors_figure(errors: pd.DataFrame) -> Figure:
    figure, axes = style.panels(2, 2, 8.5, 6.5)
    panels = [
        (SHARED, ["mle", "mss"]),
        (SHARED, ["mle", "mss", "mss_pooled"]),
        (OWN, ["mle", "mss", "mss_pooled"]),
        (SHARED, ["mle", "mss", "mss_pooled", "hierarchical"]),
    ]
    for number, (ax, panel) in enumerate(zip(axes, panels, strict=True), start=3):
        draw_errors(ax, errors, *panel)
        ax.set_title(f"Figure {number}", loc="left", fontsize=10)
    return figure


def all_methods_figure(errors: pd.DataFrame) -> Figure:
    figure, axes = style.panels(1, 2, 8.5, 4.2, sharey=True, sharex=True)
    ratios = (errors / errors.loc["mle"]).drop("mle")
    ratios = ratios.loc[ratios[list(map(str, SHARED + OWN))].mean(axis=1).sort_values().index[::-1]]
    for ax, settings in zip(axes, (SHARED, OWN), strict=True):
        for setting, marker in zip(settings, "os^D", strict=True):
            ax.plot(ratios[str(setting)], ratios.index, marker, ms=5, label=str(setting))
        ax.set_title(f"{settings[0].variances.capitalize()} variances", loc="left", fontsize=10)
        ax.set_xlabel("Mean squared error over that of mle")
        ax.grid(axis="y", color=style.FAINT)
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 4}
        ax.legend(frameon=False, fontsize=9, handletextpad=0, columnspacing=0.5, **below)
    return figure


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m case_studies.ratings", description=__doc__)
    parser.add_argument(
        "--sets", type=int, default=1000, help="data sets a setting (default: 1000)"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=thread_count(), help="processes to use")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    options = parser.parse_args(argv)
    if options.sets < 2 or options.jobs < 1 or options.seed < 0:
        parser.error("--sets starts at 2, --jobs at 1 and --seed at 0")

    results = study([*SHARED, *OWN, ALIKE], METHODS, options.sets, options.seed, options.jobs)
    errors = means(results, "error")
    show(f"Mean squared error, over {options.sets:,} data sets a setting", errors)
    show("Error over that of double, in percent, ± one standard error", excess(results))
    show("Coverage of 95% intervals", means(results, "coverage"))
    show("Their mean width", means(results, "width"))
    show("Intervals when the estimated prior variance is 0", when_flat(results))
    fewer = max(options.sets // 5, 2)
    sampled = study([OWN[0], OWN[-1]], SAMPLED, fewer, options.seed, options.jobs)
    show(f"The sampler, on {fewer:,} data sets: error over that of double", excess(sampled))
    show("Their coverage", means(sampled, "coverage"))

    ratings = films(options.seed)
    figures = {
        "figure-1": films_figure(ratings, shrunk=False),
        "figure-2": films_figure(ratings, shrunk=True),
        "figures-3-to-6": errors_figure(errors),
        "all-methods": all_methods_figure(errors),
    }
    options.output.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(options.output / f"ratings-{name}.png")
    print(f"\nThe figures are in {options.output}")


if __name__ == "__main__":
    main()
