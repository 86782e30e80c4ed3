"""Fit the model: find the seasons, set wild rows aside, choose the scale, and refine."""

import numpy as np

from mixshrink.dynamic import scales
from mixshrink.dynamic.clock import Clock
from mixshrink.dynamic.counts import Link, first_link
from mixshrink.dynamic.draft import Draft
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.outliers import before_launch
from mixshrink.dynamic.panel import Panel
from mixshrink.dynamic.seasonality import Seasonality, infer
from mixshrink.dynamic.seasons import Seasons
from mixshrink.numerics.arrays import Bools

_PLAIN_SCALE_BONUS = 2.0
"""In log-likelihood: values are transformed only if that is clearly better."""


def learn(
    panel: Panel, clock: Clock, link: Link | None, season: tuple[float, ...] | None
) -> tuple[Model, Bools]:
    """The model, and which of the panel's rows are wild. With no `season`, that is inferred."""
    wild = np.zeros(len(panel.y), dtype=bool)
    launched = ~wild if link and link.binomial else ~before_launch(panel)
    panel = panel if launched.all() else panel.keep(launched)
    outcome = first_link(link, panel) if link else scales.candidates(panel.y)[0]
    draft = Draft(panel, outcome, Seasons(), None)
    shared, departures = infer(draft, clock) if season is None else Seasonality.named(season)
    if len(departures):
        draft = Draft(panel, draft.outcome, departures, None)
    kept = np.ones(len(panel.y), dtype=bool)
    for _ in range(3):
        # Once a unit's next to last row has gone, the last would look wild even after a real jump.
        after_wild = (~np.roll(kept, 1) & panel.follows)[kept]
        found = draft.wild_rows(spared=after_wild & ~np.roll(draft.panel.follows, -1))
        if not found.any():
            break
        kept[np.flatnonzero(kept)[found]] = False
        draft = Draft(panel.keep(kept), draft.outcome, departures, draft.parameters)
    if link is None:
        draft = _on_best_scale(draft)
    for _ in range(1 if link is None else 3):
        draft.refine()
    wild[launched] = ~kept
    return draft.finish(shared, panel.lengths - draft.panel.lengths), wild


def _on_best_scale(draft: Draft) -> Draft:
    """The scale on which a sample of the rows is likeliest."""
    choices, departures = scales.candidates(draft.panel.y), draft.parameters.departures
    if choices == [draft.outcome]:
        return draft
    is_whole = len(draft.sample) == len(draft.panel.y)
    sample = draft.panel.keep(draft.sample)
    rivals = [
        draft
        if is_whole and scale == draft.outcome
        else Draft(sample, scale, departures, draft.parameters)
        for scale in choices
    ]
    evidence = np.array([rival.evidence() for rival in rivals])
    evidence[-1] += _PLAIN_SCALE_BONUS
    best = rivals[evidence.argmax()]
    if best.outcome == draft.outcome:
        return draft
    return best if is_whole else Draft(draft.panel, best.outcome, departures, best.parameters)
