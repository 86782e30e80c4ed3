"""Refit on the past at each origin, and score ARMS, separate fits and pooling on what came next."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.arms.general.forecast import Columns, each_forecast, joined
from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.general.scores import Scores, estimate
from mixshrink.arms.models.base import BuiltIn
from mixshrink.data.columns import check_count
from mixshrink.errors import InputError
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.predictive import Mixture
from mixshrink.forecasting.rolling import Scored, rolling_origin
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import Runtime, runtime, tiles


def backtest(
    likelihood: BuiltIn,
    rows: Rows,
    time: Hashable | None,
    min_rows: int | None,
    origins: Any,
    horizon: int,
) -> Backtest:
    if likelihood._events and horizon != 1:
        raise InputError("A point process forecasts each unit's next event: leave horizon= out.")
    # With no time column, units are lined up by their last rows: 0 is the last, −1 the one before.
    clock = rows.time if rows.timed else rows.time - rows.time[rows.starts[1:] - 1][rows.codes]
    shown = pd.Series(clock.astype(int)) if time is None else rows.frame[time]
    cutoffs = _cutoffs(rows, clock, shown, origins, horizon, likelihood._events)
    numbered, quiet = 0, Runtime(runtime().seed, runtime().executor)

    def score_at(point: tuple[float, Any]) -> Scored:
        nonlocal numbered
        cutoff, origin = point
        past, coming = clock <= cutoff, _coming(rows, clock, cutoff, horizon, likelihood._events)
        if not (past.any() and coming.any()):
            raise InputError(f"The origin {origin} needs some rows up to it, and some after it.")
        try:
            with quiet.active():
                found = _score(likelihood._until(origin), rows, past, coming, min_rows)
        except InputError as error:
            raise InputError(f"At the origin {origin}: {error}") from error
        observations = {
            "row": numbered + np.arange(coming.sum()),
            "unit": rows.labels[rows.codes[coming]],
            "time": shown[coming].array,
            "origin": origin,
        }
        numbered += coming.sum()
        return Scored.of(pd.DataFrame(observations), found)

    note = "Under 'separate', a unit with no estimate of its own takes the pooled one."
    return rolling_origin(("arms", "separate", "pooled"), cutoffs, score_at, (note,))


def _cutoffs(
    rows: Rows, clock: Floats, shown: pd.Series, origins: Any, horizon: int, events: bool
) -> list[tuple[float, Any]]:
    """Each cut-off as a number, and as the user would write it."""
    if pd.api.types.is_list_like(origins):
        if not len(given := list(origins)):
            raise InputError("origins= takes a count, or a list of at least one cut-off time.")
        return list(zip(rows.instants("origins=", given), given, strict=True))
    count = check_count("origins", origins)
    times, first = np.unique(clock, return_index=True)
    if count * horizon >= len(times):
        raise InputError(
            f"{count:,} origins with a horizon of {horizon:,} need more than the {len(times):,} "
            "distinct times here. Ask for fewer."
        )
    if events:
        places = np.unique((np.linspace(0.8, 0.5, count) * (len(times) - 1)).astype(int))
    else:
        places = len(times) - 1 - horizon * np.arange(count, 0, -1)
    return [(times[place], shown.iloc[first[place]]) for place in places]


def _coming(rows: Rows, clock: Floats, cutoff: float, horizon: int, events: bool) -> Bools:
    """Each unit's next `horizon` distinct times after the cut-off."""
    later, codes = clock > cutoff, rows.codes
    fresh = later & np.r_[True, (np.diff(codes) != 0) | (np.diff(clock) != 0)]
    passed = np.cumsum(fresh)
    ahead = passed - (passed - fresh)[rows.starts[:-1]][codes]
    return (fresh if events else later) & (ahead <= horizon)


def _score(
    likelihood: BuiltIn, rows: Rows, past: Bools, coming: Bools, min_rows: int | None
) -> list[Columns]:
    """Everything that is learnt, down to the categories and the model matrix, is from `past`."""
    known, wanted = rows.keep(past), replace(rows.keep(coming), timed=True)
    model = likelihood._model(known)
    panel = model.panel(known)
    scores = Scores.of(
        model, panel, estimate(model, panel, np.arange(len(panel)), min_rows), min_rows
    )
    pooled = model.estimate(panel.pooled())
    if not np.isfinite(pooled).all():
        raise InputError("The likelihood gave no estimate for all the units' rows together.")
    scores = scores.take(known.labels.get_indexer(wanted.labels))
    future = model.future(wanted, scores.panel)
    return [
        each_forecast(scores, future, _scored),
        _plug_in(scores, future, np.vstack([scores.atoms, pooled])[scores.own]),
        _plug_in(scores, future, pooled.repeat(len(future), axis=0)),
    ]


def _scored(mixture: Mixture, future: Panel) -> Columns:
    return mixture.scores(future.y)


def _plug_in(scores: Scores, future: Panel, estimates: Floats) -> Columns:
    """Score forecasts that put all of a unit's weight on its row of `estimates`."""
    found = []
    for units in tiles(len(future), min(scores.model.most_units, 32)):
        rows, (atoms, codes) = future.take(units), np.unique(estimates[units], False, True, axis=0)
        z = rows.each_row(np.eye(len(atoms))[codes.ravel()])
        found.append(_scored(scores.model.mixture(z, scores.panel.take(units), rows, atoms), rows))
    return joined(found)
