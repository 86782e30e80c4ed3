"""Seasons as sums of sines and cosines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixshrink.numerics.arrays import Floats

_LONGEST_IN_FULL = 60
_HARMONICS_OF_LONG_CYCLE = 10


@dataclass(frozen=True)
class Seasons:
    """Cycles of the given `lengths` in steps, each with at most `most` harmonics."""

    lengths: tuple[float, ...] = ()
    most: int = _LONGEST_IN_FULL

    def __len__(self) -> int:
        return len(self._waves)

    def basis(self, times: Floats) -> Floats:
        """Waves × times."""
        frequency, phase, _ = self._waves.T
        return np.cos(2 * np.pi * frequency[:, None] * times - phase[:, None])

    def shares(self, smoothness: Floats) -> Floats:
        """Each wave's share of the variance, which falls as harmonic^−smoothness. Waves first."""
        weights = self._waves[:, 2, None, None] ** -smoothness
        return 2 * weights / weights.sum(axis=0)

    @cached_property
    def _waves(self) -> Floats:
        """The frequency, phase and harmonic of each."""
        waves: dict[tuple[float, float], int] = {}
        for length in self.lengths:
            count = int(length // 2) if length <= _LONGEST_IN_FULL else _HARMONICS_OF_LONG_CYCLE
            for harmonic in range(1, min(count, self.most) + 1):
                # At two steps a cycle, the sine is always 0.
                for phase in (0.0, np.pi / 2)[: 1 if 2 * harmonic == length else 2]:
                    waves.setdefault((harmonic / length, phase), harmonic)
        return np.array([(*wave, harmonic) for wave, harmonic in waves.items()]).reshape(-1, 3)
