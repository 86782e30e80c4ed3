"""Each unit's posterior as a mixture, over the nodes, of normal or t distributions."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, poch, stdtr

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.quantiles import CdfAndDensity, invert_cdf


class Mixtures(NamedTuple):
    """A row for each component and a column for each unit. `shift` is the location of θ − x."""

    mass: Floats
    factor: Floats
    shift: Floats
    spread: Floats
    """The squared scale, which is the variance when `df` is infinite."""
    df: float

    def average(self, values: Floats) -> Floats:
        return (self.mass * values).sum(axis=0)

    def moments(self) -> Floats:
        """The mean of θ − x, its sd, and the mean of B."""
        mean = self.average(self.shift)
        variance = self.average(self.spread / (1 - 2 / self.df) + (self.shift - mean) ** 2)
        return np.array([mean, np.sqrt(variance), self.average(self.factor)])

    def quantile(self, q: Floats, mean: Floats, sd: Floats) -> Floats:
        """Newton's method from the normal quantile, kept inside a bracket from Cantelli's bound."""
        low, high = mean - sd * np.sqrt((1 - q) / q), mean + sd * np.sqrt(q / (1 - q))
        mass, scales = np.broadcast_to(self.mass, self.shift.shape), np.sqrt(self.spread)

        def restrict(units: Ints) -> CdfAndDensity:
            some = slice(None) if len(units) == len(sd) else units
            weight, shift, scale = mass[:, some], self.shift[:, some], scales[:, some]

            def evaluate(value: Floats) -> tuple[Floats, Floats]:
                # An exact unit has a scale of 0, and a bracket that is already closed.
                with np.errstate(divide="ignore", invalid="ignore"):
                    share, density = _standard((value - shift) / scale, self.df)
                    return (weight * share).sum(axis=0), (weight * density / scale).sum(axis=0)

            return evaluate

        # The error after the last step is about the square of this tolerance.
        return invert_cdf(restrict, q, mean + sd * ndtri(q), low, high, tolerance=1e-5)


def _standard(t: Floats, df: float) -> tuple[Floats, Floats]:
    """The cdf and density of the standard normal or t."""
    if np.isinf(df):
        return ndtr(t), np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    logs = np.log1p(t**2 / df)
    density = poch(df / 2, 0.5) / np.sqrt(np.pi * df) * np.exp(-(df + 1) / 2 * logs)
    if df < 100:
        return stdtr(df, t), density
    # Hill's (1970) normalising transform is within 1e-9 here, and many times faster.
    y = (df - 0.5) * logs
    return ndtr(np.sign(t) * np.sqrt(y) * (1 + (y + 3) / (48 * (df - 0.5) ** 2))), density
