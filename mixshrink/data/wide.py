"""`lengthen`: from a column for each visit to a row for each."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from mixshrink.data.columns import column
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas, is_path, naming_read_table
from mixshrink.io.source import TableFile
from mixshrink.io.wide import WideFile, check_new_names, stack


def lengthen(
    data: Any, columns: Sequence[Hashable], *, time: str = "time", value: str = "value"
) -> pd.DataFrame:
    """Reshape a table that has a column for each visit, as `lmer` and `forecast` need it.

    Each filled cell of `columns` becomes a row, which repeats the table's other columns.

    Parameters
    ----------
    data
        A table or a file's path.
    columns
        The columns to stack, in order of time.
    time
        The name of the new column that tells them apart. It holds numbers if their names differ
        only in a number, dates if they are dates, and otherwise the names as categories.
    value
        The name of the new column of their cells.

    Examples
    --------
    >>> import mixshrink as ms
    >>> wide = {"id": ["a", "b"], "week0": [5.0, 7.0], "week4": [6.0, None]}
    >>> ms.lengthen(wide, ["week0", "week4"], time="week", value="score")
      id  week  score
    0  a     0    5.0
    1  a     4    6.0
    2  b     0    7.0
    """
    if isinstance(columns, str):
        raise InputError(f"columns takes a list, such as ['week0', 'week4']. Got {columns!r}.")
    if is_path(data):
        with naming_read_table(data):
            file = WideFile(TableFile(data), list(map(str, columns)), time=time, value=value)
            return file.read(rest=True)
    frame = as_pandas(data)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    names = [column(frame, name).name for name in columns]
    check_new_names([name for name in frame.columns if name not in names], time, value)
    return stack(frame, names, time, value, None)
