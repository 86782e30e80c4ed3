"""What one block of components becomes, given the data: atoms, normals or cut normals.

Every array has a row for each component, and a column for each unit or one for all.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.truncated_normal import ROOT_TWO_PI, CutNormal


@dataclass(frozen=True, eq=False)
class Atoms:
    peak: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return self.peak, np.zeros_like(self.peak)

    def density(self, value: Floats) -> Floats:
        return np.zeros((len(self.peak), len(value)))

    def tail(self, value: Floats, upper: bool = False) -> Floats:
        """The mass at or below `value`, or at or above it."""
        return (self.peak >= value if upper else self.peak <= value).astype(float)

    def draw(self, chosen: tuple[Ints, ...], uniform: Floats) -> Floats:
        return self.peak[chosen[0], 0]


@dataclass(frozen=True, eq=False)
class NormalPieces:
    peak: Floats
    variance: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return self.peak, self.variance

    def density(self, value: Floats) -> Floats:
        spread = np.sqrt(self.variance)
        return np.exp(-0.5 * ((value - self.peak) / spread) ** 2) / (ROOT_TWO_PI * spread)

    def tail(self, value: Floats, upper: bool = False) -> Floats:
        return ndtr((self.peak - value if upper else value - self.peak) / np.sqrt(self.variance))

    def draw(self, chosen: tuple[Ints, ...], uniform: Floats) -> Floats:
        noise = ndtri(np.maximum(uniform, 1e-17))
        return self.peak[chosen] + np.sqrt(self.variance[chosen]) * noise


Pieces: TypeAlias = Atoms | NormalPieces | CutNormal
