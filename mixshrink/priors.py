"""Priors to pass as `g_init`, and what a prior family of your own is made from.

Examples
--------
A family needs only `fit`. This one matches a normal prior to the first two moments:

>>> import numpy as np
>>> import mixshrink as ms
>>> class Moments:
...     def fit(self, x, s, start=None):
...         sd = np.sqrt(max(x.var() - np.mean(s**2), 0))
...         return ms.priors.FittedPrior(ms.priors.SpikeSlab(scale=sd, mode=x.mean()), parameters=2)
>>> ms.ebnm([8, 9, 10, 11, 12], prior_family=Moments()).estimate.round(3).tolist()
[9.0, 9.5, 10.0, 10.5, 11.0]
"""

from mixshrink.core.mixture import (
    Exponentials,
    MixturePrior,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
)
from mixshrink.core.posterior import Prior
from mixshrink.normal_means.family import Family, FittedPrior
from mixshrink.normal_means.options import family
from mixshrink.normal_means.parametric.horseshoe import Horseshoe
from mixshrink.normal_means.parametric.spike_slab import SpikeSlab

__all__ = [
    "Exponentials",
    "Family",
    "FittedPrior",
    "Horseshoe",
    "MixturePrior",
    "Normals",
    "PointMasses",
    "Prior",
    "SpikeSlab",
    "TruncatedNormals",
    "Uniforms",
    "family",
]
