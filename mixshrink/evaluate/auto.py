"""Let held-out data choose the method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixshrink.core.estimator import Estimator, require_units
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Units
from mixshrink.errors import InputError
from mixshrink.evaluate.contest import run_contest
from mixshrink.evaluate.holdout import repeated_thinning
from mixshrink.io.registry import saved
from mixshrink.methods import DEFAULTS, by_name, suits
from mixshrink.numerics.parallel import runtime

# What is tried after the default method, from the simplest prior to the most flexible, with the
# fewest units for each. On fewer, a flexible prior wins by luck more often than on merit.
CANDIDATES = {
    "morris_by_precision": 15,
    "ebnm_point_laplace": 50,
    "ebnm_unimodal": 100,
    "npml": 100,
    "ebnm_npmle_by_precision": 200,
}
_MOST_UNITS = 20_000


@saved("evaluate.auto")
@dataclass(frozen=True)
class Auto:
    """The simplest method whose held-out error is within one standard error of the lowest.

    The candidates, simplest first, are the default for the kind of data, a normal prior that
    depends on precision, a point-Laplace prior, a unimodal prior, and the nonparametric prior
    without and with a dependence on precision. The more flexible need more units, up to 200. They
    are scored as in `compare`, on a sample of 20,000 units if there are more. The fit's notes say
    what was chosen, and its `method` is that estimator.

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
        return self._choose(units)[0].fit(units)

    def _choose(self, units: Units) -> tuple[Estimator, str]:
        """The estimator to use, and why."""
        require_units(units, 4, self.name)
        covariates = units.covariates is not None
        default = "morris" if covariates else DEFAULTS[units.kind]
        seen = units.take(units.informative)
        rivals = [name for name, fewest in CANDIDATES.items() if len(seen) >= fewest]
        methods = {name: by_name(name) for name in (default, *rivals)}
        methods = {name: m for name, m in methods.items() if suits(m, units.kind, covariates)}
        if len(methods) == 1:
            return methods[default], f"auto chose {default}, the default, as there are few units."
        rng = np.random.default_rng([runtime().seed, 2])
        if len(seen) > _MOST_UNITS:
            seen = seen.take(rng.choice(len(seen), _MOST_UNITS, replace=False))
        try:
            contest = run_contest(methods, repeated_thinning(seen, rng), seen)
        except InputError as error:
            return methods[default], f"auto chose {default}, the default. {error}"
        if not contest.losses:
            return methods[
                default
            ], f"auto chose {default}, the default: no method could be scored."
        best = min(contest.losses, key=contest.score)
        chosen = next(name for name in contest.losses if np.less_equal(*contest.gap(name, best)))
        why = (
            "had the lowest held-out error"
            if chosen == best
            else f"is the simplest whose held-out error is within a standard error of {best}'s"
        )
        return methods[
            chosen
        ], f"auto chose {chosen}, which {why}, among {', '.join(contest.losses)}."
