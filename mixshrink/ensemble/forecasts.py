"""Rows to forecast, each met with the window for its time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.columns import numbers
from mixshrink.ensemble.cases import Targets
from mixshrink.ensemble.mixture import mixture_of
from mixshrink.ensemble.model import Components
from mixshrink.ensemble.window import Window
from mixshrink.errors import InputError, counted, warn
from mixshrink.forecasting.predictive import Mixture
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import thread_map


class Forecast(NamedTuple):
    """The forecasts of the targets at `rows`, from the `members` that their window fitted."""

    components: Components
    weights: Floats
    members: Bools
    rows: Ints

    @property
    def mixture(self) -> Mixture:
        return mixture_of(self.components, self.weights)


Question = Callable[[Forecast], Sequence[Floats] | Floats]
"""Some columns of answers."""


def answer(
    targets: Targets,
    unit: Ints,
    windows_for: Callable[[pd.Index], list[Callable[[], Window] | None]],
    scheme: str,
    question: Question,
    names: Sequence[Any],
) -> pd.DataFrame:
    """A column for each of `names`. A row that cannot be forecast is missing, with a warning."""
    codes, times = pd.factorize(targets.times)
    order = np.argsort(codes, kind="stable")
    edges = np.searchsorted(codes[order], np.arange(len(times) + 1))
    windows = windows_for(times) if len(times) else []
    values = np.full((len(names), len(codes)), np.nan)

    def forecast(i: int) -> int:
        if (build := windows[i]) is None:
            return 0
        window, rows = build(), order[edges[i] : edges[i + 1]]
        rows = rows[window.covers(targets.forecasts[:, rows])]
        if len(rows):
            mixed = window.forecast(scheme, unit[rows], targets.forecasts[:, rows])
            values[:, rows] = question(Forecast(*mixed, window.members, rows))
        return len(rows)

    if lost := len(codes) - sum(thread_map(forecast, range(len(times)), "Forecasting")):
        warn(
            f"{counted(lost, 'row')} of {len(codes):,} cannot be forecast. A row needs a time with "
            "a fitted window behind it, and a forecast from a member that the window saw."
        )
    return pd.DataFrame(values.T, targets.index, list(names))


def read_levels(q: Any) -> list[float]:
    """One or more probabilities strictly between 0 and 1."""
    levels = read_numbers("q", q)
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"Quantiles must lie between 0 and 1, such as 0.9. Got {q!r}.")
    return levels.tolist()


def read_numbers(name: str, values: Any) -> Floats:
    """A number or a list of numbers, as an array."""
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise InputError(f"{name} must be a number or a list of numbers.")
    found = numbers(pd.Series(values if np.ndim(values) else [values], name=name))
    if np.isnan(found).any():
        raise InputError(f"{name} must not be missing. Got {values!r}.")
    return found


def read_threshold(threshold: Any, default: float | None) -> float | None:
    if threshold is None:
        return default
    if not isinstance(threshold, int | float | np.number) or not np.isfinite(threshold):
        raise InputError(f"threshold must be one finite number. Got {threshold!r}.")
    return float(threshold)
