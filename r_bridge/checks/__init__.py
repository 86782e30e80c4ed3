"""For each R package, which quantities of a fit are compared with it, and how closely.

Tolerances are stated in standard errors wherever there is one, so that they mean the same at any
scale. Each is as tight as R's own stopping rule allows.
"""

import numpy as np

from mixshrink.numerics.arrays import Floats


def allowance(share: float, se: Floats | float, value: Floats | float) -> Floats:
    """A share of the standard error, plus the rounding of a value that is far from 0."""
    return share * np.asarray(se) + 1e-13 * np.abs(value)
