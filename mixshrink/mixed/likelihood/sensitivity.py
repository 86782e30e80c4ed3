"""How each row's log-likelihood changes with a family's extra parameters.

The derivatives are central differences in the family's few auxiliary predictors, row by row. A
family then needs no formulas beyond those in η.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mixshrink.mixed.families import Family
from mixshrink.numerics.arrays import Floats

_STEP = 3e-4


class Sensitivity:
    def __init__(self, family: Family) -> None:
        self._family, self._jacobians = family, family.jacobians()
        self._neighbours = [
            (replace(family, nudges={k: _STEP}), replace(family, nudges={k: -_STEP}))
            for k in range(len(self._jacobians))
        ]

    def of_loglik(self, eta: Floats) -> list[Floats]:
        """The derivative in each auxiliary predictor."""
        return [
            (up.log_density(eta) - down.log_density(eta)) / (2 * _STEP)
            for up, down in self._neighbours
        ]

    def of_moments(self, eta: Floats) -> list[tuple[Floats, Floats]]:
        """The derivatives of the score and of the weight, in each auxiliary predictor."""
        pairs = ((up.moments(eta), down.moments(eta)) for up, down in self._neighbours)
        return [
            ((a.score - b.score) / (2 * _STEP), (a.weight - b.weight) / (2 * _STEP))
            for a, b in pairs
        ]

    def total(self, by_row: list[Floats]) -> Floats:
        """A gradient in the extras, from each row's in the auxiliary predictors."""
        pairs = zip(self._jacobians, by_row, strict=True)
        return sum((jacobian @ slopes for jacobian, slopes in pairs), np.zeros(self._size))

    def with_predictor(self, of_moments: list[tuple[Floats, Floats]]) -> Floats:
        """The information between each extra and each row's η."""
        pairs = zip(self._jacobians, of_moments, strict=True)
        start = np.zeros((self._size, len(self._family.y)))
        return sum((-jacobian * score for jacobian, (score, _) in pairs), start)

    def information(self, eta: Floats) -> Floats:
        """The observed information in the extras, with η held."""
        found, jacobians = np.zeros((self._size, self._size)), self._jacobians
        if not jacobians:
            return found
        here = self._family.log_density(eta)
        around = [(a.log_density(eta), b.log_density(eta)) for a, b in self._neighbours]
        bends = [up + down - 2 * here for up, down in around]
        slopes = [(up - down) / (2 * _STEP) for up, down in around]
        for jacobian, bend in zip(jacobians, bends, strict=True):
            found -= (jacobian * bend) @ jacobian.T
        for j, k in combinations(range(len(jacobians)), 2):
            a, b = (replace(self._family, nudges={j: h, k: h}) for h in (_STEP, -_STEP))
            mixed = (a.log_density(eta) + b.log_density(eta) - 2 * here - bends[j] - bends[k]) / 2
            part = (jacobians[j] * mixed) @ jacobians[k].T
            found -= part + part.T
        return found / _STEP**2 - np.diag(self._family.bends(slopes))

    @property
    def _size(self) -> int:
        return len(self._family.extras)
