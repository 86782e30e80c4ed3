"""One small design fitted to many responses, beside a loop over glmm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks import mixed_peers as peers
from benchmarks.harness import Row, timed

SLEEP = "Reaction ~ Days + (Days | Subject)"
GENES = {
    "random intercept": "y ~ x + (1 | g)",
    "random slope": "y ~ x + (x | g)",
    "crossed intercepts": "y ~ x + (1 | g) + (1 | t)",
}


def run() -> Iterator[Row]:
    if (sleep := peers.example("lme4", "sleepstudy")) is not None:
        others = {"glmm": peers.glmm(SLEEP, sleep), "lme4": peers.lme4(SLEEP, sleep)}
        yield from peers.compared("lmer, sleepstudy", peers.ours(SLEEP, sleep), others, {})
        yield from _bootstrap(sleep)
    for name, formula in GENES.items():
        yield from _genes(name, formula)


def _bootstrap(data: pd.DataFrame) -> Iterator[Row]:
    """Our time includes drawing the responses, and the peer's does not."""
    model = ms.lmer(SLEEP, data)
    responses, seconds = model.simulate(1_000, seed=0), timed(model.bootstrap)[0]
    own = peers.Result(seconds, model.refit(responses)["loglik"].sum(skipna=False))
    other = {"glmm": peers.glmm(SLEEP, data, responses=responses)}
    yield from peers.compared("1,000 bootstrap refits of sleepstudy", own, other, {"glmm": 1})


def _genes(name: str, formula: str, count: int = 20_000) -> Iterator[Row]:
    rng, (g, t) = np.random.default_rng(0), np.divmod(np.arange(60), 5)
    responses = (
        rng.normal(size=(60, count)) + rng.normal(0, rng.uniform(0, 1.5, count), (12, count))[g]
    )
    data = pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=60), "y": responses[:, 0]})
    model = ms.lmer(formula, data)
    seconds, table = timed(lambda: model.refit(responses), 2)
    worst = 0.0
    for j in range(0, count, 100):
        single = ms.lmer(formula, data.assign(y=responses[:, j]))
        expected = [
            single.fixef["x"],
            single.vcov.loc["x", "x"] ** 0.5,
            single.sigma,
            single.loglik,
        ]
        worst = max(worst, np.abs(table.loc[j, ["x", "se(x)", "sigma", "loglik"]] - expected).max())
    task = (
        f"refit, {name}, {count:,} responses of 60 rows; 200 are within {worst:.0e} of single fits"
    )
    own = peers.Result(seconds, table["loglik"].sum(skipna=False) if worst < 1e-5 else np.nan)
    yield from peers.compared(
        task,
        own,
        {"glmm": peers.glmm(formula, data, None, responses, table["loglik"])},
        {"glmm": 1},
    )
