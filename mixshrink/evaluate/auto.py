"""Let held-out data choose the method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixshrink.core.cautions import too_sparse_to_transform
from mixshrink.core.estimator import Estimator, name_of, require_units
from mixshrink.core.method import fit_method
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior
from mixshrink.core.reduction import RowUnits
from mixshrink.core.scales import working_scale
from mixshrink.core.units import Counts, Units
from mixshrink.errors import InputError
from mixshrink.evaluate import holdout
from mixshrink.evaluate.contest import Contest, run_contest
from mixshrink.methods import by_name, default_for, suits
from mixshrink.numerics.parallel import runtime

# What is tried after the default method, from the simplest prior to the most flexible, with the
# fewest units for each. On fewer, a flexible prior wins by luck more often than on merit.
CANDIDATES = {
    "mixed": 15,
    "morris_by_precision": 15,
    "ebnm_point_laplace": 50,
    "ebnm_unimodal": 100,
    "npml": 100,
    "ebnm_npmle_by_precision": 200,
}
_ON_EXACT_LIKELIHOOD = ("mixed", "npml")
_MOST_UNITS = 20_000
# A rival must beat the default by this many standard errors.
_CLEAR = 2.5


@dataclass(frozen=True)
class Auto:
    """The default method, unless another clearly predicts held-out data better.

    The rivals, simplest first, are the mixed model, a normal prior that depends on precision, a
    point-Laplace prior, a unimodal prior, and the nonparametric prior without and with a dependence
    on precision. The more flexible need more units, up to 200. Of those that beat the default by
    2.5 standard errors, the simplest that is within one of the best is taken.

    Real rows are held out if units have several, and otherwise the data is thinned as in `compare`.
    The fit's notes say what was chosen, and its `method` is that estimator.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> ms.shrink(batting, successes="hits", trials="at_bats", method=ms.Auto()).method
    BetaBinomial()
    """

    name: ClassVar[str] = "auto"
    takes_covariates: ClassVar[bool] = True

    def fit(self, units: Units) -> Posterior:
        return fit_method(self.choose(units)[0], units).posterior

    def choose(self, units: Units, rows: RowUnits | None = None) -> tuple[Estimator, str]:
        """The estimator to use, and why."""
        require_units(units, 4, self.name)
        default = default_for(units.kind, units.covariates is not None)
        stays = f"auto chose {name_of(default)}, the default"
        methods = {name_of(default): default}
        methods |= {name: by_name(name) for name in _rivals(units) if name not in methods}
        if len(methods) == 1:
            return default, f"{stays}, as there are few units."
        try:
            contest, held_out = _hold_contest(methods, units, rows)
        except InputError as error:
            return default, f"{stays}. {error}"
        among = f"{held_out}, among {', '.join(contest.losses)}"
        if not (winner := _clear_winner(contest, name_of(default))):
            return default, f"{stays}, as none did clearly better on {among}."
        return methods[winner], f"auto chose {winner}, which clearly beat the default on {among}."


def _rivals(units: Units) -> list[str]:
    count, covariates = units.informative.sum(), units.covariates is not None
    names = _ON_EXACT_LIKELIHOOD if too_sparse_to_transform(units) else CANDIDATES
    return [
        n for n in names if count >= CANDIDATES[n] and suits(by_name(n), units.kind, covariates)
    ]


def _hold_contest(
    methods: dict[str, Estimator], units: Units, rows: RowUnits | None
) -> tuple[Contest, str]:
    rng = np.random.default_rng([runtime().seed, 2])
    # Sorted, so that the order of the table does not decide the splits.
    chosen = np.lexsort((units.n, units.raw_se, units.raw))
    chosen = chosen[units.informative[chosen]]
    if len(chosen) > _MOST_UNITS:
        chosen = rng.choice(chosen, _MOST_UNITS, replace=False)
    sample = units.take(chosen)
    # Thinning trusts the likelihood, which skewed or overdispersed data do not follow.
    if isinstance(units, Counts):
        can_thin = Dispersion.fit(units) is None
    else:
        can_thin = not working_scale(units).follows_level
    if rows is not None and (
        holdout.has_rows_to_spare(rows) if can_thin else len(rows.codes) > len(units)
    ):
        place = np.full(len(units), -1)
        place[chosen] = np.arange(len(chosen))
        codes = place[rows.codes]
        order = np.lexsort((rows.each.n, rows.each.raw, codes))
        order = order[codes[order] >= 0]
        splits = holdout.repeated_rows(RowUnits(rows.each.take(order), codes[order]), sample, rng)
        return run_contest(methods, splits, sample), "held-out rows"
    if not can_thin:
        raise InputError("There are no single rows to hold out, and this noise cannot be thinned.")
    return run_contest(methods, holdout.repeated_thinning(sample, rng), sample), "thinned data"


def _clear_winner(contest: Contest, default: str) -> str | None:
    if default not in contest.losses:
        return None
    gaps = {name: contest.gap(default, name) for name in contest.losses}
    clear = [name for name, (gain, se) in gaps.items() if gain > _CLEAR * se]
    if not clear:
        return None
    best = min(clear, key=contest.score)
    return next(name for name in clear if np.less_equal(*contest.gap(name, best)))
