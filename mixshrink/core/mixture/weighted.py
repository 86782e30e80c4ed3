"""The weights and components of a finite mixture."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.mixture.components import Components
from mixshrink.core.mixture.likelihood import split_atoms
from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class WeightedComponents(Prior):
    """The part of `MixturePrior` that its posterior needs."""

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
    def support(self) -> tuple[tuple[Components, ...], Ints]:
        """The components with any weight, as `split_atoms` arranges them, and their indices."""
        held, blocks, start = self.weights > 0, [], 0
        for block in self.components:
            blocks.append(block.take(held[start : start + len(block)]))
            start += len(block)
        arranged, order = split_atoms(blocks)
        return arranged, np.flatnonzero(held)[order]
