"""From checked rows to units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mixshrink.core.units import Estimates, Measurements, Proportions, Rates, Units
from mixshrink.data.rows import Rows
from mixshrink.numerics.arrays import Ints


class RowUnits(NamedTuple):
    """Every row as a unit of its own, and the position of the unit that it belongs to."""

    each: Units
    codes: Ints

    @classmethod
    def of(cls, rows: Rows) -> "RowUnits":
        return cls(each_row(rows, pd.RangeIndex(len(rows.codes))), rows.codes)


def units_of(rows: Rows) -> Units:
    """Combine the rows of each unit. The result shares no memory with the caller's table."""
    if "value" in rows.values:
        return Measurements.of(rows.values["value"], rows.codes, rows.labels)
    if len(rows.codes) == len(rows.labels):
        return each_row(rows, rows.labels)
    return RowUnits.of(rows).each.merged(rows.codes, rows.labels)


def each_row(rows: Rows, labels: pd.Index) -> Units:
    """Every row as a unit of its own."""
    v = {role: array.copy() for role, array in rows.values.items()}
    ones = np.ones(len(rows.codes))
    if "value" in v:
        return Measurements(labels, ones, v["value"], 0 * ones)
    if "mean" in v:
        squares = np.where(v["n"] > 1, v["sd"] ** 2 * (v["n"] - 1), 0.0)
        return Measurements(labels, v["n"], np.where(v["n"] > 0, v["mean"], np.nan), squares)
    if "estimate" in v:
        return Estimates(labels, v["estimate"], v["se"], ones, v.get("df"))
    if "successes" in v:
        return Proportions(labels, v["successes"], v.get("trials", ones))
    return Rates(labels, v["count"], v.get("exposure", ones))
