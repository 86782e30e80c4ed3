"""Sliding-window model averaging, beside ensembleBMA."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from case_studies.rainfall.simulate import simulate
from r_bridge import ensemble_bma, session
from r_bridge.studies.rainfall import RAINFALL, TEMPERATURE

SPEED_UP = 200


def last_window(days: pd.DataFrame, columns: dict[str, Any]) -> tuple[float, ms.EnsembleFit]:
    """The whole call, from the table, for its last date alone."""
    last = days[columns["time"]].max()
    return timed(partial(ms.fit_ensemble, days, **columns, times=last), 5)


def time_window(stations: int, family: str) -> float:
    return last_window(simulate(stations, 32, missing=0), RAINFALL | {"family": family})[0]


def time_backtest(stations: int, days: int) -> tuple[float, str]:
    table = simulate(stations, days)

    def work() -> str:
        fit = ms.fit_ensemble(table, **RAINFALL)
        done, scored = fit.windows["converged"], fit.scores()["n"].max()
        return f"{done.sum()} of {len(done)} windows converged; {scored:,} cases scored"

    return timed(work, 1)


def window_row(task: str, days: pd.DataFrame, columns: dict[str, Any], target: bool) -> Row:
    seconds, fit = last_window(days, columns)
    time, (n, loglik) = fit.windows.index[0], fit.windows[["n", "loglik"]].iloc[0]
    stations = round(n / 30)
    small, megabytes = in_fresh_process(time_window, stations, fit.family)
    ours: dict[str, Any] = {
        "task": f"{task}, {n:,.0f} cases",
        "seconds": seconds,
        "megabytes": megabytes,
        "growth": time_window(10 * stations, fit.family) / small,
        "target": f"{SPEED_UP} times faster, and no less likely" if target else "",
    }
    if session.why_unavailable("ensembleBMA"):
        return Row(**ours, accuracy=f"log-likelihood {loglik:.3f}")
    theirs = ensemble_bma.refit(fit, time)
    met = bool(theirs.seconds >= SPEED_UP * seconds and loglik >= theirs.loglik)
    return Row(
        **ours,
        accuracy=f"log-likelihood {loglik - theirs.loglik:+.3f} from the peer's",
        peer="ensembleBMA",
        peer_seconds=theirs.seconds,
        met=met if target else None,
    )


def run(stations: int = 444, days: int = 686) -> Iterator[Row]:
    if ms.datasets.is_local("rainfall"):
        rain = ms.datasets.load("rainfall")
        rain = rain[rain["dates"] <= "2003-01-26"]
        yield window_row("fit_ensemble, one rainfall window", rain, RAINFALL, True)
    else:
        rain = simulate(68, 32, missing=0)
        yield window_row("fit_ensemble, one simulated rainfall window", rain, RAINFALL, True)
    if ms.datasets.is_local("temperature"):
        # A quarter of the stations, so that the peer leaves time for the rest of the suite.
        heat = ms.datasets.load("temperature")
        heat = heat[heat["station"].isin(heat["station"].unique()[::4])]
        yield window_row("fit_ensemble, one temperature window", heat, TEMPERATURE, False)
    (seconds, accuracy), megabytes = in_fresh_process(time_backtest, stations, days)
    task = f"fit_ensemble and scores, {stations} simulated stations on {days} days"
    yield Row(task, seconds, accuracy, megabytes=megabytes)
