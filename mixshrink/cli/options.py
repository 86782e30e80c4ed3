"""The flags that several commands share."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixshrink.cli.groups import Options
from mixshrink.cli.messages import standard_output
from mixshrink.errors import InputError, require, warn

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
        help="CSV or other text (compressed or not), Excel, Parquet, RDS, RData or Stata. "
        "Give - for standard input.",
    ),
]
Level = Annotated[float, flag("The coverage of the intervals.", "P")]
Save = Annotated[Path | None, flag("Save the fit, for mixshrink predict.", "FILE", _OUTPUT)]


@dataclass(frozen=True)
class Columns(Options):
    """Which columns hold the data, as in `shrink`."""

    unit: Annotated[str | None, _column("The unit of each row. Left out, each row is one.")] = None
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
    """The columns in a list with commas and ranges, unless the whole is one column's name."""
    parts = [text] if table.has(text) else [part.strip() for part in text.split(",")]
    return [name for part in parts for name in _in_range(part, table)]


def _in_range(text: str, table: "TableFile") -> list[str]:
    """The columns from first to last, for first:last. Names such as 09:00 may hold colons too."""
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]
    if table.has(text) or not splits:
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

    def open(self, file: str) -> "TableFile":
        """The file, not yet read. `shrink` and `predict` take it, and read it in chunks."""
        from mixshrink.io.source import ReadOptions, TableFile

        options: dict[str, Any] = asdict(self) | {"missing": tuple(self.missing or ())}
        return TableFile(file, ReadOptions(**options))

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
        table = (self.open(file) if isinstance(file, str) else file).read(
            labels=labels, numbers=numbers, dates=dates, others=others, rest=rest
        )
        for name in others:
            if table[name].dtype.kind == "O":
                _warn_of_twins(name, table[name].dropna().unique()[:1000])
        return table


def _warn_of_twins(name: str, levels: Iterable[Any]) -> None:
    """Labels stay as typed, but a category spelled in two ways is most often a slip."""
    from mixshrink.io.header import fold

    first: dict[str, Any] = {}
    for level in levels:
        if (twin := first.setdefault(fold(level).rstrip("."), level)) != level:
            warn(f"Column {name!r} has both {twin!r} and {level!r}, which count as two categories.")
            return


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
