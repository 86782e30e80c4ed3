"""Every weighting's and every member's forecasts, scored on what was then observed."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mixshrink.ensemble.cases import Cases
from mixshrink.ensemble.mixture import log_mixed
from mixshrink.ensemble.schemes import SCHEMES
from mixshrink.ensemble.window import Window
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

MAX_SCORED = 5_000_000
"""The most rows in a backtest, which has one for each observation and method."""

_COLUMNS = ("estimate", "chance", "pit", "crps", "log_score")


def scored_forecasts(
    cases: Cases,
    members: list[str],
    times: pd.Index,
    window_at: Callable[[int], Window],
    threshold: float | None,
) -> pd.DataFrame:
    """The long table of a `Backtest`, for the observations at `times`."""
    methods = [*SCHEMES, *members]
    which = times.get_indexer(cases.times[cases.seen])
    rows, which = cases.seen[which >= 0], which[which >= 0]
    if len(rows) * len(methods) > MAX_SCORED:
        raise InputError(
            f"Scoring {len(methods)} methods on {len(rows):,} observations would pass the limit of "
            f"{MAX_SCORED:,} scored forecasts. Fit with times= to score one period at a time."
        )
    scores = np.full((len(_COLUMNS), len(methods), len(rows)), np.nan)
    places, starts = np.unique(which, return_index=True)
    work = list(zip(places, np.split(np.arange(len(rows)), starts[1:]), strict=False))
    thread_map(partial(_score_time, scores, rows, window_at, threshold), work, "Scoring forecasts")

    made = ~np.isnan(scores[0])
    if not made.any():
        raise InputError(
            "No forecast time has an observation, so there is nothing to score. "
            "Give a shorter window, or more data."
        )
    method, case = np.nonzero(made)
    case = rows[case]
    estimate, chance, pit, crps, log_score = (values[made] for values in scores)
    observed = cases.observed[case]
    event = np.full(len(case), np.nan) if threshold is None else (observed > threshold) * 1.0
    columns = {
        "method": pd.Categorical.from_codes(method, methods),
        "row": cases.position[case],
        "unit": cases.labels[cases.unit[case]],
        "time": cases.times[case],
        "observed": observed,
        "estimate": estimate,
        "chance": chance,
        "event": event,
        "pit": pit,
        "brier": (chance - event) ** 2,
        "crps": np.maximum(crps, 0),  # Rounding can take an exact forecast's below 0.
        "log_score": log_score,
    }
    return pd.DataFrame(columns, copy=False)


def _score_time(
    scores: Floats,
    rows: Ints,
    window_at: Callable[[int], Window],
    threshold: float | None,
    work: tuple[int, Ints],
) -> None:
    """Fill in the columns of `scores` that belong to one time."""
    window, columns = window_at(work[0]), work[1]
    columns = columns[window.covers(window.cases.forecasts[:, rows[columns]])]
    methods = np.flatnonzero(np.r_[np.ones(len(SCHEMES), bool), window.members])
    for part in tiles(len(columns), 2**20 // len(methods) ** 2):
        scores[:, methods[:, None], columns[part]] = _score(window, rows[columns[part]], threshold)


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
