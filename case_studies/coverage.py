"""Error and coverage of `fit.table` where the truth is known, and assumptions are broken."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import mixshrink as ms
from mixshrink.numerics.arrays import Floats

Rng: TypeAlias = np.random.Generator
Simulated: TypeAlias = tuple[Floats, dict[str, Any]]
"""The true levels, and the arguments of `shrink`."""

_STARS = np.array([-2, -1.6, -1.1, -0.5])


def _rows(rng: Rng, z: Floats, most: int = 9) -> Floats:
    return np.arange(len(z)).repeat(rng.integers(2, most, len(z)))


def _amounts(noise: Callable[[Rng, int], Floats]) -> Callable[[Rng, Floats], Simulated]:
    def simulate(rng: Rng, z: Floats) -> Simulated:
        unit, truth = _rows(rng, z), 10 * np.exp(z)
        return truth, {"unit": unit, "value": truth[unit] * noise(rng, len(unit))}

    return simulate


def _stars(rng: Rng, z: Floats) -> Simulated:
    unit = _rows(rng, z)
    value = 1 + np.sum(rng.normal(z[unit])[:, None] > _STARS, axis=1)
    return 1 + ndtr(z[:, None] - _STARS).sum(axis=1), {"unit": unit, "value": value}


def _binary(rng: Rng, z: Floats) -> Simulated:
    unit, truth = _rows(rng, z), expit(2 * z - 1.5)
    return truth, {"unit": unit, "value": rng.binomial(1, truth[unit])}


def _normal(rng: Rng, z: Floats) -> Simulated:
    unit = _rows(rng, z)
    return 3 * z, {"unit": unit, "value": rng.normal(3 * z[unit], 2)}


def _estimates(rng: Rng, z: Floats) -> Simulated:
    se = rng.lognormal(0, 0.5, len(z))
    return 3 * z, {"estimate": rng.normal(3 * z, se), "se": se}


def _proportions(rng: Rng, z: Floats) -> Simulated:
    trials, truth = rng.integers(5, 60, len(z)), expit(z - 1)
    return truth, {"successes": rng.binomial(trials, truth), "trials": trials}


def _rates(rng: Rng, z: Floats) -> Simulated:
    exposure, truth = rng.uniform(0.5, 4, len(z)), 3 * np.exp(z)
    return truth, {"count": rng.poisson(exposure * truth), "exposure": exposure}


def _beta_binomial(rng: Rng, z: Floats) -> Simulated:
    unit, truth = _rows(rng, z, 7), expit(z - 1)
    trials, chance = rng.integers(2, 50, len(unit)), rng.beta(6 * truth[unit], 6 - 6 * truth[unit])
    return truth, {"unit": unit, "successes": rng.binomial(trials, chance), "trials": trials}


def _negative_binomial(rng: Rng, z: Floats) -> Simulated:
    unit, truth = _rows(rng, z, 7), 5 * np.exp(z)
    exposure = rng.uniform(0.5, 2, len(unit))
    count = rng.poisson(exposure * rng.gamma(1.5, truth[unit] / 1.5))
    return truth, {"unit": unit, "count": count, "exposure": exposure}


def _rare(rng: Rng, z: Floats) -> Simulated:
    x = rng.normal(size=len(z))
    table = pd.DataFrame({"x": x, "y": rng.poisson(truth := 0.3 * np.exp(0.4 * x + z))})
    return truth, {"data": table, "count": "y", "covariates": "x"}


SKEWED = {
    "log-normal": _amounts(lambda rng, n: rng.lognormal(-0.5, 1, n)),
    "exponential": _amounts(lambda rng, n: rng.exponential(1, n)),
    "80% zeros": _amounts(lambda rng, n: (rng.random(n) < 0.2) * rng.gamma(2, 2.5, n)),
    "mostly five stars": _stars,
    "0 or 1": _binary,
}
PLAIN = {"normal": _normal, "estimates": _estimates, "proportions": _proportions, "rates": _rates}
HARD_COUNTS = {
    "beta-binomial rows": _beta_binomial,
    "negative binomial rows": _negative_binomial,
    "rare, with a covariate": _rare,
}
SETTINGS = SKEWED | PLAIN | HARD_COUNTS
SPREADS = (0.02, 0.15, 0.4, 1.0)
NAMED = ("mixed", "arms", "npml", "ebnm", "auto")


class Result(NamedTuple):
    """Averages over data sets. `top` is the coverage of the ten highest estimates."""

    error: float
    coverage: float
    top: float
    width: float


def run(setting: str, units: int, spread: float, sets: int, method: str | None = None) -> Result:
    results = []
    for number in range(sets):
        rng = np.random.default_rng([number, units, 12])
        truth, data = SETTINGS[setting](rng, spread * rng.normal(size=units))
        if method == "mle":
            data.pop("covariates", None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ms.MixshrinkWarning)
            fit = ms.shrink(**data, method=method)
        table = fit.table
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        error, width = (table["estimate"] - truth) ** 2, table["upper"] - table["lower"]
        top = covered[fit.top(10).index]
        results.append([error.mean(), covered.mean(), top.mean(), width.mean()])
    return Result(*np.mean(results, axis=0))


def skewed_table(effort: float) -> None:
    print("| Values | Units | Error ÷ mixed, worst | Coverage, worst | Ten highest, worst |")
    print("| --- | --: | --: | --: | --: |")
    for setting in SKEWED:
        for units, sets in ((30, round(100 * effort)), (300, round(30 * effort))):
            ours = [run(setting, units, spread, sets) for spread in SPREADS]
            mixed = [run(setting, units, spread, sets, "mixed") for spread in SPREADS]
            error = max(one.error / other.error for one, other in zip(ours, mixed, strict=True))
            _, coverage, top, _ = np.min(ours, axis=0)
            print(f"| {setting} | {units} | {error:.3f} | {coverage:.1%} | {top:.1%} |", flush=True)


def coverage_table(effort: float) -> None:
    print("| Method | Data | 8 units | 30 units | 300 units | Width ÷ raw, 300 units |")
    print("| --- | --- | --: | --: | --: | --: |")
    pairs: list[tuple[str | None, str]] = [(None, setting) for setting in PLAIN | HARD_COUNTS]
    pairs += [(m, s) for m in NAMED[:-1] for s in ("normal", "proportions", "rates")]
    for method, setting in [*pairs, ("auto", "estimates")]:
        sizes = {8: 20, 30: 10, 300: 16} if method == "auto" else {8: 80, 30: 40, 300: 16}
        found = {
            units: [run(setting, units, s, max(round(sets * effort), 1), method) for s in SPREADS]
            for units, sets in sizes.items()
        }
        raw = [run(setting, 300, spread, max(round(16 * effort), 1), "mle") for spread in SPREADS]
        widths = [one.width / other.width for one, other in zip(found[300], raw, strict=True)]
        worst = " | ".join(f"{min(r.coverage for r in results):.1%}" for results in found.values())
        span = f"{min(widths):.2f} to {max(widths):.2f}"
        print(f"| {method or 'default'} | {setting} | {worst} | {span} |", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m case_studies.coverage", description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="scales the number of data sets")
    effort = parser.parse_args(argv).effort
    skewed_table(effort)
    print()
    coverage_table(effort)


if __name__ == "__main__":
    main()
