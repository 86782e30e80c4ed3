"""The main entry points: `shrink` and `load`."""

import os
from typing import Any

from mixshrink import storage
from mixshrink.core.estimator import Estimator, name_of
from mixshrink.core.fit import Fit
from mixshrink.core.gather import gather
from mixshrink.core.method import Method, findings, fit_method
from mixshrink.core.posterior import Posterior
from mixshrink.data.columns import check_level
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError, warn
from mixshrink.evaluate.auto import Auto
from mixshrink.methods import resolve
from mixshrink.numerics.parallel import Runtime


def shrink(
    data: Any = None,
    *,
    unit: Any = None,
    value: Any = None,
    mean: Any = None,
    sd: Any = None,
    n: Any = None,
    estimate: Any = None,
    se: Any = None,
    df: Any = None,
    successes: Any = None,
    trials: Any = None,
    count: Any = None,
    exposure: Any = None,
    method: str | Estimator | None = None,
    covariates: str | None = None,
    level: float = 0.95,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate each unit's true level, borrowing strength from the other units.

    The columns that you name decide the kind of data. Each may also be an array or a constant.
    Rows of the same unit are combined, and rows with a missing value are dropped with a warning.

    Parameters
    ----------
    data
        A pandas, Polars, Arrow or Dask table; or a file's path or an iterator of tables, which are
        read piece by piece. Leave it out to pass arrays.
    unit
        The unit of each row. Left out, every row is a unit.
    value
        Measurements, one to a row. A list of columns reads a wide table.
    mean, sd, n
        Summaries of measurements.
    estimate, se, df
        Estimates and their standard errors, with degrees of freedom if those were estimated.
    successes, trials
        Proportions. Without `trials` each row is one trial.
    count, exposure
        Rates. Without `exposure` each row has an exposure of 1.
    method
        A name or an estimator. The defaults are `double` for measurements, `efron_morris` for
        estimates, `beta_binomial` for proportions, and `gamma_poisson` for rates. With covariates
        they are `mixed` for proportions and rates, and otherwise `morris`.
    covariates
        A formula for the prior mean, such as `"pitcher * at_bats"`.
    level
        The coverage of the intervals in the table.
    seed
        For the methods that draw random numbers. Left out, it is 0: results always repeat.
    executor
        A `concurrent.futures` executor or a Dask client to spread heavy work over.
    progress
        Whether long work shows a bar. By default it does on a terminal.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> fit = ms.shrink(batting, unit="player", successes="hits", trials="at_bats",
    ...                 method="james_stein")
    >>> fit.estimate.head(3).round(3).tolist()
    [0.29, 0.286, 0.282]
    """
    roles = Roles.of(
        {"unit": unit, "value": value, "mean": mean, "sd": sd, "n": n}
        | {"estimate": estimate, "se": se, "df": df, "successes": successes, "trials": trials}
        | {"count": count, "exposure": exposure}
    )
    level = check_level(level)
    estimator = resolve(method, roles.kind, covariates is not None)
    runtime = Runtime(0 if seed is None else seed, executor, progress)
    with runtime.active():
        gathered = gather(data, roles, covariates, keep_rows=isinstance(estimator, Auto))
        name, notes, units = name_of(estimator), gathered.notes, gathered.units
        if isinstance(estimator, Auto):
            estimator, reason = estimator.choose(units, gathered.rows)
            notes += (reason,)
        posterior, dispersion = fit_method(estimator, units)
    if not isinstance(posterior, Posterior):
        raise InputError(f"{name}.fit must return a Posterior, such as a LinearPosterior.")
    if not posterior.converged:
        warn(f"Method {name!r} did not converge. Treat its results with care.")
    built_in = estimator if isinstance(estimator, Method) else None
    if built_in:
        for caution in (cautions := built_in.cautions(units, posterior)):
            warn(caution)
        notes += (*cautions, *findings(built_in, dispersion))
    # A family of methods may offer more, such as ARMS's weights, through a subclass of Fit.
    fit_type: type[Fit] = (isinstance(estimator, Method) and estimator.fit_type) or Fit
    return fit_type(
        name,
        estimator,
        units,
        posterior,
        roles.for_new_data(),
        level,
        gathered.design,
        notes,
        runtime.seed,
        runtime,
        _uncertainty=built_in.uncertainty if built_in else "as_given",
        _dispersion=dispersion,
    )


def load(path: str | os.PathLike[str], *, max_bytes: int = storage.MAX_BYTES) -> Any:
    """Open a fit of any kind that its `save` method wrote. The file holds data, and never code.

    A file that would unpack to more than `max_bytes` is refused before it is read.
    """
    return storage.load(path, max_bytes)
