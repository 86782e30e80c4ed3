"""Scores of several methods on later data, with the ARMS paper's bootstrap standard errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.estimator import Estimator, name_of
from mixshrink.core.gather import covariate_columns, gather
from mixshrink.core.units import Proportions
from mixshrink.data.columns import check_count, column, numbers
from mixshrink.data.missing import complete_rows
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError
from mixshrink.evaluate.scores import brier_loss, check_counts, log_loss, relative_error
from mixshrink.io.frames import as_pandas
from mixshrink.methods import resolve
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import Runtime, task_map, tiles

_SCORES = ("tse_star", "brier", "log_score")
_DRAWS_IN_A_TASK = 25


def bootstrap(
    data: Any,
    *,
    successes: str,
    trials: str,
    later_successes: str,
    later_trials: str,
    methods: Sequence[str | Estimator] | Mapping[str, str | Estimator],
    unit: str | None = None,
    covariates: str | None = None,
    draws: int = 1000,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit each method to the earlier trials, and score it on the later ones, with standard errors.

    Each bootstrap draw resamples every unit's earlier and later trials from all of its trials
    together, refits every method and scores it. The standard error is the sd over the draws. This
    is the scheme in section 4.1 of Brentnall, Crowder and Hand's ARMS paper. The units stay fixed,
    so it says how the scores would vary if the same units were observed again.

    Parameters
    ----------
    data, unit, successes, trials, covariates
        As in `shrink`. Only the methods that take covariates are given them.
    later_successes, later_trials
        The columns to score on. A unit with no later trials is fitted but not scored.
    methods
        Names or estimators, or a dict of them by the label to show.
    draws
        The number of bootstrap draws. With 0 the standard errors are NaN.

    Returns
    -------
    A row for each method, with `tse_star`, `brier` and `log_score`, each followed by its standard
    error (`tse_star_se` and so on). A standard error is NaN if any draw's score is not finite.

    Examples
    --------
    >>> import mixshrink as ms
    >>> table = ms.scores.bootstrap(
    ...     ms.datasets.load("baseball_1970"), successes="hits", trials="at_bats",
    ...     later_successes="later_hits", later_trials="later_at_bats",
    ...     methods=["mle", "james_stein"], draws=20)
    >>> table["tse_star"].round(3).to_dict()
    {'mle': 1.0, 'james_stein': 0.147}
    """
    draws = check_count("draws", draws, least=0)
    estimators = {label: resolve(method, "proportions") for label, method in _labelled(methods)}
    runtime = Runtime(0 if seed is None else seed, executor, progress)
    names = (successes, trials, later_successes, later_trials)
    season = _Season.of(as_pandas(data), unit, names, covariates)
    with runtime.active():
        observed = season.scores(list(estimators.values()))
        work = partial(_replicates, season, list(estimators.values()), runtime.seed)
        batches = task_map(work, tiles(draws, _DRAWS_IN_A_TASK), "Bootstrap")
    with np.errstate(invalid="ignore"):
        se = np.concatenate(batches).std(axis=0, ddof=1) if draws > 1 else np.nan * observed
    columns = {
        name + suffix: values[:, i]
        for i, name in enumerate(_SCORES)
        for suffix, values in (("", observed), ("_se", se))
    }
    return pd.DataFrame(columns, index=pd.Index(list(estimators), name="method"))


def _labelled(methods: Any) -> list[tuple[str, Any]]:
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        pairs = [(m if isinstance(m, str) else name_of(m), m) for m in listed]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError(
            "methods= needs one or more methods with different names. "
            "To tell two of a kind apart, pass a dict from label to method."
        )
    return pairs


@dataclass(frozen=True, eq=False)
class _Season:
    """The same units, in the period that is fitted and in the one that is scored."""

    earlier: Proportions
    later: Proportions

    @classmethod
    def of(
        cls, frame: pd.DataFrame, unit: str | None, names: Sequence[str], covariates: str | None
    ) -> "_Season":
        counts = [column(frame, name) for name in names]
        check_counts(*counts[:2])
        check_counts(*counts[2:])
        others = [column(frame, n) for n in (unit, *covariate_columns(covariates)) if n is not None]
        missing = {series.name: np.isnan(numbers(series)) for series in counts}
        kept, _ = complete_rows(missing | {s.name: s.isna().to_numpy() for s in others})

        def period(successes: str, trials: str, formula: str | None) -> Any:
            roles = Roles.of({"unit": unit, "successes": successes, "trials": trials})
            return gather(frame[kept], roles, formula).units

        season = cls(period(names[0], names[1], covariates), period(names[2], names[3], None))
        if not season.scored.any():
            raise InputError("No unit has both earlier and later trials, so none can be scored.")
        return season

    @property
    def scored(self) -> Bools:
        return self.earlier.informative & self.later.informative

    def resampled(self, rng: np.random.Generator) -> "_Season":
        """Drawing 0/1 outcomes with replacement is drawing from a binomial distribution."""
        trials = np.maximum(self.earlier.trials + self.later.trials, 1)
        share = (self.earlier.successes + self.later.successes) / trials
        earlier, later = (
            replace(part, successes=rng.binomial(part.trials.astype(np.int64), share).astype(float))
            for part in (self.earlier, self.later)
        )
        return _Season(earlier, later)

    def scores(self, estimators: Sequence[Estimator]) -> Floats:
        """A row for each estimator, and a column for each score."""
        scored, bare = self.scored, replace(self.earlier, covariates=None)
        raw, later = bare.raw[scored], (self.later.successes[scored], self.later.trials[scored])
        rows = []
        for estimator in estimators:
            units = self.earlier if getattr(estimator, "takes_covariates", False) else bare
            p = np.clip(estimator.fit(units).mean[scored], 0, 1)
            rows.append(
                [
                    relative_error(p, raw, *later),
                    brier_loss(p, *later),
                    log_loss(p, *later),
                ]
            )
        return np.array(rows)


def _replicates(
    season: _Season, estimators: Sequence[Estimator], seed: int, draws: slice
) -> Floats:
    streams = (np.random.default_rng([seed, 2, n]) for n in range(draws.start, draws.stop))
    return np.array([season.resampled(rng).scores(estimators) for rng in streams])
