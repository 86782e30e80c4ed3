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
    order: Sequence[str] | Sequence[Sequence[str]] = (),
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read CSV or other text (compressed or not), Excel, Parquet, Arrow, R, SPSS, SAS or Stata.

    The format, encoding, separator, header and decimal mark are found from the contents. Where the
    file can be read in two ways, an `InputError` names the option that settles it.

    A column becomes numbers, dates or booleans only if all of it is such, and nothing is lost:
    `007` stays text, and `NA` is missing among numbers but a name among names.

    A column with value labels is categorical, and a fit that needs numbers takes its codes. Those,
    and the notes on what was dropped, guessed or doubted, travel to the fit in the table's `attrs`.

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
        Further spellings of a missing value, such as `"-999"`, which also matches `-999.0`. These
        apply to labels too.
    order
        The answers of a scale from lowest to highest, or a list of such scales. A column of those
        words becomes categorical in that order, with the codes 1, 2 and so on.
    keep_totals
        Whether to keep the rows of a sheet that add up or average other rows.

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
    answers = _listed(order)
    scales = [answers] if any(isinstance(answer, str) for answer in answers) else answers
    options = ReadOptions(
        *(sheet, encoding, separator, decimal, date_order, header_row, spellings),
        order=tuple(tuple(str(answer).strip() for answer in _listed(scale)) for scale in scales),
        keep_totals=keep_totals,
    )
    chosen = [] if columns is None else _listed(columns)
    table = TableFile(path, options).read(
        labels=_listed(labels),
        numbers=_listed(numbers),
        others=chosen,
        rest=columns is None,
        strict=True,
    )
    names = dict.fromkeys([*chosen, *table.columns])
    return (table[list(names)] if chosen else table).reset_index(drop=True)


def _listed(names: Any) -> list[Any]:
    return [names] if isinstance(names, str | int | float) else list(names)
