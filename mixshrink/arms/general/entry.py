"""`fit_arms`."""

from collections.abc import Hashable
from typing import Any

from mixshrink.arms.general.fit import ArmsFit
from mixshrink.arms.general.rows import columns_from, with_dates
from mixshrink.arms.models.base import BuiltIn
from mixshrink.arms.models.own import Likelihood, adapted
from mixshrink.data.columns import check_count
from mixshrink.errors import InputError
from mixshrink.io.notes import notes_of
from mixshrink.numerics.parallel import Runtime


def fit_arms(
    data: Any,
    *,
    unit: Hashable,
    likelihood: BuiltIn | Likelihood,
    time: Hashable | None = None,
    min_rows: int | None = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ArmsFit:
    """Forecast each unit from its own rows, borrowing strength from the other units.

    Each unit's parameters are estimated from its rows alone. Those estimates û_j, the atoms, serve
    as the prior. Unit i's forecast is Σ_j z_ij p(y | û_j), where z_ij ∝ p(rows of i | û_j). This is
    sections 1 and 5 of Brentnall, Crowder and Hand's "Approximate repeated-measures shrinkage".

    Parameters
    ----------
    data
        A table with a row for each observation. Rows with a missing value are dropped.
    unit
        The column that says whose row it is.
    likelihood
        A model of one unit, which names its columns: one of `ms.likelihoods`, or your own.
    time
        A column of numbers or dates that orders each unit's rows. By default the table does.
        If it holds dates, in any spelling, a formula reads it as days.
    min_rows
        The fewest observations with which a unit gives an atom. By default it is one more than
        the free parameters. A unit with fewer still gets a forecast.
    seed, executor, progress
        As for `shrink`.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"shop": list("aaabbbc"), "sales": [4, 5, 6, 5, 7, 9, 8]}
    >>> fit = ms.fit_arms(data, unit="shop", likelihood=ms.likelihoods.Normal("sales"))
    >>> fit.predict(level=0.8).round(1)
          estimate   sd  lower  upper
    shop
    a          5.1  1.2    3.7    6.5
    b          7.0  2.0    4.4    9.6
    c          7.0  2.0    4.4    9.5
    """
    reader = adapted(likelihood)
    if reader._events:
        if time not in (None, reader.columns[0]):
            raise InputError(f"The events' times are in {reader.columns[0]!r}: leave time= out.")
        time = reader.columns[0]
    if min_rows is not None:
        min_rows = check_count("min_rows", min_rows)
    frame = reader._table(data, unit)
    table = columns_from(frame, [unit, *([] if time is None else [time]), *reader.columns])
    if unit in (time, *reader.columns):
        raise InputError(f"Column {unit!r} names the units, so it cannot have another role too.")
    if time in reader._covariates and len(table):
        table = with_dates(table, time)
    runtime = Runtime(0 if seed is None else seed, executor, progress)
    notes = notes_of(frame, table.columns)
    fit = ArmsFit(likelihood, unit, time, min_rows, table, None, runtime.seed, runtime, notes)
    fit = fit._fitted()
    fit._rows.warn_of_repeats()
    return fit
