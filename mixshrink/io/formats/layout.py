"""Find the header among the first rows, below any title and notes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa

from mixshrink.errors import InputError, warn
from mixshrink.io.cells.column import SPACES, flags, trimmed, without_missing
from mixshrink.io.cells.numbers import look_numeric
from mixshrink.numerics.arrays import Bools, Ints

SAMPLE_ROWS = 200
FOOT_ROWS = 5
MAX_COLUMNS = 50_000
_SAMPLE_COLUMNS = 300
_MOST_NOTES = 15


@dataclass(frozen=True)
class Layout:
    """The names of the columns, and how many rows come before the data."""

    names: list[str]
    skip: int


def find_layout(rows: Sequence[Sequence[str]], header_row: int | None, file: str) -> Layout:
    if not any(cell.strip(SPACES) for row in rows for cell in row):
        raise InputError(f"{file} is empty.")
    if max(map(len, rows)) > MAX_COLUMNS:
        raise InputError(f"{file} has over {MAX_COLUMNS:,} columns, the limit. Split it.")
    if header_row == 0:
        return Layout([""] * max(map(len, rows)), 0)
    if header_row is not None and header_row > len(rows):
        raise InputError(f"header_row= is {header_row}, but {file} ends at row {len(rows)}.")
    skip = header_row or _find_header(rows, file) + 1
    return Layout([" ".join(cell.strip(SPACES).splitlines()) for cell in rows[skip - 1]], skip)


@dataclass(frozen=True)
class _Sample:
    """What the first rows look like, judged against the later half of them.

    Attributes
    ----------
    counts, typical
        How many cells each row fills, and how many a row of data does.
    wide
        The rows that span enough of the table to be its header or its data.
    numeric
        Which columns hold numbers.
    wordy, has_number
        Which rows have a word in one of those columns, and which have a number anywhere.
    """

    counts: Ints
    typical: float
    wide: Ints
    numeric: Bools
    wordy: Bools
    has_number: Bools

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]]) -> Self:
        filled, numbers, words = _kinds(rows)
        counts = filled.sum(axis=1)
        body = np.flatnonzero(counts)[np.count_nonzero(counts) // 2 :]
        typical = float(np.median(counts[body]))
        numeric = numbers[body].sum(axis=0) > words[body].sum(axis=0)
        # The header of a table with row names leaves its corner empty.
        span = counts + ((counts > 0) & ~filled[:, np.argmax(filled.any(axis=0))])
        wide = np.flatnonzero((2 * span > typical) & (span >= min(typical, 2)))
        wordy = words[:, numeric].sum(axis=1) > 0
        wide = _below_notes(wide, counts, wordy)
        return cls(counts, typical, wide, numeric, wordy, numbers.sum(axis=1) > 0)


def _find_header(rows: Sequence[Sequence[str]], file: str) -> int:
    sample = _Sample.of(rows)
    header = _fullest_before_data(rows, sample)
    if _looks_like_data(rows[header], sample, header):
        full = sample.wordy & ~sample.has_number & (sample.counts >= sample.typical)
        header = next((int(i) for i in sample.wide[:_MOST_NOTES] if full[i]), header)
    taken = f"Row {header + 1} of {file} is taken as the header"
    if _looks_like_data(rows[header], sample, header):
        warn(
            f"{taken}, but holds numbers. Give its row with header_row=, or header_row=0 for none."
        )
    elif (sample.counts[:header] >= max(sample.typical, 2)).any():
        warn(f"{taken}. If it is not, give header_row=.")
    return header


def _fullest_before_data(rows: Sequence[Sequence[str]], sample: _Sample) -> int:
    """The row of words with the most distinct names, above the first full row of data."""
    wide, wordy, counts = sample.wide, sample.wordy, sample.counts
    is_data = ~wordy[wide] & (counts[wide] >= sample.typical)
    leading = wide[: np.argmax(is_data)] if is_data.any() else wide[:_MOST_NOTES]
    names = [i for i in leading if wordy[i] and counts[i] >= sample.typical - 1] or [wide[0]]
    return int(max(names, key=lambda i: len({rows[i][0] or "corner", *rows[i][1:]} - {""})))


def _looks_like_data(row: Sequence[str], sample: _Sample, number: int) -> bool:
    return bool(
        sample.numeric.any() and not (sample.wordy[number] or _ascending(row, sample.numeric))
    )


def _kinds(rows: Sequence[Sequence[str]]) -> tuple[Bools, Bools, Bools]:
    """Which cells hold anything, which hold a number, and which a word."""
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell.strip(SPACES)})
    width = min(used[-1] + 1, used[0] + _SAMPLE_COLUMNS)
    cells = [cell[:100] for row in rows for cell in [*row[:width], *[""] * (width - len(row))]]
    text = trimmed(pa.array(cells, pa.string()))
    numbers = look_numeric(text)
    kinds = flags(text.is_valid()), numbers, flags(without_missing(text).is_valid()) & ~numbers
    filled, numbers, words = (kind.reshape(len(rows), width) for kind in kinds)
    return filled, numbers, words


def _below_notes(wide: Ints, counts: Ints, wordy: Bools) -> Ints:
    """Leave out pairs such as "Year, 2024" that a blank row divides from a header."""
    for row in wide[(wide > 0) & (wide <= _MOST_NOTES)]:
        above = wide[wide < row]
        is_table = len(above) > 1 and wordy[above[0]] and not wordy[above[1:]].any()
        if wordy[row] and not counts[row - 1] and counts[:row].max() <= 2 and not is_table:
            return wide[wide >= row]
    return wide


def _ascending(row: Sequence[str], numeric: Bools) -> bool:
    """Whether the numbers in a row count up, as the years or repeats over a wide table do."""
    cells = [cell.strip() for cell, is_number in zip(row, numeric, strict=False) if is_number]
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    return len(steps) == 1 and steps.pop() > 0
