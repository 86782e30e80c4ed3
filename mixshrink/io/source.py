"""A file that holds a table."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()


class TableFile:
    def __init__(self, path: Any, options: ReadOptions = ReadOptions()) -> None:
        self.path = path
        self.header = list(pd.read_csv(path, nrows=0).columns)

    def has(self, name: str) -> bool:
        return name in self.header

    def read(self, *, labels=(), numbers=(), dates=(), others=(), rest=False) -> pd.DataFrame:
        return pd.read_csv(self.path, dtype=dict.fromkeys(labels, str), parse_dates=list(dates))
