"""A smooth function of (x, log s) at very many units, from its values at a few thousand nodes.

The plane is cut into patches half a standard error wide. In each crowded patch the function is
interpolated by Chebyshev polynomials, whose last coefficients tell how well that went.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import single_blas_thread, tiles

MANY = 20_000
"""With fewer units, patches save little."""

_ORDER, _WIDTH, _HEIGHT = 10, 0.5, 0.2


def _nodes(order: int) -> Floats:
    return np.cos(np.linspace(np.pi, 0, order))


def _chebyshev(u: Floats, order: int) -> Floats:
    basis, twice = np.empty((order, len(u))), 2 * u
    basis[0], basis[1:2] = 1, u
    for k in range(2, order):
        np.multiply(twice, basis[k - 1], out=basis[k])
        basis[k] -= basis[k - 2]
    return basis


def _to_coefficients(order: int) -> Floats:
    return np.linalg.inv(_chebyshev(_nodes(order), order).T)


@dataclass(frozen=True, eq=False)
class Patches:
    """`members` are the units of each patch, and `loners` those in none.

    `x` and `s` are the nodes, indexed by patch, then along x, then along s.
    """

    members: list[Ints]
    loners: Ints
    x: Floats
    s: Floats
    _along: Floats
    _across: Floats

    @classmethod
    def of(cls, x: Floats, s: Floats, order: int = _ORDER) -> Self:
        """`order` is the number of nodes along each side of a patch."""
        regular = (s > 0) & (s < np.inf)
        s = np.where(regular, s, s[regular.argmax()] if regular.any() else 1.0)
        log_s = np.log(s / (least := s.min()))
        levels = int(log_s.max() / _HEIGHT) + 1
        height = log_s.max() / levels
        across = log_s / (height or 1)
        level = np.minimum(across.astype(np.intp), levels - 1)
        widths = _WIDTH * least * np.exp(height * np.arange(levels))
        centre = np.median(x[:: 1 + len(x) // 1000])
        along = (x - centre) / widths[level]
        column = np.floor(along)
        # Far out, the key would no longer tell patches apart.
        regular &= np.abs(column) < 1e9
        cell, keys = pd.factorize(np.where(regular, column * levels + level, 0.5))
        rows = order if height else 1
        size = np.bincount(cell)
        crowded = np.flatnonzero((size > 2 * order * rows + order**2 // 2) & (keys != 0.5))[:60_000]
        patch = np.full(len(size), len(crowded), dtype=np.uint16)
        patch[crowded] = np.arange(len(crowded))
        *members, loners = np.split(np.argsort(patch[cell], kind="stable"), size[crowded].cumsum())
        left, low = np.divmod(keys[crowded, None, None], levels)
        node_x = centre + (left + (_nodes(order)[:, None] + 1) / 2) * widths[low.astype(np.intp)]
        node_s = least * np.exp(height * (low + (_nodes(rows) + 1) / 2))
        node_x, node_s = np.broadcast_arrays(node_x, node_s)
        return cls(members, loners, node_x, node_s, along - column, across - level)

    def _bases(self, patch: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        for part in tiles(len(self.members[patch]), 2048):
            some = self.members[patch][part]
            along = _chebyshev(2 * self._along[some] - 1, self.x.shape[1])
            yield some, along, _chebyshev(2 * self._across[some] - 1, self.x.shape[2])

    def _last_terms(self) -> Floats:
        """1 for the terms of the highest degree in either direction."""
        last = np.zeros(self.x.shape[1:])
        last[-1] = last[:, len(last) - 1 :] = 1
        return last

    def weights(self, copies: Floats) -> tuple[Floats, Floats]:
        """Weights that turn a sum over the members into one over the nodes. Some are negative.

        The second weights give the part of that sum which the last terms add: an estimate of its
        error, on the high side.
        """
        moments = np.zeros(self.x.shape)
        with single_blas_thread:
            for patch, total in enumerate(moments):
                for some, along, across in self._bases(patch):
                    total += along @ (across * copies[some]).T
        first, second = (_to_coefficients(order) for order in self.x.shape[1:])
        return first.T @ moments @ second, first.T @ (moments * self._last_terms()) @ second

    def interpolate(self, values: Floats, tolerance: Floats) -> tuple[Floats, Ints]:
        """Rows of values at the nodes, carried to the units, and the units that were left out.

        A patch is left out unless each row's last terms are within `tolerance`, which has a row
        for each function and a column for each patch.
        """
        values = values.reshape(len(values), *self.x.shape)
        first, second = (_to_coefficients(order) for order in self.x.shape[1:])
        # Measured from a corner, a constant stays exact.
        corner = values[:, :, :1, :1]
        with np.errstate(invalid="ignore"):
            terms = first @ (values - corner) @ second.T
            smooth = np.all(
                np.abs(terms * self._last_terms()).sum(axis=(2, 3)) <= tolerance, axis=0
            )
        out = np.empty((len(values), len(self._along)))
        with single_blas_thread:
            for patch in np.flatnonzero(smooth).tolist():
                for some, along, across in self._bases(patch):
                    partial = terms[:, patch].transpose(0, 2, 1) @ along
                    out[:, some] = np.einsum("rji,ji->ri", partial, across) + corner[:, patch, 0]
        rough = [self.members[patch] for patch in np.flatnonzero(~smooth)]
        return out, np.concatenate([self.loners, *rough])
