"""Covariates, as the model uses them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixshrink.dynamic.panel import Panel
from mixshrink.numerics.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Covariates:
    """Columns are standardised. The `common` ones vary only with time, and belong to the path.

    `coefficients` and their `covariance` are of the others.
    """

    centre: Floats
    spread: Floats
    common: Bools
    coefficients: Floats
    covariance: Floats

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """With no coefficients yet. A common column's spread is that of its changes."""
        spread, common = panel.x.std(axis=1), np.zeros(len(panel.x), dtype=bool)
        used = np.bincount(panel.when, minlength=len(panel.times)) > 0
        times_are_shared = 1 < used.sum() <= len(panel.y) / 1.5
        for j, column in enumerate(panel.x if times_are_shared else ()):
            by_time = panel.time_means(column, np.ones(len(column)))
            if (column - by_time[panel.when]).std() <= 1e-9 * spread[j]:
                common[j], spread[j] = True, np.sqrt(np.mean(np.diff(by_time[used]) ** 2))
        spread = np.where(spread > 0, spread, 1)
        return cls(panel.x.mean(axis=1), spread, common, np.zeros(0), np.zeros((0, 0)))

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """The units' own columns, and the common ones."""
        x = (x - self.centre[:, None]) / self.spread[:, None]
        return x[~self.common], x[self.common]
