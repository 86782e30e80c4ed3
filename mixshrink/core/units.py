"""What was observed: each unit's sufficient statistics, for the four kinds of data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from mixshrink.errors import InputError
from mixshrink.io.registry import saved
from mixshrink.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Units:
    """What every kind of data has: labels, a size `n`, a `raw` estimate and its `raw_se`.

    `covariates` is the model matrix of the prior mean, a row for each unit, if there is one.
    """

    kind: ClassVar[str]
    labels: pd.Index
    covariates: Floats | None = field(default=None, kw_only=True)

    if TYPE_CHECKING:

        @property
        def n(self) -> Floats: ...
        @property
        def raw(self) -> Floats: ...
        @property
        def raw_se(self) -> Floats: ...

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def informative(self) -> Bools:
        """Which units have any data."""
        return self.n > 0

    def take(self, index: Ints | Bools | slice) -> Self:
        """Some of the units."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return replace(self, **{name: v[index] for name, v in parts.items() if v is not None})

    @classmethod
    def stack(cls, pieces: Sequence[Self]) -> Self:
        """The units of several pieces, one after another. Equal labels are not merged."""
        first = pieces[0]
        arrays = {
            part.name: np.concatenate([getattr(piece, part.name) for piece in pieces])
            for part in fields(first)
            if isinstance(getattr(first, part.name), np.ndarray)
        }
        return replace(first, labels=first.labels.append([p.labels for p in pieces[1:]]), **arrays)

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        """One unit for each of `labels`, from the entries whose code points at it."""
        raise NotImplementedError


@saved("core.measurements")
@dataclass(frozen=True, eq=False)
class Measurements(Units):
    """Repeated measurements y_ij ~ N(θ_i, σ_i²).

    Attributes
    ----------
    n, mean, squares
        Each unit's count, mean and sum of squares about that mean.
    """

    kind = "measurements"
    n: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats, codes: Ints, labels: pd.Index) -> Self:
        """Summarise single measurements, each belonging to the unit that its code points at."""
        k = len(labels)
        origin, offsets = _offsets(values, codes, k)
        n = np.bincount(codes, minlength=k).astype(float)
        total = np.bincount(codes, offsets, k)
        squares = np.bincount(codes, np.square(offsets, out=offsets), k) - total**2 / n
        return cls(labels, n, origin + total / n, np.maximum(squares, 0))

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        k, seen = len(labels), self.n > 0
        codes, size = codes[seen], self.n[seen]
        origin, offsets = _offsets(self.mean[seen], codes, k)
        n = np.bincount(codes, size, k)
        shift = ratio(np.bincount(codes, size * offsets, k), n)
        squares = self.squares[seen] + size * (offsets - shift[codes]) ** 2
        return type(self)(labels, n, origin + shift, np.bincount(codes, squares, k))

    @property
    def df(self) -> Floats:
        return np.maximum(self.n - 1, 0)

    @cached_property
    def pooled_variance(self) -> float:
        """The variance of one measurement if all units share it. NaN if none has a repeat.

        If every unit's measurements agree, it is the rounding variance h² / 12, where h is the
        smallest gap between two units.
        """
        if not self.df.any():
            return np.nan
        if self.squares.any():
            return float(self.squares.sum() / self.df.sum())
        gaps = np.diff(np.unique(self.mean[self.informative]))
        return float(gaps.min() ** 2 / 12) if gaps.size else 0.0

    def _borrowing(self, other: "Measurements") -> Self:
        """The same units with the pooled variance of others, such as those of a fit."""
        copy = replace(self)
        vars(copy)["pooled_variance"] = other.pooled_variance
        return copy

    @cached_property
    def variance(self) -> Floats:
        """Each unit's own variance, or the pooled one if it has one measurement or only ties."""
        return np.where(self.squares > 0, ratio(self.squares, self.df), self.pooled_variance)

    @property
    def raw(self) -> Floats:
        return self.mean

    @cached_property
    def raw_se(self) -> Floats:
        return np.sqrt(ratio(self.variance, self.n, np.inf))


