"""A finite mixture as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.mixture.components import Components, PointMasses
from mixshrink.core.mixture.posterior import MixturePosterior
from mixshrink.core.mixture.weighted import WeightedComponents
from mixshrink.core.units import Estimates, Units
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class MixturePrior(WeightedComponents):
    """The prior Σ_k w_k g_k.

    Parameters
    ----------
    weights
        One for each component, from 0 up. They are scaled to sum to 1.
    components
        A block of components, or several. It is kept as a tuple.

    Examples
    --------
    >>> from mixshrink.core.mixture import Normals
    >>> MixturePrior([3, 1], Normals(0, [0, 2])).cdf([-1e-9, 0]).round(3).tolist()
    [0.125, 0.875]
    """

    if TYPE_CHECKING:

        def __init__(
            self, weights: ArrayLike, components: Components | Sequence[Components]
        ) -> None: ...

    @cached_property
    def _unseen(self) -> MixturePosterior:
        return self._without_data(1)

    def _without_data(self, size: int) -> MixturePosterior:
        return MixturePrior.posterior(self, Estimates.of(np.zeros(size), np.full(size, np.inf)))

    @property
    def mean(self) -> float:
        return float(self._unseen.mean[0])

    @property
    def sd(self) -> float:
        return float(self._unseen.sd[0])

    def cdf(self, value: ArrayLike) -> Floats:
        """The share of units whose true level is at most `value`."""
        value = np.asarray(value, dtype=float)
        (atoms, *others), index = self.support
        if others or not isinstance(atoms, PointMasses):
            return self._without_data(value.size).cdf(value.ravel()).reshape(value.shape)
        below = np.concatenate([[0], np.cumsum(self.weights[index])])
        share = below[np.searchsorted(atoms.location, value, side="right")] / below[-1]
        return np.where(np.isnan(value), np.nan, share)

    def loglik(self, units: Units) -> float:
        """The marginal log-likelihood of these units, with all constants."""
        return self.posterior(units).loglik

    def posterior(self, units: Units) -> MixturePosterior:
        return MixturePosterior(units, self)

    def __str__(self) -> str:
        def count(block: Components) -> str:
            plural = "" if len(block) == 1 else "es" if block._noun.endswith("s") else "s"
            return f"{len(block):,} {block._noun}{plural}"

        parts = " and ".join(map(count, self.support[0]))
        return f"a mixture of {parts}, with mean {self.mean:.6g} and sd {self.sd:.4g}"
