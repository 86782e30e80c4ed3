"""Crossed factors: millions of ratings, nearly nested schools, and one broken nesting."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks import mixed_peers as peers
from benchmarks.harness import Row, in_fresh_process, timed

INSTEVAL = "y ~ service + (1 | s) + (1 | d) + (1 | dept)"
STAR = "math ~ gr + sx + eth + cltype + (1 | id) + (1 | tch) + (1 | sch)"
MOVER = "y ~ (1 | site) + (1 | family) + (1 | person)"
RATINGS = "y ~ x + (1 | rater) + (1 | film)"
# Rows, raters and films.
SMALLER, LARGER = (1_000_000, 100_000, 20_000), (10_000_000, 200_000, 50_000)


def run() -> Iterator[Row]:
    yield from exact_fits()
    for family in (None, "binomial"):
        yield from beside_gpboost(family)
        yield growth(family)


def exact_fits() -> Iterator[Row]:
    tasks: list[tuple[str, str, pd.DataFrame | None, dict[str, float]]] = [
        ("InstEval", INSTEVAL, peers.example("lme4", "InstEval"), {"glmm": 1, "lme4": 5}),
        ("star", STAR, peers.example("mlmRev", "star"), {"glmm": 0.5}),
        ("one row that breaks a nesting", MOVER, _one_mover(), {"lme4": 1}),
    ]
    for name, formula, table, targets in tasks:
        if table is not None:
            data = table[
                [name for name in table if name in formula.replace(")", " ").split()]
            ].dropna()
            others = {"glmm": peers.glmm(formula, data), "lme4": peers.lme4(formula, data)}
            yield from peers.compared(f"lmer, {name}", peers.ours(formula, data), others, targets)


def _one_mover() -> pd.DataFrame:
    rng, person = np.random.default_rng(7), np.repeat(np.arange(10_200), 2)
    data = pd.DataFrame({"person": person, "family": person // 2, "site": person // 2 % 20})
    y = sum(rng.normal(size=codes.max() + 1)[codes] for _, codes in data.items())
    data.loc[0, "site"] = 1
    return data.assign(y=y + rng.normal(size=len(data)))


def ratings(rows: int, raters: int, films: int, family: str | None) -> pd.DataFrame:
    """Activity is log-normal, with an sd of 1 for raters and 1.7 for films."""
    rng = np.random.default_rng(0)
    columns: dict[str, Any] = {"x": rng.normal(size=rows)}
    eta = 0.5 + 0.2 * columns["x"]
    for name, levels, unevenness, sd in (("rater", raters, 1, 0.5), ("film", films, 1.7, 0.7)):
        activity = rng.lognormal(0, unevenness, levels)
        columns[name] = rng.choice(levels, rows, p=activity / activity.sum())
        eta += rng.normal(0, sd, levels)[columns[name]]
    y = 1.0 * (rng.logistic(eta) > 0) if family else rng.normal(eta)
    return pd.DataFrame(columns | {"y": y}, copy=False)


def beside_gpboost(family: str | None) -> Iterator[Row]:
    """Both log-likelihoods are Monte Carlo estimates, so they may differ by 1."""
    data = ratings(*SMALLER, family)
    own = peers.ours(RATINGS, data, family) if family else peers.ours(RATINGS, data, reml=False)
    likelihood = "bernoulli_logit" if family else "gaussian"
    other = peers.gpboost(data["y"], data["x"], data[["rater", "film"]], likelihood)
    task = f"{_name(family)}, 1,000,000 ratings by 100,000 raters of 20,000 films"
    yield from peers.compared(task, own, {"GPBoost": other}, {"GPBoost": 2 if family else 5}, 1)


def _name(family: str | None) -> str:
    return "binary glmer" if family else "lmer"


def _seconds(size: tuple[int, int, int], family: str | None) -> float:
    data = ratings(*size, family)
    seconds, fit = timed(
        lambda: ms.glmer(RATINGS, data, family) if family else ms.lmer(RATINGS, data)
    )
    return seconds if fit.converged else np.nan


def growth(family: str | None) -> Row:
    (short, _), (long, top) = (
        in_fresh_process(_seconds, size, family) for size in (SMALLER, LARGER)
    )
    return Row(
        f"{_name(family)}, 10,000,000 ratings by 200,000 raters of 50,000 films",
        long,
        "converged" if np.isfinite(long) else "did not converge",
        megabytes=top,
        growth=long / short,
        target="at most 12× the time, under 3 GB",
        met=bool(long <= 12 * short and top < 3_000),
    )
