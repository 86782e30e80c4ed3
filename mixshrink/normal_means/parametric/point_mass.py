"""The family of point masses: every unit has the same true level."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixshrink.core.mixture import MixturePrior
from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption
from mixshrink.normal_means.parametric.spike_slab import SpikeSlab
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True)
class PointMass:
    """δ_μ. The estimated μ is the precision-weighted mean."""

    name: ClassVar[str] = "point_mass"
    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def __post_init__(self) -> None:
        if self.scale != "estimate":
            raise InputError("A point mass has no scale. Leave scale= out.")

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        if start is not None and not (isinstance(start, MixturePrior) and start.sd == 0):
            raise InputError(f"g_init is {start}, which is not in the point_mass family.")
        if self.mode != "estimate":
            mode = start.mean if start is not None and self.mode == 0 else self.mode
            return FittedPrior(SpikeSlab(weight=0.0, scale=0.0, mode=mode), 0)
        best = int(s.argmin())
        weights = (s[best] / s) ** 2 if s[best] > 0 else s == 0
        mode = float(x[best] + np.average(x - x[best], weights=weights))
        return FittedPrior(SpikeSlab(weight=0.0, scale=0.0, mode=mode), 1)
