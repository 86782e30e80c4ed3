"""Exchangeable: any two rows of a unit have correlation ρ, which may be negative.

For a unit of m rows the eigenvalues are 1 + (m − 1)ρ along its mean, and 1 − ρ about it.
"""

from functools import cached_property

import numpy as np

from mixshrink.mixed.residuals.correlation import Conditional, Correlation
from mixshrink.numerics.arrays import Floats, Ints


class Exchangeable(Correlation):
    """The parameter is half the log of the ratio of those, for the largest unit."""

    name = "exchangeable"

    @cached_property
    def _eigenvalues(self) -> tuple[Floats, float, float]:
        """Along each unit's mean, about it, and the derivative of ρ."""
        sizes, ratio = self.layout.sizes, np.exp(2 * self.parameters[0])
        most = sizes.max()
        total = ratio + most - 1
        return (sizes * ratio + (most - sizes)) / total, most / total, 2 * ratio * most / total**2

    def _means(self, columns: Floats) -> Floats:
        return np.add.reduceat(columns, self.layout.starts, axis=1) / self.layout.sizes

    def _scaled(self, columns: Floats, along: Floats, about: float) -> Floats:
        return about * columns + ((along - about) * self._means(columns))[:, self.layout.units]

    def starts(self, residuals: Floats) -> list[Floats]:
        sizes, squares = self.layout.sizes, float(residuals @ residuals)
        products = float(np.sum((sizes * self._means(residuals[None])) ** 2)) - squares
        rho = np.clip(products / (sizes @ (sizes - 1)) / (squares / len(residuals)), 0, 0.99)
        first = np.log((1 + (sizes.max() - 1) * rho) / (1 - rho)) / 2
        return [np.array([a]) for a in (first, -1.0, 2.0)]

    @property
    def logdet(self) -> float:
        along, about, _ = self._eigenvalues
        return float(np.log(along).sum() + (self.layout.sizes - 1).sum() * np.log(about))

    @property
    def traces(self) -> Floats:
        along, about, slope = self._eigenvalues
        return np.array([slope * (self.layout.sizes - 1) @ (1 / along - 1 / about)])

    def whiten(self, columns: Floats, transposed: bool = False) -> Floats:
        along, about, _ = self._eigenvalues
        return self._scaled(columns, along**-0.5, about**-0.5)

    def colour(self, columns: Floats, transposed: bool = False) -> Floats:
        along, about, _ = self._eigenvalues
        return self._scaled(columns, along**0.5, about**0.5)

    def changes(self, columns: Floats) -> Floats:
        along, about, slope = self._eigenvalues
        return self._scaled(columns, slope * (self.layout.sizes - 1) / along, -slope / about)[None]

    def conditional(self, units: Ints, times: Floats, columns: Floats) -> Conditional:
        share = (self.reported * self.layout.sizes / self._eigenvalues[0])[units]
        remaining = np.maximum(1 - self.reported * share, 0)
        return Conditional(share * self._means(columns)[:, units], remaining)

    @property
    def reported(self) -> float:
        return float(1 - self._eigenvalues[1])

    @property
    def notes(self) -> list[str]:
        along, about, _ = self._eigenvalues
        if min(along.min(), about) < 1e-6:
            return [
                f"Singular fit: the residuals' correlation is at its limit, {self.reported:.3g}."
            ]
        return []
