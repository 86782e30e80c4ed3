"""The posteriors of a few units, held whole: a weight and a piece for each component."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mixshrink.core.mixture.pieces import Atoms, Pieces
from mixshrink.numerics.arrays import Bools, Floats, Ints


def _dot(weights: Floats, values: Floats) -> Floats:
    return (
        values[:, 0] @ weights if values.shape[1] == 1 else np.einsum("ki,ki->i", weights, values)
    )


@dataclass(frozen=True, eq=False)
class Tile:
    """`weights` has a column for each unit. Any atoms are the first block, in rising order."""

    weights: Floats
    pieces: list[Pieces]

    def __len__(self) -> int:
        return self.weights.shape[1]

    def _blocks(self) -> Iterator[tuple[Floats, Pieces]]:
        start = 0
        for piece in self.pieces:
            yield self.weights[start : start + len(piece.peak)], piece
            start += len(piece.peak)

    @property
    def atoms(self) -> Floats:
        first = self.pieces[0]
        return first.peak[:, 0] if isinstance(first, Atoms) else np.empty(0)

    @property
    def discrete(self) -> bool:
        return len(self.atoms) == len(self.weights)

    def take(self, index: Ints | Bools) -> "Tile":
        """Some of the units."""

        def narrowed(piece: Pieces) -> Pieces:
            parts = {part.name: getattr(piece, part.name) for part in fields(piece)}
            wide = {name: v[..., index] for name, v in parts.items() if v.shape[-1] > 1}
            return replace(piece, **wide)

        return Tile(self.weights[:, index], [narrowed(piece) for piece in self.pieces])

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation. The second pass keeps a small spread's digits."""
        parts = [(weights, *piece.moments()) for weights, piece in self._blocks()]
        mean = np.add.reduce([_dot(weights, means) for weights, means, _ in parts])
        variance = sum(_dot(w, (means - mean) ** 2) + _dot(w, within) for w, means, within in parts)
        return mean, np.sqrt(variance)

    def tail(self, value: Floats, upper: bool = False) -> Floats:
        """The mass at or below `value`, or at or above it."""
        parts = [_dot(weights, piece.tail(value, upper)) for weights, piece in self._blocks()]
        return np.minimum(np.add.reduce(parts), 1.0)

    def density(self, value: Floats) -> Floats:
        """The density of the continuous part."""
        return np.add.reduce([_dot(w, piece.density(value)) for w, piece in self._blocks()])

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        """A row for each draw: choose a component, then draw from its piece."""
        component = first_reaching(
            np.cumsum(self.weights, axis=0), 1 - rng.random((draws, len(self)))
        )
        if self.discrete:
            return self.atoms[component]
        out, start = np.empty(component.shape), 0
        unit = np.broadcast_to(np.arange(len(self)), component.shape)
        for piece in self.pieces:
            here = (start <= component) & (component < start + len(piece.peak))
            chosen = component[here] - start, unit[here]
            out[here] = piece.draw(chosen, rng.random(len(chosen[0])))
            start += len(piece.peak)
        return out


def first_reaching(cumulative: Floats, share: Floats) -> Ints:
    """For each column, the first row at which `cumulative` reaches `share` of its last row.

    `share` may have several rows. A share above 1 gives the last row.
    """
    size, width = cumulative.shape
    goal, flat, column = share * cumulative[-1], cumulative.ravel(), np.arange(width)
    row = np.zeros(goal.shape, dtype=np.intp)
    while size > 1:
        half = size // 2
        row += half * (flat[(row + (half - 1)) * width + column] < goal)
        size -= half
    return row
