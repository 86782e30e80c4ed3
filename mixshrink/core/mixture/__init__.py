"""The one mixture prior, Σ_k w_k g_k, and its posterior.

Components come in blocks, each holding any number of one kind. Their fields broadcast.

    PointMasses(location)                   for estimates, proportions and rates
    Normals(mean, sd)                       the rest are for estimates only; an sd of 0 is an atom
    Uniforms(low, high)                     low == high is an atom
    Exponentials(origin, scale)             origin + scale · Exp(1): a negative scale points left
    TruncatedNormals(mean, sd, low, high)   either end may be infinite

`MixturePrior(weights, components)` takes one block or a tuple of them, with the weights in the
same order. It has `cdf`, `mean`, `sd`, `loglik(units)` and `posterior(units)`.

`MixturePosterior(units, prior, parameters=, converged=, notes=)` has `mean`, `sd`, `loglik`,
`pointwise_loglik`, `lfsr`, `cdf`, `quantile`, `narrowest`, `sample` and `predict`. A subclass with
a quicker way to the moments overrides the cached property `_moments`, which is (pointwise_loglik,
mean, sd). `responsibilities(rows)` gives the posterior weights of the components.

To fit weights, give `log_likelihoods(components, units)` to `numerics.mixture_weights.relative`
and then to `solve_weights`. Every matrix has a row for each component and a column for each unit.

A unit with no data gets the prior, and adds 0 to the log-likelihood. A unit with a standard error
of 0 keeps its value. It adds the log of the prior's mass there, or failing that of its density.

Examples
--------
>>> import numpy as np
>>> from mixshrink.core.units import Estimates
>>> laplace = MixturePrior([0.8, 0.1, 0.1], (PointMasses(0), Exponentials(0, [-2, 2])))
>>> posterior = laplace.posterior(Estimates.of(np.array([0.5, 40.0]), np.ones(2)))
>>> posterior.mean.round(3).tolist()
[0.037, 39.5]
"""

from mixshrink.core.mixture.components import (
    Components,
    Exponentials,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
)
from mixshrink.core.mixture.likelihood import log_likelihoods
from mixshrink.core.mixture.posterior import MixturePosterior
from mixshrink.core.mixture.prior import MixturePrior

__all__ = [
    "Components",
    "Exponentials",
    "MixturePosterior",
    "MixturePrior",
    "Normals",
    "PointMasses",
    "TruncatedNormals",
    "Uniforms",
    "log_likelihoods",
]
