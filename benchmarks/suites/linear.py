"""The default methods for measurements, estimates and counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed


def ratings(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    unit = rng.integers(0, rows // 10, rows)
    return pd.DataFrame({"unit": unit, "value": rng.normal(rng.normal(size=rows // 10)[unit], 2)})


def double(data: pd.DataFrame) -> ms.Fit:
    fit = ms.shrink(data, unit="unit", value="value")
    fit.estimate  # noqa: B018  (it is computed on first use)
    return fit


def time_double(rows: int) -> float:
    return timed(partial(double, ratings(rows)))[0]


def time_efron_morris(k: int) -> tuple[float, float]:
    """Seconds, and the squared error over that of the rule that knows the prior."""
    rng = np.random.default_rng(0)
    truth, se = rng.normal(size=k), rng.lognormal(0, 0.7, k)
    x = rng.normal(truth, se)
    seconds, estimate = timed(lambda: ms.shrink(estimate=x, se=se).estimate)
    return seconds, float(np.sum((estimate - truth) ** 2) / np.sum((x / (1 + se**2) - truth) ** 2))


def counts(name: str, k: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    if name == "beta_binomial":
        trials = rng.integers(1, 600, k)
        return {"successes": rng.binomial(trials, rng.beta(8, 22, k)), "trials": trials}
    exposure = rng.uniform(0.2, 5, k)
    return {"count": rng.poisson(exposure * rng.gamma(3, 1, k)), "exposure": exposure}


def time_counts(name: str, k: int) -> tuple[float, float]:
    events, size = counts(name, k).items()
    data = pd.DataFrame(dict([events, size]))
    shrink = partial(ms.shrink, data, **{role: role for role in data.columns})
    return timed(lambda: shrink().loglik)


def scipy_loglik(name: str, events: np.ndarray, size: np.ndarray) -> float:
    def loss(logs: np.ndarray) -> float:
        a, b = np.exp(logs)
        if name == "beta_binomial":
            return -stats.betabinom.logpmf(events, size, a, b).sum()
        return -stats.nbinom.logpmf(events, a, b / (b + size)).sum()

    return -optimize.minimize(loss, [0.0, 0.0], method="L-BFGS-B", bounds=[(-5, 10)] * 2).fun


def run() -> Iterator[Row]:
    data = ratings(10_000_000)
    seconds, fit = timed(partial(double, data))
    peer, groups = timed(lambda: data.groupby("unit")["value"].agg(["size", "mean", "var"]))
    error = np.abs(groups["mean"][fit.units.labels].to_numpy() - fit.units.raw).max()
    yield Row(
        "double, 10 million rows in 1 million units",
        seconds,
        f"unit means within {error:.0e}",
        "pandas groupby, summaries only",
        peer,
        in_fresh_process(time_double, 10_000_000)[1],
        seconds / time_double(1_000_000),
        "at most twice the peer's time",
        seconds <= 2 * peer,
    )
    (seconds, excess), megabytes = in_fresh_process(time_efron_morris, 1_000_000)
    growth = seconds / time_efron_morris(100_000)[0]
    yield Row(
        "efron_morris, 1 million units",
        seconds,
        f"squared error {excess:.4f} × the true prior's",
        megabytes=megabytes,
        growth=growth,
        target="near-linear (at most 12×)",
        met=growth <= 12,
    )
    for name in ("beta_binomial", "gamma_poisson"):
        (seconds, loglik), megabytes = in_fresh_process(time_counts, name, 100_000)
        peer, theirs = timed(partial(scipy_loglik, name, *counts(name, 100_000).values()), 1)
        yield Row(
            f"{name}, 100,000 units",
            seconds,
            f"log-likelihood {loglik - theirs:+.0e} from the peer's",
            "scipy.stats with L-BFGS-B",
            peer,
            megabytes,
            time_counts(name, 1_000_000)[0] / seconds,
        )
