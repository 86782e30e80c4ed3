"""Row-wise softmax of a thin product, times a few columns, without ever holding the product."""

import numpy as np

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import tiles

_ROWS, _COLUMNS = 128, 512

# exp is several times slower where it underflows, and what lies below this is far beyond rounding.
_FLOOR = -600.0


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
    right = np.vstack([right, np.ones(right.shape[1])])
    values = np.column_stack([np.ones(len(values)), values])
    panels = [(right[:, part].copy(), values[part]) for part in tiles(len(values), _COLUMNS)]
    left = np.column_stack([left, -level])
    sums = np.full((len(left), values.shape[1]), np.inf)
    known = np.isfinite(level)
    with np.errstate(over="ignore", invalid="ignore"):
        sums[known] = _sums(left[known], panels)
    if (again := ~(sums[:, 0] < 1e100)).any():
        left[again, -1] = 0
        left[again, -1] = -_maxima(left[again], panels)
        sums[again] = _sums(left[again], panels)
    return sums[:, 1:] / sums[:, :1], np.log(sums[:, 0]) - left[:, -1]


def _sums(left: Floats, panels: list[tuple[Floats, Floats]]) -> Floats:
    sums, room = np.zeros((len(left), panels[0][1].shape[1])), np.empty(_ROWS * _COLUMNS)
    floor = np.full(room.size, _FLOOR)
    for rows in tiles(len(left), _ROWS):
        some = left[rows]
        for right, values in panels:
            flat = room[: len(some) * len(values)]
            tile = np.matmul(some, right, out=flat.reshape(len(some), -1))
            np.exp(np.maximum(flat, floor[: flat.size], out=flat), out=flat)
            sums[rows] += tile @ values
    return sums


def _maxima(left: Floats, panels: list[tuple[Floats, Floats]]) -> Floats:
    tops = [
        np.max([(left[rows] @ right).max(axis=1) for right, _ in panels], axis=0)
        for rows in tiles(len(left), _ROWS)
    ]
    return np.concatenate(tops)