@saved("core.estimates")
@dataclass(frozen=True, eq=False)
class Estimates(Units):
    """Estimates with standard errors, x_i ~ N(θ_i, se_i²).

    Attributes
    ----------
    estimate, se
        Estimates are finite. A standard error may be 0 (exact) or infinite (no information).
    n
        How much data stands behind each estimate: rows, measurements, trials or exposure.
    df
        The degrees of freedom of each standard error, or None if they are known.
    """

    kind = "estimates"
    estimate: Floats
    se: Floats
    n: Floats
    df: Floats | None = None

    @classmethod
    def of(cls, estimate: Floats, se: Floats) -> Self:
        """Units numbered from 0, from arrays that are already checked."""
        return cls(pd.RangeIndex(len(estimate)), estimate, se, np.ones(len(estimate)))

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        """Weight by precision. An exact estimate overrules the unit's others."""
        k = len(labels)
        best = np.full(k, np.inf)
        np.minimum.at(best, codes, self.se)
        weight = np.ones(len(codes))
        worse = self.se > best[codes]
        weight[worse] = (best[codes[worse]] / self.se[worse]) ** 2
        origin, _ = _offsets(self.estimate[~worse], codes[~worse], k)
        offsets = self.estimate - origin[codes]
        if (clash := (self.se == 0) & (offsets != 0)).any():
            raise InputError(
                f"Unit {labels[codes[clash][0]]!r} has two different estimates, each with a "
                "standard error of 0. Remove one, or give their real standard errors."
            )
        total = np.bincount(codes, weight, k)
        return type(self)(
            labels,
            origin + np.bincount(codes, weight * offsets, k) / total,
            best / np.sqrt(total),
            np.bincount(codes, self.n, k),
            None if self.df is None else np.bincount(codes, self.df, k),
        )

    @property
    def informative(self) -> Bools:
        return np.isfinite(self.se)

    @property
    def raw(self) -> Floats:
        return self.estimate

    @property
    def raw_se(self) -> Floats:
        return self.se


@saved("core.proportions")
@dataclass(frozen=True, eq=False)
class Proportions(Units):
    """`successes` ~ Binomial(`trials`, θ_i)."""

    kind = "proportions"
    successes: Floats
    trials: Floats

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        sums = (np.bincount(codes, part, len(labels)) for part in (self.successes, self.trials))
        return type(self)(labels, *sums)

    @property
    def n(self) -> Floats:
        return self.trials

    @cached_property
    def raw(self) -> Floats:
        return ratio(self.successes, self.trials)

    @cached_property
    def raw_se(self) -> Floats:
        """√(p (1 − p) / n). At p = 0 or 1 half a success and half a failure keep it above 0."""
        inside = (self.successes > 0) & (self.successes < self.trials)
        p = np.where(inside, self.raw, (self.successes + 0.5) / (self.trials + 1))
        return np.sqrt(ratio(p * (1 - p), self.trials, np.inf))


@saved("core.rates")
@dataclass(frozen=True, eq=False)
class Rates(Units):
    """`count` ~ Poisson(`exposure` · θ_i)."""

    kind = "rates"
    count: Floats
    exposure: Floats

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        sums = (np.bincount(codes, part, len(labels)) for part in (self.count, self.exposure))
        return type(self)(labels, *sums)

    @property
    def n(self) -> Floats:
        return self.exposure

    @cached_property
    def raw(self) -> Floats:
        return ratio(self.count, self.exposure)

    @cached_property
    def raw_se(self) -> Floats:
        """√count / exposure. A count of 0 is taken as ½, which keeps it above 0."""
        return ratio(np.sqrt(np.maximum(self.count, 0.5)), self.exposure, np.inf)


KINDS = (Measurements.kind, Estimates.kind, Proportions.kind, Rates.kind)


def ratio(top: Floats | float, bottom: Floats, empty: float = np.nan) -> Floats:
    """`top / bottom`, and `empty` where `bottom` is 0."""
    return np.divide(top, bottom, out=np.full(np.shape(bottom), empty), where=bottom != 0)


def _offsets(values: Floats, codes: Ints, k: int) -> tuple[Floats, Floats]:
    """One value of each unit, and every value's distance from its unit's.

    Sums of these distances lose no digits to a large common offset, and ties give exactly 0.
    """
    origin = np.zeros(k)
    origin[codes] = values
    offsets = origin[codes]
    return origin, np.subtract(values, offsets, out=offsets)
