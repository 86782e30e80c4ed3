"""Cells that are both a label and a code, as whichever of the two is wanted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.io.cells.column import (
    Cells,
    WrongKindError,
    blanked,
    flags,
    read_labels,
    without_missing,
)
from mixshrink.io.cells.missing import MissingCodes
from mixshrink.io.labelled import are_numerals, doubt_labels, note_codes, places
from mixshrink.io.names import fold
from mixshrink.io.notes import Notes


def from_value_labels(cells: Cells, as_codes: bool, missing: MissingCodes, notes: Notes) -> Cells:
    """A column with a label for every value becomes categories, unless its codes are wanted.

    One that labels only some, such as the ends of a scale, keeps its values.
    """
    name, labels = cells.name, dict(cells.labels or {})
    present = sorted(pc.unique(cells.values.drop_null()).to_pylist())
    gone = [code for code in present if code in labels and missing.is_code(labels[code])]
    values = blanked(cells.values, flags(pc.is_in(cells.values, pa.array(gone, cells.values.type))))
    present = [code for code in present if code not in gone]
    codes = _distinct({code: labels[code] for code in present if code in labels})
    if not codes or (cells.is_text and (as_codes or len(codes) < len(present))):
        return replace(cells, values=values, labels=None)
    if len(codes) < len(present):
        doubt_labels(name, codes, notes)
        if not as_codes and 2 * len(codes) > len(present):
            bare = next(code for code in present if code not in labels)
            notes.warn(
                f"Column {name!r} has no label for {bare:g}, so it keeps its codes. In a formula, "
                f"write factor({name}) if they are categories.",
                name,
            )
        return replace(cells, values=values, labels=None)
    if as_codes and not are_numerals(codes):
        note_codes(name, codes, codes, notes)
        return replace(cells, values=values, labels=None)
    if as_codes and any(label.strip() != f"{code:g}" for label, code in codes.items()):
        notes.warn(f"The labels of column {name!r} are numbers, and are used, not its codes.", name)
    position = pc.index_in(values, pa.array(present, values.type))
    categories = pa.DictionaryArray.from_arrays(position, pa.array(list(codes), pa.string()))
    kept = None if cells.is_text else {code: label for label, code in codes.items()}
    return replace(cells, values=categories, labels=kept)


def _distinct(labels: dict[Any, str]) -> dict[str, Any]:
    """Each label's code. Codes that share a label stay apart."""
    counts = Counter(labels.values())
    return {
        label if counts[label] == 1 else f"{label} ({str(code).removesuffix('.0')})": code
        for code, label in labels.items()
    }


def ordered_levels(cells: Cells, missing: MissingCodes) -> list[list[str]]:
    """The scale of an ordered factor whose levels are words, or no scale."""
    if not (pa.types.is_dictionary(cells.values.type) and cells.values.type.ordered):
        return []
    levels = [str(level).strip() for level in cells.values.dictionary.to_pylist()]
    levels = [level for level in levels if not missing.is_code(level)]
    return [] if are_numerals(levels) else [levels]


def on_scale(cells: Cells, scales: Sequence[Sequence[str]], notes: Notes) -> Cells:
    """Words as their places, from 1, on the scale that has the most of them."""
    coded = read_labels(cells).dictionary_encode()
    words = coded.dictionary.to_pylist()
    scale = max(scales, key=lambda scale: sum(place > 0 for place in locate(words, scale)))
    found = np.array(locate(words, scale), float)
    if not found.any():
        return cells
    is_stray = (found == 0) & flags(without_missing(coded.dictionary).is_valid())
    if is_stray.any():
        rows = cells.cite(flags(pa.array(is_stray).take(coded.indices)))
        raise WrongKindError(
            f"Column {cells.name!r} is read by the order of its answers, but {rows}. List that "
            "in order= too, or in missing= if it is no answer.",
            rows,
        )
    note_codes(cells.name, places(scale), [scale[int(k) - 1] for k in found if k], notes)
    return replace(cells, values=pa.array(found, mask=found == 0).take(coded.indices), exact=None)


def locate(words: Sequence[str], scale: Sequence[str]) -> list[int]:
    """Each word's place on the scale, in any letter case, or 0."""
    exact = places(scale)
    folded = {fold(label): place for label, place in exact.items()}
    return [int(exact.get(word) or folded.get(fold(word), 0)) for word in words]
