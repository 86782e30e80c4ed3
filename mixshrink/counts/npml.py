"""The nonparametric maximum-likelihood prior, on the binomial, Poisson or normal likelihood."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from mixshrink.core.estimator import NormalTheory, require_units
from mixshrink.core.method import Uncertainty
from mixshrink.core.mixture import MixturePosterior, MixturePrior, PointMasses
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.counts.conjugate import distinct
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.normal_means.grid.npmle import BLURRED, free_atoms
from mixshrink.normal_means.grid.search import Solution, refine
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.spacing import following, thinned

_SLACK = 1e-5
_TOO_FEW_ATOMS = (
    "The units are too many standard errors apart for the grid to give each its own atom, so "
    "estimates are rounded to nearby atoms. Such data needs little shrinkage: see method 'mle'."
)


@dataclass(frozen=True)
class NPML(NormalTheory):
    """Posterior means under the prior, of any shape, that makes the data likeliest (Laird 1978).

    That prior has a few atoms. They are found on a grid, which is refined around them, and
    neighbours are then merged. Counts keep their own binomial or Poisson likelihood. So few atoms
    make the posterior intervals too short: use `interval(kind="calibrated")`.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> prior = ms.shrink(batting, successes="hits", trials="at_bats", method=ms.NPML()).prior
    >>> prior.components[0].location.round(3).tolist(), prior.weights.round(2).tolist()
    ([0.254, 0.312], [0.81, 0.19])
    """

    name: ClassVar[str] = "npml"

    @property
    def uncertainty(self) -> Uncertainty:
        return "flexible"

    def fit(self, units: Units) -> Posterior:
        if not isinstance(units, Proportions | Rates):
            return super().fit(units)
        require_units(units, self._min_units, self.name)
        seen = units.take(units.informative)
        hits, size, copies = distinct(
            seen.successes if isinstance(seen, Proportions) else seen.count, seen.n
        )
        sample = Sample(type(units)(pd.RangeIndex(len(hits)), hits, size), copies)
        scale = working_scale(units, offset=0.0)
        stabilised = scale.estimates(sample.units)
        pilot = _stand_in(sample, stabilised, scale)
        knots, step = following(stabilised.estimate, stabilised.se, 0.3, 1200)
        solution = refine(
            lambda at: PointMasses(scale.to_original(at)), thinned(knots, 1500), pilot, slack=_SLACK
        )
        notes = (_TOO_FEW_ATOMS,) * (step > 2 or len(knots) > 1500)
        return _merged(units, solution.on_all(sample, pilot), stabilised.se, notes)

    def _fit_normal(self, units: Estimates) -> Posterior:
        x, se = units.estimate[units.informative], units.se[units.informative]
        solution = free_atoms(x, se, _SLACK)
        if isinstance(solution.components, PointMasses):
            return _merged(units, solution, se, ())
        return _posterior(
            units, solution, MixturePrior(solution.found.weights, solution.components), (BLURRED,)
        )


def _stand_in(sample: Sample, stabilised: Estimates, scale: Scale) -> Sample:
    """Bin on the variance-stabilised scale, and turn the points back into fractional counts."""
    binned, copies = condensed(Sample(stabilised, sample.copies))
    if binned is stabilised:
        return sample
    size = 0.25 / binned.raw_se**2
    kind = Proportions if isinstance(sample.units, Proportions) else Rates
    return Sample(kind(binned.labels, scale.to_original(binned.raw) * size, size), copies)


def _merged(units: Units, solution: Solution, se: Floats, notes: tuple[str, ...]) -> Posterior:
    """Replace each cluster of atoms by one at its mean, if the likelihood is no worse for it."""
    held = solution.found.weights > 0
    weights, location = solution.found.weights[held], solution.components.anchor[held]
    apart = _posterior(units, solution, MixturePrior(weights, PointMasses(location)), notes)
    gaps = np.diff(solution.knots[held])
    for reach in np.array([0.3, 0.03, 0.003]) * np.median(se):
        cluster = np.append(0, np.cumsum(gaps >= reach))
        if cluster[-1] + 1 == len(weights):
            break
        first, mass = location[np.append(True, gaps >= reach)], np.bincount(cluster, weights)
        centre = first + np.bincount(cluster, weights * (location - first[cluster])) / mass
        together = _posterior(units, solution, MixturePrior(mass, PointMasses(centre)), notes)
        if together.loglik >= apart.loglik - _SLACK:
            return together
    return apart


def _posterior(
    units: Units, solution: Solution, prior: MixturePrior, notes: tuple[str, ...]
) -> MixturePosterior:
    fitted = solution.fitted(notes=notes)
    parameters = 2 * int(np.count_nonzero(prior.weights)) - 1
    return MixturePosterior(
        units, prior, parameters=parameters, converged=fitted.converged, notes=fitted.notes
    )
