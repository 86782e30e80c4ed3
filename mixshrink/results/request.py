"""What `predict` is asked for, and the names of the columns that answer it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from mixshrink.data.columns import check_level
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True)
class Request:
    """What `predict` should give besides the mean and the standard deviation."""

    INTERVAL: ClassVar[tuple[str, str]] = ("lower", "upper")
    level: float | None = None
    quantiles: Sequence[float] = ()
    above: Sequence[float] = ()

    @property
    def probabilities(self) -> dict[str, float]:
        ends = () if self.level is None else ((1 - self.level) / 2, (1 + self.level) / 2)
        return dict(zip(self.INTERVAL, ends, strict=False)) | self.named_quantiles

    @property
    def named_quantiles(self) -> dict[str, float]:
        return {f"q{q:.15g}": q for q in self.quantiles}

    @property
    def thresholds(self) -> dict[str, float]:
        return {f"p_above_{value:.15g}": value for value in self.above}

    def normal_columns(self, mean: Floats, sd: Floats) -> dict[str, Floats]:
        """The limits and quantiles of normal distributions."""
        return {name: mean + ndtri(q) * sd for name, q in self.probabilities.items()}


def request_of(level: float | None, quantiles: Any, threshold: Any = None) -> Request:
    shares, values = (np.atleast_1d(() if x is None else x) for x in (quantiles, threshold))
    if shares.ndim > 1 or shares.dtype.kind != "f" or not np.all((shares > 0) & (shares < 1)):
        raise InputError(f"quantiles= takes probabilities between 0 and 1. Got {quantiles!r}.")
    if values.ndim > 1 or values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"threshold= takes finite numbers. Got {threshold!r}.")
    return Request(None if level is None else check_level(level), shares.tolist(), values.tolist())
