"""The lag between a forecast and the last observation that it may use."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, counted, warn
from mixshrink.numerics.arrays import Ints


def check_lag(lag: Any, dated: bool) -> float:
    """The lag in days, or in the time column's own units if that holds numbers."""
    if isinstance(lag, datetime.timedelta | np.timedelta64):
        if not dated:
            raise InputError("The times are plain numbers, so give lag as a number too.")
        lag = pd.Timedelta(lag) / pd.Timedelta(days=1)
    if isinstance(lag, bool) or not isinstance(lag, int | float | np.number) or not 0 < lag < 1e300:
        raise InputError(
            f"lag must be a number above 0, or a forecast would see its own observation. "
            f"Got {lag!r}."
        )
    return float(lag)


def count_before(known: pd.Index, times: pd.Index, lag: float) -> Ints:
    """How many of the sorted `known` times lie at least `lag` before each of `times`."""
    if isinstance(known, pd.DatetimeIndex):
        microseconds = min(max(round(lag * 86_400e6), 1), 2**62)
        return np.searchsorted(known.asi8, times.asi8 - microseconds, side="right")
    # The slack lets 0.3 − 0.1 reach 0.2. A time never counts as before itself.
    reached = np.searchsorted(known, times - lag * (1 - 1e-9), side="right")
    return np.minimum(reached, np.searchsorted(known, times))


def warn_if_stale(
    known: pd.Index, times: pd.Index, starts: pd.Index, ends: pd.Index, lag: float
) -> None:
    """Warn of times that lie far beyond the lag after their windows, which run `starts` to `ends`.

    Far is more than the window's own length, and more than ten usual steps of the `known` times.
    """
    dated = isinstance(known, pd.DatetimeIndex)
    unit = pd.Timedelta(days=1) if dated else 1
    gap, length = np.asarray((times - ends) / unit), np.asarray((ends - starts) / unit)
    if not (gap - lag > length).any():
        return
    distinct = known.unique()
    step = np.median((distinct[1:] - distinct[:-1]) / unit) if len(distinct) > 1 else lag
    if (stale := gap - lag > np.maximum(length, 10 * step)).any():
        worst = int(np.where(stale, gap, 0).argmax())
        time, end = (str(t[worst]).removesuffix(" 00:00:00") for t in (times, ends))
        warn(
            f"The window is out of date for {counted(stale.sum(), 'forecast time')}: {time} is "
            f"{gap[worst]:,g}{' days' * dated} after its last observation ({end}), and the lag is "
            f"{lag:g}. Check the times, or fit again with newer observations."
        )
