"""A linear model's covariance V, as something to multiply by. It is never formed.

Columns are (column, row), in rows that are whitened, so that V = I + ZΛΛᵀZᵀ in units of σ².
"""

from functools import cached_property

import numpy as np

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats


class Covariance:
    def __init__(self, fit: Inference) -> None:
        self.fit, self.residuals, self.blocks = fit, fit.residuals, fit.model.matrices.blocks
        weights = fit.model.problem.weights
        self._root_weights = 1.0 if weights is None else np.sqrt(weights)
        self._back = slice(None) if fit.residuals is None else np.argsort(fit.residuals.order)

    def whiten(self, columns: Floats) -> Floats:
        """From the table's rows. With a residual structure this also sorts them."""
        if self.residuals is None:
            return columns * self._root_weights
        return self.residuals.whiten(columns[:, self.residuals.order])

    def colour(self, columns: Floats) -> Floats:
        """The inverse of `whiten`."""
        if self.residuals is None:
            return columns / self._root_weights
        return self.in_table_order(self.residuals.colour(columns))

    def in_table_order(self, columns: Floats) -> Floats:
        return columns[:, self._back]

    def gather(self, columns: Floats) -> list[Floats]:
        """Zᵀ times columns, as a stack for each factor."""
        if self.residuals is None:
            columns = columns * self._root_weights
        else:
            pulled = self.residuals.correlation.whiten(columns, True) / self.residuals.scale
            columns = self.in_table_order(pulled)
        return [block.gather(columns) for block in self.blocks]

    def solve(self, columns: Floats) -> Floats:
        """V⁻¹ times columns."""
        roots = self.fit.roots
        if not roots:
            return columns
        pairs = zip(roots, self.gather(columns), strict=True)
        modes = self.fit.solution.factorisation.solve([stacks.applied(r.T, g) for r, g in pairs])
        return columns - self.whiten(self.fit.model.matrices.spread(roots, modes))

    @cached_property
    def fixed_root(self) -> Floats:
        """A root of (XᵀV⁻¹X)⁻¹."""
        return np.linalg.cholesky(self.fit.solution.covariance) / self.fit.solution.sigma

    @cached_property
    def x(self) -> Floats:
        """X times `fixed_root`, whose columns are orthonormal under V⁻¹."""
        return self.whiten(self.fixed_root.T @ self.fit.model.matrices.x)

    @cached_property
    def solved_x(self) -> Floats:
        return self.solve(self.x)

    def errors(self, responses: Floats) -> Floats:
        """What is left of whitened responses once β and the random effects are fitted to them."""
        return self.solve(responses) - responses @ self.solved_x.T @ self.solved_x
