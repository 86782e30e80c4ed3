"""One pass of the filter or smoother over all the units, on threads or the user's executor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.panel import Block
from mixshrink.dynamic.process import EFFECTS, Process
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import task_map

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Passes:
    """Over the `residuals` from the common path."""

    process: Process
    blocks: list[Block]
    basis: Floats
    residuals: Floats

    def filtered(self) -> tuple[Floats, Floats]:
        """Each unit's Σ v²/F, and its effects."""
        found = self._by_unit(_filtered)
        return found[0], found[1:]

    def loglik(self) -> Floats:
        """Sets × units of normal log-likelihoods, without their constant."""
        return self._by_unit(_loglik)

    def left_out(self) -> tuple[Floats, Floats]:
        """Each row less its prediction from its unit's other rows, and the variance of that."""
        return self._by_row(_left_out)

    def one_step(self) -> tuple[Floats, Floats]:
        """The same, given only the unit's earlier rows."""
        return self._by_row(_one_step)

    def _by_row(
        self, work: Callable[[Gains, Floats], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        errors, variance = np.empty((2, len(self.residuals)))
        for block, found in zip(self.blocks, self._each(work), strict=True):
            errors[block.rows], variance[block.rows] = found
        return errors, variance

    def _by_unit(self, work: Callable[[Gains, Floats], Floats]) -> Floats:
        order = np.argsort(np.concatenate([block.units for block in self.blocks]))
        return np.hstack(self._each(work))[:, order]

    def _each(self, work: Callable[[Gains, Floats], T]) -> list[T]:
        pieces = [(block, self.residuals[None, block.rows]) for block in self.blocks]
        return task_map(partial(_on_block, work, self.process, self.basis), pieces)


def _on_block(
    work: Callable[[Gains, Floats], T], process: Process, basis: Floats, piece: tuple[Block, Floats]
) -> T:
    return work(Gains.of(process, piece[0], basis), piece[1])


def _filtered(gains: Gains, y: Floats) -> Floats:
    v, state = gains.filter(y)
    return np.vstack([gains.block.sums(v**2 / gains.variances()), state[EFFECTS, 0]])


def _loglik(gains: Gains, y: Floats) -> Floats:
    variance = gains.variances()
    return -gains.block.sums(gains.filter(y)[0] ** 2 / variance + np.log(variance)) / 2


def _one_step(gains: Gains, y: Floats) -> tuple[Floats, Floats]:
    return gains.filter(y)[0][0], gains.variances()[0]


def _left_out(gains: Gains, y: Floats) -> tuple[Floats, Floats]:
    variance = 1 / gains.precisions()[0]
    return gains.solve(y)[0] * variance, variance
