"""Kenward and Roger's covariance of β̂, which allows for the error in the variance parameters.

With G_i = ∂V/∂θ_i, B = V⁻¹X, and X scaled so that XᵀV⁻¹X = I,

    P_i = BᵀG_i B,    Q_ij = BᵀG_i V⁻¹G_j B,    K_ij = tr(V⁻¹G_i V⁻¹G_j),
    W⁻¹ = (K_ij − 2 tr Q_ij + tr P_i P_j) / 2,    cov β̂ = I + 2 Σ W_ij (Q_ij − P_i P_j).

The term in V's second derivatives is left out. It is 0 wherever V is linear in some parameters,
and without it the answer does not depend on which are used. The first is the scale, with G = V.

V links only the rows of one *cluster*. So the traces are exact sums over a few probes, each of
which picks one effect, or one row, from every cluster.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from mixshrink.errors import InputError
from mixshrink.mixed.hypotheses.covariance import Covariance
from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

MAX_WORK, MAX_HELD = 2_000_000_000, 100_000_000
_TILE_CELLS = 2_000_000


def adjusted(fit: Inference) -> tuple[Floats, Floats]:
    """The covariance of β̂, and the slopes of the plain one in standardised parameters."""
    v = _Derivatives(fit)
    v.check_size()
    b, root = v.solved_x, fit.solution.sigma * v.fixed_root
    moved = v.changes(b, v.x)
    p = moved @ b.T
    flat, flat_p = moved.reshape(v.count, -1), p.reshape(v.count, -1)
    traces_of_q = np.array([flat @ v.solve(part).ravel() for part in moved])
    spread = _root_of_inverse((v.traces() - 2 * traces_of_q + flat_p @ flat_p.T) / 2)
    slopes, bias = np.tensordot(spread, p, 1), np.zeros_like(p[0])
    for direction, slope in zip(spread, slopes, strict=True):
        part = np.tensordot(direction, moved, 1)
        bias += part @ v.solve(part).T - slope @ slope
    return root @ (np.eye(len(root)) + bias + bias.T) @ root.T, root @ slopes @ root.T


def _root_of_inverse(information: Floats) -> Floats:
    """R with RᵀR = W. Directions that the data cannot see are left out."""
    diagonal = information.diagonal()
    scale = np.where(diagonal > 1e-20, diagonal, np.inf) ** -0.5
    amounts, directions = np.linalg.eigh(information * scale * scale[:, None])
    seen = amounts > 1e-10
    return (directions[:, seen] / np.sqrt(amounts[seen])).T * scale


class _Derivatives(Covariance):
    """The G_i: the scale, each entry of each term's covariance, and the residual structure."""

    def __init__(self, fit: Inference) -> None:
        super().__init__(fit)
        self.entries = [
            (f, i, k)
            for f, span in fit.model.matrices.terms
            for i in range(span.start, span.stop)
            for k in range(span.start, i + 1)
        ]
        self.count, self.rows = 1 + len(self.entries) + len(fit.extras), len(fit.model.y)
        clusters = _clusters(fit)
        self._level_places = []
        for block in self.blocks:
            of_level = np.empty(block.levels, np.intp)
            of_level[block.codes] = clusters
            self._level_places.append(_places(of_level))
        self._row_places = np.full(1, -1)
        if self.residuals is not None and len(fit.extras):
            self._row_places = _places(clusters[self.residuals.order])

    def check_size(self) -> None:
        pairs = zip(self.blocks, self._level_places, strict=True)
        probes = sum(b.width * (at.max() + 1) for b, at in pairs) + self._row_places.max() + 1
        size = self.rows * self.count
        work, held = size * int(probes), size * len(self.fit.beta)
        if work > MAX_WORK or held > MAX_HELD:
            raise InputError(
                f"This model is too large for Kenward–Roger. Rows × variance parameters is "
                f"{size:,}. Times the fixed effects that is {held:,} (limit {MAX_HELD:,}), and "
                f"times the size of the largest set of linked groups {work:,} (limit "
                f'{MAX_WORK:,}). Use method="satterthwaite", which differs little on large data.'
            )

    def changes(self, solved: Floats, columns: Floats) -> Floats:
        """Each G_i V⁻¹ times columns, as (parameter, column, row). `solved` is V⁻¹ times them."""
        found, sums = np.empty((self.count, *columns.shape)), self.gather(solved)
        found[0] = columns
        for j, (f, i, k) in enumerate(self.entries, 1):
            swapped = np.zeros_like(sums[f])
            swapped[i], swapped[k] = sums[f][k], sums[f][i]
            found[j] = self.whiten(self.blocks[f].spread(swapped))
        if self.residuals is not None:
            found[1 + len(self.entries) :] = self.residuals.changes(solved)
        return found

    def traces(self) -> Floats:
        """K."""
        found = np.zeros((self.count, self.count))
        for f, block in enumerate(self.blocks):
            for probes in self._probes(self._level_places[f], block.width):
                columns = [self.whiten(z * probes[:, block.codes]) for z in block.z]
                solved = [self.solve(part) for part in columns]
                moved = [self._flat(*pair) for pair in zip(solved, columns, strict=True)]
                for j, (factor, i, k) in enumerate(self.entries, 1):
                    if factor == f:
                        found[j] += (1 + (i != k)) * (moved[i] @ solved[k].ravel())
        for probes in self._probes(self._row_places, 2):
            assert self.residuals is not None
            left = self.solve(self.residuals.changes(probes).reshape(-1, self.rows))
            right = self._flat(self.solve(probes), probes)
            found[1 + len(self.entries) :] += left.reshape(-1, probes.size) @ right.T
        found[0] = np.r_[self.rows, found[1:, 0]]
        return (found + found.T) / 2

    def _flat(self, solved: Floats, columns: Floats) -> Floats:
        return self.changes(solved, columns).reshape(self.count, -1)

    def _probes(self, places: Ints, copies: int) -> Iterator[Floats]:
        """The indicators of each place, a few at a time."""
        for tile in tiles(places.max() + 1, _TILE_CELLS // (self.rows * self.count * copies)):
            yield 1.0 * (places == np.arange(tile.start, tile.stop)[:, None])


def _clusters(fit: Inference) -> Ints:
    """For each row, the set of rows that a chain of shared groups or units links it to."""
    from scipy.sparse.csgraph import connected_components

    model = fit.model
    units = model.structure.units if model.structure else None
    codes = [levels.codes for levels in (*model.groupings, units) if levels]
    if len(codes) < 2:
        return codes[0] if codes else np.arange(len(model.y))
    ends = np.cumsum([part.max() + 1 for part in codes])
    others = np.concatenate([part + start for part, start in zip(codes[1:], ends, strict=False)])
    links = np.ones(len(others)), (np.tile(codes[0], len(codes) - 1), others)
    return connected_components(sparse.coo_array(links, (ends[-1],) * 2), False)[1][codes[0]]


def _places(clusters: Ints) -> Ints:
    """Each member's position within its cluster."""
    return pd.Series(clusters).groupby(clusters).cumcount().to_numpy()
