"""A forecast's plot and page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate_known
from mixshrink.dynamic import predictive
from mixshrink.dynamic.history import History
from mixshrink.dynamic.latent import Future
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.queries import query, unknown_covariates
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Bools, Ints
from mixshrink.results.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL_UNITS, _MOST_UNITS, _MOST_ROWS = 6, 24, 160


def plot(
    history: History,
    model: Model,
    wild: Bools,
    ax: "Axes | None",
    units: Any,
    new_data: Any,
    horizon: int | None,
    level: float,
) -> "Figure":
    from mixshrink.plots.forecast import Series, forecast_plot

    panel, clock = history.panel, history.clock
    future, held = _future(history, model, new_data, horizon)
    chosen = _chosen(history, future, units)
    future = future.take(np.flatnonzero(np.isin(future.unit, chosen)))
    future = future.take(np.argsort(future.time, kind="stable"))
    found = predictive.predict(model, future, Request(level))
    forecast = np.column_stack([found[name] for name in ("estimate", *Request.INTERVAL)])
    times = clock.times(panel.times).to_numpy()
    values, series = panel.outcomes, []
    for unit in chosen:
        rows, later = np.flatnonzero(panel.unit == unit)[-_MOST_ROWS:], future.unit == unit
        past = times[panel.when[rows]], values[rows], wild[rows]
        coming = clock.times(future.time).to_numpy()[later], forecast[later]
        series.append(Series(history.labels[unit], *past, *coming))
    title = f"{history.layout.title}, with {100 * level:g}% intervals"
    return forecast_plot(series, title + ", if the covariates stay as they are" * held, ax)


def usual_horizon(history: History, model: Model) -> int:
    """A season, or a quarter of the history, but never more than half of it."""
    span, seasons = np.ptp(history.panel.times), model.path.seasons.lengths
    return int(np.clip(round(min(seasons[0] if seasons else span / 4, span / 2)), 1, 24))


def listed_horizon(history: History, model: Model) -> int:
    """The page lists fewer steps of a large panel."""
    return max(min(usual_horizon(history, model), 20_000 // len(history.labels)), 1)


def decimals(sd: pd.Series) -> int:
    """Enough for two digits of the smaller errors."""
    return int(np.clip(1 - np.floor(np.log10(sd.quantile(0.1) + 1e-300)), 0, 15))


def _future(
    history: History, model: Model, new_data: Any, horizon: int | None
) -> tuple[Future, bool]:
    """The rows to draw, and whether their covariates had to be held at their last values."""
    if new_data is not None:
        return query(history, new_data, 1 if horizon is None else horizon).future, False
    steps = usual_horizon(history, model) if horizon is None else horizon
    return query(history, None, steps, hold=True).future, bool(unknown_covariates(history))


def _chosen(history: History, future: Future, units: Any) -> Ints:
    """By default, units with long and recent histories, from the largest to the smallest."""
    panel = history.panel
    if units is not None:
        chosen = locate_known(history.labels, units, "unit")
        if not 0 < len(chosen) <= _MOST_UNITS:
            raise InputError(f"units= takes from 1 to {_MOST_UNITS} labels.")
        return chosen
    known = np.unique(future.unit[future.unit < len(panel.last)])
    if not len(known):
        raise InputError("None of these units has a history to draw.")
    latest = panel.when[panel.last[known]]
    known = known[latest >= np.sort(latest)[-min(_USUAL_UNITS, len(known))]]
    lengths = panel.lengths[known]
    known = known[lengths >= min(np.median(lengths), np.sort(lengths)[-_USUAL_UNITS:][0])]
    order = known[np.argsort(-panel.means(panel.outcomes)[known], kind="stable")]
    return order[np.unique(np.linspace(0, len(order) - 1, _USUAL_UNITS).round().astype(int))]
