"""Dates as people write them: 2024-03-04, 04/03/2024, 4 Mar 2024, March 4th, 2024 2:30 PM."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.ahead import ahead
from mixshrink.io.cells.column import (
    HEAD,
    AmbiguityError,
    Cells,
    WrongKindError,
    flags,
    narrowed,
    without_missing,
)

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])?"

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}[-/., 年]+{_PART}[-/., 月]+{_PART}[.日]?"
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
# Stata's 04mar2024, and 20240304 with or without an hour.
_RUN_TOGETHER = (
    (re.compile(r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)\b"), r"\1 \2 \3"),
    (re.compile(r"^(\d{4})(\d\d)(\d\d)$"), r"\1-\2-\3"),
    (re.compile(r"^(\d{4})(\d\d)(\d\d)(\d\d)$"), r"\1-\2-\3 \4:00"),
)
_SERIALS = (25_569, 73_050)  # 1970 to 2099
_VERSION = re.compile(r"\d\d?([.-])\d\d?\1\d\d?")


def look_like_dates(cells: Cells) -> bool:
    """Whether the first cells are dates, and not codes such as 1.2.10 that could be read so."""
    words = without_missing(cells.values.drop_null()[:HEAD]).drop_null()[:20].to_pylist()
    return bool(words) and all(
        not word.isdigit()
        and not (_VERSION.fullmatch(word) and len(word) < 8)
        and any(_parse(word, order) for order in ORDERS)
        for word in words
    )


def read_dates(stretches: Sequence[Cells], order: str | None, local: bool = False) -> list[Any]:
    """A whole column as Arrow timestamps. Those with an offset are in UTC, unless `local`."""
    try:
        return list(ahead(read_iso, stretches))
    except pa.ArrowInvalid:
        first, *later = stretches
        values = pa.concat_arrays([cells.values for cells in stretches])
        rows = first.rows.append([cells.rows for cells in later])
        return [_read_spelled(Cells(first.name, values, rows), order, local)]


def from_serials(pieces: list[Any], name: str) -> list[Any]:
    """A spreadsheet's day numbers as dates, if their size and the column's name say they are."""
    days = np.concatenate([piece.to_numpy(False) for piece in pieces]).astype(float)
    outside = (days < _SERIALS[0]) | (days > _SERIALS[1])
    if outside.any() or not re.search(r"date|datum|day", name, re.IGNORECASE):
        return pieces
    moments = np.datetime64("1899-12-30", "us") + np.round(days * 86_400).astype("timedelta64[s]")
    return [pa.array(moments, from_pandas=True)]


def read_iso(cells: Cells) -> Any:
    cells.values[:20].cast(pa.timestamp("us"))
    return cells.values.cast(pa.timestamp("us"))


def _read_spelled(cells: Cells, order: str | None, local: bool) -> Any:
    coded = narrowed(without_missing(cells.values)).dictionary_encode()
    words = coded.dictionary.to_pylist()

    def cite(which: list[bool]) -> str:
        return cells.cite(flags(pa.array(which, pa.bool_()).take(coded.indices)))

    orders = [order] if order else _likely_orders(words)
    readings = {each: [_parse(word, each) for word in words] for each in orders}
    valid = {each: dates for each, dates in readings.items() if None not in dates}
    if not valid:
        nearest = min(readings, key=lambda each: readings[each].count(None))
        rows = cite([date is None for date in readings[nearest]])
        raise WrongKindError(
            f"Column {cells.name!r} must hold dates, all in one order, but {rows}. "
            "Write them as 2024-03-04.",
            rows,
        )
    dates, *rivals = valid.values()
    if any(differ := [any(rival[i] != d for rival in rivals) for i, d in enumerate(dates)]):
        choices = " or ".join(f'date_order="{each}"' for each in valid)
        raise AmbiguityError(
            f"Column {cells.name!r} is ambiguous: {cite(differ)}, which may be "
            f"{' or '.join(ORDERS[each] for each in valid)}. Give {choices}."
        )
    if local:
        dates = [date and date.replace(tzinfo=None) for date in dates]
    zoned = [date is not None and date.tzinfo is not None for date in dates]
    if any(zoned) and not all(zoned):
        raise AmbiguityError(
            f"Column {cells.name!r} gives a time zone in only some rows: {cite(zoned)}. "
            "Give it in all of them or in none."
        )
    kind = pa.timestamp("us", "UTC" if any(zoned) else None)
    return pc.take(pa.array(dates, kind), coded.indices)


def _likely_orders(words: list[str]) -> list[str]:
    """31/01/24 could be in 2031, but not if the last part varies less than the first."""
    parts = np.array([m.groups()[:3] for word in words if (m := _DATE.match(word.lower()))])
    if len(parts) and len(set(parts[:, 2])) < len(set(parts[:, 0])):
        return ["dmy", "mdy"]
    return list(ORDERS)


def _parse(word: str, order: str) -> datetime | None:
    """The date, or None. `order` matters only where the spelling leaves it open."""
    word = word.lower()
    for pattern, replacement in _RUN_TOGETHER:
        word = pattern.sub(replacement, word)
    match = _DATE.fullmatch(word)
    if match is None:
        return None
    first, second, third = match.groups()[:3]
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    part = dict(zip(order, (first, second, third), strict=True))
    try:
        if len(part["y"]) not in (2, 4):
            return None
        year = int(part["y"])
        year += 0 if len(part["y"]) == 4 else 2000 if year < 69 else 1900
        day = datetime(year, _MONTHS.get(part["m"]) or int(part["m"]), int(part["d"]))
        return _at_time(day, match) if match["hour"] else day
    except (ValueError, OverflowError):
        return None


def _at_time(day: datetime, match: re.Match[str]) -> datetime:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    seconds = timedelta(seconds=float((match["second"] or "0").replace(",", ".")))
    moment = day.replace(hour=hour, minute=int(match["minute"])) + seconds
    if not (zone := match["zone"]):
        return moment
    if zone[0] in "+-":
        offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
        return moment.replace(tzinfo=timezone(offset if zone[0] == "+" else -offset))
    return moment.replace(tzinfo=UTC)
