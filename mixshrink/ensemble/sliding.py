"""`fit_ensemble`."""

from collections import Counter
from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count
from mixshrink.data.times import read_times
from mixshrink.ensemble.cases import Cases, name_columns, read_cases
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.fit import EnsembleFit
from mixshrink.ensemble.given import evaluate, read_parameters
from mixshrink.ensemble.lag import check_lag
from mixshrink.ensemble.window import Span, WindowFit, fit_windows, spans
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.io.notes import notes_of
from mixshrink.numerics.parallel import Runtime


def fit_ensemble(
    data: Any,
    observed: Hashable,
    members: Iterable[Hashable],
    unit: Hashable,
    time: Hashable,
    family: str,
    window: int = 30,
    lag: float | timedelta = 2,
    *,
    times: Any = None,
    parameters: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> EnsembleFit:
    """Turn an ensemble's point forecasts into distributions, by sliding-window model averaging.

    The forecast is p(y) = Σ_k w_k p_k(y | f_k), where f_k is member k's forecast. For each time,
    the p_k and the weights are fitted to earlier times only.

    Parameters
    ----------
    data
        A table with a row for each unit and time.
    observed
        The column of observations. A row that has none is forecast, but not learnt from.
    members
        The columns of forecasts. A row may lack some of them.
    unit, time
        The columns of stations and times. Times are dates (also as 20030126, 2003012600 or
        "2003-01-26") or plain numbers.
    family
        "gamma0" for rain: logit P(y = 0) = a₀ + a₁ f^⅓ + a₂ [f = 0], and otherwise y^⅓ is gamma
        with mean b₀ + b₁ f^⅓ and variance c₀ + c₁ f. "normal" for temperature: y ~ N(b₀ + b₁ f,
        σ²).
    window, lag
        A forecast learns from the last `window` times that have observations and lie at least `lag`
        before it. `lag` is in days, or in the units of `time` if that holds plain numbers.
    times
        The times to forecast. By default, all in the table that have a full window behind them.
    parameters
        A table like `EnsembleFit.parameters`, to use in place of fitting.
    executor
        A `concurrent.futures` executor or Dask client for the windows. It changes no result.
    progress
        Whether to show a bar. By default, only on a terminal.

    References
    ----------
    Sloughter, Raftery, Gneiting and Fraley (2007) for "gamma0". The four weightings are from
    section 5 of Brentnall, Crowder and Hand's ARMS paper.

    Examples
    --------
    >>> import numpy as np, pandas as pd, mixshrink as ms
    >>> rng = np.random.default_rng(0)
    >>> days = pd.DataFrame({"day": np.repeat(range(40), 10), "site": np.tile(range(10), 40)})
    >>> days["actual"] = rng.normal(10, 4, 400)
    >>> days["good"] = days["actual"] + rng.normal(0, 1, 400)
    >>> days["poor"] = days["actual"] + rng.normal(2, 4, 400)
    >>> fit = ms.fit_ensemble(
    ...     days, observed="actual", members=["good", "poor"], unit="site", time="day",
    ...     family="normal",
    ... )
    >>> len(fit.windows), int(fit.windows["n"].iloc[0])
    (9, 300)
    >>> fit.weights.mean().round(1).to_dict()
    {'good': 1.0, 'poor': 0.0}
    """
    check_choice("family", family, FAMILIES)
    window = check_count("window", window)
    settings = Runtime(0, executor, progress)
    frame, layout = name_columns(data, observed, members, unit, time, family)
    cases, dropped = read_cases(frame, layout)
    lag = check_lag(lag, cases.dated)
    if (known := cases.times[cases.seen].nunique()) < window:
        raise InputError(
            f"window={window} needs that many times with observations, but column "
            f"{layout.time!r} has {known:,}. Give a shorter window, or more data."
        )
    cases.warn_of_repeats()
    given = None if parameters is None else read_parameters(parameters, layout, cases.dated)

    wanted = cases.times.unique() if times is None else read_wanted(times, cases.dated)
    found = dict(zip(wanted, spans(cases, family, wanted, window, lag), strict=True))
    ready = {t: span for t, span in found.items() if span and (given is None or t in given)}
    if times is not None and (early := [t for t in found if t not in ready]):
        lacks = "parameters" if found[early[0]] else f"{window} observed times far enough before it"
        raise InputError(f"Cannot forecast {early[0]}: there are no {lacks}. Drop it from times.")
    if given is not None and not ready:
        raise InputError("parameters has no row for any time that has a full window behind it.")

    with settings.active():
        if given is None:
            fits = fit_windows(cases, family, list(ready.values()))
        else:
            fits = [evaluate(cases, family, span, given[t]) for t, span in ready.items()]
    index = wanted[wanted.isin(list(ready))].rename(layout.time)
    windows = _tabulate(cases, index, list(ready.values()), fits)
    shape = (len(fits), len(layout.members), 1 + len(FAMILIES[family].names))
    coefficients = np.array([fit.coefficients for fit in fits]).reshape(shape)
    read = notes_of(frame, [layout.observed, layout.unit, layout.time, *layout.members])
    notes = tuple(filter(None, [*read, dropped, *_notes(cases, list(ready.values()), fits)]))
    fixed = given is not None
    return EnsembleFit(layout, cases, window, lag, windows, coefficients, fixed, notes, progress)


def read_wanted(times: Any, dated: bool) -> pd.Index:
    """One time or several, sorted."""
    listed = list(times) if pd.api.types.is_list_like(times) else [times]
    wanted = read_times(pd.Series(listed, name="times"), dated).dropna()
    if wanted.empty:
        raise InputError("times is empty. List the times to forecast, or leave it out for all.")
    return wanted.unique().sort_values()


def _tabulate(
    cases: Cases, index: pd.Index, used: list[Span], fits: list[WindowFit]
) -> pd.DataFrame:
    start, stop = np.array([span[:2] for span in used], int).reshape(-1, 2).T
    columns = {
        "n": stop - start,
        "loglik": np.array([fit.loglik for fit in fits], float),
        "converged": np.array([fit.converged for fit in fits], bool),
        "start": cases.times[cases.seen[start]],
        "end": cases.times[cases.seen[stop - 1]],
    }
    return pd.DataFrame(columns, index)


def _notes(cases: Cases, used: list[Span], fits: list[WindowFit]) -> list[str]:
    notes = []
    if unseen := len(cases.observed) - len(cases.seen):
        notes.append(f"There is no observation to learn from in {counted(unseen, 'row')}.")
    if not fits:
        notes.append(
            "No time in the table has a full window behind it. Later ones can be forecast."
        )
    tally = Counter(note for fit in fits for note in fit.notes)
    tally["rain was so rare that earlier times were added"] = sum(s.lengthened for s in used)
    notes += [f"In {counted(n, 'window')}, {note}." for note, n in tally.items() if n]
    if failed := sum(not fit.converged for fit in fits):
        notes.append(f"{counted(failed, 'window')} did not converge: see windows['converged'].")
        warn(notes[-1])
    return notes
