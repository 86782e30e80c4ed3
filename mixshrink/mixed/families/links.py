"""Links between a mean μ and its linear predictor η, accurate far into the tails."""

from typing import ClassVar, TypeAlias

import numpy as np
from scipy.special import log_ndtr, logit, ndtr, ndtri

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.logistic import expit, log_expit

# exp of this is far past any count, and can still be squared.
HIGHEST = 300.0

Slopes: TypeAlias = tuple[Floats | float, Floats | float, Floats | float]
"""A function's first three derivatives."""


def slopes_of_log(first: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats, Floats]:
    """The derivatives of log f, from those of f over f itself."""
    square = first * first
    return first, second - square, third - first * (3 * second - 2 * square)


class Link:
    name: ClassVar[str]
    sign: ClassVar[int] = 1
    """Whether the mean rises or falls with η."""
    latent_variance: ClassVar[float | None] = None
    """If the mean is a distribution function of η, that distribution's variance."""
    has_units: ClassVar[bool] = False
    """Whether η changes scale with the response."""

    def __call__(self, mean: Floats) -> Floats:
        raise NotImplementedError

    def mean(self, eta: Floats) -> Floats:
        raise NotImplementedError

    def log_slope(self, eta: Floats) -> Floats:
        """log |μ′|."""
        raise NotImplementedError

    def bends(self, eta: Floats) -> tuple[Floats | float, Floats | float]:
        """μ″ / μ′ and μ‴ / μ′."""
        raise NotImplementedError

    def log_mean(self, eta: Floats) -> Floats:
        return np.log(self.mean(eta))

    def log_complement(self, eta: Floats) -> Floats:
        """log (1 − μ)."""
        return np.log1p(-self.mean(eta))

    def slope(self, eta: Floats) -> Floats:
        return self.sign * np.exp(self.log_slope(eta))

    def on_scale(self, other: "Link", eta: Floats) -> Floats:
        """The same mean on the scale of `LOG` or `LOGIT`."""
        if other.name == self.name:
            return eta
        return self.log_mean(eta) - (self.log_complement(eta) if other.name == "logit" else 0)

    def slopes_on_scale(self, other: "Link", eta: Floats) -> Slopes:
        """The derivatives of `on_scale`."""
        log_slope, (second, third) = self.log_slope(eta), self.bends(eta)
        ratio = self.sign * np.exp(log_slope - self.log_mean(eta))
        a, b, c = slopes_of_log(ratio, ratio * second, ratio * third)
        if other.name != "logit":
            return a, b, c
        ratio = -self.sign * np.exp(log_slope - self.log_complement(eta))
        d, e, f = slopes_of_log(ratio, ratio * second, ratio * third)
        return a - d, b - e, c - f


class Logit(Link):
    name, latent_variance = "logit", np.pi**2 / 3

    def __call__(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def log_mean(self, eta: Floats) -> Floats:
        return log_expit(eta)

    def log_complement(self, eta: Floats) -> Floats:
        return log_expit(-eta)

    def log_slope(self, eta: Floats) -> Floats:
        distance = np.abs(eta)
        return -distance - 2 * np.log1p(np.exp(-distance))

    def bends(self, eta: Floats) -> tuple[Floats, Floats]:
        tilt = -np.tanh(eta / 2)
        return tilt, 1.5 * tilt * tilt - 0.5


class Probit(Link):
    name, latent_variance = "probit", 1.0

    def __call__(self, mean: Floats) -> Floats:
        return ndtri(mean)

    def mean(self, eta: Floats) -> Floats:
        return ndtr(eta)

    def log_mean(self, eta: Floats) -> Floats:
        return log_ndtr(eta)

    def log_complement(self, eta: Floats) -> Floats:
        return log_ndtr(-eta)

    def log_slope(self, eta: Floats) -> Floats:
        return -(eta * eta + np.log(2 * np.pi)) / 2

    def bends(self, eta: Floats) -> tuple[Floats, Floats]:
        return -eta, eta * eta - 1


class Cloglog(Link):
    """μ = 1 − exp(−h), where h = exp(η) is the cumulative hazard."""

    name, latent_variance = "cloglog", np.pi**2 / 6

    def __call__(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(self.log_complement(eta))

    def log_mean(self, eta: Floats) -> Floats:
        hazard = -self.log_complement(eta)
        high = np.log1p(-np.exp(-np.maximum(hazard, 1)))
        return np.where(hazard > 1, high, np.log(-np.expm1(-hazard)))

    def log_complement(self, eta: Floats) -> Floats:
        return -np.exp(np.minimum(eta, HIGHEST / 3))

    def log_slope(self, eta: Floats) -> Floats:
        return eta + self.log_complement(eta)

    def bends(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = -self.log_complement(eta)
        return 1 - hazard, 1 - hazard * (3 - hazard)


class Log(Link):
    name = "log"

    def __call__(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self.log_mean(eta))

    def log_mean(self, eta: Floats) -> Floats:
        return np.minimum(eta, HIGHEST)

    def log_complement(self, eta: Floats) -> Floats:
        return np.log(-np.expm1(eta))

    def log_slope(self, eta: Floats) -> Floats:
        return self.log_mean(eta)

    def bends(self, eta: Floats) -> tuple[float, float]:
        return 1.0, 1.0


class Identity(Link):
    name, has_units = "identity", True

    def __call__(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def log_slope(self, eta: Floats) -> Floats:
        return np.zeros_like(eta)

    def bends(self, eta: Floats) -> tuple[float, float]:
        return 0.0, 0.0


class Inverse(Link):
    name, sign, has_units = "inverse", -1, True

    def __call__(self, mean: Floats) -> Floats:
        return 1 / mean

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(eta, 0)

    def log_mean(self, eta: Floats) -> Floats:
        return -np.log(eta)

    def log_slope(self, eta: Floats) -> Floats:
        return -2 * np.log(np.abs(eta))

    def bends(self, eta: Floats) -> tuple[Floats, Floats]:
        return -2 / eta, 6 / (eta * eta)


class Sqrt(Link):
    name, has_units = "sqrt", True

    def __call__(self, mean: Floats) -> Floats:
        return np.sqrt(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.maximum(eta, 0) ** 2

    def log_mean(self, eta: Floats) -> Floats:
        return 2 * np.log(eta)

    def log_slope(self, eta: Floats) -> Floats:
        return np.log(2 * np.abs(eta))

    def bends(self, eta: Floats) -> tuple[Floats, float]:
        return 1 / eta, 0.0


LOGIT, PROBIT, CLOGLOG = Logit(), Probit(), Cloglog()
LOG, IDENTITY, INVERSE, SQRT = Log(), Identity(), Inverse(), Sqrt()
LINKS = {link.name: link for link in (LOGIT, PROBIT, CLOGLOG, LOG, IDENTITY, INVERSE, SQRT)}
