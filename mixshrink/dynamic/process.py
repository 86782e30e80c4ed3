"""How one series moves: y = level + deviation + z′·effects + noise, in continuous time.

The state is (level, slope, deviation, effects…). The level is a random walk that also follows the
slope. The slope and the deviation decay towards 0. The effects are coefficients of given functions
z of time, such as a season, and may drift. A gap of any length has a closed form.

Arrays end in two axes, for sets of parameters and for units, either of which may broadcast.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mixshrink.numerics.arrays import Floats

LEVEL, SLOPE, DEVIATION, EFFECTS = 0, 1, 2, slice(3, None)


class Transition(NamedTuple):
    """The matrix T that carries a state over a gap, and the variance Q that is added on the way."""

    reach: Floats
    damping: Floats
    persistence: Floats
    level: Floats
    level_slope: Floats
    slope: Floats
    deviation: Floats
    effects: Floats

    def forward(self, state: Floats) -> None:
        """a ← T a, in place."""
        state[LEVEL] += self.reach * state[SLOPE]
        state[SLOPE] *= self.damping
        state[DEVIATION] *= self.persistence

    def backward(self, state: Floats) -> None:
        """r ← T′ r, in place."""
        state[SLOPE] *= self.damping
        state[SLOPE] += self.reach * state[LEVEL]
        state[DEVIATION] *= self.persistence

    def spread(self, covariance: Floats) -> None:
        """P ← T P T′ + Q, in place."""
        self.forward(covariance)
        self.forward(covariance.swapaxes(0, 1))
        covariance[LEVEL, LEVEL] += self.level
        covariance[LEVEL, SLOPE] += self.level_slope
        covariance[SLOPE, LEVEL] += self.level_slope
        covariance[SLOPE, SLOPE] += self.slope
        covariance[DEVIATION, DEVIATION] += self.deviation
        if len(self.effects):
            diagonal(covariance)[EFFECTS] += self.effects

    def shocks(self, normals: Floats) -> Floats:
        """Turn standard normals, in the shape of a state, into draws with covariance Q."""
        slope_sd = np.sqrt(self.slope)
        along = self.level_slope / np.where(slope_sd > 0, slope_sd, 1)
        normals[LEVEL] *= np.sqrt(np.maximum(self.level - along**2, 0))
        normals[LEVEL] += along * normals[SLOPE]
        normals[SLOPE] *= slope_sd
        normals[DEVIATION] *= np.sqrt(self.deviation)
        normals[EFFECTS] *= np.sqrt(self.effects)
        return normals


@dataclass(frozen=True, eq=False)
class Process:
    """Variances, and two rates of decay, as columns with a row for each set of parameters.

    Attributes
    ----------
    first_level, first_slope, first_effects
        The variances at a series' first row.
    level, slope, effects
        The variance that a step adds.
    deviation, noise
        The variances at any time.
    slope_decay, deviation_decay
        After g steps, exp(−decay · g) is left.
    """

    first_level: Floats
    first_slope: Floats
    level: Floats
    slope: Floats
    slope_decay: Floats
    deviation: Floats
    deviation_decay: Floats
    noise: Floats
    first_effects: Floats
    effects: Floats

    def __len__(self) -> int:
        return len(self.level)

    @property
    def states(self) -> int:
        return 3 + len(self.effects)

    def scaled(self, factors: Floats) -> Self:
        """With all the variances multiplied by a column of factors, or by a row, one a unit."""
        variances = {k: v for k, v in vars(self).items() if not k.endswith("decay")}
        return replace(self, **{name: value * factors for name, value in variances.items()})

    def without_effects(self) -> Self:
        return replace(self, first_effects=self.effects[:0], effects=self.effects[:0])

    def first_covariance(self, units: int) -> Floats:
        covariance = np.zeros((self.states, self.states, len(self), units))
        first = [self.first_level, self.first_slope, self.deviation, *self.first_effects]
        diagonal(covariance)[:] = first
        return covariance

    def over(self, gap: Floats) -> Transition:
        rate = self.slope_decay
        lost = -np.expm1(-rate * gap)
        reach, held = lost / rate, lost * (2 - lost) / (2 * rate)
        persistence = np.exp(-self.deviation_decay * gap)
        return Transition(
            reach=reach,
            damping=1 - lost,
            persistence=persistence,
            level=self.level * gap + self.slope * (gap - 2 * reach + held) / rate**2,
            level_slope=self.slope * reach**2 / 2,
            slope=self.slope * held,
            deviation=self.deviation * (1 - persistence**2),
            effects=self.effects * gap,
        )


def observe(state: Floats, z: Floats) -> Floats:
    """level + deviation + z′·effects, along the first axis. `z` is effects × units."""
    value = state[LEVEL] + state[DEVIATION]
    if not len(z):
        return value
    if z.shape[1] == 1:
        return value + np.einsum("k,k...->...", z[:, 0], state[EFFECTS])
    return value + np.einsum("kn,k...n->...n", z, state[EFFECTS])


def diagonal(covariance: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("ii...->i...", covariance)
