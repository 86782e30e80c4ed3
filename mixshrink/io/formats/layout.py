"""Find the header among the first rows, below any title and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.cells.column import SPACES, flags, trimmed, without_missing
from mixshrink.io.cells.numbers import look_numeric
from mixshrink.io.notes import Notes
from mixshrink.numerics.arrays import Bools, Ints

SAMPLE_ROWS = 200
FOOT_ROWS = 5
MAX_COLUMNS = 50_000
_SAMPLE_COLUMNS = 300
_MOST_NOTES = 15
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']""")
_UNIT = re.compile(r"\(\D.*\)|\[.+\]|\(%\)")


@dataclass(frozen=True)
class Layout:
    """The names of the columns ("" for none), and how many rows come before the data.

    `full_names` have the name of each column's group too, if a row of those is above the header.
    """

    names: list[str]
    skip: int
    full_names: Sequence[str] = ()


def find_layout(
    rows: Sequence[Sequence[str]], header_row: int | None, file: str, notes: Notes
) -> Layout:
    if not any(cell.strip(SPACES) for row in rows for cell in row):
        raise InputError(f"{file} is empty.")
    if max(map(len, rows)) > MAX_COLUMNS:
        raise InputError(f"{file} has over {MAX_COLUMNS:,} columns, the limit. Split it.")
    if header_row == 0:
        return Layout([""] * max(map(len, rows)), 0)
    if header_row is not None and header_row > len(rows):
        raise InputError(f"header_row= is {header_row}, but {file} ends at row {len(rows)}.")
    tagged = next((i for i, row in enumerate(rows[:_MOST_NOTES]) if _has_import_ids(row)), 0)
    if header_row or tagged:
        header = (header_row or max(tagged - 1, 1)) - 1
    else:
        header = _find_header(rows, file, notes)
    skip = tagged + 1 if tagged > header else header + 1 + _describes_header(rows, header)
    if skip == header + 2:
        notes.warn(f"Row {skip} of {file} describes the columns, so it is skipped.")
    elif skip > header + 2:
        notes.warn(
            f"Rows {header + 2} to {skip} of {file} describe the columns, so they are skipped."
        )
    names = _names(rows[header])
    if header and not tagged and (combined := _under_groups(rows, header, skip)):
        if combined.names != names or rows[header][0] == rows[header - 1][0] != "":
            notes.add(f"Rows {header} and {header + 1} of {file} together are taken as the header.")
        return combined
    return Layout(names, skip)


def _names(row: Sequence[str]) -> list[str]:
    return [" ".join(cell.strip(SPACES).splitlines()) for cell in row]


def _has_import_ids(row: Sequence[str]) -> bool:
    """Qualtrics heads its exports with the names, the questions, and then a row of these."""
    return 2 * sum(bool(_IMPORT_ID.match(cell)) for cell in row) > len(row)


def _describes_header(rows: Sequence[Sequence[str]], header: int) -> bool:
    """Whether the next row gives the questions, the units or the header again, and is no data."""
    if len(rows) < header + 4 or _heads_groups(rows, header):
        return False
    pairs = list(zip(_names(rows[header]), _names(rows[header + 1]), strict=False))
    cells = [cell for _, cell in pairs if cell]
    repeats_a_name = any(_letters(name) == _letters(cell) != "" for name, cell in pairs)
    is_marked = repeats_a_name or "Response" in cells or "Open-Ended Response" in cells
    are_units = bool(cells) and all(map(_UNIT.fullmatch, cells))
    are_questions = len(set(cells)) == len(pairs) and sum(" " in cell for cell in cells) > 2
    if not (is_marked or are_units or are_questions):
        return False
    sample = _Sample.of(rows[header:])
    over_numbers = [cell for (_, cell), x in zip(pairs, sample.numeric, strict=False) if x]
    are_questions &= len(over_numbers) > 1 and all(" " in cell for cell in over_numbers)
    return bool(
        sample.wordy[1] and not sample.has_number[1] and (is_marked or are_units or are_questions)
    )


