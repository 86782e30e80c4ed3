"""`read_table`: a file as people really save it, as a clean data frame."""

import os
from collections.abc import Sequence
from typing import IO, Any, Literal

import pandas as pd

from mixshrink.io.source import ReadOptions, TableFile


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    columns: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    numbers: Sequence[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    header_row: int | None = None,
    missing: Sequence[str] = (),
) -> pd.DataFrame:
    """Read CSV or other text (compressed or not), Excel, Parquet, Arrow, RDS, RData or Stata.

    The format, encoding, separator, header and decimal mark are found from the contents. Where the
    file can be read in two ways, an `InputError` names the option that settles it.

    A column becomes numbers, dates or booleans only if all of it is such, and nothing is lost:
    `007` stays text, and `NA` is missing among numbers but a name among names.

    Parameters
    ----------
    path
        A path, `"-"` for standard input, or an open file.
    columns
        The columns to read. The others are not interpreted, so they cannot be ambiguous.
    labels, numbers
        Columns to keep as typed whatever they look like, and columns that must hold numbers.
    sheet
        The sheet of a workbook, the table in an R file or the file in a zip archive: its name, or
        its number from 1.
    encoding
        Such as `"cp1251"`. Text that is not Unicode has its encoding guessed, with a warning.
    separator
        A character, `"tab"` or `"space"`.
    decimal
        The decimal mark. It decides whether `1,234` is above a thousand.
    date_order
        Decides whether `03/04/2024` is in April.
    header_row
        The row of column names, from 1. With 0 there is none, and they are `column1` and so on.
    missing
        Further spellings of a missing value, such as `"-999"`. These apply to labels too.

    Examples
    --------
    >>> import io
    >>> import mixshrink as ms
    >>> saved = io.StringIO("Sales by agent\\n\\nagent;share\\n007;12,5 %\\nNA;n/a\\n")
    >>> ms.read_table(saved)
      agent  share
    0   007  0.125
    1    NA    NaN
    """
    spellings = tuple(map(str, _listed(missing)))
    options = ReadOptions(sheet, encoding, separator, decimal, date_order, header_row, spellings)
    chosen = [] if columns is None else _listed(columns)
    table = TableFile(path, options).read(
        labels=_listed(labels),
        numbers=_listed(numbers),
        others=chosen,
        rest=columns is None,
        strict=True,
    )
    order = dict.fromkeys([*chosen, *table.columns])
    return (table[list(order)] if chosen else table).reset_index(drop=True)


def _listed(names: Any) -> list[Any]:
    return [names] if isinstance(names, str | int | float) else list(names)
