"""The flags that several commands share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixshrink.cli.groups import Options
from mixshrink.cli.messages import standard_output
from mixshrink.errors import InputError, require

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.io.source import TableFile

_DATA, _READING = "Columns", "Reading the file (needed only when it is ambiguous)"
_OUTPUT, _RUNNING = "Output", "Running"


def flag(help: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    """An option, for use inside `Annotated`."""
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def _column(help: str) -> Any:
    return flag(help, "COL", _DATA)


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV or other text (compressed or not), Excel, Parquet, R, SPSS, SAS or Stata. "
        "Give - for standard input.",
    ),
]
Level = Annotated[float, flag("The coverage of the intervals.", "P")]
Save = Annotated[Path | None, flag("Save the fit, for mixshrink predict.", "FILE", _OUTPUT)]
Wide = Annotated[
    str | None,
    flag("Stack these columns, one for each visit or time: a,b,c or a:c.", "COLS", _DATA),
]


@dataclass(frozen=True)
class Columns(Options):
    """Which columns hold the data, as in `shrink`."""

    unit: Annotated[
        str | None,
        _column("The unit of each row. Left out, each row is one. Alone, columns that are units."),
    ] = None
    value: Annotated[
        list[str] | None,
        _column("Measurements. For a wide table, list the columns (a,b,c) or a range (a:c)."),
    ] = None
    mean: Annotated[str | None, _column("Means of measurements, with --sd and --n.")] = None
    sd: Annotated[str | None, _column("Their standard deviations.")] = None
    n: Annotated[str | None, _column("How many measurements each mean has.")] = None
    estimate: Annotated[str | None, _column("Estimates, with --se.")] = None
    se: Annotated[str | None, _column("Their standard errors: a column, or one number.")] = None
    df: Annotated[str | None, _column("The standard errors' degrees of freedom.")] = None
    successes: Annotated[str | None, _column("Successes, for proportions.")] = None
    trials: Annotated[str | None, _column("Trials: a column, or one number (default 1).")] = None
    count: Annotated[str | None, _column("Counts of events, for rates.")] = None
    exposure: Annotated[str | None, _column("Exposure: a column, or one number (default 1).")] = (
        None
    )

    def arguments(self, table: "TableFile") -> dict[str, Any]:
        """The arguments for `shrink`. A flag that is no column of `table` may be a number."""
        given: dict[str, Any] = {role: text for role, text in asdict(self).items() if text}
        for role in given.keys() & {"sd", "n", "se", "df", "trials", "exposure"}:
            if not table.has(given[role]):
                given[role] = _number_or_name(given[role])
        if given.keys() == {"unit"} and len(units := split_names(given["unit"], table)) > 1:
            given["unit"] = units
        if self.value:
            names = [name for text in self.value for name in split_names(text, table)]
            given["value"] = names if len(names) > 1 else names[0]
        return given


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def split_names(text: str, table: "TableFile") -> list[str]:
    """The columns in a list with commas and ranges. A name may itself hold commas and colons."""
    parts, names = text.split(","), []
    most = 2 * max(name.count(",") for name in table.header) + 1
    while parts:
        joined = [",".join(parts[:size]).strip() for size in range(1, min(len(parts), most) + 1)]
        known = [size for size, name in enumerate(joined, 1) if _names_columns(name, table)]
        size = max(known, default=1)
        names += _in_range(joined[size - 1], table)
        del parts[:size]
    return names


def _names_columns(text: str, table: "TableFile") -> bool:
    return table.has(text) or any(all(map(table.has, ends)) for ends in _splits(text))


def _splits(text: str) -> list[tuple[str, str]]:
    return [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]


def _in_range(text: str, table: "TableFile") -> list[str]:
    """The columns from first to last, for first:last. Names such as 09:00 may hold colons too."""
    if table.has(text) or not (splits := _splits(text)):
        return [text]
    return table.between(*max(splits, key=lambda ends: sum(map(table.has, ends))))


@dataclass(frozen=True)
class Reading(Options):
    """How to read the file, as in `read_table`."""

    sheet: Annotated[
        str | None, flag("The sheet of a workbook, or the table in an R file.", "NAME", _READING)
    ] = None
    encoding: Annotated[str | None, flag("Such as utf-8 or cp1252.", "NAME", _READING)] = None
    separator: Annotated[
        str | None, flag("What stands between cells: a character, tab or space.", "CHAR", _READING)
    ] = None
    decimal: Annotated[
        str | None, flag("The decimal mark, which decides what 1,234 is.", ".|,", _READING)
    ] = None
    date_order: Annotated[
        str | None, flag("Decides what 03/04/2024 is.", "dmy|mdy|ymd", _READING)
    ] = None
    header_row: Annotated[
        int | None, flag("The row of column names, from 1. Give 0 for none.", "N", _READING)
    ] = None
    missing: Annotated[
        list[str] | None, flag("Another spelling of a missing value. Repeatable.", "TEXT", _READING)
    ] = None
    order: Annotated[
        list[str] | None,
        flag("The answers of a scale, lowest first: a,b,c or 'a < b < c'.", "WORDS", _READING),
    ] = None
    keep_totals: Annotated[
        bool, flag("Keep rows that add up other rows.", None, _READING, "--keep-totals")
    ] = False

    def open(self, file: str | Path, is_extra: bool = False) -> "TableFile":
        """The file, not yet read. `shrink` and `predict` take it, and read it in chunks."""
        from mixshrink.io.source import ReadOptions, TableFile

        options: dict[str, Any] = asdict(self) | {"missing": tuple(self.missing or ())}
        scales = [text.split(" < " if " < " in text else ",") for text in self.order or ()]
        options["order"] = tuple(tuple(map(str.strip, scale)) for scale in scales)
        return TableFile(file, ReadOptions(**options), is_extra)

    def read(
        self,
        file: "str | TableFile",
        *,
        labels: Sequence[str] = (),
        numbers: Sequence[str] = (),
        dates: Sequence[str] = (),
        others: Sequence[str] = (),
        rest: bool = False,
    ) -> "pd.DataFrame":
        """The named columns of the file. The arguments are those of `TableFile.read`."""
        return (self.open(file) if isinstance(file, str | Path) else file).read(
            labels=labels, numbers=numbers, dates=dates, others=others, rest=rest
        )


@dataclass(frozen=True)
class Output(Options):
    """Where the resulting table goes."""

    output: Annotated[
        Path | None,
        flag(
            "Write the table to a .csv, .tsv, .xlsx, .parquet or .json file.",
            "FILE",
            _OUTPUT,
            "--output",
            "-o",
        ),
    ] = None

    def __post_init__(self) -> None:
        """Refuse a name that cannot be written before the work, and not after it."""
        if self.output is not None and str(self.output) != "-":
            from mixshrink.io.writers import check_writable

            check_writable(self.output)

    @property
    def on_terminal(self) -> bool:
        """Whether a person, and not a file or a program, gets the table."""
        return self.output is None and sys.stdout.isatty()

    def write(self, table: "pd.DataFrame", title: str = "") -> None:
        """Write the table to the file, the terminal or the pipe. A named index is kept."""
        from mixshrink.cli.tables import print_table
        from mixshrink.io.writers import write_csv, write_table

        if any(name is not None for name in table.index.names):
            table = table.reset_index(allow_duplicates=True)
        if self.output is not None and str(self.output) != "-":
            write_table(table, self.output)
            return
        with standard_output() as stream:
            if self.on_terminal:
                print_table(table, title)
            else:
                write_csv(table, stream)


@dataclass(frozen=True)
class Running(Options):
    """The seed, the progress bar and the cluster."""

    seed: Annotated[int | None, flag("For random draws (default 0).", "N", _RUNNING)] = None
    progress: Annotated[
        bool | None, flag("Show a bar for long work (default: on a terminal).", None, _RUNNING)
    ] = None
    scheduler: Annotated[
        str | None,
        flag("Spread heavy work over a Dask cluster: its address, or local.", "ADDRESS", _RUNNING),
    ] = None

    @contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """`seed=`, `progress=` and `executor=`. The cluster is connected inside the block."""
        settings = {"seed": self.seed, "progress": self.progress}
        if self.scheduler is None:
            yield settings | {"executor": None}
            return
        with _connect(self.scheduler) as client:
            yield settings | {"executor": client}


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask")
    if address == "local":
        return distributed.Client(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    try:
        return distributed.Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. "
            "Give an address such as tcp://host:8786, or --scheduler local."
        ) from error
