"""The user's matrix, checked: an array, a table or a SciPy sparse matrix."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mixshrink.data.columns import numbers
from mixshrink.errors import InputError, counted
from mixshrink.factors.matrix import Matrix
from mixshrink.io.frames import as_pandas
from mixshrink.numerics.arrays import Bools, Ints

# Fourth powers of anything beyond these would leave the range of floats.
_LARGEST, _SMALLEST = 1e50, 1e-50


class Labelled(NamedTuple):
    matrix: Matrix
    rows: pd.Index
    columns: pd.Index


def read_matrix(data: Any) -> Labelled:
    """NaN marks a missing cell. The cells that a sparse matrix does not store are zeros."""
    if not sparse.issparse(data):
        data = _as_table(data)
    if len(data.shape) != 2 or min(data.shape) < 2:
        raise InputError(
            f"The matrix needs at least 2 rows and 2 columns. Its shape is {data.shape}."
        )
    if sparse.issparse(data):
        return _read_sparse(data, *(pd.RangeIndex(length) for length in data.shape))
    labels = data.index.copy(), data.columns.copy()
    if all(isinstance(t, pd.SparseDtype) and t.fill_value == 0 for t in data.dtypes):
        return _read_sparse(data.sparse.to_coo(), *labels)
    if all(isinstance(t, np.dtype) and t.kind in "fiub" for t in set(data.dtypes)):
        values = np.array(data.to_numpy(), dtype=float, order="C")
    else:
        values = np.column_stack([numbers(column) for _, column in data.items()])
    missing = _check(values.reshape(-1), lambda cells: np.divmod(cells, values.shape[1]), *labels)
    rows, columns = np.divmod(np.flatnonzero(missing), values.shape[1])
    return Labelled(Matrix(values, (rows, columns)), *labels)


def _as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, np.ndarray | list | tuple):
        try:
            array = data if isinstance(data, np.ndarray) else np.array(data)
        except ValueError as error:
            raise InputError("The rows of the matrix must all have the same length.") from error
        if array.ndim != 2:
            raise InputError(f"The matrix needs rows and columns. Its shape is {array.shape}.")
        return pd.DataFrame(array, copy=False)
    return as_pandas(data)


def _read_sparse(data: Any, *labels: pd.Index) -> Labelled:
    if data.dtype.kind not in "fiub":
        raise InputError(f"The matrix must hold real numbers, but is {data.dtype}.")
    values = sparse.csr_array(data.astype(float), copy=True)
    values.sum_duplicates()

    def locate(cells: Ints) -> tuple[Ints, Ints]:
        return np.searchsorted(values.indptr, cells, side="right") - 1, values.indices[cells]

    missing = _check(values.data, locate, *labels)
    return Labelled(Matrix(values, locate(np.flatnonzero(missing))), *labels)


def _check(cells: Any, locate: Any, rows: pd.Index, columns: pd.Index) -> Bools:
    """Refuse impossible cells, set the missing ones to 0, and say which those were."""
    missing = np.isnan(cells)
    if missing.sum() == len(rows) * len(columns):
        raise InputError("Every cell of the matrix is missing, so nothing is left to fit.")
    cells[missing] = 0
    largest = max(cells.max(initial=0), -cells.min(initial=0))
    if largest >= _LARGEST:
        bad = np.flatnonzero(np.abs(cells) >= _LARGEST)
        places = zip(*locate(bad[:3]), cells[bad[:3]], strict=True)
        shown = ", ".join(f"row {rows[i]} of column {columns[j]} has {v}" for i, j, v in places)
        more = f" (and {counted(len(bad) - 3, 'more cell')})" if len(bad) > 3 else ""
        raise InputError(
            f"The matrix must be finite and below {_LARGEST:g} in size, but {shown}{more}. "
            "Correct those cells, or mark them as missing with NaN."
        )
    if largest < _SMALLEST:
        raise InputError(
            f"Every cell of the matrix is 0, or below {_SMALLEST:g} in size, so there is nothing "
            "to factorise. Check the data, or rescale it."
        )
    return missing
