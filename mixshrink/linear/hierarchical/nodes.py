"""The posterior of the hyperparameters, as weighted points."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixshrink.core.linear import weight_on_centre
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Nodes:
    """Every array has a first axis of nodes. Draws are in order of chain, and have equal mass.

    Attributes
    ----------
    prior_variance
        τ².
    coefficients, covariance
        β in the orthonormal basis. With no covariance it was drawn, not integrated out.
    noise
        The variance of one measurement. For own variances, the median of their distribution.
    df
        If finite, `noise` was integrated out too: all variances at a node are multiplied by one
        df / χ²_df.
    variance_sd, own
        For own variances, the sd of their logs, and each unit's variance.
    """

    mass: Floats
    prior_variance: Floats
    coefficients: Floats
    covariance: Floats | None = None
    noise: Floats | None = None
    df: float = np.inf
    variance_sd: Floats | None = None
    own: Floats | None = None

    def take(self, index: Ints) -> Self:
        """Some nodes with equal mass, leaving the units' own variances behind."""
        arrays: dict[str, Any] = {
            name: value[index]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and name not in ("mass", "own")
        }
        return replace(self, mass=np.full(len(index), 1 / len(index)), own=None, **arrays)

    def drawn(self, index: Ints, rng: np.random.Generator) -> Self:
        """These nodes, with whatever was integrated out of them drawn."""
        nodes = replace(self, covariance=None).take(index)
        if self.covariance is None:
            return nodes
        ratio = np.ones(len(index))
        if np.isfinite(self.df):
            ratio = self.df / rng.chisquare(self.df, len(index))
        values, vectors = np.linalg.eigh(self.covariance)
        normal = rng.standard_normal(nodes.coefficients.shape)
        steps = normal * np.sqrt(np.maximum(values[index], 0) * ratio[:, None])
        error = np.empty_like(steps)
        for node in np.unique(index):
            error[index == node] = steps[index == node] @ vectors[node].T
        noise = None if nodes.noise is None else nodes.noise * ratio
        return type(self)(
            nodes.mass, nodes.prior_variance * ratio, nodes.coefficients + error, noise=noise
        )

    def conditional(self, x: Floats, variance: Floats, design: Floats) -> tuple[Floats, ...]:
        """B, θ − x, and the variance of θ: a row for each node, a column for each unit."""
        factor = weight_on_centre(variance, self.prior_variance[:, None])
        spread = factor * self.prior_variance[:, None]
        if self.covariance is not None:
            spread += factor**2 * np.einsum("aik,ki->ak", self.covariance @ design.T, design)
        return factor, factor * (self.coefficients @ design.T - x), spread
