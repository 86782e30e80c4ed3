"""Residuals that are correlated within a unit, or whose variance differs between levels.

Their covariance is σ²R. A structure never forms R: it multiplies columns by a T with TRTᵀ = I,
which *whitens* them, and by S_k = T (∂R/∂ρ_k) Tᵀ for each of its parameters.
"""

from mixshrink.mixed.residuals.ar1 import AR1
from mixshrink.mixed.residuals.correlation import Correlation
from mixshrink.mixed.residuals.covariance import Residuals
from mixshrink.mixed.residuals.exchangeable import Exchangeable
from mixshrink.mixed.residuals.unstructured import Unstructured

CORRELATIONS: dict[str, type[Correlation]] = {
    kind.name: kind for kind in (AR1, Exchangeable, Unstructured)
}

__all__ = ["CORRELATIONS", "Correlation", "Residuals", "Unstructured"]
