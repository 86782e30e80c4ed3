"""Refit on the past at each origin, and score the forecast beside three plain rivals."""

from typing import Any

import numpy as np
import pandas as pd

from mixshrink.arms import fit_arms
from mixshrink.arms.models.ar1 import AR1
from mixshrink.data.columns import check_count
from mixshrink.dynamic import predictive
from mixshrink.dynamic.history import History
from mixshrink.dynamic.latent import Future
from mixshrink.dynamic.learning import learn
from mixshrink.dynamic.panel import Panel
from mixshrink.dynamic.predictive import Columns
from mixshrink.dynamic.queries import query
from mixshrink.errors import InputError
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.predictive import Mixture, Normal
from mixshrink.forecasting.rolling import Scored, rolling_origin
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import Runtime, runtime

_METHODS = ("forecast", "last_value", "last_season", "arms")
_SCORES = ("observed", "estimate", "crps", "squared_error", "pit")
_MOST_ARMS_UNITS = 1000
_DEFAULT_ORIGINS = 3


def backtest(history: History, origins: Any, horizon: int) -> Backtest:
    panel, layout = history.panel, history.layout
    time, outcome = panel.times[panel.when], panel.outcomes
    quiet, numbered = Runtime(runtime().seed, runtime().executor), 0

    def score(cutoff: float) -> Scored:
        nonlocal numbered
        past, origin = time <= cutoff, history.times(np.array([cutoff]))[0]
        known = np.bincount(panel.unit, past)[panel.unit] > 0
        coming = known & ~past & (time <= _end(history, cutoff, horizon))
        if not coming.any():
            raise InputError(f"The origin {origin} needs units with rows up to it, and after it.")
        rows, seen = history.table.iloc[history.source[coming]], outcome[coming]
        try:
            with quiet.active():
                before = History.of(layout, history.table.iloc[np.sort(history.source[past])])
                future = query(before, rows, 1).future
                model = learn(before.panel, before.clock, before.link, layout.season)[0]
                seasons = model.path.seasons.lengths or before.clock.cycles
                found = [
                    predictive.scores(model, future, panel.y[coming]),
                    _repeated(before, future, seen, None),
                    _repeated(before, future, seen, seasons[0]) if seasons else _no_scores(seen),
                    _arms(before, future, seen),
                ]
        except InputError as error:
            raise InputError(f"At the origin {origin}: {error}") from error
        observations = {
            "row": numbered + np.arange(len(rows)),
            "unit": rows[layout.unit].array,
            "time": rows[layout.time].array,
            "origin": origin,
        }
        numbered += len(rows)
        scores: Columns = {name: np.array([each[name] for each in found]) for name in _SCORES}
        return Scored(pd.DataFrame(observations), scores, ~np.isnan(scores["estimate"]))

    note = "'arms' is fit_arms with an AR(1) for each unit, where histories are long enough"
    note += ", on a sample of the units." if len(panel.lengths) > _MOST_ARMS_UNITS else "."
    return rolling_origin(_METHODS, _cutoffs(history, origins, horizon), score, (note,))


def _cutoffs(history: History, origins: Any, horizon: int) -> list[float]:
    if pd.api.types.is_list_like(origins):
        if not len(given := list(origins)):
            raise InputError("origins= takes a count, or a list of at least one cut-off time.")
        return history.positions(pd.Series(given, name="origins=")).tolist()
    times = history.panel.times
    if not history.shares_times:
        times = times[-1] - np.arange(int(np.ptp(times)) + 1)[::-1]
    # The first origin has at least two times behind it, and by default half of them.
    most, modest = (len(times) - 2) // horizon, max(len(times) // (2 * horizon), 1)
    count = min(_DEFAULT_ORIGINS, modest) if origins is None else check_count("origins", origins)
    if count > most:
        raise InputError(
            f"{count:,} origins with a horizon of {horizon:,} need {count * horizon + 2:,} times, "
            f"and there are {len(times):,}. Ask for fewer, or for a shorter horizon."
        )
    return times[len(times) - 1 - horizon * np.arange(count, 0, -1)].tolist()


def _end(history: History, cutoff: float, horizon: int) -> float:
    """A step ahead is the next time, unless units have times of their own."""
    if not history.shares_times:
        return cutoff + horizon + 1e-9
    times = history.panel.times
    return float(times[: np.searchsorted(times, cutoff, "right") + horizon][-1])


def _no_scores(seen: Floats) -> Columns:
    return {name: np.full(len(seen), np.nan) for name in _SCORES}


def _repeated(past: History, future: Future, seen: Floats, season: float | None) -> Columns:
    """The last value, or the one a whole number of seasons before, as a random walk."""
    panel, y = past.panel, past.panel.outcomes
    time = panel.times[panel.when]
    if season is None:
        row, earlier = panel.last[future.unit], np.where(panel.follows, np.arange(len(y)) - 1, -1)
        lag = 1.0
    else:
        lag = round(season)
        back = lag * np.ceil((future.time - time[panel.last[future.unit]]) / lag)
        row, earlier = (
            _row_at(panel, future.unit, future.time - back),
            _row_at(panel, panel.unit, time - lag),
        )
    paired = earlier >= 0
    squares = (y - y[earlier])[paired] ** 2 / ((time - time[earlier])[paired] / lag)
    made = (row >= 0) & paired.any()
    found = _no_scores(seen)
    if made.any():
        total, count = (
            np.bincount(panel.unit[paired], x, len(panel.last)) for x in (squares, None)
        )
        variance = np.where(total > 0, total / np.maximum(count, 1), squares.mean() + 1e-300)
        sd = np.sqrt(variance[future.unit[made]] * (future.time[made] - time[row[made]]) / lag)
        normal = Normal(y[row[made], None], sd[:, None])
        scores = Mixture(np.ones((len(sd), 1)), lambda _: normal).scores(seen[made])
        for name in _SCORES:
            found[name][made] = scores[name]
    return found


def _row_at(panel: Panel, unit: Ints, time: Floats) -> Ints:
    """The row of each unit at each time, or −1."""
    fitted = pd.MultiIndex.from_arrays([panel.unit, np.round(panel.times[panel.when], 6)])
    return fitted.get_indexer(pd.MultiIndex.from_arrays([unit, np.round(time, 6)]))


def _arms(past: History, future: Future, seen: Floats) -> Columns:
    """Its cost grows with the square of the units, so a large panel gives it a sample."""
    panel = past.panel
    table = pd.DataFrame(
        {
            "unit": np.r_[panel.unit, future.unit],
            "time": np.r_[panel.times[panel.when], future.time],
            "y": np.r_[panel.outcomes, seen],
        }
    )
    sample = table[table["unit"] % -(-len(panel.last) // _MOST_ARMS_UNITS) == 0]
    step = min(
        1, panel.gaps[panel.follows].min(), (future.time - past.last_times[future.unit]).min()
    )
    try:
        fit = fit_arms(sample, unit="unit", time="time", likelihood=AR1("y", step=float(step)))
        scored = fit.backtest([panel.times[-1]], horizon=len(seen)).forecasts
    except InputError:
        # Histories too short for an AR(1) leave this rival out.
        return _no_scores(seen)
    scored = table[len(panel.y) :].merge(
        scored[scored["method"] == "arms"], "left", ["unit", "time"]
    )
    return {name: scored[name].to_numpy(float) for name in _SCORES}
