"""Columns whose labels stand for codes. They serve as factors, and as their codes for numbers.

Such a column is a categorical. The table's `attrs` keep the code of each label.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.io.names import fold
from mixshrink.io.notes import Notes

Codes = Mapping[str, float]

_KEY = "mixshrink.codes"
_NO_ANSWER = re.compile(
    r"\b(refus\w*|missing|unknown|do ?n.?t know|dk|n/?a|not? (answer|appl|ask|respon|stated)\w*"
    r"|inapplicable|skipped|declined|prefer not|wei(ß|ss) nicht|keine angabe|no sabe|ne sait pas)\b"
)


def remember_codes(frame: pd.DataFrame, name: str, codes: Codes) -> None:
    frame.attrs.setdefault(_KEY, {})[name] = dict(codes)


def codes_of(frame: pd.DataFrame, position: int, ordered: bool = True) -> Codes | None:
    """The code of each label: from the file, or else its place in an `ordered` categorical."""
    dtype = frame.dtypes.iloc[position]
    if not isinstance(dtype, pd.CategoricalDtype) or are_numerals(dtype.categories):
        return None
    labels, known = dtype.categories.tolist(), frame.attrs.get(_KEY, {})
    if (name := frame.columns[position]) in known:
        known = {name: known[name]}
    # A column that has been renamed is still known by its labels, if they can mean only one thing.
    fitting = {tuple(c[x] for x in labels) for c in known.values() if c.keys() >= set(labels)}
    if len(fitting) == 1:
        return dict(zip(labels, fitting.pop(), strict=True))
    return places(labels) if ordered and dtype.ordered else None


def with_codes(
    frame: pd.DataFrame, names: Iterable[Hashable], ordered: bool = True
) -> pd.DataFrame:
    """The table with codes in those of these columns that have any, and with a note on each."""
    wanted, notes = set(map(fold, names)), Notes()
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        is_candidate = isinstance(dtype, pd.CategoricalDtype) and fold(name) in wanted
        if is_candidate and (codes := codes_of(frame, j, ordered)):
            values = frame.iloc[:, j].array
            note_codes(str(name), codes, values.dropna().unique().tolist(), notes)
            frame = frame.copy(deep=False)
            frame.isetitem(j, np.array([*codes.values(), np.nan], float)[values.codes])
    return notes.attach(frame)


def places(labels: Sequence[str]) -> Codes:
    return {label: place for place, label in enumerate(labels, 1)}


def are_numerals(labels: Iterable[Any]) -> bool:
    """Labels such as "10" and "20" are themselves the numbers that are meant."""
    return all(re.fullmatch(r"\s*[-+]?\d*[.,]?\d+([eE][-+]?\d+)?\s*", str(x)) for x in labels)


def note_codes(name: str, codes: Codes, present: Iterable[str], notes: Notes) -> None:
    """Say which numbers the labels became, and doubt any that is no point of a scale."""
    listed = [f"{code:g} = {label}" for label, code in codes.items()]
    listed = listed if len(listed) <= 7 else [*listed[:5], "…", listed[-1]]
    notes.add(f"Column {name!r} is read as its codes: {', '.join(listed)}.", name)
    doubt_labels(name, {label: codes[label] for label in present}, notes)


def doubt_labels(name: str, codes: Codes, notes: Notes) -> None:
    for label, code in codes.items():
        if _NO_ANSWER.search(fold(label)):
            # A small code may be a real value in another column, but its label cannot.
            spelling = f"{code:g}" if code < 0 or code > 90 else label
            notes.warn(
                f"In column {name!r}, {code:g} is labelled {label!r} but counts as a number. If it "
                f'marks a missing value, read the file with missing="{spelling}".',
                name,
                code,
            )
