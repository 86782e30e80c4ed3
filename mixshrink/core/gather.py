"""From the user's data to units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixshrink.core.parts import Summariser, covariates_by_unit
from mixshrink.core.reduction import RowUnits, units_of
from mixshrink.core.units import Units
from mixshrink.data import chunks
from mixshrink.data.missing import complete_rows
from mixshrink.data.roles import Roles
from mixshrink.data.rows import Rows, read_rows

if TYPE_CHECKING:
    from mixshrink.formula import Design


@dataclass(frozen=True, eq=False)
class Gathered:
    """The units, the recipe for their covariates, and sentences on what was left out."""

    units: Units
    design: "Design | None"
    notes: tuple[str, ...]
    rows: RowUnits | None = None


def gather(
    data: Any, roles: Roles, covariates: "str | Design | None" = None, keep_rows: bool = False
) -> Gathered:
    """Check the data and combine each unit's rows. `covariates` is a formula, or a fitted one.

    A file, an iterator of frames or a Dask frame is reduced piece by piece, and never held whole.
    """
    extra = covariate_columns(covariates)
    if chunks.comes_in_pieces(data):
        with chunks.opened(data) as source:
            part = chunks.summarise(source, roles, extra, Summariser(roles, extra, keep_rows))
        # A file's index is the place in the file, which a title or a blank row would change.
        part = replace(part, index=None) if chunks.is_file(data) else part
        notes = (*chunks.file_notes(source, roles, part.units.labels), *part.tally.report())
        gathered = _designed(part.labelled_units(), part.covariates, covariates, notes)
        if part.rows is None:
            return gathered
        codes = part.units.labels.get_indexer(part.rows.labels)
        return replace(gathered, rows=RowUnits(part.rows, codes))
    rows, notes = gather_rows(data, roles, extra)
    gathered = with_covariates(rows, roles, covariates, notes)
    return replace(gathered, rows=RowUnits.of(rows)) if keep_rows else gathered


def gather_rows(
    data: Any, roles: Roles, extra: Sequence[Hashable] = ()
) -> tuple[Rows, tuple[str, ...]]:
    """All the complete rows of the data, in memory."""
    frame = chunks.whole(data, roles, extra)
    rows, missing = read_rows(frame, roles, extra)
    if chunks.is_file(data) and "unit" not in roles.columns:
        rows = replace(rows, labels=pd.RangeIndex(len(rows.labels)))
    kept, note = complete_rows(missing)
    notes = chunks.frame_notes(frame, roles, extra)
    return (rows.take(kept).lengthened(), (*notes, note)) if note else (rows.lengthened(), notes)


def covariate_columns(covariates: "str | Design | None") -> tuple[str, ...]:
    if covariates is None:
        return ()
    from mixshrink.formula import Design, columns_of

    return covariates.columns if isinstance(covariates, Design) else columns_of(covariates)


def with_covariates(
    rows: Rows, roles: Roles, covariates: "str | Design | None", notes: tuple[str, ...]
) -> Gathered:
    columns = {name: rows.extra[name] for name in covariate_columns(covariates)}
    table = covariates_by_unit(columns, rows.codes, rows.labels, roles)
    return _designed(units_of(rows), table, covariates, notes)


def _designed(
    units: Units, table: pd.DataFrame, covariates: "str | Design | None", notes: tuple[str, ...]
) -> Gathered:
    if covariates is None:
        return Gathered(units, None, notes)
    from mixshrink.formula import Design

    if isinstance(covariates, Design):
        design = covariates
    else:
        design = Design.fit(covariates, table[units.informative])
    return Gathered(replace(units, covariates=design.matrix(table)), design, notes)
