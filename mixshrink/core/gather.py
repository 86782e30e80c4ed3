"""From the user's data to units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.core.columns import complete_rows
from mixshrink.core.roles import Roles
from mixshrink.core.rows import Rows, read_rows
from mixshrink.core.units import Units
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas

if TYPE_CHECKING:
    from mixshrink.formula import Design

# A covariate that is one of these columns is the unit's total.
_SUMMED = ("successes", "trials", "count", "exposure", "n")


@dataclass(frozen=True, eq=False)
class Gathered:
    """The units, the recipe for their covariates, and sentences on what was left out."""

    units: Units
    design: "Design | None"
    notes: tuple[str, ...]


def gather(data: Any, roles: Roles, covariates: "str | Design | None" = None) -> Gathered:
    """Check the data and combine each unit's rows. `covariates` is a formula, or a fitted one."""
    rows, notes = gather_rows(data, roles, covariate_columns(covariates))
    return with_covariates(rows, roles, covariates, notes)


def gather_rows(
    data: Any, roles: Roles, extra: Sequence[Hashable] = ()
) -> tuple[Rows, tuple[str, ...]]:
    """The complete rows of a table in memory."""
    rows, missing = read_rows(None if data is None else as_pandas(data), roles, extra)
    kept, note = complete_rows(missing)
    return (rows.take(kept), (note,)) if note else (rows, ())


def covariate_columns(covariates: "str | Design | None") -> tuple[str, ...]:
    if covariates is None:
        return ()
    from mixshrink.formula import Design, columns_of

    return covariates.columns if isinstance(covariates, Design) else columns_of(covariates)


def with_covariates(
    rows: Rows, roles: Roles, covariates: "str | Design | None", notes: tuple[str, ...]
) -> Gathered:
    units = rows.units()
    if covariates is None:
        return Gathered(units, None, notes)
    from mixshrink.formula import Design

    summed = [
        roles.columns.get(role) for role in _SUMMED if isinstance(roles.columns.get(role), str)
    ]
    table = pd.DataFrame(
        {name: _per_unit(rows, name, name in summed) for name in covariate_columns(covariates)},
        index=pd.RangeIndex(len(units)),
    )
    if isinstance(covariates, Design):
        design = covariates
    else:
        design = Design.fit(covariates, table[units.informative])
    return Gathered(replace(units, covariates=design.matrix(table)), design, notes)


def _per_unit(rows: Rows, name: str, summed: bool) -> pd.Series:
    series = rows.extra[name].reset_index(drop=True)
    if summed:
        return pd.Series(np.bincount(rows.codes, series.astype(float), len(rows.labels)))
    first = series.iloc[np.unique(rows.codes, return_index=True)[1]].reset_index(drop=True)
    varies = first.to_numpy()[rows.codes] != series.to_numpy()
    if varies.any():
        raise InputError(
            f"Covariate {name!r} varies within unit {rows.labels[rows.codes[varies][0]]!r}. "
            "Covariates describe whole units. For one that changes by row, use lmer."
        )
    return first
