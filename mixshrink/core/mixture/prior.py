"""A finite mixture as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.mixture.components import Components, PointMasses
from mixshrink.core.mixture.likelihood import split_atoms
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from mixshrink.core.mixture.posterior import MixturePosterior


@dataclass(frozen=True, eq=False)
class MixturePrior(Prior):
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

    weights: Floats
    components: tuple[Components, ...]

    if TYPE_CHECKING:

        def __init__(
            self, weights: ArrayLike, components: Components | Sequence[Components]
        ) -> None: ...

    def __post_init__(self) -> None:
        given = self.components
        blocks = tuple(given) if isinstance(given, tuple | list) else (given,)
        if not all(isinstance(block, Components) for block in blocks):
            raise InputError("components takes blocks such as PointMasses, Normals or Uniforms.")
        try:
            weights = np.array(self.weights, dtype=float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError("The weights of a mixture must be numbers.") from error
        if weights.shape != (size := sum(map(len, blocks)),):
            raise InputError(f"Give one weight for each of the {size} components, in a flat list.")
        if not ((weights >= 0).all() and 0 < (total := weights.sum()) < np.inf):
            raise InputError("The weights of a mixture must be finite, from 0 up, and not all 0.")
        # Weights that already sum to 1 are left alone, so that a saved prior loads unchanged.
        weights /= total if abs(total - 1) > 1e-14 else 1
        weights.flags.writeable = False
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "components", blocks)

    @cached_property
    def _support(self) -> tuple[tuple[Components, ...], Ints]:
        """The components with any weight, as `split_atoms` arranges them, and their indices."""
        held, blocks, start = self.weights > 0, [], 0
        for block in self.components:
            blocks.append(block._take(held[start : start + len(block)]))
            start += len(block)
        arranged, order = split_atoms(blocks)
        return arranged, np.flatnonzero(held)[order]

    @cached_property
    def _unseen(self) -> "MixturePosterior":
        return self._without_data(1)

    def _without_data(self, size: int) -> "MixturePosterior":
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
        (atoms, *others), index = self._support
        if others or not isinstance(atoms, PointMasses):
            return self._without_data(value.size).cdf(value.ravel()).reshape(value.shape)
        below = np.concatenate([[0], np.cumsum(self.weights[index])])
        share = below[np.searchsorted(atoms.location, value, side="right")] / below[-1]
        return np.where(np.isnan(value), np.nan, share)

    def loglik(self, units: Units) -> float:
        """The marginal log-likelihood of these units, with all constants."""
        return self.posterior(units).loglik

    def posterior(self, units: Units) -> "MixturePosterior":
        from mixshrink.core.mixture.posterior import MixturePosterior

        return MixturePosterior(units, self)

    def __str__(self) -> str:
        def count(block: Components) -> str:
            plural = "" if len(block) == 1 else "es" if block._noun.endswith("s") else "s"
            return f"{len(block):,} {block._noun}{plural}"

        parts = " and ".join(map(count, self._support[0]))
        return f"a mixture of {parts}, with mean {self.mean:.6g} and sd {self.sd:.4g}"
