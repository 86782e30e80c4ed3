"""Summaries of parts of a table, which merge into the summary of the whole.

Counts add. Means and sums of squares merge about a value of the unit's own (see `Units.merged`),
so the order and size of the parts change the result only by rounding.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.reduction import each_row, units_of
from mixshrink.core.units import Units
from mixshrink.data.columns import encode
from mixshrink.data.missing import Tally
from mixshrink.data.roles import Roles
from mixshrink.data.rows import read_rows
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Ints

# A covariate that is one of these columns is the unit's total.
_SUMMED = ("successes", "trials", "count", "exposure", "n")
# Merging has a fixed cost, which a few thousand units would not repay.
_LEAST_TO_MERGE = 200_000

MAX_KEPT_ROWS = 2_000_000
"""Of data that comes in pieces, single rows are kept for holding out only up to this number."""


@dataclass(frozen=True, eq=False)
class Part:
    """The units in some rows, with their covariates.

    Where each row is a unit, the labels are positions among the rows, and `index` has the labels
    that the table gave those rows. `rows` are the single rows, labelled by unit, if they are kept.
    """

    units: Units
    covariates: pd.DataFrame
    tally: Tally
    index: pd.Index | None = None
    rows: Units | None = None

    def labelled_units(self) -> Units:
        if self.index is None or not self.index.is_unique:
            return self.units
        return replace(self.units, labels=self.index[self.units.labels])


@dataclass(frozen=True)
class Summariser:
    """Reduces pieces of a table to parts, and merges those. `extra` are the covariates' columns."""

    roles: Roles
    extra: Sequence[Hashable]
    keep_rows: bool = False

    def reduce(self, frame: pd.DataFrame) -> Part:
        roles = self.roles
        rows, missing = read_rows(frame, roles, self.extra)
        index = None if "unit" in roles.columns else frame.index
        if index is not None:
            rows = replace(rows, labels=pd.RangeIndex(len(frame)))
        complete, tally = Tally.of(missing)
        rows = (rows.take(complete) if tally.dropped else rows).lengthened()
        covariates = covariates_by_unit(rows.extra, rows.codes, rows.labels, roles)
        keep_rows = self.keep_rows and index is None and len(rows.codes) <= MAX_KEPT_ROWS
        kept = each_row(rows, rows.labels[rows.codes]) if keep_rows else None
        return Part(units_of(rows), covariates, tally, index, kept)

    def merge(self, parts: Sequence[Part]) -> Part:
        """Consecutive parts as one. Units stay in order of first appearance."""
        if len(parts) == 1:
            return parts[0]
        tally = Tally.total([part.tally for part in parts])
        filled = [part for part in parts if len(part.units)] or parts[:1]
        _check_same_kind("the unit", [part.units.labels for part in filled])
        for name in filled[0].covariates:
            _check_same_kind(repr(name), [part.covariates[name] for part in filled])
        units = type(filled[0].units).stack([part.units for part in filled])
        covariates = pd.concat([part.covariates for part in filled], ignore_index=True)
        if indexes := [part.index for part in parts if part.index is not None]:
            starts = np.cumsum([0, *(part.tally.rows for part in parts)])
            positions = [p.units.labels + start for p, start in zip(parts, starts, strict=False)]
            units = replace(units, labels=positions[0].append(positions[1:]))
            return Part(units, covariates, tally, indexes[0].append(indexes[1:]))
        codes, labels = encode(pd.Series(units.labels, name=units.labels.name))
        covariates = covariates_by_unit(dict(covariates.items()), codes, labels, self.roles)
        kept = [part.rows for part in filled if part.rows is not None]
        all_kept = len(kept) == len(filled) and sum(map(len, kept)) <= MAX_KEPT_ROWS
        rows = type(kept[0]).stack(kept) if all_kept else None
        return Part(units.merged(codes, labels), covariates, tally, rows=rows)

    def fold(self, parts: Iterable[Part]) -> Part:
        """Merge a stream of parts, holding about twice as many summaries as there are units."""
        held: list[Part] = []
        waiting = 0
        for part in parts:
            held.append(part)
            waiting += len(part.units) + 100
            if waiting > max(2 * len(held[0].units), _LEAST_TO_MERGE):
                held = [self.merge(held)]
                waiting = len(held[0].units)
        if not held:
            raise InputError("The table has no rows.")
        return self.merge(held)


def _check_same_kind(what: str, pieces: Sequence[pd.Index | pd.Series]) -> None:
    if len({piece.infer_objects().dtype.kind in "biuf" for piece in pieces}) > 1:
        raise InputError(
            f"The column of {what} holds numbers in some pieces of the data and text in others, "
            "so 7 and '7' would differ. Give it one type throughout, such as dtype=str."
        )


def covariates_by_unit(
    columns: Mapping[Any, pd.Series], codes: Ints, labels: pd.Index, roles: Roles
) -> pd.DataFrame:
    """A row for each unit, from columns with a row for each code."""
    summed = [name for role in _SUMMED if isinstance(name := roles.columns.get(role), str)]
    table = {
        name: np.bincount(codes, series.astype(float), len(labels))
        if name in summed
        else _shared_value(series.rename(name), codes, labels)
        for name, series in columns.items()
    }
    return pd.DataFrame(table, index=pd.RangeIndex(len(labels)))


def _shared_value(series: pd.Series, codes: Ints, labels: pd.Index) -> pd.Series:
    example = np.empty(len(labels), np.intp)
    example[codes] = np.arange(len(codes))
    values = encode(series)[0]
    if (varies := values[example][codes] != values).any():
        raise InputError(
            f"Covariate {series.name!r} varies within unit {labels[codes[varies][:1]].item()!r}. "
            "Covariates describe whole units. For one that changes by row, use lmer."
        )
    return series.iloc[example].reset_index(drop=True)
