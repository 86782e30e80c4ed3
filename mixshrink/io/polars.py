"""Polars' types, which mean less than Arrow and pandas would take them to."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def to_pandas(frame: Any, convert: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """An Enum fixes its baseline but is no scale, and a Categorical is only compact text."""
    import polars as pl

    kinds = dict(frame.schema)
    huge = [name for name, kind in kinds.items() if str(kind) in ("Int128", "UInt128")]
    as_text = [*huge, *(name for name, kind in kinds.items() if kind == pl.Categorical)]
    table = convert(frame.cast(dict.fromkeys(as_text, pl.String)))
    for name in huge:
        numbers = frame[name].to_list()
        fits = all(number is None or abs(number) < 2**63 for number in numbers)
        table[name] = pd.array(numbers, "Int64" if fits else object)
    for name, kind in kinds.items():
        if kind == pl.Categorical:
            table[name] = _alphabetical(pa.array(table[name], from_pandas=True)).to_pandas().array
        elif kind == pl.Enum:
            table[name] = pd.Categorical(table[name], kind.categories.to_list(), ordered=False)
    return table


def as_meant(values: Any, field: Any) -> Any:
    """The same for a column that Polars wrote in Arrow's form, which it marks."""
    marks = b" ".join(field.metadata or ())
    if not pa.types.is_dictionary(values.type) or b"_PL_" not in marks:
        return values
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    text = values.dictionary.cast(pa.string()).take(values.indices)
    if b"_PL_ENUM" not in marks:
        return _alphabetical(text)
    listed = next(value for key, value in field.metadata.items() if key.startswith(b"_PL_ENUM"))
    return _on_levels(text, _enum_levels(listed))


def table_as_meant(table: Any) -> Any:
    columns = list(map(as_meant, table.columns, table.schema))
    is_same = all(new.type == old.type for new, old in zip(columns, table.columns, strict=True))
    return table if is_same else pa.table(columns, table.column_names)


def _alphabetical(text: Any) -> Any:
    text = text.cast(pa.string())
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    words = pc.unique(text.drop_null()).to_pylist()
    return _on_levels(text, sorted(words, key=lambda word: (word.casefold(), word.swapcase())))


def _on_levels(text: Any, levels: list[str]) -> Any:
    known = pa.array(levels, pa.string())
    return pa.DictionaryArray.from_arrays(pc.index_in(text, known), known)


def _enum_levels(listed: bytes) -> list[str]:
    """Each is written as its length in bytes, a semicolon, and its text."""
    levels = []
    while listed:
        size, _, rest = listed.partition(b";")
        levels.append(rest[: int(size)].decode())
        listed = rest[int(size) :]
    return levels
