"""Every weighting's and every member's forecasts, scored on what was then observed."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd

from mixshrink.ensemble.cases import Cases
from mixshrink.ensemble.mixture import log_mixed
from mixshrink.ensemble.schemes import SCHEMES
from mixshrink.ensemble.window import Window
from mixshrink.errors import InputError
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.rolling import NOTHING_TO_SCORE, Scored, rolling_origin
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

MAX_SCORED = 5_000_000
"""The most rows in a backtest, which has one for each observation and method."""

_COLUMNS = ("estimate", "chance", "pit", "crps", "log_score")


def backtest(
    cases: Cases,
    members: list[str],
    times: pd.Index,
    window_at: Callable[[int], Window],
    threshold: float | None,
) -> Backtest:
    """For the observations at `times`."""
    methods = [*SCHEMES, *members]
    which = times.get_indexer(cases.times[cases.seen])
    rows, which = cases.seen[which >= 0], which[which >= 0]
    if len(rows) * len(methods) > MAX_SCORED:
        raise InputError(
            f"Scoring {len(methods)} methods on {len(rows):,} observations would pass the limit of "
            f"{MAX_SCORED:,} scored forecasts. Fit with times= to score one period at a time."
        )
    places, starts = np.unique(which, return_index=True)
    work = list(zip(places, np.split(rows, starts[1:]), strict=False))
    if not work:
        raise InputError(NOTHING_TO_SCORE)
    return rolling_origin(methods, work, partial(_score_time, window_at, threshold), light=True)


def _score_time(
    window_at: Callable[[int], Window], threshold: float | None, work: tuple[int, Ints]
) -> Scored:
    """`work` is the place of a time, and its observed cases."""
    window, rows = window_at(work[0]), work[1]
    cases, rows = window.cases, rows[window.covers(window.cases.forecasts[:, rows])]
    fitted = np.r_[np.ones(len(SCHEMES), bool), window.members]
    scores = np.full((len(_COLUMNS), len(fitted), len(rows)), np.nan)
    for part in tiles(len(rows), 2**20 // fitted.sum() ** 2):
        scores[:, fitted, part] = _score(window, rows[part], threshold)
    estimate, chance, pit, crps, log_score = scores
    observed = cases.observed[rows]
    event = np.full(len(rows), np.nan) if threshold is None else (observed > threshold) * 1.0
    observations = {
        "row": cases.position[rows],
        "unit": cases.labels[cases.unit[rows]],
        "time": cases.times[rows],
        "observed": observed,
    }
    columns: dict[Hashable, Floats] = {
        "estimate": estimate,
        "chance": chance,
        "event": np.broadcast_to(event, chance.shape),
        "pit": pit,
        "brier": (chance - event) ** 2,
        "crps": np.maximum(crps, 0),  # Rounding can take an exact forecast's below 0.
        "log_score": log_score,
    }
    return Scored(pd.DataFrame(observations), columns, ~np.isnan(estimate))


def _score(window: Window, rows: Ints, threshold: float | None) -> Floats:
    """`_COLUMNS` × methods × cases. CRPS is E|Y − y| − ½ E|Y − Y′|, and the log score −log p(y)."""
    cases = window.cases
    components, present = window.components(cases.forecasts[:, rows])
    y = cases.observed[rows]
    z = components.to_z(y)
    if threshold is None:
        chance = np.full(present.shape, np.nan)
    else:
        chance = components.above(components.to_z(np.array(threshold)))
    linear = np.array(
        [components.moments()[0], chance, components.below(z), components.distance(y)]
    )
    log_density, spread = components.log_density(z) - components.log_stretch(z), components.spread()

    schemes = []
    for scheme in SCHEMES:
        w = window.weights(scheme, cases.unit[rows], present)
        mean, above, below, distance = (w * linear).sum(axis=1)
        crps = distance - np.einsum("ki,ikl,li->i", w, spread, w) / 2
        chances = np.minimum([above, below], 1)
        schemes.append([mean, *chances, crps, -log_mixed(log_density, w)])
    alone = np.array([*linear[:3], linear[3] - spread.diagonal(0, 1, 2).T / 2, -log_density])
    return np.concatenate([np.swapaxes(schemes, 0, 1), np.where(present, alone, np.nan)], axis=1)
