"""Unstructured: each visit has its own variance, and each pair of visits its own correlation.

Units that have the same visits share a *pattern*, and so one small factorisation. Each unit is laid
out on all the visits, with zeros at those that it missed.
"""

from functools import cached_property

import numpy as np

from mixshrink.mixed.residuals.correlation import Conditional, Correlation, Patterns
from mixshrink.numerics.arrays import Floats, Ints


class Unstructured(Correlation):
    """Σ = LLᵀ with L = diag(exp d)(I + sinh A), where A is below the diagonal and d_1 is 0.

    The parameters are the rest of d, and then A by rows. A time is a visit's position.
    """

    name = "unstructured"
    time = "label"

    @cached_property
    def patterns(self) -> Patterns:
        return self.layout.patterns

    @property
    def visits(self) -> int:
        return self.patterns.seen.shape[1]

    @property
    def together(self) -> Floats:
        """How many units have each pair of visits."""
        seen = self.patterns.seen
        return (seen.T * self.patterns.counts) @ seen.astype(float)

    @cached_property
    def _root(self) -> tuple[Floats, Floats]:
        """L, and its derivative in each parameter."""
        v = self.visits
        scale, angles = np.exp(np.r_[0.0, self.parameters[: v - 1]]), self.parameters[v - 1 :]
        root, (i, k) = np.eye(v), np.tril_indices(v, -1)
        root[i, k] = np.sinh(angles)
        root *= scale[:, None]
        slopes, later = np.zeros((len(self.parameters), v, v)), np.arange(1, v)
        slopes[later - 1, later] = root[1:]
        slopes[v - 1 + np.arange(len(i)), i, k] = scale[i] * np.cosh(angles)
        return root, slopes

    @cached_property
    def covariance(self) -> Floats:
        return self._root[0] @ self._root[0].T

    @cached_property
    def _slopes(self) -> Floats:
        half = self._root[1] @ self._root[0].T
        return half + half.swapaxes(1, 2)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """Each pattern's Cholesky factor and its inverse. A missed visit stands alone."""
        seen = self.patterns.seen
        both = seen[:, None] & seen[..., None]
        lower = np.linalg.cholesky(np.where(both, self.covariance, np.eye(self.visits)))
        return lower, np.linalg.inv(lower) * both

    def _on_grid(self, columns: Floats) -> Floats:
        """As (unit, visit, column)."""
        grid = np.zeros((len(self.layout.starts) * self.visits, len(columns)))
        grid[self.patterns.slots] = columns.T
        return grid.reshape(-1, self.visits, len(columns))

    def _times(self, matrices: Floats, grid: Floats, transposed: bool = False) -> Floats:
        return (matrices.swapaxes(1, 2) if transposed else matrices)[self.patterns.of_unit] @ grid

    def _as_columns(self, grid: Floats) -> Floats:
        return np.ascontiguousarray(grid.reshape(-1, grid.shape[-1])[self.patterns.slots].T)

    def starts(self, residuals: Floats) -> list[Floats]:
        grid = self._on_grid(residuals[None])[..., 0]
        covariance = grid.T @ grid / np.maximum(self.together, 1)
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-12 * covariance.max()))
        values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
        # Correlations from different units need not fit together.
        values = np.maximum(values, max(-values[0], 1e-3 if values[0] < 1e-9 else 0))
        found = []
        for correlation in (vectors * values @ vectors.T, (np.eye(self.visits) + 1) / 2):
            root = np.linalg.cholesky(correlation) * sd[:, None]
            scale, below = root.diagonal(), np.tril_indices(self.visits, -1)
            angles = np.arcsinh(root / scale[:, None])[below]
            found.append(np.r_[np.log(scale[1:] / scale[0]), angles])
        return found

    @property
    def logdet(self) -> float:
        pivots = self._factors[0].diagonal(axis1=1, axis2=2)
        return 2 * float(self.patterns.counts @ np.log(pivots).sum(axis=1))

    @property
    def traces(self) -> Floats:
        inverse = self._factors[1]
        precision = np.tensordot(self.patterns.counts, inverse.swapaxes(1, 2) @ inverse, 1)
        return np.tensordot(self._slopes, precision, 2)

    def whiten(self, columns: Floats, transposed: bool = False) -> Floats:
        return self._as_columns(self._times(self._factors[1], self._on_grid(columns), transposed))

    def colour(self, columns: Floats, transposed: bool = False) -> Floats:
        return self._as_columns(self._times(self._factors[0], self._on_grid(columns), transposed))

    def changes(self, columns: Floats) -> Floats:
        pulled = self._times(self._factors[1], self._on_grid(columns), True)
        moved = self._slopes.swapaxes(0, 1).reshape(-1, self.visits) @ pulled
        found = self._times(self._factors[1], moved.reshape(len(pulled), self.visits, -1))
        return self._as_columns(found).reshape(len(self.parameters), *columns.shape)

    def forms(self, left: Floats, right: Floats) -> Floats:
        a = self._times(self._factors[1], self._on_grid(left), True)
        b = a if right is left else self._times(self._factors[1], self._on_grid(right), True)
        return np.tensordot(self._slopes, np.tensordot(a, b, ((0, 2), (0, 2))), 2)

    def variance(self, times: Floats) -> Floats:
        return self.covariance.diagonal()[times.astype(np.intp)]

    def conditional(self, units: Ints, times: Floats, columns: Floats) -> Conditional:
        inverse = self._factors[1]
        visits = times.astype(np.intp)
        shared = (inverse @ self.covariance)[self.patterns.of_unit[units], :, visits]
        whitened = self._times(inverse, self._on_grid(columns))[units]
        remaining = self.variance(times) - np.sum(shared**2, axis=1)
        return Conditional(np.einsum("nv,nvc->cn", shared, whitened), np.maximum(remaining, 0))

    @property
    def reported(self) -> Floats:
        sd = np.sqrt(self.covariance.diagonal())
        return self.covariance / sd / sd[:, None]

    @property
    def notes(self) -> list[str]:
        if np.linalg.eigvalsh(self.reported)[0] < 1e-6:
            return ["Singular fit: some visits' residuals follow exactly from the others'."]
        return []
