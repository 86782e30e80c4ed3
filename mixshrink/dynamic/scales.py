"""The scales on which measurements may be modelled, and their forecasts on the data's own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from mixshrink.forecasting.predictive import Distribution
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Scale:
    """The model is of (y + shift)^power, where a power of 0 is the logarithm.

    If `floored`, whatever would fall below 0 is 0.
    """

    power: float = 1.0
    shift: float = 0.0
    floored: bool = False

    @property
    def name(self) -> str:
        name = {1: "as given", 0.5: "square root", 0: "log"}[self.power]
        return f"{name} of the value plus {self.shift:g}" if self.shift else name

    def forward(self, y: Floats) -> Floats:
        if self.power == 1:
            return y
        with np.errstate(divide="ignore"):
            y = np.maximum(y + self.shift, 0)
            return np.sqrt(y) if self.power else np.log(y)

    def inverse(self, w: Floats) -> Floats:
        if self.power != 1:
            w = (np.maximum(w, 0) ** 2 if self.power else np.exp(np.minimum(w, 300))) - self.shift
        return np.maximum(w, 0) if self.floored else w

    def log_slope(self, y: Floats) -> Floats:
        """The logarithm of the derivative of `forward`."""
        if self.power == 1:
            return np.zeros_like(y)
        return (self.power - 1) * np.log(np.maximum(y + self.shift, 1e-300)) + np.log(
            self.power or 1
        )

    def estimate(self, centre: Floats, noise: Floats) -> Floats:
        """The mean value at a known level, about which there is noise of this variance."""
        if self.power == 0:
            return self.inverse(centre + np.minimum(noise, 1) / 2)
        return self.inverse(
            np.sqrt(np.maximum(centre, 0) ** 2 + noise) if self.power < 1 else centre
        )

    def recentred(self, mean: Floats, sd: Floats) -> Floats:
        """The centre at which a floored normal keeps its `mean`: a floor alone would raise it."""
        if not (self.floored and self.power == 1):
            return np.broadcast_to(mean, sd.shape)
        found = np.broadcast_to(mean, sd.shape).copy()
        near = found < 8 * sd
        centre = target = np.maximum(found[near] / sd[near], 0.01)
        for _ in range(12):
            centre = centre - (_above(centre, 1) - target) / ndtr(centre)
        found[near] = centre * sd[near]
        return found


def candidates(y: Floats) -> list[Scale]:
    """The scales that suit these values, from the one that compresses large values most."""
    if y.min() < 0:
        return [Scale()]
    plain = Scale(floored=True)
    if (y == 0).mean() > 0.1 or y.max() < 1.05 * y.min():
        return [plain]
    shift = 0.0 if y.min() > 0 else float(max(y[y > 0].min(), np.median(y) / 1000))
    return [Scale(0.0, shift, True), Scale(0.5, shift, True), plain]


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    """The value whose image on `scale` is normal."""

    scale: Scale
    mean: Floats
    sd: Floats

    def moments(self) -> tuple[Floats, Floats]:
        scale, mean, sd = self.scale, self.mean, self.sd
        if not scale.floored:
            return mean, sd**2
        ratio = (mean - scale.forward(np.zeros(1))) / sd
        if scale.power == 1:
            first, second = sd * _above(ratio, 1), sd**2 * _above(ratio, 2)
            exact = mean, sd**2
        elif scale.power:
            first, second = self._floored_moments(ratio)
            exact = mean**2 + sd**2 - scale.shift, 4 * (mean * sd) ** 2 + 2 * sd**4
        else:
            first, second = self._floored_moments(ratio)
            centre = np.exp(np.minimum(mean + sd**2 / 2, 150))
            exact = centre - scale.shift, centre**2 * np.expm1(np.minimum(sd**2, 150))
        clear = ratio > 8
        variance = np.maximum(second - first**2, 0)
        return np.where(clear, exact[0], first), np.where(clear, exact[1], variance)

    def cdf(self, y: Floats) -> Floats:
        return np.where(self.scale.floored & (y < 0), 0, ndtr(self._standard(y)))

    def survival(self, y: Floats) -> Floats:
        return np.where(self.scale.floored & (y < 0), 1, ndtr(-self._standard(y)))

    def log_density(self, y: Floats) -> Floats:
        """At a floor of 0, the logarithm of its probability."""
        z = self._standard(y)
        density = self.scale.log_slope(y) - z**2 / 2 - np.log(np.sqrt(2 * np.pi) * self.sd)
        if not self.scale.floored or (y > 0).all():
            return density
        return np.where(y > 0, density, np.where(y < 0, -np.inf, log_ndtr(z)))

    def take(self, rows: Ints) -> "Transformed":
        return Transformed(self.scale, self.mean[rows], self.sd[rows])

    def around(self, q: float) -> tuple[Floats, Floats]:
        low, high = (self.mean + self.sd * (ndtri(q) + margin) for margin in (-1e-6, 1e-6))
        return self.scale.inverse(low), self.scale.inverse(high)

    def _standard(self, y: Floats) -> Floats:
        return (self.scale.forward(y) - self.mean) / self.sd

    def _floored_moments(self, ratio: Floats) -> tuple[Floats, Floats]:
        """E y and E y², by Gauss–Legendre from the floor up, for the rows that are near it."""
        first, second, near = np.zeros_like(ratio), np.zeros_like(ratio), ratio <= 8
        mean, sd = (np.broadcast_to(part, ratio.shape)[near] for part in (self.mean, self.sd))
        low = -ratio[near]
        half = (np.maximum(low, 2 * sd * (self.scale.power == 0)) + 7 - low) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
            z = low + half * (1 + node)
            y, mass = self.scale.inverse(mean + sd * z), weight * half * _density(z)
            first[near] += mass * y
            second[near] += mass * y**2
        return first, second


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _above(centre: Floats, order: int) -> Floats:
    """E max(centre + Z, 0)^order, for a standard normal Z and an order of 1 or 2."""
    first = centre * ndtr(centre) + _density(centre)
    return first if order == 1 else centre * first + ndtr(centre)
