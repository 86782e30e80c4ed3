"""statsforecast's AutoETS, as a black box in an interpreter of its own.

statsforecast holds some libraries to older versions, so install it in another environment and name
that environment's Python in `STATSFORECAST_PYTHON`. This file runs there as a script.
"""

import io
import os
import subprocess
import sys
import time
from typing import NamedTuple

import pandas as pd

MISSING = "Set STATSFORECAST_PYTHON to a Python that has statsforecast, to compare with AutoETS."
_Z_90 = 1.6448536269514722


class Forecasts(NamedTuple):
    """`table` has `unit`, `step`, `estimate` and `sd`. `seconds` leaves out start-up."""

    table: pd.DataFrame
    seconds: float
    version: str


def available() -> bool:
    return bool(os.environ.get("STATSFORECAST_PYTHON"))


def forecast(rows: pd.DataFrame, horizon: int, season: int = 1, jobs: int = 1) -> Forecasts:
    """`rows` has whole-number `unit`s and their `y`, in order of time.

    A series that is too short for AutoETS gets its last value, as a random walk.
    """
    command = [
        os.environ["STATSFORECAST_PYTHON"],
        "-P",
        __file__,
        *map(str, (horizon, season, jobs)),
    ]
    text = rows[["unit", "y"]].to_csv(index=False)
    done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True)
    head, body = done.stdout.split("\n", 1)
    seconds, version = head.split()
    return Forecasts(pd.read_csv(io.StringIO(body)), float(seconds), version)


def _serve(horizon: int, season: int, jobs: int) -> None:
    import warnings

    import statsforecast
    from statsforecast.models import AutoETS, Naive

    warnings.simplefilter("ignore")
    rows = pd.read_csv(sys.stdin).rename(columns={"unit": "unique_id"})
    rows["ds"] = rows.groupby("unique_id").cumcount()
    peer = statsforecast.StatsForecast(
        [AutoETS(season_length=season)], freq=1, n_jobs=jobs, fallback_model=Naive()
    )
    start = time.perf_counter()
    found = peer.forecast(df=rows, h=horizon, level=[90])
    print(time.perf_counter() - start, statsforecast.__version__)
    columns = {
        "unit": found["unique_id"],
        "step": found.groupby("unique_id").cumcount() + 1,
        "estimate": found["AutoETS"],
        "sd": (found["AutoETS-hi-90"] - found["AutoETS-lo-90"]) / (2 * _Z_90),
    }
    pd.DataFrame(columns).to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
