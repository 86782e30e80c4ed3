"""The Kalman filter and smoother, for a block of units and several sets of parameters at once.

The covariances do not depend on the data, so they are found once, as `Gains`. Any number of
series can then be filtered. The smoother is de Jong's, as in Durbin and Koopman's book.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mixshrink.dynamic.panel import Block
from mixshrink.dynamic.process import DEVIATION, EFFECTS, LEVEL, Process, Transition, observe
from mixshrink.numerics.arrays import Floats


class Visit(NamedTuple):
    rows: slice
    units: slice
    transition: Transition
    z: Floats
    gain: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Gains:
    """`covariance` is that of each unit's state, given its rows, at the last of them."""

    block: Block
    visits: list[Visit]
    covariance: Floats

    @classmethod
    def of(cls, process: Process, block: Block, basis: Floats) -> Self:
        """`basis` is z, as effects × the panel's times."""
        covariance = process.first_covariance(1 if block.shared else len(block.units))
        visits: list[Visit] = []
        one_step = process.over(np.ones(1))
        steps = zip(block.visits(), block.gaps, block.when, block.noise, strict=True)
        for (rows, count), gap, when, known in steps:
            active, z = covariance[..., :count], basis[:, when]
            transition = one_step if len(gap) == 1 and gap[0] == 1 else process.over(gap)
            if visits:
                transition.spread(active)
            link = observe(active, z)
            variance = observe(link, z) + process.noise + known
            gain = link / variance
            active -= link[:, None] * gain
            if not visits:
                # A vague first level would cancel in the line above.
                link[LEVEL] = 0
                active[LEVEL, LEVEL] = gain[LEVEL] * (observe(link, z) + process.noise + known)
            visits.append(Visit(rows, slice(count), transition, z, gain, variance))
        return cls(block, visits, covariance)

    def variances(self) -> Floats:
        """F, the variance of each row given the unit's earlier ones, as sets × rows."""
        found = np.empty((self.covariance.shape[2], len(self.block.rows)))
        for visit in self.visits:
            found[:, visit.rows] = visit.variance
        return found

    def filter(self, y: Floats) -> tuple[Floats, Floats]:
        """The innovations v of series × rows, and each unit's last state."""
        states, _, sets, _ = self.covariance.shape
        state = np.zeros((states, max(sets, len(y)), len(self.block.units)))
        innovations = np.empty((state.shape[1], y.shape[1]))
        for rows, units, transition, z, gain, _ in self.visits:
            active = state[..., units]
            transition.forward(active)
            innovations[:, rows] = error = y[:, rows] - observe(active, z)
            active += gain * error
        return innovations, state

    def solve(self, y: Floats) -> Floats:
        """V⁻¹ y, where V is the covariance of a unit's rows."""
        solution, state = self.filter(y)
        state[:] = 0
        for rows, units, transition, z, gain, variance in reversed(self.visits):
            active = state[..., units]
            solution[:, rows] = u = solution[:, rows] / variance - _dot(gain, active)
            _add_along(active, z, u)
            transition.backward(active)
        return solution

    def precisions(self) -> Floats:
        """The diagonal of V⁻¹: one over each row's variance given all the unit's other rows."""
        information = np.zeros_like(self.covariance)
        found = np.empty((information.shape[2], len(self.block.rows)))
        for rows, units, transition, z, gain, variance in reversed(self.visits):
            active = information[..., units]
            pull = np.einsum("ij...,j...->i...", active, gain)
            found[:, rows] = precision = 1 / variance + _dot(gain, pull)
            # N ← N − z p′ − p z′ + D z z′, with the last term shared between the other two.
            _add_along(pull, z, -precision / 2)
            for side in (active, active.swapaxes(0, 1)):
                _add_along(side, z, -pull)
            for side in (active, active.swapaxes(0, 1)):
                transition.backward(side)
        return found


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)


def _add_along(state: Floats, z: Floats, amount: Floats) -> None:
    """Add `amount` times the vector that `observe` multiplies by."""
    state[LEVEL] += amount
    state[DEVIATION] += amount
    if len(z):
        state[EFFECTS] += z.reshape(len(z), *[1] * (amount.ndim - 1), -1) * amount
