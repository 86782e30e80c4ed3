"""Which columns of a model matrix repeat what earlier ones say."""

import numpy as np
from scipy import linalg

from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import tiles

# Below this share of its length, what a column adds to the earlier ones is taken as rounding. It
# is R's figure.
TOLERANCE = 1e-7
_FLOOR = 2e-14


def cross_products(left: Floats, right: Floats) -> Floats:
    """left rightᵀ. For a few long rows, dot products are several times faster than BLAS's tiles."""
    if not 0 < len(left) <= 3:
        return left @ right.T
    return np.array([[a @ b for b in right] for a in left])


def triangle(rows: Floats) -> Floats:
    """The R of a QR decomposition of `rows`ᵀ, whose columns are the rows of `rows`."""
    p, n = rows.shape
    with np.errstate(over="ignore", invalid="ignore"):
        gram = cross_products(rows, rows)
    length = np.sqrt(np.diag(gram))
    if p and np.all((length > 1e-140) & (length < 1e140)):
        # Cross-products are much faster, and lose nothing that matters while far from singular.
        upper, failed = linalg.lapack.dpotrf(gram / np.outer(length, length))
        if not failed and linalg.lapack.dpocon(upper, p)[0] > 1e-8:
            return upper * length
    upper = np.zeros((p, p))
    for tile in tiles(n, max(4 * p, 8192)):
        upper = np.linalg.qr(np.vstack([upper, rows[:, tile].T]), mode="r")
    return upper


def independent(rows: Floats, tolerance: Floats | float = TOLERANCE) -> Bools:
    """Which rows are not combinations of the rows kept before them."""
    upper = triangle(rows)
    tolerance = np.broadcast_to(np.maximum(tolerance, _FLOOR), len(rows))
    basis, kept = np.zeros_like(upper), np.zeros(len(rows), bool)
    for j, vector in enumerate(upper.T):
        if not vector.any():
            continue
        rest = vector / np.abs(vector).max()
        length = np.linalg.norm(rest)
        for _ in range(2):  # A second pass removes the rounding error of the first.
            rest = rest - (basis[:j] @ rest) @ basis[:j]
        if (left := np.linalg.norm(rest)) > tolerance[j] * length:
            basis[j], kept[j] = rest / left, True
    return kept
