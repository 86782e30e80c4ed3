"""Mixed models with nested factors, from data frame to random effects, beside the fastest peers."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks import mixed_peers as peers
from benchmarks.harness import Row

ROWS = 1_000_000
INTERCEPT, SLOPE = "y ~ x + (1 | g)", "y ~ x + (x | g)"
CBPP = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
TICKS = "TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)"


def run(rows: int = ROWS) -> Iterator[Row]:
    data, size = _simulate(rows), f"{rows:,} rows in {rows // 20:,} groups"
    for name, formula, effects in (("intercept", INTERCEPT, None), ("slope", SLOPE, "~x")):
        others = {"mixedlm-rs": peers.mixedlm_rs(data, effects), "glmm": peers.glmm(formula, data)}
        others["lme4"] = None if effects else peers.lme4(formula, data)
        task, targets = f"lmer, random {name}, {size}", {"lme4": 50, "mixedlm-rs": 1, "glmm": 1}
        yield from peers.compared(task, peers.ours(formula, data), others, targets)
        for smaller in (rows // 10, rows):
            title = f"lmer, random {name}, from {smaller:,} to {10 * smaller:,} rows"
            yield peers.growth(title, partial(_fit, formula), smaller)
    yield from binary(data.assign(y=1.0 * (data["y"] > 1.5)), size)
    for name, formula, family in (("cbpp", CBPP, "binomial"), ("grouseticks", TICKS, "poisson")):
        if (table := peers.example("lme4", name)) is not None:
            own, other = peers.ours(formula, table, family), peers.lme4(formula, table, family)
            yield from peers.compared(f"glmer, {name}", own, {"lme4": other}, {})


def binary(data: pd.DataFrame, size: str) -> Iterator[Row]:
    others = {
        "glmm": peers.glmm(INTERCEPT, data, "binomial"),
        "GPBoost": peers.gpboost(data["y"], data["x"], data[["g"]], "bernoulli_logit"),
    }
    own = peers.ours(INTERCEPT, data, "binomial")
    yield from peers.compared(f"binary glmer, {size}", own, others, {"glmm": 2, "GPBoost": 1})


def _simulate(rows: int) -> pd.DataFrame:
    """Unbalanced groups, with the rows in no order."""
    rng, groups = np.random.default_rng(0), rows // 20
    g, x = rng.integers(0, groups, rows), rng.normal(size=rows)
    y = rng.normal(1, 1, groups)[g] + rng.normal(1, 0.5, groups)[g] * x + rng.normal(size=rows)
    return pd.DataFrame({"g": g, "x": x, "y": y}, copy=False)


def _fit(formula: str, rows: int) -> Callable[[], object]:
    return partial(ms.lmer, formula, _simulate(rows))
