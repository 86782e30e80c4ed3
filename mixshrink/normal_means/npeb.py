"""Tweedie's formula, E[θ | x] = x + D g′(x) / g(x), with a kernel estimate of the density g."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixshrink.core.estimator import NormalTheory
from mixshrink.core.exact_inverse import BACK_TRANSFORMS, BackTransform, mapped_back
from mixshrink.core.method import Uncertainty
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import InputError, check_choice
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

MAX_DISTINCT = 100_000
"""The most distinct units in a fit. The work grows with the square of their number."""
_PAIRS_IN_A_TILE = 32_768


@dataclass(frozen=True)
class NPEB(NormalTheory):
    """x_i + D_i g′(x_i) / g(x_i), Brown's (2008) nonparametric empirical Bayes rule.

    For unit i, g is the sum over the units j with D_j < (1 + h) D_i of normal densities with mean
    x_j and variance (1 + h) max(D_i, D_j) − D_j. The rule fits no prior, so it gives estimates
    only: `sd`, `lower`, `upper` and `shrinkage` are NaN.

    Parameters
    ----------
    bandwidth
        h. The default is the value behind the tables of the ARMS paper.
    back_transform
        For counts. `"asymptotic"` maps x back as sin² x. `"exact"` inverts the transform with its
        offsets, as (sin² x · (N + ½) − ¼) / N: see section 4.4 of the ARMS paper.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> fit = ms.shrink(batting, successes="hits", trials="at_bats", method=ms.NPEB())
    >>> fit.estimate.head(3).round(3).tolist()
    [0.309, 0.324, 0.323]
    """

    name = "npeb"
    bandwidth: float = 0.25
    back_transform: BackTransform = "asymptotic"

    def __post_init__(self) -> None:
        check_choice("back_transform", self.back_transform, BACK_TRANSFORMS)
        h = self.bandwidth
        if not isinstance(h, int | float | np.number) or not 1e-6 <= h <= 1e6:
            raise InputError(f"bandwidth must lie between 1e-6 and 1e6, such as 0.25. Got {h!r}.")

    @property
    def uncertainty(self) -> Uncertainty:
        return "as_given"

    def fit(self, units: Units) -> Posterior:
        return mapped_back(super().fit(units), units, self.back_transform)

    def _fit_normal(self, units: Estimates) -> Posterior:
        x, variance, codes = _distinct(units.take(units.informative))
        if len(x) > MAX_DISTINCT:
            raise InputError(
                f"Method 'npeb' compares every pair of units, and takes at most {MAX_DISTINCT:,} "
                f"distinct ones. There are {len(x):,}. Use method 'npml' or 'arms'."
            )
        return _Kernel(x, variance, np.bincount(codes), float(self.bandwidth)).posterior(units)


def _distinct(units: Estimates) -> tuple[Floats, Floats, Ints]:
    """The distinct pairs (x, D) in order of D, and which of them each unit is."""
    pairs, codes = np.unique(units.se**2 + 1j * units.estimate, return_inverse=True)
    return pairs.imag.copy(), pairs.real.copy(), codes


@dataclass(frozen=True, eq=False)
class _Kernel:
    """The distinct fitted units, in order of variance."""

    centres: Floats
    variances: Floats
    copies: Ints
    bandwidth: float

    def posterior(self, units: Estimates) -> "_Tweedie":
        return _Tweedie(units, self)

    def estimate(self, units: Estimates) -> Floats:
        overall = np.average(self.centres, weights=self.copies)
        estimate = np.where(units.informative, units.estimate, overall)
        noisy = units.informative & (units.se**2 > 0)
        if noisy.any():
            x, variance, codes = _distinct(units.take(noisy))
            pieces = tiles(len(x), _PAIRS_IN_A_TILE // len(self.centres))
            scores = thread_map(lambda rows: self._score(x[rows], variance[rows]), pieces, "NPEB")
            estimate[noisy] += (variance * np.concatenate(scores))[codes]
        return estimate

    def _score(self, x: Floats, variance: Floats) -> Floats:
        """g′(x) / g(x), for units in order of variance."""
        widen = 1 + self.bandwidth
        near = slice(np.searchsorted(self.variances, widen * variance[-1]))
        own, other, copies = variance[:, None], self.variances[near], self.copies[near]
        distance = self.centres[near] - x[:, None]
        precision = 1 / (widen * np.maximum(own, other) - other)
        pull = distance * precision
        # Whole numbers of trials often tie at the bound, and rounding must not decide those.
        admitted = other < widen * own * (1 - 1e-12)
        density = np.exp(-0.5 * distance * pull) * np.sqrt(precision) * admitted
        # A fitted unit is among the centres, and a new one joins them. Without its own kernel,
        # a unit far from the others would be thrown past them.
        new = ~((distance == 0) & (other == own)).any(axis=1)
        return (
            (density * pull)
            @ copies
            / (density @ copies + new / np.sqrt(self.bandwidth * variance))
        )


@dataclass(frozen=True, eq=False)
class _Tweedie(Posterior):
    units: Estimates
    kernel: _Kernel
    notes = ("This rule fits no prior, so it gives estimates without their uncertainty.",)

    @cached_property
    def mean(self) -> Floats:
        return self.kernel.estimate(self.units)

    @cached_property
    def sd(self) -> Floats:
        return np.where(self.units.se == 0, 0.0, np.nan)

    def predict(self, units: Estimates) -> Posterior:
        return self.kernel.posterior(units)
