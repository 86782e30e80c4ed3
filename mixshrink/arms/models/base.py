"""What the machinery needs of a likelihood: the same three steps, for many units at once."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.errors import InputError
from mixshrink.forecasting.predictive import Distribution, Mixture
from mixshrink.io.frames import as_pandas
from mixshrink.io.labelled import with_codes
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import tiles
from mixshrink.results.request import Request


class Thin(NamedTuple):
    """An exponential family's log-likelihood matrix, as `statistics @ natural`."""

    statistics: Floats
    natural: Floats
    cancels: bool = False
    """Whether large terms of opposite sign can meet, so that rounding must be watched."""


class Shortcut(NamedTuple):
    """Forecasts that need only the posterior means of some `values` of the atoms.

    `finish(means, future)` has a row of means for each future row. It gives NaN where it cannot
    vouch for its digits.
    """

    values: Floats
    finish: Callable[[Floats, Panel], dict[Hashable, Floats]]


class BoundLikelihood:
    """A likelihood that has seen the table, and so knows its categories or its model matrix."""

    names: tuple[Hashable, ...]
    """The parameters. Atoms are arrays with a column for each."""

    impossible = -1e299
    """A log-likelihood below this stands for log 0."""

    most_units = 256
    """How many units one call of `forecast` may cover."""

    @property
    def least_rows(self) -> int:
        """By default a unit gives an atom if it has more observations than free parameters."""
        return len(self.names) + 1

    def observations(self, panel: Panel) -> Floats:
        return panel.sizes

    def panel(self, rows: Rows) -> Panel:
        raise NotImplementedError

    def future(self, rows: Rows, history: Panel) -> Panel:
        """The rows to forecast. `history` has the same units."""
        return self.panel(rows)

    def estimate(self, panel: Panel) -> Floats:
        """Each unit's own parameters, or NaN. They must not depend on which others are there."""
        raise NotImplementedError

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> Distribution:
        raise NotImplementedError

    def log_density(self, panel: Panel, atoms: Floats) -> Floats:
        """Rows × atoms: each row's term of its unit's log-likelihood."""
        return self.forecast(panel, panel, atoms).log_density(panel.y[:, None])

    def loglik(self, panel: Panel, atoms: Floats) -> Floats:
        """Units × atoms."""
        out = np.empty((len(panel), len(atoms)))
        rows = max(2**15 // len(atoms), 64)
        for units in tiles(len(panel), rows * len(panel) // max(len(panel.y), 1)):
            part = panel.take(units)
            for some in np.array_split(
                np.arange(len(atoms)), 1 + len(part.y) * len(atoms) // 2**16
            ):
                out[units, some] = part.sums(self.log_density(part, atoms[some]))
        return out

    def thin(self, panel: Panel, atoms: Floats) -> Thin | None:
        return None

    def shortcut(self, atoms: Floats, request: Request) -> Shortcut | None:
        return None

    def mixture(self, z: Floats, history: Panel, future: Panel, atoms: Floats) -> Mixture:
        return Mixture(z, lambda chosen: self.forecast(history, future, atoms[chosen]))

    def outcomes(self, drawn: Floats) -> Any:
        """Draws as the user knows them."""
        return drawn

    def reads_alike(self, before: Panel, after: Panel) -> bool:
        """Whether some units' rows still make the same arrays, now that the table has grown."""
        return np.array_equal(before.y, after.y) and np.array_equal(before.x, after.x)


class BuiltIn:
    """The base of the likelihoods that come with mixshrink."""

    _events = False
    """Whether a row is an event, so that only a unit's next row can be forecast."""

    _measures = False
    """Whether the outcome is an amount, so that a labelled column stands for its codes."""

    def _table(self, data: Any, unit: Hashable) -> pd.DataFrame:
        """The user's table or file, with the outcome as this likelihood needs it."""
        frame = as_pandas(data, [unit, *([] if self._events else self.columns)])
        return with_codes(frame, self._outcomes) if self._measures else frame

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that it reads, with the outcome first."""
        return (*self._outcomes, *self._covariates)

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        raise NotImplementedError

    @property
    def _covariates(self) -> tuple[Hashable, ...]:
        return ()

    def _model(self, rows: Rows) -> BoundLikelihood:
        raise NotImplementedError

    def _until(self, cutoff: Any) -> Self:
        """The likelihood of the data up to a time."""
        return self


def check_column(name: Any) -> None:
    if name is None or not isinstance(name, Hashable):
        raise InputError(f"A likelihood takes the name of a column, not a {type(name).__name__}.")


def check_number(name: str, value: Any, zero: bool = False) -> None:
    real = isinstance(value, int | float | np.integer | np.floating)
    if not (real and 0 <= value < np.inf and (zero or value > 0)):
        raise InputError(f"{name}= takes a number {'from 0 up' if zero else 'above 0'}: {value!r}.")


def maximise_each(gain: Callable[[Floats], Floats], grid: Floats, units: int, steps: int) -> Floats:
    """Each unit's best point: the best of `grid`, then golden sections between its neighbours."""
    gains = np.array([gain(np.full(units, point)) for point in grid])
    best = gains.argmax(axis=0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    point, height = grid[best], gains.max(axis=0)
    for _ in range(steps):
        upward: Bools = high - point > point - low
        trial = point + 0.381966 * (np.where(upward, high, low) - point)
        found = gain(trial)
        better = found > height
        worse = np.where(better, point, trial)
        low, high = np.where(upward == better, worse, low), np.where(upward == better, high, worse)
        point, height = np.where(better, trial, point), np.where(better, found, height)
    return point