def _heads_groups(rows: Sequence[Sequence[str]], i: int) -> bool:
    """Whether a row names groups of columns, which the row below tells apart."""
    upper, lower = _names(rows[i]), _names(rows[i + 1])
    upper += [""] * (len(lower) - len(upper))
    first = min((j for row in rows[i:] for j, cell in enumerate(row) if cell), default=0)
    own = [j for j, name in enumerate(lower) if name and name != upper[j]]
    if _names_the_index(rows, i + 2):
        return True
    if len(own) < 2 or first in own or not any(upper[j] in ("", upper[j - 1]) for j in own):
        return False
    names = [lower[j] for j in own]
    if not look_numeric(pa.array(names)).any():
        return True
    # Years or repeats count up within each group.
    steps = [(j, k) for j, k in pairwise(own) if upper[k] in ("", upper[j])]
    are_whole = all(name.isdecimal() for name in names)
    return are_whole and bool(steps) and all(int(lower[k]) == int(lower[j]) + 1 for j, k in steps)


def _names_the_index(rows: Sequence[Sequence[str]], i: int) -> bool:
    """Under two rows of header with empty corners, pandas gives the index's name a row."""
    if not 2 <= i < len(rows):
        return False
    upper, lower, own = (_names(row) or [""] for row in rows[i - 2 : i + 1])
    is_headed = any(upper[1:]) and all(lower[1:]) and len(lower) > 2 and not (upper[0] or lower[0])
    return is_headed and bool(own[0]) and not any(own[1:])


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _under_groups(rows: Sequence[Sequence[str]], header: int, skip: int) -> Layout | None:
    """A header whose row above names groups of its columns, and any that it leaves unnamed."""
    names, above = _names(rows[header]), _names(rows[header - 1])
    above = (above + [""] * len(names))[: len(names)]
    starts = [j for j, cell in enumerate(above) if cell]
    # A title or a note is not spread over the columns, and a row of data has no gaps.
    if len(starts) < 2 or (starts == [0, 1] and names[0] and names[0] != above[0]):
        return None
    groups = [above[max((k for k in starts if k <= j), default=j)] for j in range(len(names))]
    if len(set(groups)) == len(groups) and not _names_the_index(rows, skip):
        return None
    full = [
        own if not name or name == own else f"{group} {name}".strip()
        for group, own, name in zip(groups, above, names, strict=True)
    ]
    short = [name or own for own, name in zip(above, names, strict=True)]
    if len({*short} - {""}) < sum(map(bool, short)):
        short = list(full)
    if _names_the_index(rows, skip):
        short[0], skip = _names(rows[skip])[0], skip + 1
    return Layout(short, skip, full)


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


def _find_header(rows: Sequence[Sequence[str]], file: str, notes: Notes) -> int:
    sample = _Sample.of(rows)
    header = _fullest_before_data(rows, sample)
    if _looks_like_data(rows[header], sample, header):
        full = sample.wordy & ~sample.has_number & (sample.counts >= sample.typical)
        header = next((int(i) for i in sample.wide[:_MOST_NOTES] if full[i]), header)
    if header + 2 < len(rows) and _heads_groups(rows, header):
        return header + 1
    taken = f"Row {header + 1} of {file} is taken as the header"
    if _looks_like_data(rows[header], sample, header):
        notes.warn(
            f"{taken}, but holds numbers. Give its row with header_row=, or header_row=0 for none."
        )
    elif header and _describes_header(rows, header - 1):
        return header - 1
    elif (sample.counts[:header] >= max(sample.typical, 2)).any():
        notes.warn(f"{taken}. If it is not, give header_row=.")
    return header


def _fullest_before_data(rows: Sequence[Sequence[str]], sample: _Sample) -> int:
    """The row of words with the most distinct names, above the first full row of data."""
    wide, wordy, counts = sample.wide, sample.wordy, sample.counts
    is_data = ~wordy[wide] & (counts[wide] >= sample.typical)
    leading = wide[: np.argmax(is_data)] if is_data.any() else wide[:_MOST_NOTES]
    names = [i for i in leading if wordy[i] and counts[i] >= sample.typical - 1] or [wide[0]]
    return int(max(names, key=lambda i: len({rows[i][0] or "corner", *rows[i][1:]} - {""})))


def _looks_like_data(row: Sequence[str], sample: _Sample, number: int) -> bool:
    is_named = sample.wordy[number] or _ascending(row, sample.numeric)
    return bool(sample.numeric.any() and sample.has_number[number] and not is_named)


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
