"""The normal, binomial and Poisson likelihoods, each as a curve over the true level θ.

Each is log-concave, and peaks at the raw estimate. On its variance-stabilised scale u it has a
known `width` σ, and as a share of its peak it satisfies

    L(û + δ) ≤ exp(−δ² / 2 (spread · σ)²)    and    |L(u + iv)| ≤ exp(v² / 2σ²).

The first says which atoms can matter, and the second how well a Gauss rule stands for them.
Everything is written in differences, so a large common level costs no digits.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from mixshrink.core.units import Estimates, Proportions, Rates, Units, ratio
from mixshrink.numerics.arrays import Floats

LOG_ZERO = -1e4
"""Stands for log 0. Its exponential is 0, and 0 times it is 0."""


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve for each unit, given by its `raw` estimate and a `size`."""

    spread: ClassVar[float] = np.sqrt(2)
    raw: Floats
    size: Floats

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.raw[index], self.size[index])

    @property
    def width(self) -> Floats:
        return ratio(0.5, np.sqrt(self.size), np.inf)

    @property
    def se(self) -> Floats:
        """The standard error of `raw`, or a little less."""
        raise NotImplementedError

    @property
    def peak(self) -> Floats:
        """The log-likelihood at `raw`, with all constants."""
        raise NotImplementedError

    @staticmethod
    def stabilise(value: Floats) -> Floats:
        """u for each θ."""
        raise NotImplementedError

    @staticmethod
    def displace(u: Floats, step: Floats) -> Floats:
        """θ(u + step) − θ(u)."""
        raise NotImplementedError

    def farthest(self, reach: Floats, height: Floats) -> Floats:
        """A bound on |θ(û + δ) − raw|, for complex δ with |δ| ≤ `reach` and |Im δ| ≤ `height`."""
        raise NotImplementedError

    @property
    def events(self) -> Floats:
        """The count behind `raw`. It is whole, unless it was discounted for overdispersion."""
        events = self.raw * self.size
        return np.where(
            np.isclose(events, np.rint(events), rtol=1e-12, atol=0), np.rint(events), events
        )

    def log_ratio(self, gap: Floats) -> Floats:
        """The log-likelihood at `raw + gap`, less its peak."""
        raise NotImplementedError

    def thin(self, atoms: Floats) -> tuple[Floats, Floats]:
        """T (units × 2) and η (2 × atoms): T η is the log-likelihood, up to a term for each unit.

        Both are centred among the units, so T η does not cancel if those lie close together.
        """
        raise NotImplementedError


class NormalCurves(Curves):
    """`size` is the standard error, and u = θ."""

    spread = 1.0

    @property
    def width(self) -> Floats:
        return self.size

    @property
    def se(self) -> Floats:
        return self.size

    @property
    def peak(self) -> Floats:
        return np.where(np.isinf(self.size), 0.0, -np.log(self.size) - np.log(2 * np.pi) / 2)

    @staticmethod
    def stabilise(value: Floats) -> Floats:
        return value

    @staticmethod
    def displace(u: Floats, step: Floats) -> Floats:
        return step

    def farthest(self, reach: Floats, height: Floats) -> Floats:
        return reach

    def log_ratio(self, gap: Floats) -> Floats:
        with np.errstate(over="ignore"):
            z = gap * (np.sqrt(0.5) / self.size)
            return np.negative(np.square(z, out=z), out=z)

    def thin(self, atoms: Floats) -> tuple[Floats, Floats]:
        centre, scale = self.raw[len(self) // 2], self.size[0]
        z, precision = (atoms - centre) / scale, (scale / self.size) ** 2
        pull = precision * (self.raw - centre) / scale
        return np.column_stack([pull, -precision / 2]), np.stack([z, z * z])


class BinomialCurves(Curves):
    """`size` is the number of trials, and u = arcsin √θ."""

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(self.raw * (1 - self.raw), 0.25 / (self.size + 1)) / self.size)

    @property
    def peak(self) -> Floats:
        hits = self.events
        misses = self.size - hits
        choices = gammaln(self.size + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return choices + xlogy(hits, self.raw) + xlog1py(misses, -self.raw)

    @staticmethod
    def stabilise(value: Floats) -> Floats:
        return np.arctan2(np.sqrt(value), np.sqrt(1 - value))

    @staticmethod
    def displace(u: Floats, step: Floats) -> Floats:
        return np.sin(step) * np.sin(2 * u + step)

    def farthest(self, reach: Floats, height: Floats) -> Floats:
        return reach * (2 * np.sqrt(self.raw * (1 - self.raw)) + reach) * np.cosh(2 * height)

    def log_ratio(self, gap: Floats) -> Floats:
        rest = 1 - self.raw
        hits = self.size * self.raw * _log_growth(gap, self.raw)
        return hits + self.size * rest * _log_growth(-gap, rest)

    def thin(self, atoms: Floats) -> tuple[Floats, Floats]:
        edge = 0.25 / self.size[0]
        centre = np.clip(self.raw[len(self) // 2], edge, 1 - edge)
        counts = self.size[:, None] * np.column_stack([self.raw, 1 - self.raw])
        gap = atoms - centre
        return counts, np.stack([_log_growth(gap, centre), _log_growth(-gap, 1 - centre)])


class PoissonCurves(Curves):
    """`size` is the exposure, and u = √θ."""

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(self.raw * self.size, 0.5)) / self.size

    @property
    def peak(self) -> Floats:
        count = self.raw * self.size
        return xlogy(count, count) - count - gammaln(count + 1)

    @staticmethod
    def stabilise(value: Floats) -> Floats:
        return np.sqrt(value)

    @staticmethod
    def displace(u: Floats, step: Floats) -> Floats:
        return step * (2 * u + step)

    def farthest(self, reach: Floats, height: Floats) -> Floats:
        return reach * (2 * np.sqrt(self.raw) + reach)

    def log_ratio(self, gap: Floats) -> Floats:
        return self.size * (self.raw * _log_growth(gap, self.raw) - gap)

    def thin(self, atoms: Floats) -> tuple[Floats, Floats]:
        centre = max(self.raw[len(self) // 2], 0.25 / self.size[0])
        gap = atoms - centre
        totals = np.column_stack([self.size * self.raw, -self.size])
        return totals, np.stack([_log_growth(gap, centre), gap])


def _log_growth(gap: Floats, base: Floats) -> Floats:
    """log((base + gap) / base). It is 0 where `base` is, since no count then multiplies it."""
    share = gap / np.where(base > 0, base, np.inf)
    with np.errstate(divide="ignore"):
        np.log1p(np.maximum(share, -1, out=share), out=share)
    return np.maximum(share, LOG_ZERO, out=share)


def curves_of(units: Units) -> Curves:
    """The units' curves. Those with no data are flat, and all alike."""
    raw = np.where(units.informative, units.raw, 0.0)
    if isinstance(units, Proportions):
        return BinomialCurves(raw, units.trials)
    if isinstance(units, Rates):
        return PoissonCurves(raw, units.exposure)
    assert isinstance(units, Estimates)
    return NormalCurves(raw, units.se)
