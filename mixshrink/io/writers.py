"""Write a table in the format that a file's extension names, whole or not at all."""

import json
import math
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import InputError, counted, warn
from mixshrink.io.ahead import ahead
from mixshrink.io.atomic import atomic_write
from mixshrink.numerics.parallel import tiles

_COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_ROWS_A_WRITE = 20_000
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
# A spreadsheet runs a cell of a text file that starts like this, unless it is just a number.
_FORMULA = r"\s*(?:[=@]|[+-].)"
_NUMBER = r"[+-][\d.,]+(?:[eE][+-]?\d+)?%?"


def check_writable(path: Path) -> None:
    """Refuse a name that does not say what format to write."""
    _writer(path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write the columns of `table`, without its index."""
    writer = _writer(path)
    with atomic_write(path) as temporary:
        writer(table, temporary)


def write_csv(table: pd.DataFrame, stream: TextIO, separator: str = ",") -> None:
    """Write text for another program: numbers at full precision, and labels exactly as typed."""
    options = {"sep": separator, "index": False, "lineterminator": "\n"}
    if len(table) < _ROWS_A_WRITE or table.shape[1] < 2:
        table.to_csv(stream, **options)
        return
    table.iloc[:0].to_csv(stream, **options)
    # pandas formats each number in Python, which takes longer than most fits.
    columns = [_csv_column(values, separator) for _, values in table.items()]

    def lines(rows: slice) -> str:
        cells = [column[rows].cast(pa.large_string()).fill_null("") for column in columns]
        joined = pc.binary_join_element_wise(*cells, pa.scalar(separator, pa.large_string()))
        return "\n".join(joined.to_pylist()) + "\n"

    stream.writelines(ahead(lines, tiles(len(table), _ROWS_A_WRITE)))


def _csv_column(values: pd.Series, separator: str) -> Any:
    if values.dtype.kind in "fiu":
        return pa.array(values, from_pandas=True)
    text = values.astype(str).astype("string").mask(values.isna())
    needs_quotes = text.str.contains(f'["\r\n{separator}]', na=False)
    return pa.array(text.mask(needs_quotes, '"' + text.str.replace('"', '""') + '"'))


def _write_safe_csv(table: pd.DataFrame, stream: TextIO, separator: str = ",") -> None:
    """Write text that a spreadsheet may open: an apostrophe stops a label from being run."""
    safe = table.set_axis(_defused(table.columns.to_series()), axis=1)
    for position, (_, values) in enumerate(table.items()):
        if values.dtype.kind == "O":
            safe.isetitem(position, _defused(values))
    write_csv(safe, stream, separator)


def _defused(values: pd.Series) -> pd.Series:
    text = values.astype("string")
    live = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    if live.any():
        warn(
            f"An apostrophe was put before {counted(live.sum(), 'label')} that a spreadsheet would "
            f"run, such as {text[live].iloc[0][:40]!r}. A pipe, .xlsx or .parquet keeps them."
        )
    return text.mask(live, "'" + text)


def _writer(path: Path) -> Callable[[pd.DataFrame, Path], None]:
    suffix = path.suffix.lower()
    inner = Path(path.stem).suffix.lower() if suffix in _COMPRESSORS else suffix
    if inner in _TEXT_WRITERS:
        return partial(_write_text, _TEXT_WRITERS[inner])
    if suffix in _BINARY_WRITERS:
        return _BINARY_WRITERS[suffix]
    if path.exists() and not path.is_file() and not path.is_dir():
        return partial(_write_text, write_csv)
    raise InputError(
        f"Cannot tell from its name how to write {path}. End it with one of "
        f"{', '.join([*_TEXT_WRITERS, *_BINARY_WRITERS])}. Text may add {', '.join(_COMPRESSORS)}."
    )


def _write_text(
    write: Callable[[pd.DataFrame, TextIO], None], table: pd.DataFrame, path: Path
) -> None:
    opener = import_module(_COMPRESSORS.get(path.suffix.lower(), "io")).open
    with opener(path, "wt", encoding="utf-8", newline="") as stream:
        write(table, stream)


def _write_json(table: pd.DataFrame, stream: TextIO) -> None:
    stream.write("[\n" + ",\n".join(_json_records(table)) + "\n]\n")


def _write_json_lines(table: pd.DataFrame, stream: TextIO) -> None:
    stream.writelines(f"{record}\n" for record in _json_records(table))


def _json_records(table: pd.DataFrame) -> Iterator[str]:
    """pandas would round to 15 digits. JSON has no infinity, so that is written as text."""
    names = _distinct_names(table)
    for row in _rows(table):
        yield json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, default=str)


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False, name=None):
        yield [str(x) if isinstance(x, float) and math.isinf(x) else x for x in row]


def _distinct_names(table: pd.DataFrame) -> list[str]:
    """Formats that go by name cannot hold two columns called the same: the first gains a mark."""
    names: list[str] = []
    for name in map(str, reversed(table.columns)):
        while name in names:
            name += "_"
        names.insert(0, name)
    return names


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    longest = max(
        (len(str(x)) for _, c in table.items() if c.dtype.kind == "O" for x in c), default=0
    )
    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS or longest > _CELL_LENGTH:
        raise InputError(
            f"This table has {len(table):,} rows, and a sheet holds at most {_SHEET_ROWS - 1:,}, "
            f"of {_SHEET_COLUMNS:,} cells of {_CELL_LENGTH:,} characters. Write .csv or .parquet."
        )
    exact = table.copy(deep=False)
    for position, (_, values) in enumerate(table.items()):
        exact.isetitem(position, _as_sheet_holds(values))
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    try:
        with xlsxwriter.Workbook(path, options | {"remove_timezone": True}) as workbook:
            sheet = workbook.add_worksheet("mixshrink")
            # The general `write` would turn "=1+1" and "{=1+1}" into formulas.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, table.shape[1] - 1, 16)
            sheet.write_row(0, 0, map(str, table.columns), workbook.add_format({"bold": True}))
            for number, row in enumerate(_rows(exact), 1):
                sheet.write_row(number, 0, row)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from error


def _as_sheet_holds(values: pd.Series) -> pd.Series:
    """A column becomes text if a sheet would change any of its values."""
    beyond = () if values.dtype.kind in "fb" else filter(_is_beyond_sheets, values.dropna())
    if (first := next(iter(beyond), None)) is None:
        return values
    why = "dates before March 1900" if isinstance(first, date) else "numbers of over 15 digits"
    warn(f"Column {values.name!r} is written as text, since a sheet cannot hold {why}.")
    return values.astype(object).map(lambda x: str(x).removesuffix(" 00:00:00"), na_action="ignore")


def _is_beyond_sheets(value: Any) -> bool:
    if isinstance(value, date):
        # Excel starts in 1900, and takes that for a leap year.
        return (value.year, value.month) < (1900, 3)
    return isinstance(value, Integral) and abs(int(value)) >= 10**15


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    table.set_axis(_distinct_names(table), axis=1).to_parquet(path, index=False)


def _write_arrow(table: pd.DataFrame, path: Path) -> None:
    table.set_axis(_distinct_names(table), axis=1).reset_index(drop=True).to_feather(path)


_TEXT_WRITERS: dict[str, Callable[[pd.DataFrame, TextIO], None]] = {
    ".csv": _write_safe_csv,
    ".tsv": partial(_write_safe_csv, separator="\t"),
    ".txt": partial(_write_safe_csv, separator="\t"),
    ".json": _write_json,
    ".jsonl": _write_json_lines,
}
_BINARY_WRITERS = {".xlsx": _write_workbook, ".parquet": _write_parquet, ".feather": _write_arrow}
