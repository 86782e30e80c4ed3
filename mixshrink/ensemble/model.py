"""What a family provides: the members' distributions, and the problem of fitting a window."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from mixshrink.numerics.arrays import Bools, Floats, Ints

Parameters: TypeAlias = dict[str, Floats]
"""A value for each member, by the parameter's name."""


class Components(Protocol):
    """Each member's distribution for each case.

    The model is written for z, a transform of the observation y that may be y itself.
    """

    def to_z(self, y: Floats) -> Floats: ...

    def to_y(self, z: Floats) -> Floats: ...

    def log_stretch(self, z: Floats) -> Floats:
        """log dy/dz, or 0 at a point mass."""

    def log_density(self, z: Floats) -> Floats: ...

    def below(self, z: Floats) -> Floats:
        """P(Z ≤ z)."""

    def above(self, z: Floats) -> Floats:
        """P(Z > z)."""

    def quantile(self, q: float | Floats) -> Floats:
        """The quantile of Z."""

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of Y."""

    def distance(self, y: Floats) -> Floats:
        """E|Y − y|."""

    def spread(self) -> Floats:
        """E|Y_k − Y_l| for independent draws, as cases × members × members."""

    def take(self, cases: Ints | slice) -> Self: ...


class VarianceLikelihood(NamedTuple):
    """A window's likelihood once the regressions are fitted, as a function of the variance.

    The variance is Σ_j c_j basis_j, and bears on the first `basis.shape[2]` cases only.
    """

    fixed: Floats
    """The part of each log-density that is free of the variance."""
    present: Bools
    basis: Floats
    log_density: Callable[[Floats], Floats]
    """The rest of the log-density, given the variance."""
    slopes: Callable[[Floats], tuple[Floats, Floats]]
    """Its first two derivatives in the variance."""
    start: Floats
    floor: Floats
    held: bool = False
    """Whether c stays at `start`, because the data say too little about it."""


class Prepared(NamedTuple):
    """The members' own regressions, and what is left to fit."""

    parameters: Parameters
    problem: VarianceLikelihood
    shared: Callable[[Floats], dict[str, float]]
    """The shared parameters by name, given c."""
    notes: tuple[str, ...]
    converged: bool = True


class Family(NamedTuple):
    names: tuple[str, ...]
    """The parameters, beside the weight."""
    lowest: float
    threshold: float | None
    """The event that is forecast unless the user names another is y > threshold."""
    events: int
    """A window reaches back until it holds this many observations above `lowest`."""
    prepare: Callable[[Floats, Floats], Prepared]
    components: Callable[[Parameters, Floats], Components]
    valid: Callable[[Parameters], Bools]
    """Which rows of a user's parameters give a distribution."""
    rule: str
    """That test in words."""


def least_squares(x: Floats, y: Floats, used: Bools) -> tuple[Floats, Floats]:
    """Each member's intercept and slope for y on x, over the cases that it `used`.

    A member with under three cases, or whose x does not vary, gets the mean of y.
    """
    count = used.sum(axis=1, keepdims=True)
    share = used / np.maximum(count, 1)
    x_mean = (share * x).sum(axis=1)
    y_mean = np.where(count[:, 0] >= 3, (share * y).sum(axis=1), y.mean())
    dx = x - x_mean[:, None]
    variance = (share * dx**2).sum(axis=1)
    sloped = (count[:, 0] >= 3) & (np.sqrt(variance) > 1e-13 * np.abs(x_mean))
    covariance = (share * dx * (y - y_mean[:, None])).sum(axis=1)
    slope = np.divide(covariance, variance, out=np.zeros(len(x)), where=sloped)
    return y_mean - slope * x_mean, slope


def least_mean_square(residual: Floats, used: Bools) -> float:
    """The mean squared residual of the best member, among those with many cases."""
    count = used.sum(axis=1)
    many = 2 * count >= count.max()
    return float(((used * residual**2).sum(axis=1)[many] / count[many]).min())
