"""The families whose prior is a mixture of many fixed components, of which only weights are fitted.

Each component belongs to a knot on a line: a scale, a signed length or a location. `knots` lays
them out, `search` fits the weights and adds knots where that pays, and `binning` and `sweeps` keep
the cost of many units down.
"""

from mixshrink.normal_means.grid.ash import Ash
from mixshrink.normal_means.grid.deconvolver import Deconvolver
from mixshrink.normal_means.grid.npmle import NPMLE
from mixshrink.normal_means.grid.unimodal import (
    NormalScaleMixture,
    Unimodal,
    UnimodalNonnegative,
    UnimodalNonpositive,
    UnimodalSymmetric,
)

__all__ = [
    "NPMLE",
    "Ash",
    "Deconvolver",
    "NormalScaleMixture",
    "Unimodal",
    "UnimodalNonnegative",
    "UnimodalNonpositive",
    "UnimodalSymmetric",
]
