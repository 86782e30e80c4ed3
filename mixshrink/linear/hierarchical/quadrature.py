"""The exact posterior, for known variances or one shared variance. One dimension is left to sum.

With a shared σ² and a flat prior on log σ, write τ² = γ σ². Then σ² integrates out: given γ it is
S / χ²_ν, where S sums the squares within and between units and ν = N − r − 1, and
p(√γ) ∝ |V|^−½ |ZᵀV⁻¹Z|^−½ S^(−ν/2) with V = diag(γ + 1 / n).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from mixshrink.linear.hierarchical.nodes import Nodes
from mixshrink.numerics.normal_model import NormalModel, Profile


def known_variances(model: NormalModel) -> Nodes:
    prior_variance, mass = model.quadrature(model.best_variance())
    profile = model.profile(prior_variance)
    return Nodes(mass, prior_variance, profile.coefficients, profile.covariance)


def shared_variance(model: NormalModel, pooled: float, within_df: float) -> Nodes:
    """`model` takes σ² as the `pooled` variance, which has `within_df` degrees of freedom."""
    shared = _Shared(
        model.variances, model.counts, model.products, model.origin, model.smallest, within_df
    )
    prior_variance, mass = shared.quadrature(shared.peak())
    profile = model.profile(prior_variance)
    ratio = (within_df + profile.residual_squares) / shared.df
    covariance = profile.covariance * ratio[:, None, None]
    return Nodes(
        mass, prior_variance * ratio, profile.coefficients, covariance, pooled * ratio, shared.df
    )


@dataclass(frozen=True, eq=False)
class _Shared(NormalModel):
    """The model in which `restricted` also integrates over σ², and A stands for γ · pooled."""

    within_df: float

    @property
    def df(self) -> float:
        return self.within_df + self.size - len(self.origin) - 1

    def profile(self, prior_variance: ArrayLike) -> Profile:
        known = super().profile(prior_variance)
        determinants = np.log(self.weights(prior_variance)) @ self.counts
        determinants += np.linalg.slogdet(known.covariance)[1]
        squares = self.df * np.log1p(known.residual_squares / self.within_df)
        return known._replace(restricted=(determinants - squares) / 2)

    def peak(self) -> float:
        best = int(np.argmax(self.profile(self.scan).restricted))
        low, high = self.scan[[max(best - 1, 0), min(best + 1, len(self.scan) - 1)]]
        found = minimize_scalar(
            lambda share: -self.profile(share * high).restricted[0], bounds=(low / high, 1)
        )
        return float(found.x * high)
