"""Which cases a forecast may learn from, and the model that they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixshrink.ensemble.cases import Cases
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.lag import count_before
from mixshrink.ensemble.model import Components, Parameters
from mixshrink.ensemble.newton import maximise
from mixshrink.ensemble.schemes import Evidence, gather_evidence, weigh
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import task_map, tiles

# A member needs this many cases in a window, unless no member has so many.
_ENOUGH_CASES = 10
# Windows overlap, so they go to a worker in batches, with one copy of the cases that they share.
_BATCH = 4


class Span(NamedTuple):
    """A window, as a range of the cases that have an observation."""

    start: int
    stop: int
    lengthened: bool = False


class WindowFit(NamedTuple):
    coefficients: Floats
    """A row for each member: its weight, then the family's parameters. NaN if it was left out."""
    loglik: float
    converged: bool
    notes: tuple[str, ...]


def spans(cases: Cases, family: str, times: pd.Index, window: int, lag: float) -> list[Span | None]:
    """For each time, the last `window` observed times that lie at least `lag` before it.

    It is None if there are not so many. A window with too little rain reaches further back.
    """
    codes, known = pd.factorize(cases.times[cases.seen])
    edges = np.searchsorted(codes, np.arange(len(known) + 1))
    events = np.flatnonzero(cases.observed[cases.seen] > FAMILIES[family].lowest)

    def span(count: int) -> Span:
        start, stop = int(edges[count - window]), int(edges[count])
        before = int(np.searchsorted(events, stop))
        needed = events[max(before - FAMILIES[family].events, 0) : before]
        if len(needed) and needed[0] < start:
            return Span(int(edges[codes[needed[0]]]), stop, True)
        return Span(start, stop)

    return [span(count) if count >= window else None for count in count_before(known, times, lag)]


def fit_windows(cases: Cases, family: str, wanted: list[Span]) -> list[WindowFit]:
    """Fit each window from its own cases alone. Times that share a window share its fit."""
    distinct = sorted(set(wanted))
    forecasts, observed = cases.forecasts.take(cases.seen, axis=1), cases.observed[cases.seen]

    def batches() -> Iterator[tuple[str, Floats, Floats, list[slice]]]:
        for part in tiles(len(distinct), _BATCH):
            first, last = distinct[part][0].start, max(span.stop for span in distinct[part])
            within = [slice(span.start - first, span.stop - first) for span in distinct[part]]
            yield family, forecasts[:, first:last], observed[first:last], within

    done = task_map(_fit_batch, list(batches()), "Fitting windows")
    fits = dict(zip(distinct, (fit for batch in done for fit in batch), strict=True))
    return [fits[span] for span in wanted]


def _fit_batch(batch: tuple[str, Floats, Floats, list[slice]]) -> list[WindowFit]:
    family, forecasts, observed, within = batch
    return [fit_window(family, forecasts[:, cases], observed[cases]) for cases in within]


def fit_window(family: str, forecasts: Floats, observed: Floats) -> WindowFit:
    """The members' regressions, then the weights and the shared variance."""
    present = ~np.isnan(forecasts)
    count = present.sum(axis=1)
    members = count >= min(_ENOUGH_CASES, count.max())
    used = present[members].any(axis=0)
    prepared = FAMILIES[family].prepare(forecasts[members].compress(used, axis=1), observed[used])
    best = maximise(prepared.problem)
    values = {"weight": best.weights, **prepared.parameters, **prepared.shared(best.c)}
    names = ("weight", *FAMILIES[family].names)
    coefficients = np.full((len(members), len(names)), np.nan)
    coefficients[:, 0] = 0.0
    for j, name in enumerate(names):
        coefficients[members, j] = values[name]
    notes = prepared.notes
    if best.c[0] <= 1.001 * prepared.problem.floor[0]:
        notes += ("the variance stopped at its lower limit",)
    if not members.all():
        notes += (f"a member has under {_ENOUGH_CASES} forecasts, and is left out",)
    return WindowFit(coefficients, best.loglik, best.converged and prepared.converged, notes)


@dataclass(frozen=True)
class Window:
    """A fitted window, ready to forecast. It works on the members that were fitted."""

    cases: Cases
    family: str
    span: Span
    coefficients: Floats

    @cached_property
    def members(self) -> Bools:
        return np.isfinite(self.coefficients.sum(axis=1))

    @property
    def training(self) -> Ints:
        return self.cases.seen[self.span.start : self.span.stop]

    @cached_property
    def evidence(self) -> Evidence:
        components, present = self.components(self.cases.forecasts[:, self.training])
        log_density = components.log_density(components.to_z(self.cases.observed[self.training]))
        return gather_evidence(log_density, present, self.cases.unit[self.training])

    def covers(self, forecasts: Floats) -> Bools:
        """Which cases have a forecast from some fitted member."""
        return np.isfinite(forecasts[self.members]).sum(axis=0) > 0

    def components(self, forecasts: Floats) -> tuple[Components, Bools]:
        """The members' distributions, and which are real: the rest only keep arithmetic finite."""
        forecasts = forecasts[self.members]
        present = ~np.isnan(forecasts)
        filled = np.where(present, forecasts, np.nan_to_num(np.fmax.reduce(forecasts, axis=0)))
        return FAMILIES[self.family].components(self._parameters, filled), present

    def weights(self, scheme: str, unit: Ints, present: Bools) -> Floats:
        return weigh(scheme, self.coefficients[self.members, 0], self.evidence, unit, present)

    def forecast(self, scheme: str, unit: Ints, forecasts: Floats) -> tuple[Components, Floats]:
        """The members' distributions, and their weights."""
        components, present = self.components(forecasts)
        return components, self.weights(scheme, unit, present)

    @property
    def _parameters(self) -> Parameters:
        columns = self.coefficients[self.members, 1:].T
        return dict(zip(FAMILIES[self.family].names, columns, strict=True))
