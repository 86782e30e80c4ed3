"""Scores for predicted proportions, against later successes and trials. Lower is better."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import xlog1py, xlogy

from mixshrink.data.columns import numbers, refuse
from mixshrink.data.missing import complete_rows
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats


def brier(estimate: ArrayLike, successes: ArrayLike, trials: ArrayLike = 1) -> float:
    """The mean of (p − y)² over all trials, where y is 1 for a success and 0 for a failure.

    Parameters
    ----------
    estimate
        Each unit's predicted chance of success, p.
    successes, trials
        What each unit went on to do. If `successes` is a Series, other Series are matched to it by
        label. Anything else is matched by position.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.scores.brier([0.5, 0.25], successes=[1, 0], trials=[2, 2])
    0.15625
    """
    return float(brier_loss(*_checked(estimate=estimate, successes=successes, trials=trials)))


def log_score(estimate: ArrayLike, successes: ArrayLike, trials: ArrayLike = 1) -> float:
    """The mean over all trials of −log p for a success and −log(1 − p) for a failure.

    It is infinite if something happened that was given no chance. The arguments are `brier`'s.

    Examples
    --------
    >>> import mixshrink as ms
    >>> round(ms.scores.log_score([0.5, 0.0], successes=[1, 0], trials=[2, 2]), 4)
    0.3466
    """
    return float(log_loss(*_checked(estimate=estimate, successes=successes, trials=trials)))


def tse(estimate: ArrayLike, successes: ArrayLike, trials: ArrayLike) -> float:
    """Brown's (2008) estimate of the total squared error, Σ (r − p)² − Σ r (1 − r) / n.

    r is a unit's later proportion and n its later trials. The second sum takes out the noise in r,
    so the result can be negative. The arguments are `brier`'s.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.scores.tse([0.25, 0.5], successes=[8, 4], trials=[16, 16])
    0.09765625
    """
    return float(total_error(*_checked(estimate=estimate, successes=successes, trials=trials)))


def tse_star(
    estimate: ArrayLike, successes: ArrayLike, trials: ArrayLike, *, raw: ArrayLike
) -> float:
    """TSE*: the `tse` of the estimates over the `tse` of the `raw` proportions.

    Below 1, shrinking helped. It is NaN if the `tse` of the raw proportions is not positive. This
    is equation 5 of Brentnall, Crowder and Hand's ARMS paper.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> fit = ms.shrink(batting, successes="hits", trials="at_bats", method="james_stein")
    >>> later = batting["later_hits"], batting["later_at_bats"]
    >>> round(ms.scores.tse_star(fit.estimate, *later, raw=fit.table["raw"]), 3)
    0.147
    """
    p, unshrunk, *later = _checked(estimate=estimate, raw=raw, successes=successes, trials=trials)
    return relative_error(p, unshrunk, *later)


def brier_loss(p: Floats, successes: Floats, trials: Floats) -> float:
    return (successes @ (1 - p) ** 2 + (trials - successes) @ p**2) / trials.sum()


def log_loss(p: Floats, successes: Floats, trials: Floats) -> float:
    return 0.0 - np.sum(xlogy(successes, p) + xlog1py(trials - successes, -p)) / trials.sum()


def total_error(p: Floats, successes: Floats, trials: Floats) -> float:
    later = successes / trials
    return np.sum((later - p) ** 2 - later * (1 - later) / trials)


def relative_error(p: Floats, raw: Floats, successes: Floats, trials: Floats) -> float:
    baseline = total_error(raw, successes, trials)
    return float(total_error(p, successes, trials) / baseline) if baseline > 0 else np.nan


def _checked(**given: Any) -> list[Floats]:
    """The arguments as arrays, in the order given, for the units with later trials."""
    columns = _aligned(given)
    values = {name: numbers(series) for name, series in columns.items()}
    for name in values.keys() & {"estimate", "raw"}:
        outside = (values[name] < 0) | (values[name] > 1)
        refuse(columns[name], outside, "must lie between 0 and 1", "Give chances, not percentages.")
    check_counts(columns["successes"], columns["trials"])
    idle = values["trials"] == 0
    kept, _ = complete_rows({name: np.isnan(v) & ~idle for name, v in values.items()})
    if not (kept := kept & ~idle).any():
        raise InputError("No unit has any later trials, so there is nothing to score.")
    return [v[kept] for v in values.values()]


def check_counts(successes: pd.Series, trials: pd.Series) -> None:
    """Refuse what cannot be successes out of trials. Missing values pass."""
    for series in (successes, trials):
        value = numbers(series)
        bad = (value < 0) | np.isinf(value) | (np.floor(value) < value)
        refuse(series, bad, "must hold whole numbers from 0 up", "Give counts, not proportions.")
    excess = numbers(successes) > numbers(trials)
    refuse(successes, excess, f"cannot exceed {trials.name!r}", "Check that they are not swapped.")


def _aligned(given: dict[str, Any]) -> dict[str, pd.Series]:
    """Series of one length. The outcomes' labels choose among the estimates'."""
    for name, value in given.items():
        if np.ndim(value) > 1:
            raise InputError(f"{name} must have one value for each unit, but it is a table.")
    lead = given["successes"]
    index = lead.index if isinstance(lead, pd.Series) else pd.RangeIndex(np.size(lead))
    columns = {}
    for name, value in given.items():
        if isinstance(value, pd.Series) and isinstance(lead, pd.Series):
            value = _by_label(name, value, index)
        if np.ndim(value) and len(value) != len(index):
            raise InputError(f"{name} has {len(value):,} values, but successes has {len(index):,}.")
        cells = value.array if isinstance(value, pd.Series) else value
        columns[name] = pd.Series(cells, index=index, name=name)
    return columns


def _by_label(name: str, value: pd.Series, index: pd.Index) -> pd.Series:
    if value.index.equals(index):
        return value
    if value.index.is_unique and index.isin(value.index).all():
        return value.reindex(index)
    raise InputError(
        f"Series are matched by label, but {name} lacks one value for each label of successes. "
        "Index both by unit, or pass arrays to match them by position."
    )
