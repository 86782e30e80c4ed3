"""What the readers of all formats share."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from mixshrink.errors import InputError, MixshrinkError, check_choice, unknown
from mixshrink.io.cells.column import Cells
from mixshrink.io.cells.dates import ORDERS
from mixshrink.io.formats.layout import Layout
from mixshrink.io.names import fold

Chunk: TypeAlias = Mapping[int, Cells]
"""The same rows of some columns, by position in the header."""

CHUNK_ROWS = 500_000
ADVICE = "Save it as CSV, Excel, Parquet, or a data file of R, SPSS, SAS or Stata."
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table` that settle how a file is written."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()
    order: tuple[tuple[str, ...], ...] = ()
    keep_totals: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal= is "." or ",". Got {self.decimal!r}.')
        if self.date_order is not None:
            check_choice("date order", self.date_order, ORDERS)
        for scale in self.order:
            if len(set(map(fold, scale)) - {""}) < max(len(scale), 2):
                raise InputError(
                    f"order= lists two or more answers, each once, lowest first. Got {list(scale)}."
                )
        row = self.header_row
        if row is not None and (not isinstance(row, int) or row < 0):
            raise InputError(f"header_row= counts from 1, or is 0 for no header. Got {row!r}.")
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0':
                raise InputError(f"separator= is one character, tab or space. Got {mark!r}.")
            object.__setattr__(self, "separator", mark)


class Format(Protocol):
    """An open table.

    Attributes
    ----------
    layout
        The header.
    above
        The first rows of the file, if the header had to be found among them.
    separator
        What stands between the cells of a text file.
    typed
        Whether the file stores each column's type, so that text in it is meant as text.
    unreadable
        What is wrong with each column that cannot be read, by position.
    """

    layout: Layout
    above: list[list[str]]
    separator: str
    typed: bool
    unreadable: Mapping[int, str]

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """The cells under the header. Only a typed format leaves out columns not `wanted`."""


def choose_table(names: Sequence[str], sheet: str | int | None, file: str, noun: str) -> str:
    """The sheet or R object that is meant: by name, by number from 1, or as the only one."""
    if not names:
        raise InputError(f"{file} holds no table.")
    if sheet is None:
        if len(names) > 1:
            listed = ", ".join(map(repr, names[:20]))
            raise InputError(f"{file} has {len(names)} {noun}s: {listed}. Choose one with sheet=.")
        return names[0]
    for same in (str, lambda name: str(name).strip().casefold()):
        if found := [name for name in names if same(name) == same(sheet)]:
            return found[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown(noun, sheet, names)


@contextmanager
def reading(file: str, what: str) -> Iterator[None]:
    """Report whatever another library's parser raises: as damage, unless it shows otherwise."""
    try:
        yield
    except (MixshrinkError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except MemoryError as error:
        raise InputError(
            f"Memory ran out while reading {file}: it is too large to hold, or damaged. "
            "CSV and Parquet are read in chunks, and need the least."
        ) from error
    except BaseException as error:  # A panic in a Rust library is not an Exception.
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(f"Cannot read {file} as {what}: {_diagnosis(error, cause)}") from error


def _diagnosis(error: BaseException, cause: str) -> str:
    if re.search("password|encrypt", cause, re.IGNORECASE):
        return "it has a password. Open it in its own program, and save a copy without one."
    if re.search("unable to convert string|character set", cause, re.IGNORECASE):
        return f"its text is in another encoding ({cause}). Give encoding=, such as cp1252."
    if isinstance(error, NotImplementedError) or "unsupported compression" in cause.lower():
        return f"it uses a feature that mixshrink does not read ({cause}). Save it as plain CSV."
    return f"it is damaged or cut short ({cause}). Save or download it again."
