"""Undo a variance-stabilising transform exactly, with the offset that each unit's size gave it.

The usual way back from x = arcsin √((H + c) / (N + 2c)) is sin² x, which is right as N grows. The
exact one is (sin² x · (N + 2c) − c) / N (Brentnall, Crowder and Hand, section 4.4). For rates it is
x² − c / exposure. Results that leave the range are put on its edge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.scales import Arcsine, Rescaled, Root, Scale, unwrap
from mixshrink.core.units import Estimates, Units, ratio
from mixshrink.numerics.arrays import Floats

BackTransform: TypeAlias = Literal["asymptotic", "exact"]
BACK_TRANSFORMS = ("asymptotic", "exact")


@dataclass(frozen=True, eq=False)
class ExactInverse(Scale):
    """`plain` for units of these sizes. The last axis of every array runs over the units."""

    plain: Arcsine | Root
    size: Floats

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.plain.name

    @cached_property
    def _line(self) -> tuple[Floats, Floats, float]:
        """The level is slope · (the plain one) − shift, up to a ceiling. No data, no shift."""
        shift = ratio(np.full(len(self.size), self.plain.offset), self.size, 0.0)
        if isinstance(self.plain, Arcsine):
            return 1 + 2 * shift, shift, 1.0
        return np.ones(len(shift)), shift, np.inf

    def estimates(self, units: Any) -> Estimates:
        return self.plain.estimates(units)

    def to_working(self, value: Floats) -> Floats:
        slope, shift, _ = self._line
        return self.plain.to_working((value + shift) / slope)

    def to_original(self, value: Floats) -> Floats:
        slope, shift, ceiling = self._line
        return np.clip(slope * self.plain.to_original(value) - shift, 0, ceiling)

    def original_sd(self, mean: Floats, sd: Floats) -> Floats:
        return self._line[0] * self.plain.original_sd(mean, sd)

    def original_cdf(self, working_cdf: Callable[[Floats], Floats], value: ArrayLike) -> Floats:
        value = np.asarray(value, dtype=float)
        share = working_cdf(self.to_working(value))
        return np.where(value < 0, 0.0, np.where(value >= self._line[2], 1.0, share))

    def __str__(self) -> str:
        return f"Fitted on the {self.name} scale, and mapped back by the transform's exact inverse."


@dataclass(frozen=True, eq=False)
class ExactlyRescaled(Rescaled):
    """The prior belongs to no unit, so it keeps the usual way back."""

    scale: ExactInverse

    @cached_property
    def prior(self) -> Prior | None:
        return Rescaled(self.inner, self.scale.plain).prior

    def predict(self, units: Units) -> Posterior:
        return mapped_back(Rescaled(self.inner, self.scale.plain).predict(units), units, "exact")


def mapped_back(posterior: Posterior, units: Units, how: BackTransform) -> Posterior:
    """`posterior` with that back-transform. Data that were not transformed are left alone."""
    inner, scale = unwrap(posterior)
    if how == "exact" and isinstance(scale, Arcsine | Root):
        return ExactlyRescaled(inner, ExactInverse(scale, units.n))
    return posterior
