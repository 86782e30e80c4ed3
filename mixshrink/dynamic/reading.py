"""A table or a file as a frame. A file's columns are read as the parts that they play."""

import os
from typing import Any

import pandas as pd

from mixshrink.data.times import read_with_times
from mixshrink.dynamic.history import Layout
from mixshrink.io.frames import as_pandas
from mixshrink.io.source import TableFile


def as_table(data: Any, layout: Layout, fitted: pd.DataFrame | None = None) -> pd.DataFrame:
    """Rows to fit, or else rows to forecast after the `fitted` ones, which may lack columns."""
    if not isinstance(data, str | os.PathLike | TableFile):
        return as_pandas(data)
    file = data if isinstance(data, TableFile) else TableFile(data)
    labels, time = [str(layout.unit)], str(layout.time)
    amounts = [
        x for role, x in layout.roles.columns.items() if role != "unit" and isinstance(x, str)
    ]
    others = [name for name in layout.covariate_columns if name != time]
    if fitted is not None:
        amounts = [name for name in amounts if name == layout.size and file.has(name)]
        others = [name for name in others if file.has(name)]
        labels += [name for name in others if fitted[name].dtype.kind == "O"]
    has_time = fitted is None or file.has(time)
    return read_with_times(file, [time] * has_time, labels=labels, numbers=amounts, others=others)
