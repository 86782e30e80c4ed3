"""The two-level normal model, x_i ~ N(z_iᵀβ, A + D_i), as a function of the prior variance A.

Every sum that a fit needs has the form Σ_i f(D_i) u_i u_iᵀ with u_i = (z_i, x_i), and f is smooth
in log D. With many units the cross-products are therefore gathered once onto a grid in log D by
cubic interpolation (relative error below 1e-8). After that the cost of trying a value of A does
not depend on the number of units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from mixshrink.numerics.arrays import Floats

_FEW_UNITS = 1500
_GRID_STEP = 0.015
# An exact unit enters the fit with this share of the smallest positive variance.
_EXACT = 1e-10
# Values of A whose log posterior is this far below the peak are left out of the quadrature.
_NEGLIGIBLE = 18.0


class Profile(NamedTuple):
    """The generalised least-squares fit at each of several values of A (the first axis)."""

    coefficients: Floats
    covariance: Floats
    loglik: Floats
    restricted: Floats
    residual_squares: Floats


@dataclass(frozen=True, eq=False)
class NormalModel:
    """The data, reduced to a count and a matrix of cross-products at each of `variances`.

    x is stored as its residual from `origin`, so that a large offset costs no digits.
    """

    variances: Floats
    counts: Floats
    products: Floats
    origin: Floats
    smallest: float
    """The smallest positive D, which sets the scale on which A starts to matter."""

    @classmethod
    def of(cls, x: Floats, variance: Floats, design: Floats | None = None) -> Self:
        """`design` has full column rank, or no column for a known mean of 0. None is an intercept.

        Units of infinite variance are left out.
        """
        design = np.ones((len(x), 1)) if design is None else design
        if not (seen := np.isfinite(variance)).all():
            x, variance, design = x[seen], variance[seen], design[seen]
        smallest = float(variance.min(where=variance > 0, initial=np.inf))
        if np.isinf(smallest):
            smallest = float(x.var()) * _EXACT or 1e-100
        variance = np.maximum(variance, _EXACT * smallest)
        weighted = design / np.maximum(variance, smallest)[:, None]
        origin = np.linalg.solve(weighted.T @ design, weighted.T @ x)
        columns = [*design.T, x - design @ origin]
        if len(x) > _FEW_UNITS:
            return cls(*_on_grid(variance, columns), origin, smallest)
        rows = np.column_stack(columns)
        return cls(variance, np.ones(len(x)), rows[:, :, None] * rows[:, None, :], origin, smallest)

    @property
    def size(self) -> int:
        return round(self.counts.sum())

    def weights(self, prior_variance: ArrayLike) -> Floats:
        """1 / (A + D), a row for each A."""
        return 1 / np.add.outer(np.atleast_1d(prior_variance), self.variances)

    def cross(self, weights: Floats) -> Floats:
        """Σ w u uᵀ for each row of weights."""
        flat = weights @ self.products.reshape(len(self.variances), -1)
        return flat.reshape(len(weights), *self.products.shape[1:])

    def squares(self, coefficients: Floats) -> Floats:
        """The squared residuals about a fitted mean, summed at each of `variances`."""
        contrast = np.append(self.origin - coefficients, 1)
        return self.products @ contrast @ contrast

    def profile(self, prior_variance: ArrayLike) -> Profile:
        weights = self.weights(prior_variance)
        cross = self.cross(weights)
        covariance = np.linalg.inv(cross[:, :-1, :-1])
        shift = np.einsum("aij,aj->ai", covariance, cross[:, :-1, -1])
        squares = np.maximum(cross[:, -1, -1] - (shift * cross[:, :-1, -1]).sum(axis=1), 0)
        loglik = (np.log(weights / (2 * np.pi)) @ self.counts - squares) / 2
        restricted = loglik + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
        return Profile(self.origin + shift, covariance, loglik, restricted, squares)

    def score(self, prior_variance: ArrayLike, restricted: bool = True) -> Floats:
        """Twice the slope in A of the log-likelihood, with β profiled out or integrated out."""
        weights = self.weights(prior_variance)
        first, second = self.cross(weights), self.cross(weights**2)
        covariance = np.linalg.inv(first[:, :-1, :-1])
        shift = np.einsum("aij,aj->ai", covariance, first[:, :-1, -1])
        contrast = np.column_stack([-shift, np.ones(len(shift))])
        score = np.einsum("ai,aij,aj->a", contrast, second, contrast) - weights @ self.counts
        if restricted:
            score += np.einsum("aij,aji->a", covariance, second[:, :-1, :-1])
        return score

    @cached_property
    def scan(self) -> Floats:
        """Values of A from 0 to past any maximum, close enough to tell separate peaks apart."""
        # A peak needs some A + D_i ≤ a squared residual, and their total bounds each of them.
        top = 4 * (float(self.products[:, -1, -1].sum()) + self.smallest)
        bottom = self.variances.min() / 100
        return np.append(0, np.geomspace(bottom, top, int(3 * np.log(top / bottom)) + 2))

    def best_variance(self, restricted: bool = True) -> float:
        """The A ≥ 0 at the highest peak of the restricted (REML) or plain likelihood."""
        score = self.score(self.scan, restricted)
        peaks = [0.0] if score[0] <= 0 else []
        for i in np.flatnonzero((score[:-1] > 0) & (score[1:] <= 0)):
            peaks.append(self._root(self.scan[i], self.scan[i + 1], restricted))
        if score[-1] > 0:
            peaks.append(self.scan[-1])
        profile = self.profile(peaks)
        return float(peaks[np.argmax(profile.restricted if restricted else profile.loglik)])

    def _root(self, low: float, high: float, restricted: bool) -> float:
        def score(prior_variance: float) -> float:
            return float(self.score(prior_variance, restricted)[0])

        # A root that lies on an end of the bracket can round to either side of it.
        if score(low) <= 0 or score(high) >= 0:
            return low if score(low) <= 0 else high
        return float(brentq(score, low, high, xtol=1e-14 * high))

    def quadrature(self, peak: float) -> tuple[Floats, Floats]:
        """Values of A and their posterior probabilities, under flat priors on β and on √A.

        With √A = c sinh u the density of u is smooth, even and dies off exponentially, so the
        midpoint rule converges fast. It needs two more units than coefficients.
        """
        root = np.sqrt(self.smallest)

        def log_density(u: Floats) -> Floats:
            variance = (root * np.sinh(u)) ** 2
            return self.profile(variance).restricted + np.logaddexp(u, -u)

        centre = np.arcsinh(np.sqrt(peak) / root)
        steps = np.geomspace(1e-4, 20 + centre, 48)
        u = np.concatenate([np.maximum(centre - steps[::-1], 0), [centre], centre + steps])
        height = log_density(u)
        kept = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
        low, high = u[max(kept[0] - 1, 0)], u[min(kept[-1] + 1, len(u) - 1)]
        nodes = 64 if self.size <= _FEW_UNITS or high - low > 4 else 20
        u = low + (high - low) * (np.arange(nodes) + 0.5) / nodes
        height = log_density(u)
        mass = np.exp(height - height.max())
        return (root * np.sinh(u)) ** 2, mass / mass.sum()


def _on_grid(variance: Floats, columns: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """Share each unit's cross-products among the four nearest points of a grid in log D."""
    least = variance.min()
    position = np.log(variance / least) / _GRID_STEP
    cell = position.astype(np.intp)
    t = position - cell
    cells = int(cell.max()) + 1
    # Lagrange weights for the points -1, 0, 1 and 2, as polynomials in t.
    lagrange = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6

    def spread(values: Floats) -> Floats:
        moments = []
        for _ in range(4):
            moments.append(np.bincount(cell, values, cells))
            values *= t
        out = np.zeros(cells + 3)
        for point, share in enumerate(lagrange @ moments):
            out[point : point + cells] += share
        return out

    counts = spread(np.ones(len(t)))
    products = np.empty((cells + 3, len(columns), len(columns)))
    for i, left in enumerate(columns):
        for j, right in enumerate(columns[: i + 1]):
            products[:, i, j] = products[:, j, i] = spread(left * right)
    used = (counts != 0) | products.any(axis=(1, 2))
    return (
        (least * np.exp(_GRID_STEP * np.arange(-1, cells + 2)))[used],
        counts[used],
        products[used],
    )
