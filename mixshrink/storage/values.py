"""Single values in a saved fit: numbers, text, and whatever else can label a unit."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from mixshrink.errors import InputError


def write(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"numpy_time": [str(value.dtype), int(value.astype("int64"))]}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": repr(value)}
    if value is None or isinstance(value, int | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"missing": "NA" if value is pd.NA else "NaT"}
    if isinstance(value, datetime.datetime):
        return {"timestamp": value.isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, datetime.time):
        return {"time": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return {"nanoseconds": pd.Timedelta(value).value}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, Decimal | UUID):
        return {type(value).__name__.lower(): str(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, slice):
        return {"slice": [write(end) for end in (value.start, value.stop, value.step)]}
    raise InputError(
        f"This fit holds a {type(value).__name__}, which cannot be saved: a saved fit has no code "
        "in it, so it takes only mixshrink's own types. Write its tables to a file instead."
    )


FORMS: dict[str, Callable[[Any], Any]] = {
    "numpy_time": lambda content: np.int64(content[1]).astype(content[0]),
    "float": float,
    "missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "nanoseconds": pd.Timedelta,
    "period": lambda content: pd.Period(ordinal=content[0], freq=content[1]),
    "decimal": Decimal,
    "uuid": UUID,
    "bytes": bytes.fromhex,
    "slice": lambda content: slice(*content),
}
