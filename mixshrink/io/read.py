"""`read_table`."""

from typing import Any

import pandas as pd

from mixshrink.io.source import TableFile


def read_table(path: Any) -> pd.DataFrame:
    """Read a table from a file."""
    return TableFile(path).read(rest=True)
