"""Which method predicts this data best?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.estimator import Estimator, name_of
from mixshrink.core.gather import covariate_columns, gather, gather_rows, with_covariates
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.reduction import RowUnits
from mixshrink.core.units import Counts, Units
from mixshrink.data.roles import Roles
from mixshrink.data.times import read_times
from mixshrink.errors import InputError, counted
from mixshrink.evaluate import holdout
from mixshrink.evaluate.auto import CANDIDATES
from mixshrink.evaluate.comparison import Comparison
from mixshrink.evaluate.contest import run_contest
from mixshrink.evaluate.verdict import verdict
from mixshrink.methods import METHODS, by_name, resolve, suits
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime, runtime

_BASELINES = ("mle", "mean")


def compare(
    data: Any = None,
    *,
    unit: Any = None,
    time: str | None = None,
    methods: Sequence[str | Estimator] | Mapping[str, str | Estimator] | None = None,
    covariates: str | None = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **columns: Any,
) -> Comparison:
    """Score methods by how well they predict data that they were not fitted to.

    Rows of measurements and of overdispersed counts are held out within units, five ways round.
    Other data is thinned into five independent parts. The score is the mean squared error between
    a unit's estimate and its held-out data, so lower is better.

    Parameters
    ----------
    data, unit, covariates, seed, executor, progress, **columns
        As for `shrink`: `value=`, `successes=` and `trials=`, and so on.
    time
        A column of dates or numbers. The latest fifth of each unit's rows is then held out.
    methods
        Names or estimators, or a dict of them by label. By default, all that suit the data.

    Examples
    --------
    >>> import mixshrink as ms
    >>> result = ms.compare(successes=[5, 50, 95, 20, 70], trials=100, methods=["mean", "mle"])
    >>> result.best, result.units_differ
    ('mle', True)
    """
    roles = Roles.of({"unit": unit, **columns})
    wanted = _entrants(methods, roles.kind, covariates is not None)
    with Runtime(0 if seed is None else seed, executor, progress).active():
        units, splits, notes = _hold_out(data, roles, time, covariates)
        # The verdict needs the overall mean's score, whether or not it was asked for.
        pooled = "mean" if wanted.get("mean") == by_name("mean") else "the overall mean"
        contest = run_contest(wanted | {pooled: by_name("mean")}, splits, units)
    ranked = sorted((name for name in wanted if name in contest.losses), key=contest.score)
    failures = tuple(f"{name} could not run. {why}" for name, why in contest.failures.items())
    if not ranked:
        raise InputError(" ".join(failures))
    table = pd.DataFrame(
        [(contest.score(name), *contest.gap(name, ranked[0])) for name in ranked],
        index=pd.Index(ranked, name="method"),
        columns=["score", "difference", "se"],
    )
    scored = f"{len(contest.weights):,} of {counted(len(units), 'unit')} had data to score."
    return Comparison(table, *verdict(contest, ranked, pooled, units), (*notes, scored, *failures))


def _entrants(methods: Any, kind: str, covariates: bool) -> dict[str, Estimator]:
    if methods is None:
        names = dict.fromkeys([*METHODS, *CANDIDATES])
        return {
            name: by_name(name)
            for name in names
            if name != "auto" and suits(by_name(name), kind, covariates and name not in _BASELINES)
        }
    if isinstance(methods, str) or not isinstance(methods, Sequence | Mapping):
        methods = [methods]
    if not isinstance(methods, Mapping):
        labels = [m if isinstance(m, str) else name_of(m) for m in methods]
        methods = {
            repr(method)
            if labels.count(label) > 1 and not isinstance(method, str)
            else label: method
            for label, method in zip(labels, methods, strict=True)
        }
    if not methods:
        raise InputError("methods= is empty. Name at least one, or leave it out for all.")
    return {
        str(label): resolve(method, kind, covariates and method not in _BASELINES)
        for label, method in methods.items()
    }


def _hold_out(
    data: Any, roles: Roles, time: str | None, covariates: str | None
) -> tuple[Units, list[holdout.Split], tuple[str, ...]]:
    rng = np.random.default_rng([runtime().seed, 2])
    dealt = "Each unit's rows were dealt into five parts, held out in turn."
    if time is None and "value" not in roles.columns:
        gathered = gather(data, roles, covariates, keep_rows=True)
        units, kept = gathered.units, gathered.rows
        # Thinning trusts the likelihood, which overdispersed counts do not follow.
        if kept and isinstance(units, Counts) and Dispersion.fit(units):
            return units, holdout.repeated_rows(kept, units, rng), (*gathered.notes, dealt)
        units = units.take(units.informative)
        how = "Each unit's data was thinned into five independent parts, held out in turn."
        return units, holdout.repeated_thinning(units, rng), (*gathered.notes, how)
    extra = [*covariate_columns(covariates), *([] if time is None else [time])]
    rows, notes = gather_rows(data, roles, extra)
    units, each = with_covariates(rows, roles, covariates, notes).units, RowUnits.of(rows)
    if time is None:
        return units, holdout.repeated_rows(each, units, rng), (*notes, dealt)
    latest = holdout.latest_rows(each, _order(rows.extra[time]))
    how = f"The latest fifth of each unit's rows by {time!r} was held out."
    return units, [holdout.split_rows(each, latest, units)], (*notes, how)


def _order(time: pd.Series) -> Floats:
    """Times as numbers in the same order."""
    if isinstance(time.dtype, pd.CategoricalDtype) and time.dtype.ordered:
        return time.cat.codes.to_numpy()
    return pd.factorize(read_times(time, utc=True), sort=True)[0]
