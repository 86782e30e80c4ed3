"""Row-wise softmax of a thin product, times a few columns, without ever holding the product."""

import numpy as np

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import tiles

_ROWS, _COLUMNS = 64, 512

# exp is several times slower where it underflows, and what lies below this is far beyond rounding.
_FLOOR = -600.0
# A pass to clip at that floor costs more than this share of slow exponentials.
_RARE = 0.004


def softmax(logs: Floats) -> tuple[Floats, Floats]:
    """Each row as probabilities, made in place, and the log of its sum of exponentials."""
    top = logs.max(axis=1)
    logs -= top[:, None]
    reached = logs > _FLOOR
    np.exp(np.maximum(logs, _FLOOR, out=logs), out=logs)
    logs *= reached
    total = logs.sum(axis=1)
    logs /= total[:, None]
    return logs, top + np.log(total)


def softmax_average(
    left: Floats, right: Floats, values: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """softmax(left @ right) @ values, and the log of each row's sum of exponentials.

    `level` is one entry of each row of the product, or NaN. If it is near the row's greatest, it
    saves the pass that would find that.
    """
    left, known = np.column_stack([left, -level]), np.isfinite(level)
    sums = np.full((len(left), values.shape[1] + 1), np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        sums[known] = _sums(left[known], right, values)
    if (again := ~(sums[:, 0] < 1e100)).any():
        left[again, -1] = -_maxima(left[again, :-1], right)
        sums[again] = _sums(left[again], right, values)
    return sums[:, 1:] / sums[:, :1], np.log(sums[:, 0]) - left[:, -1]


def _sums(left: Floats, right: Floats, values: Floats) -> Floats:
    """The last column of `left` is added to its rows. The sum of exponentials comes first."""
    sums, room = np.zeros((len(left), values.shape[1] + 1)), np.empty(_ROWS * _COLUMNS)
    floor, probe = np.full(room.size, _FLOOR), right[:, :: 1 + len(values) // 128]
    low = left[:, :-1] @ probe + left[:, -1:] < _FLOOR
    strips = [(left[r], sums[r], low[r].mean() > _RARE) for r in tiles(len(left), _ROWS)]
    for columns in tiles(len(values), _COLUMNS):
        width = columns.stop - columns.start
        panel, averaged = np.ones((left.shape[1], width)), np.ones((sums.shape[1], width)).T
        panel[:-1], averaged[:, 1:] = right[:, columns], values[columns]
        for some, totals, underflows in strips:
            flat = room[: len(some) * width]
            tile = np.matmul(some, panel, out=flat.reshape(len(some), -1))
            if underflows:
                np.maximum(flat, floor[: flat.size], out=flat)
            np.exp(flat, out=flat)
            totals += tile @ averaged
    return sums


def _maxima(left: Floats, right: Floats) -> Floats:
    top = np.full(len(left), -np.inf)
    for columns in tiles(right.shape[1], _COLUMNS):
        for rows in tiles(len(left), _ROWS):
            top[rows] = np.maximum(top[rows], (left[rows] @ right[:, columns]).max(axis=1))
    return top
