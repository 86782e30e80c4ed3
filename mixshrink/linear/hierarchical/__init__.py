"""The full Bayes normal model, θ_i ~ N(z_iᵀβ, τ²), with flat priors on β and τ.

Given τ and the variances, each θ_i is normal. Both engines therefore reduce to `Nodes`: values of
those hyperparameters with their probabilities, from `quadrature` or from `sampler`. `posterior`
averages over them, and `fit` adds the diagnostics and the export to ArviZ.
"""

from mixshrink.linear.hierarchical.estimator import Hierarchical

__all__ = ["Hierarchical"]
