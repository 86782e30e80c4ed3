"""A family's figures for all rows. Long data are taken a tile at a time, on threads."""

from collections.abc import Callable, Sequence

import numpy as np

from mixshrink.mixed.families.family import Family, Moments
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import R, T, thread_map, tiles

_LONG, _TILE = 100_000, 32_768


def on_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """On a new thread, NumPy must be told again that the search may overflow."""
    return thread_map(np.errstate(all="ignore")(function), items)


def moments_of(family: Family, eta: Floats) -> Moments:
    if len(eta) <= _LONG:
        return family.moments(eta)
    found = Moments(*(np.empty(len(eta)) for _ in range(3)))

    def fill(rows: slice) -> None:
        for whole, part in zip(found, family.take(rows).moments(eta[rows]), strict=True):
            whole[rows] = part

    on_threads(fill, tiles(len(eta), _TILE))
    return found


def deviance_of(family: Family, eta: Floats) -> float:
    if len(eta) <= _LONG:
        return family.deviance(eta)
    parts = on_threads(
        lambda rows: family.take(rows).kernel(eta[rows]).sum(), tiles(len(eta), _TILE)
    )
    deviance = -2 * (float(sum(parts)) + family.constant)
    return deviance if np.isfinite(deviance) else np.inf
