"""Empirical Bayes matrix factorisation: Y = L Fᵀ + noise, with a fitted prior for each column of L
and of F (Wang and Stephens 2021, as outlined in section 6 of the ebnm paper).

Arrays in this package have a row for each factor. The noise level varies by column or not at all:
a problem whose noise varies by row is transposed at the edge.
"""

from mixshrink.factors.fit import FactorFit
from mixshrink.factors.solve import fit_factors

__all__ = ["FactorFit", "fit_factors"]
