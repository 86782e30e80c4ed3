"""The weights z_ij with unit labels: dense, for chosen units, or each unit's largest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count
from mixshrink.data.labels import locate_known
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_DENSE = 50_000_000
"""The most entries in a dense weight matrix: 400 MB."""

MAX_SPARSE = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SparseWeights:
    """Each unit's largest weights.

    Attributes
    ----------
    matrix
        A SciPy sparse array, with a row for each of `units` and a column for each of `atoms`.
    units, atoms
        Their labels. An atom has the label of the unit that it was estimated from.
    left_out
        Each unit's weight on all the other atoms.
    """

    matrix: "csr_array"
    units: pd.Index
    atoms: pd.Index
    left_out: pd.Series

    @property
    def table(self) -> pd.DataFrame:
        """`unit`, `atom` and `weight`, with each unit's largest weight first."""
        entries = self.matrix.tocoo()
        order = np.lexsort((-entries.data, entries.row))
        unit, atom = self.units[entries.row[order]], self.atoms[entries.col[order]]
        return pd.DataFrame({"unit": unit, "atom": atom, "weight": entries.data[order]})

    def __repr__(self) -> str:
        return (
            f"<SparseWeights: {self.matrix.nnz:,} weights of {len(self.units):,} units on "
            f"{len(self.atoms):,} atoms; at most {self.left_out.max():.3g} left out>"
        )


@dataclass(frozen=True, eq=False)
class WeightMatrix:
    """z, as a function from some units' positions to their rows.

    `leading(rows, top)` is a shortcut to some columns, and their weights, that include the largest.
    There are at most 2 `top` + `spare` of them.
    """

    units: pd.Index
    atoms: pd.Index
    rows: Callable[[Ints], Floats]
    leading: Callable[[Ints, int], tuple[Ints, Floats]] | None = None
    spare: int = 0

    def select(self, units: Any, top: int | None) -> pd.DataFrame | SparseWeights:
        chosen = (
            np.arange(len(self.units)) if units is None else locate_known(self.units, units, "unit")
        )
        if not len(chosen):
            raise InputError("units= takes at least one label.")
        return self._dense(chosen) if top is None else self._sparse(chosen, top)

    def _dense(self, chosen: Ints) -> pd.DataFrame:
        if len(chosen) * len(self.atoms) > MAX_DENSE:
            raise InputError(
                f"The weights of {len(chosen):,} units on {len(self.atoms):,} atoms pass the limit "
                f"of {MAX_DENSE:,} numbers. Choose some rows with weights(units=[...]), or keep "
                "each row's largest with weights(top=10)."
            )
        z = np.empty((len(chosen), len(self.atoms)))

        def fill(part: slice) -> None:
            z[part] = self.rows(chosen[part])

        thread_map(fill, tiles(len(chosen), 2**18 // len(self.atoms)))
        return pd.DataFrame(z, self.units[chosen], self.atoms.rename("atom"), copy=False)

    def _sparse(self, chosen: Ints, top: int) -> SparseWeights:
        from scipy.sparse import csr_array

        top = min(check_count("top", top), len(self.atoms))
        if len(chosen) * top > MAX_SPARSE:
            raise InputError(
                f"{top:,} weights for each of {len(chosen):,} units pass the limit of "
                f"{MAX_SPARSE:,}. Lower top=, or choose some rows with units=[...]."
            )
        index, z = np.empty((len(chosen), top), dtype=np.int32), np.empty((len(chosen), top))

        def fill(part: slice) -> None:
            if self.leading is None:
                columns, weights = np.arange(len(self.atoms))[None], self.rows(chosen[part])
            else:
                columns, weights = self.leading(chosen[part], top)
            largest = np.argpartition(weights, -top, axis=1)[:, -top:]
            index[part] = np.take_along_axis(columns, largest, axis=1)
            z[part] = np.take_along_axis(weights, largest, axis=1)

        width = len(self.atoms) if self.leading is None else 2 * top + self.spare
        # What the rows share is computed on first use: once, before the threads start.
        fill(slice(1))
        thread_map(fill, tiles(len(chosen), 2**18 // width), "Weights")
        labels, starts = self.units[chosen], np.arange(0, z.size + 1, top, dtype=np.int32)
        left_out = pd.Series(np.maximum(1 - z.sum(axis=1), 0), labels, name="left_out")
        matrix = csr_array((z.ravel(), index.ravel(), starts), (len(chosen), len(self.atoms)))
        matrix.eliminate_zeros()
        return SparseWeights(matrix, labels, self.atoms.rename("atom"), left_out)
