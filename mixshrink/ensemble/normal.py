"""The `normal` family: given a member's forecast f, y ~ N(b₀ + b₁ f, σ²), with σ shared."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import erf, ndtr, ndtri

from mixshrink.ensemble.model import (
    Family,
    Parameters,
    Prepared,
    VarianceLikelihood,
    least_mean_square,
    least_squares,
)
from mixshrink.numerics.arrays import Floats, Ints


class Normals(NamedTuple):
    """Normal distributions. See `Components`."""

    mean: Floats
    sd: Floats

    def to_z(self, y: Floats) -> Floats:
        return y

    def to_y(self, z: Floats) -> Floats:
        return z

    def log_stretch(self, z: Floats) -> Floats:
        return np.zeros_like(z)

    def log_density(self, z: Floats) -> Floats:
        return _log_density((z - self.mean) ** 2, self.sd**2)

    def below(self, z: Floats) -> Floats:
        return ndtr((z - self.mean) / self.sd)

    def above(self, z: Floats) -> Floats:
        return ndtr((self.mean - z) / self.sd)

    def quantile(self, q: float | Floats) -> Floats:
        return self.mean + self.sd * ndtri(q)

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.sd**2

    def distance(self, y: Floats) -> Floats:
        return _mean_size(self.mean - y, self.sd)

    def spread(self) -> Floats:
        mean, sd = self.mean.T[:, None], self.sd.T[:, None]
        return _mean_size(mean - mean.mT, np.hypot(sd, sd.mT))

    def take(self, cases: Ints | slice) -> Self:
        return type(self)(self.mean[:, cases], self.sd[:, cases])


def _log_density(square: Floats, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + square / variance)


def _mean_size(mean: Floats, sd: Floats) -> Floats:
    """E|X| for X ~ N(mean, sd²)."""
    t = mean / (sd * np.sqrt(2))
    return mean * erf(t) + sd * np.sqrt(2 / np.pi) * np.exp(-(t**2))


def _components(p: Parameters, forecasts: Floats) -> Normals:
    mean = p["b0"][:, None] + p["b1"][:, None] * forecasts
    return Normals(mean, np.broadcast_to(p["sd"][:, None], mean.shape))


def _prepare(forecasts: Floats, y: Floats) -> Prepared:
    present = ~np.isnan(forecasts)
    f = np.where(present, forecasts, 0.0)
    b0, b1 = least_squares(f, y, present)
    residual = np.where(present, y - b0[:, None] - b1[:, None] * f, 0.0)
    variance = least_mean_square(residual, present)
    # Below this, the residuals are rounding errors.
    least = max(1e-16 * y.var(), (1e-14 * np.abs(y).max()) ** 2) or 1e-32
    scale = max(variance, least)
    square = residual**2 / scale

    def slopes(v: Floats) -> tuple[Floats, Floats]:
        return (square / v - 1) / (2 * v), (0.5 - square / v) / v**2

    problem = VarianceLikelihood(
        fixed=np.full(f.shape, -0.5 * np.log(scale)),
        present=present,
        basis=np.broadcast_to(1.0, (1, 1, len(y))),
        log_density=lambda v: _log_density(square, v),
        slopes=slopes,
        start=np.ones(1),
        floor=np.full(1, 1e-6),
        held=variance <= least,
    )
    notes = ("a member matches the observations exactly, so the forecast has no spread",)
    return Prepared(
        {"b0": b0, "b1": b1},
        problem,
        lambda c: {"sd": np.sqrt(c[0] * scale)},
        notes if problem.held else (),
    )


NORMAL = Family(
    names=("b0", "b1", "sd"),
    lowest=-np.inf,
    threshold=None,
    events=0,
    prepare=_prepare,
    components=_components,
    valid=lambda p: p["sd"] > 0,
    rule="sd > 0",
)
