"""How widely a response varies about its mean, as a number that the search can move freely.

A family works with the *spread* α, where more is more variable.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Dispersion:
    """α = exp(s). The figure that is reported, called `symbol`, is α or else its inverse."""

    symbol: str
    inverted: bool
    candidates: ClassVar[tuple[float, ...]] = (2.0, 0.0, -1.5, -3.0, -5.0, -8.0, -12.0, -17.0)
    """Values of s to start from."""

    def spread(self, s: float, count: float) -> float:
        """`count` is the size of a typical count."""
        return float(np.exp(s))

    def reported(self, spread: float) -> float:
        return (1 / spread if spread else np.inf) if self.inverted else spread

    def has_vanished(self, s: float) -> bool:
        return False


@dataclass(frozen=True)
class Overdispersion(Dispersion):
    """α = sinh²(s) / count: what a count varies by beyond its plain family, which may be nothing.

    It grows exponentially with s, and yet α = 0 is an ordinary minimum in s.
    """

    candidates: ClassVar[tuple[float, ...]] = (0.3, 0.8, 1.5, 2.5, 4.0, 6.0, 9.0)

    def spread(self, s: float, count: float) -> float:
        return float(np.sinh(s) ** 2 / count)

    def has_vanished(self, s: float) -> bool:
        return abs(s) < 1e-4
