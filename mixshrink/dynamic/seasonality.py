"""Which seasons a panel has: in its common path, and in the units' departures from that."""

from typing import NamedTuple

import numpy as np

from mixshrink.dynamic.clock import Clock
from mixshrink.dynamic.draft import Draft
from mixshrink.dynamic.path import Path, fit_path
from mixshrink.dynamic.seasons import Seasons
from mixshrink.numerics.arrays import Floats

_USUAL_LENGTHS = (4.0, 5.0, 6.0, 7.0, 12.0, 24.0, 52.0)
_DEPARTURE_HARMONICS = 6


class Seasonality(NamedTuple):
    shared: Seasons
    departures: Seasons

    @classmethod
    def named(cls, lengths: tuple[float, ...]) -> "Seasonality":
        return cls(Seasons(lengths), Seasons(lengths[:1], _DEPARTURE_HARMONICS))


def infer(draft: Draft, clock: Clock) -> Seasonality:
    """A cycle of the calendar needs a little evidence. Any other needs much, and two rounds."""
    span = np.ptp(draft.knots.times)
    if clock.has_calendar:
        lengths = [m for m in clock.cycles if span >= (m if m <= 60 else 1.5 * m)]
        shared: tuple[float, ...] = ()
        for length in lengths:
            # Fewer than two rounds can hardly tell a season from noise: the forecast weighs both.
            least = 0.5 if span >= 2 * length else -0.5
            shared += (length,) * (_evidence(draft, shared, length) > least)
        own = [length for length in lengths if _repeats(draft, length) > 2]
    else:
        lengths = [m for m in _USUAL_LENGTHS if span + 1 >= 2 * m and clock.regular]
        evidence = {m: _evidence(draft, (), m) for m in lengths if _path_repeats(draft, m)}
        shared = tuple(m for m, e in evidence.items() if e == max(evidence.values()) and e > 4)
        repeats = {length: _repeats(draft, length) for length in shared or lengths}
        least = 2 if shared else max(4.5, 0.7 * max(repeats.values(), default=0))
        own = [length for length, z in repeats.items() if z > least]
    if own and own[0] not in shared:
        shared = tuple(sorted((*shared, own[0])))
    return Seasonality(Seasons(shared), Seasons(tuple(own[:1]), _DEPARTURE_HARMONICS))


def _evidence(draft: Draft, others: tuple[float, ...], length: float) -> float:
    """The log Bayes factor for one more season in the path."""
    series = draft.series(latest=max(int(4 * length), 120))
    path, evidence = fit_path(series, Seasons((*others, length)))
    return evidence - Path.fit(series, Seasons(others), path.shocks)[1]


def _path_repeats(draft: Draft, length: float) -> bool:
    """Whether the path's changes are at all like those a cycle before: a quick first test."""
    times, changes = draft.knots.times[1:], np.diff(draft.regression.path)
    changes, later = changes - changes.mean(), times >= times[0] + length
    return bool(changes[later] @ np.interp(times[later] - length, times, changes) > 0)


def _repeats(draft: Draft, length: float) -> float:
    """A z-score: do units' changes agree more with those a cycle before than with those between?

    Changes count by their rank in the unit, so that no unit or row counts for much.
    """
    panel, lag = draft.panel.keep(draft.sample), round(length)
    changes = np.diff(draft.residuals[draft.sample], prepend=0) * panel.follows
    ranks = np.empty(len(changes))
    ranks[np.lexsort((changes, panel.unit))] = np.arange(len(changes))
    scores = (ranks - panel.first[panel.unit] + 0.5) / panel.lengths[panel.unit]
    # The residuals of units that stand still are all the path's reflection.
    scores = (scores - panel.time_means(scores, panel.changed)[panel.when]) * panel.changed
    keys = panel.unit * (np.ptp(panel.times) + 2 * lag + 2) + np.round(panel.times[panel.when])

    def before(steps: int) -> Floats:
        place = np.searchsorted(keys, keys - steps)
        return np.where(keys[place] == keys - steps, scores[place], np.nan)

    rival = before(lag // 2) if lag >= 4 else 0 * scores
    pairs = scores * before(lag), scores * rival
    paired = np.isfinite(pairs[0] + pairs[1])
    z = [
        x.sum() / np.sqrt(x @ x + 1e-12) for x in (pairs[0][paired], (pairs[0] - pairs[1])[paired])
    ]
    return float(min(z))
