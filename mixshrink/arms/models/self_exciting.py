"""Events at the rate λ(t) = μ + Σ_{t_k < t} α β exp(−β (t − t_k)): Hawkes's process."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import BoundLikelihood, BuiltIn, check_column, maximise_each
from mixshrink.errors import warn
from mixshrink.forecasting.predictive import Distribution
from mixshrink.numerics.arrays import Floats

_GRID = np.linspace(np.log(0.1), np.log(1000), 13)
"""Of log β, in units of the unit's own rate of events."""

_MOST_BRANCHING = 0.99
_LONGEST_SERIES = 300.0


@dataclass(frozen=True)
class SelfExciting(BuiltIn):
    """Events that make more events likely for a while. Each row is one event.

    A unit has a `baseline` rate μ, a `branching` ratio α (the events that each one sets off), and
    a `decay` rate β. Its forecast is of the wait, from the end of its window, to its next event.

    Parameters
    ----------
    time
        The column of event times. Dates are counted in days.
    start, end
        When watching began and ended, for all the units. By default each unit's window runs from
        its first event to its last.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": list("aaaaaabbbbbb"), "day": [1, 1.1, 1.2, 8, 8.1, 8.3, 1, 3, 4, 6, 8, 9]}
    >>> events = ms.likelihoods.SelfExciting("day", start=0, end=10)
    >>> ms.fit_arms(data, unit="unit", likelihood=events).atoms["branching"].round(1).tolist()
    [0.6, 0.0]
    """

    _events = True
    time: Hashable
    start: Any = field(default=None, kw_only=True)
    end: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_column(self.time)

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return (self.time,)

    def _model(self, rows: Rows) -> BoundLikelihood:
        start, end = (
            None if value is None else float(rows.instants(name, [value])[0])
            for name, value in (("start=", self.start), ("end=", self.end))
        )
        if np.sum((np.diff(rows.time) == 0) & (np.diff(rows.codes) == 0)) > len(rows.time) / 100:
            warn(
                f"Many of a unit's events share a time in {self.time!r}, which reads as instant "
                "excitement. Give finer times, or keep one row for each time."
            )
        return _Events(self.time, start, end)

    def _until(self, cutoff: Any) -> Self:
        return replace(self, end=cutoff)


