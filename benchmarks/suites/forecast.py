"""`forecast` on large panels, beside statsforecast's AutoETS. See `case_studies/autoets.py`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from case_studies import autoets
from mixshrink.numerics.parallel import thread_count

UNITS, TIMES, HORIZON = 100_000, 20, 2
PEER_UNITS = 10_000
"""AutoETS fits each unit alone, so its time on these is scaled up to all."""


def simulate(units: int, times: int, kind: str) -> pd.DataFrame:
    """Levels that wander about a common path, with noise. The last steps are to be forecast."""
    rng, steps = np.random.default_rng(0), times + HORIZON
    y = rng.normal(0, 0.3, (units, steps)).cumsum(axis=1) + rng.normal(0, 0.3, steps).cumsum()
    y += rng.normal(100, 3, (units, 1)) + rng.normal(0, 1, y.shape)
    if kind == "seasonal":
        y += (rng.normal(0, 3, 12) + rng.normal(0, 1, (units, 12)))[:, np.arange(steps) % 12]
    if kind == "counts":
        y = rng.poisson(np.exp((y - 90) / 5))
    unit, time = np.divmod(np.arange(y.size), steps)
    rows = pd.DataFrame({"unit": unit, "time": time, "y": y.ravel()})
    return rows[rng.random(len(rows)) > 0.15] if kind == "gaps" else rows


def measure(units: int, times: int, kind: str) -> tuple[float, float]:
    """The seconds to fit and to forecast with intervals, and the error on the peer's units."""
    rows = simulate(units, times, kind)
    coming = rows[(rows["time"] >= times) & (rows["unit"] < PEER_UNITS)]
    rows = rows[rows["time"] < times]
    role: dict[str, Any] = {"count" if kind == "counts" else "value": "y"}
    ms.forecast(rows[: 3 * times], unit="unit", time="time", **role)  # Loads the libraries.

    def work() -> pd.DataFrame:
        return ms.forecast(rows, unit="unit", time="time", **role).predict(horizon=HORIZON)

    seconds, found = timed(work, 1)
    both = coming.merge(found, on=["unit", "time"])
    return seconds, float(((both["y"] - both["estimate"]) ** 2).mean())


def _main_row() -> Row:
    (seconds, error), megabytes = in_fresh_process(measure, UNITS, TIMES, "plain")
    growth = in_fresh_process(measure, 10 * UNITS, TIMES, "plain")[0][0] / seconds
    task = f"forecast, {UNITS:,} units of {TIMES} times"
    if not autoets.available():
        return Row(task, seconds, f"squared error {error:.3f}", megabytes=megabytes, growth=growth)
    rows = simulate(UNITS, TIMES, "plain").query(f"unit < {PEER_UNITS}")
    peer = autoets.forecast(rows[rows["time"] < TIMES], HORIZON, jobs=thread_count())
    truth = rows.loc[rows["time"] >= TIMES, "y"].to_numpy()
    theirs = peer.seconds * UNITS / PEER_UNITS
    return Row(
        task,
        seconds,
        f"{error / ((truth - peer.table['estimate']) ** 2).mean():.2f} of the peer's squared error",
        f"statsforecast {peer.version} AutoETS, scaled up from {PEER_UNITS:,} units",
        theirs,
        megabytes,
        growth,
        "10 times faster, under 1 GB, and at most 12× for ten times the units",
        theirs >= 10 * seconds and megabytes < 1000 and growth <= 12,
    )


def _times_row() -> Row:
    (seconds, _), _ = in_fresh_process(measure, UNITS, TIMES, "plain")
    (longer, _), megabytes = in_fresh_process(measure, UNITS, 10 * TIMES, "plain")
    return Row(
        f"forecast, {UNITS:,} units of {10 * TIMES} times",
        longer,
        f"{longer / seconds:.1f}× the time of {TIMES} times",
        megabytes=megabytes,
        target="at most 12× for ten times the times",
        met=longer <= 12 * seconds,
    )


def run() -> Iterator[Row]:
    yield _main_row()
    yield _times_row()
    for kind, times in (("gaps", TIMES), ("seasonal", 36), ("counts", TIMES)):
        (seconds, error), megabytes = in_fresh_process(measure, UNITS, times, kind)
        task = f"forecast, {UNITS:,} units of {times} times, {kind}"
        yield Row(task, seconds, f"squared error {error:.3f}", megabytes=megabytes)
