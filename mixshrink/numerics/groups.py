"""Rows that belong to groups."""

import numpy as np

from mixshrink.numerics.arrays import Floats, Ints


def place_in_group(codes: Ints, key: Floats | None = None) -> Ints:
    """Each row's place among those of its code, from 0: in order of `key`, or of the rows."""
    order = np.argsort(codes, kind="stable") if key is None else np.lexsort((key, codes))
    size, places = np.bincount(codes), np.empty(len(codes), dtype=np.intp)
    places[order] = np.arange(len(codes))
    return places - (np.cumsum(size) - size)[codes]