class _Events(BoundLikelihood):
    """`y` is 1 for an event that is scored: all but one that opens its window.

    `x` holds the time since the event before, the row's part of the window, and the time left.
    """

    names = ("baseline", "branching", "decay")

    def __init__(self, column: Hashable, start: float | None, end: float | None) -> None:
        self.column, self.start, self.end = column, start, end

    def observations(self, panel: Panel) -> Floats:
        return panel.sums(panel.y)

    def panel(self, rows: Rows) -> Panel:
        time, first, last = rows.time, rows.starts[:-1], rows.starts[1:] - 1
        start = time[first] if self.start is None else np.full(len(first), self.start)
        end = time[last] if self.end is None else np.full(len(last), self.end)
        outside = (time < start[rows.codes]) | (time > end[rows.codes])
        fix = "Give the likelihood a window that holds them. update takes a later end= too."
        rows.refuse(self.column, outside, "must lie between start and end", fix)
        gap, scored = time - np.roll(time, 1), np.ones(len(time))
        watched = gap.copy()
        gap[first], watched[first], scored[first] = (
            np.inf,
            time[first] - start,
            self.start is not None,
        )
        watched[last] += end - time[last]
        return Panel(rows.starts, scored, np.column_stack([gap, watched, end[rows.codes] - time]))

    def future(self, rows: Rows, history: Panel) -> Panel:
        wait = rows.time - self.end if rows.timed and self.end is not None else np.nan * rows.time
        return Panel(rows.starts, wait, np.empty((len(wait), 0)))

    def log_density(self, panel: Panel, atoms: Floats) -> Floats:
        (baseline, branching, decay), (gap, watched, left) = atoms.T, panel.x.T[:, :, None]
        rate = baseline + branching * decay * _echoes(_faded(decay * gap))
        expected = baseline * watched - branching * np.expm1(-decay * left)
        return panel.y[:, None] * np.log(rate) - expected

    def estimate(self, panel: Panel) -> Floats:
        """At the maximum, μ T + α C = n. So for a given β only the share α C / n is unknown."""
        (gap, watched, left), n = panel.x.T, self.observations(panel)
        span = panel.sums(watched)
        usable = (span > 0) & (panel.sizes > 1) & (panel.sums(left) > 0)
        n, span = np.where(usable, n, 1.0), np.where(usable, span, 1.0)

        def profile(point: Floats) -> tuple[Floats, Floats]:
            decay = np.exp(point) * n / span
            each = panel.each_row(decay)
            spent = np.where(usable, -panel.sums(np.expm1(-each * left)), 1.0)
            lift = each * _echoes(_faded(each * gap)) * panel.each_row(span / spent) - 1
            share = _best_share(panel, panel.y * lift, _MOST_BRANCHING * np.minimum(spent / n, 1))
            gain = panel.sums(np.log1p(panel.each_row(share) * panel.y * lift))
            return gain, np.stack([(1 - share) * n / span, share * n / spent, decay])

        point = maximise_each(lambda point: profile(point)[0], _GRID, len(panel), 16)
        return np.where(usable, profile(point)[1], np.nan).T

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> Distribution:
        baseline, branching, decay = atoms.T
        pending = np.empty((len(history), len(atoms)))
        for some in np.array_split(np.arange(len(atoms)), 1 + len(history.y) * len(atoms) // 2**18):
            pending[:, some] = history.sums(np.exp(-decay[some] * history.x[:, 2:]))
        return _Waits(baseline, future.each_row(branching * pending), decay)


def _faded(age: Floats) -> Floats:
    """exp(−age), or 0 where that is negligible: exp is slow near underflow."""
    return np.exp(-np.minimum(age, 60)) * (age < 60)


def _echoes(faded: Floats) -> Floats:
    """S_k = faded_k (1 + S_{k−1}), by doubling. `faded` is 0 where a unit starts."""
    total, reach = faded.copy(), 1
    if total.ndim == 2 and total.shape[1] >= 256:
        # Rows this long repay a Python loop, which takes one pass in place of several.
        for before, row in pairwise(total):
            row *= 1 + before
        return total
    while reach < len(faded) and faded.max() > 1e-18:
        total[reach:] += faded[reach:] * total[:-reach]
        faded[reach:] = faded[reach:] * faded[:-reach]
        reach *= 2
        # Below this nothing reaches the last digit, whatever the other units in the array do.
        faded[faded <= 1e-18] = 0
    return total


def _best_share(panel: Panel, lift: Floats, most: Floats) -> Floats:
    """The s in [0, most] that maximises each unit's Σ log(1 + s · lift), which is concave."""

    def slope_at(share: Floats) -> tuple[Floats, Floats]:
        terms = lift / (1 + panel.each_row(share) * lift)
        return panel.sums(terms), panel.sums(terms * terms)

    low = np.where(slope_at(most)[0] > 0, most, 0.0)
    high = np.where(panel.sums(lift) > 0, most, low)
    share = (low + high) / 2
    for _ in range(9):
        slope, curvature = slope_at(share)
        low, high = np.where(slope > 0, share, low), np.where(slope > 0, high, share)
        newton = share + slope / np.maximum(curvature, 1e-300)
        share = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return share


@dataclass(frozen=True, eq=False)
class _Waits(Distribution):
    """P(wait > w) = exp(−μ w − A (1 − exp(−β w))), where A events are still `pending`.

    That is an exponential wait at the rate μ + K β, with K ~ Poisson(A).
    """

    baseline: Floats
    pending: Floats
    decay: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return self._moments

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        pending = np.minimum(self.pending, _LONGEST_SERIES)
        chance, first, second = np.exp(-pending), np.zeros(pending.shape), np.zeros(pending.shape)
        for k in range(int(pending.max() + 8 * np.sqrt(pending.max())) + 12):
            wait = 1 / (self.baseline + k * self.decay)
            first += chance * wait
            second += chance * wait**2
            chance *= pending / (k + 1)
        # Past the longest series K is so near its mean that two terms give four digits.
        rate, long = self.baseline + self.pending * self.decay, self.pending > _LONGEST_SERIES
        spread = self.pending * (self.decay / rate) ** 2
        first = np.where(long, (1 + spread) / rate, first)
        return first, 2 * np.where(long, (1 + 3 * spread) / rate**2, second) - first**2

    def _log_survival(self, y: Floats) -> Floats:
        return self.pending * np.expm1(-self.decay * y) - self.baseline * y

    def cdf(self, y: Floats) -> Floats:
        return -np.expm1(self._log_survival(np.maximum(y, 0)))

    def log_density(self, y: Floats) -> Floats:
        rate = self.baseline + self.pending * self.decay * np.exp(-self.decay * y)
        return np.log(rate) + self._log_survival(y)

    def draw(self, rng: np.random.Generator) -> Floats:
        """A unit has one next event, however many rows ask for it."""
        wait = rng.exponential(1 / (self.baseline + rng.poisson(self.pending[0]) * self.decay))
        return np.broadcast_to(wait, self.pending.shape)

    def around(self, q: float) -> tuple[Floats, Floats]:
        hazard = -np.log1p(-q)
        return hazard / (self.baseline + self.pending * self.decay), hazard / self.baseline
