"""How close does `auto` come to the best single method, when the truth is known?

Five shapes of truth for 2,000 units with unequal standard errors.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd

import mixshrink as ms
from mixshrink.numerics.arrays import Floats

UNITS = 2000
TRUTHS: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "normal": lambda rng, se: rng.normal(0, 1, UNITS),
    "sparse": lambda rng, se: rng.normal(0, 3, UNITS) * (rng.random(UNITS) < 0.1),
    "skewed": lambda rng, se: rng.gamma(0.7, 2, UNITS),
    "multimodal": lambda rng, se: rng.normal(rng.choice([-3, 0, 4], UNITS), 0.3),
    "precision-dependent": lambda rng, se: rng.normal(-2 * np.log(se), 0.6),
}
FAMILIES = "point_normal point_laplace point_exponential normal_scale_mixture unimodal deconvolver"
RIVALS = [
    *["efron_morris", "morris", "morris_by_precision", "hierarchical", "arms", "npeb", "npml"],
    *(f"ebnm_{family}" for family in [*FAMILIES.split(), "npmle_by_precision"]),
]


def errors(truth: str, methods: list[str], rng: np.random.Generator) -> pd.Series:
    """Each method's mean squared error on one simulated data set."""
    se = rng.uniform(0.5, 2, UNITS)
    theta = TRUTHS[truth](rng, se)
    x = rng.normal(theta, se)
    fits = {method: ms.shrink(estimate=x, se=se, method=method) for method in methods}
    return pd.Series({name: np.mean((fit.estimate - theta) ** 2) for name, fit in fits.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=10, help="for each truth (default 10)")
    count = parser.parse_args().data_sets
    rng = np.random.default_rng(0)
    print(
        "| Truth | Best single method | Its error | auto ÷ best | Worst data set | Default ÷ best |"
    )
    print("| --- | --- | --: | --: | --: | --: |")
    for truth in TRUTHS:
        table = pd.DataFrame([errors(truth, ["auto", *RIVALS], rng) for _ in range(count)])
        mean = table.mean()
        best = mean[RIVALS].idxmin()
        worst = (table["auto"] / table[RIVALS].min(axis=1)).max()
        ratios = (
            f"{mean['auto'] / mean[best]:.3f} | {worst:.3f} | {mean[RIVALS[0]] / mean[best]:.2f}"
        )
        print(f"| {truth} | `{best}` | {mean[best]:.3f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
