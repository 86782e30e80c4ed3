"""Months, quarters and ISO weeks as people write them: Jan-24, 202401, 2023Q1, 2024-W01."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_YEAR, _ANY_YEAR, _GAP = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)", r"[-/._: ]*"
_FORMS = [
    (kind, re.compile(pattern))
    for kind, pattern in [
        ("month", rf"{_YEAR}(?:[-/_ ]|{_GAP}m)(?P<number>\d\d?)"),
        ("month", rf"(?P<number>\d\d?)[-/]{_YEAR}"),
        ("month", rf"(?P<number>[a-z]{{3,9}}),?{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}(?P<number>[a-z]{{3,9}})"),
        ("quarter", rf"{_ANY_YEAR}{_GAP}q(?P<number>\d)"),
        ("quarter", rf"q(?P<number>\d){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"(?P<number>\d)q{_GAP}{_ANY_YEAR}"),
        ("week", rf"{_YEAR}{_GAP}w(?P<number>\d\d?)"),
        ("week", rf"w(?P<number>\d\d?)[-/ ]+{_YEAR}"),
    ]
]
_FIRST_YEAR, _LAST_YEAR = 1800, 2199


class Period(NamedTuple):
    kind: str
    start: datetime.date


def period_start(cell: Any) -> Period | None:
    """The period that a cell spells, if any. Years of two digits run from 1969 to 2068.

    >>> period_start("Jan-24")
    Period(kind='month', start=datetime.date(2024, 1, 1))
    >>> period_start("2021-W01").start.isoformat()
    '2021-01-04'
    """
    if not isinstance(cell, str):
        return None
    for kind, pattern in _FORMS:
        if match := pattern.fullmatch(cell.strip().casefold()):
            year, number = int(match["year"]), match["number"]
            if len(match["year"]) == 2:
                year += 2000 if year < 69 else 1900
            start = _start(kind, year, int(number) if number.isdigit() else _MONTHS.get(number, 0))
            return Period(kind, start) if start else None
    return None


def periods_from_digits(numbers: pd.Index, kinds: tuple[str, ...]) -> pd.Index:
    """Dates if all the numbers are periods such as 202401, of one of these kinds, or else as given.

    Where they could be months or ISO weeks, they are weeks only if they run over a year's end.
    """
    codes, distinct = pd.factorize(numbers.to_numpy())
    year, number = np.divmod(distinct, 100)
    spelt = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (number % 1 == 0) & (number <= 53)
    if not (len(distinct) and spelt.all()):
        return numbers
    for kind in kinds[: 1 if np.ptp(year) == 0 else None]:
        starts = [_start(kind, int(y), int(n)) for y, n in zip(year, number, strict=True)]
        if None not in starts:
            return pd.DatetimeIndex(starts).as_unit("us").take(codes, fill_value=pd.NaT)
    return numbers


def _start(kind: str, year: int, number: int) -> datetime.date | None:
    try:
        if kind == "week":
            return datetime.date.fromisocalendar(year, number, 1)
        return datetime.date(year, 3 * number - 2 if kind == "quarter" else number, 1)
    except ValueError:
        return None
