"""`forecast`."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mixshrink.data.roles import Roles
from mixshrink.dynamic.fit import ForecastFit, fitted
from mixshrink.dynamic.history import Layout
from mixshrink.dynamic.reading import as_table
from mixshrink.errors import InputError
from mixshrink.numerics.parallel import Runtime


def forecast(
    data: Any,
    *,
    unit: Hashable,
    time: Hashable,
    value: Hashable | None = None,
    successes: Hashable | None = None,
    trials: Hashable | None = None,
    count: Hashable | None = None,
    exposure: Hashable | None = None,
    covariates: str | Sequence[str] | None = None,
    season: str | float | Sequence[float] | None = "auto",
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ForecastFit:
    """Forecast many units' series, learning from all of them how series like these move.

    On a scale that the data choose, y = common path + covariates + level + season + deviation +
    noise. A unit's level wanders and follows a damped slope, and its deviations pass. The few
    variances behind that are shared by all units, and each unit's own noise is shrunk towards
    them. The common path has a forecast of its own.

    Parameters
    ----------
    data
        A table, or a file's path, with a row for each unit and time. Rows with a missing value
        are dropped. Histories may be short, uneven or broken.
    unit
        The column that says whose row it is.
    time
        A column of numbers, dates, or periods such as 2024-01, Jan-24, 202401, 2023Q1 or 2024-W01.
    value
        The column of measurements. If none is negative, no forecast is.
    successes, trials
        Instead, the columns of a proportion.
    count, exposure
        Instead, the columns of a rate. With no `exposure`, counts are forecast.
    covariates
        The right side of a formula, such as "log(price) + promotion", or a list of columns.
    season
        The length of a season in steps, or two lengths, or None for no season. "auto" infers it.
    seed, executor, progress
        As for `shrink`. Only `sample` draws at random.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"shop": list("aaaabbbbc"), "sales": [20, 23, 22, 25, 41, 40, 44, 45, 33]}
    >>> data["month"] = ["2024-01", "2024-02", "2024-03", "2024-04"] * 2 + ["2024-04"]
    >>> fit = ms.forecast(data, unit="shop", time="month", value="sales")
    >>> fit.step
    '1 month'
    >>> fit.predict().set_index(["shop", "month"])["estimate"].round()
    shop  month
    a     2024-05-01    26.0
    b     2024-05-01    46.0
    c     2024-05-01    34.0
    Name: estimate, dtype: float64
    """
    outcome = {"value": value, "successes": successes, "trials": trials}
    outcome |= {"count": count, "exposure": exposure}
    if all(name is None for name in outcome.values()):
        raise InputError(
            "Say what to forecast. Give value=; or successes= and trials=; or count= and exposure=."
        )
    for role, name in {"unit": unit, "time": time, **outcome}.items():
        if not np.isscalar(name) and (name is not None or role not in outcome):
            raise InputError(f"{role}= takes the name of one column.")
    layout = Layout(
        Roles.of({"unit": unit, **outcome}), time, _formula(covariates), _lengths(season)
    )
    observed = next(name for name in outcome.values() if name is not None)
    if len({unit, time, observed}) < 3 or observed in layout.covariate_columns:
        raise InputError(
            "The unit, the time and what is forecast must be three different columns, and "
            "what is forecast cannot be a covariate."
        )
    runtime = Runtime(0 if seed is None else seed, executor, progress)
    return fitted(layout, *layout.select(as_table(data, layout)), runtime)


def _formula(covariates: Any) -> str | None:
    if covariates is None or isinstance(covariates, str):
        return covariates
    if not isinstance(covariates, list | tuple) or not all(isinstance(x, str) for x in covariates):
        raise InputError(
            'covariates= takes a formula, such as "price + promotion", or a list of columns.'
        )
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in covariates) or None


def _lengths(season: Any) -> tuple[float, ...] | None:
    """None if they are to be inferred."""
    if isinstance(season, str) and season == "auto":
        return None
    if season is None or season is False or (isinstance(season, str) and season == "none"):
        return ()
    lengths = np.atleast_1d(season)
    is_numbers = lengths.dtype.kind in "iuf" and lengths.ndim == 1 and len(lengths) <= 2
    if not (is_numbers and (np.isfinite(lengths) & ((lengths == 1) | (lengths >= 2))).all()):
        raise InputError(
            f'season= takes "auto", None, or one or two lengths of 2 steps or more. Got {season!r}.'
        )
    return tuple(sorted({float(length) for length in lengths if length > 1}))
