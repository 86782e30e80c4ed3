"""What was observed: each unit's sufficient statistics, for the four kinds of data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from mixshrink.core.extent import Bounds, Extent, infer_bounds
from mixshrink.errors import InputError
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

    @property
    def design(self) -> Floats:
        """The covariates, or a column of ones if there are none."""
        return np.ones((len(self), 1)) if self.covariates is None else self.covariates

    @property
    def bounds(self) -> Bounds:
        """The range in which true levels must lie, as far as the data show it."""
        return Bounds()

    def take(self, index: Ints | Bools | slice) -> Self:
        """Some of the units."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        by_unit = {name: v for name, v in parts.items() if isinstance(v, np.ndarray | pd.Index)}
        return replace(self, **{name: v[index] for name, v in by_unit.items()})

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


@dataclass(frozen=True, eq=False)
class Measurements(Units):
    """Repeated measurements y_ij ~ N(θ_i, σ_i²).

    Attributes
    ----------
    n, mean, squares
        Each unit's count, mean and sum of squares about that mean.
    extent
        The range of the single measurements. None if only their summaries were given.
    """

    kind = "measurements"
    n: Floats
    mean: Floats
    squares: Floats
    extent: Extent | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, values: Floats, codes: Ints, labels: pd.Index) -> Self:
        """Summarise single measurements, each belonging to the unit that its code points at."""
        k = len(labels)
        origin, offsets = _offsets(values, codes, k)
        n = np.bincount(codes, minlength=k).astype(float)
        total = np.bincount(codes, offsets, k)
        squares = np.bincount(codes, np.square(offsets, out=offsets), k) - total**2 / n
        return cls(labels, n, origin + total / n, np.maximum(squares, 0), extent=Extent.of(values))

    @classmethod
    def stack(cls, pieces: Sequence[Self]) -> Self:
        extents = [piece.extent for piece in pieces if piece.extent]
        extent = Extent.joined(extents) if len(extents) == len(pieces) else None
        return replace(super().stack(pieces), extent=extent)

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        k, seen = len(labels), self.n > 0
        codes, size = codes[seen], self.n[seen]
        origin, offsets = _offsets(self.mean[seen], codes, k)
        n = np.bincount(codes, size, k)
        shift = ratio(np.bincount(codes, size * offsets, k), n)
        squares = self.squares[seen] + size * (offsets - shift[codes]) ** 2
        extent = self.extent or (Extent.of(self.mean[seen]) if (size == 1).all() else None)
        return type(self)(labels, n, origin + shift, np.bincount(codes, squares, k), extent=extent)

    @cached_property
    def bounds(self) -> Bounds:
        seen = self if self.informative.all() else self.take(self.informative)
        sd = np.sqrt(ratio(seen.squares, seen.df, 0.0))
        return infer_bounds(self.extent, seen.n, seen.mean, sd)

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


@dataclass(frozen=True, eq=False)
class Counts(Units):
    """`events` in `n` trials or units of exposure.

    Attributes
    ----------
    rows, squares, size_squares
        For units of several rows, with sizes n_j and raw estimates x_j: the number of rows,
        Σ n_j (x_j − raw)² and Σ n_j². They show overdispersion, and are None if no unit has two.
    """

    rows: Floats | None = field(default=None, kw_only=True)
    squares: Floats | None = field(default=None, kw_only=True)
    size_squares: Floats | None = field(default=None, kw_only=True)

    @property
    def events(self) -> Floats:
        """The successes, or the count."""
        raise NotImplementedError

    @staticmethod
    def variance_at(level: Floats) -> Floats:
        """The variance of one trial, or of the count in one unit of exposure."""
        raise NotImplementedError

    @property
    def row_size(self) -> Floats:
        """The mean size of each unit's rows, weighted by size. 1 for a unit with no data."""
        return ratio(self.n**2 if self.size_squares is None else self.size_squares, self.n, 1.0)

    def totals(self, events: Floats, n: Floats) -> Self:
        """The same units with other totals, each as one row."""
        return self._of(self.labels, events, n, covariates=self.covariates)

    def scaled(self, factor: Floats) -> Self:
        """The same raw estimates from `factor` times as much data."""
        return self.totals(factor * self.events, factor * self.n)

    @classmethod
    def stack(cls, pieces: Sequence[Self]) -> Self:
        if any(piece.rows is not None for piece in pieces):
            pieces = [replace(piece, **piece._row_sums) for piece in pieces]
        return super().stack(pieces)

    def merged(self, codes: Ints, labels: pd.Index) -> Self:
        def total(values: Floats) -> Floats:
            return np.bincount(codes, values, len(labels))

        events, n, sums = total(self.events), total(self.n), self._row_sums
        if (rows := total(sums["rows"])).max(initial=0) <= 1:
            return self._of(labels, events, n)
        distance = ratio(self.events, self.n, 0.0) - ratio(events, n, 0.0)[codes]
        squares = total(sums["squares"] + self.n * distance**2)
        size_squares = total(sums["size_squares"])
        return self._of(labels, events, n, rows=rows, squares=squares, size_squares=size_squares)

    @classmethod
    def _of(cls, *columns: Any, **optional: Any) -> Self:
        return cls(*columns, **optional)

    @property
    def _row_sums(self) -> dict[str, Any]:
        if self.rows is None:
            return {
                "rows": 1.0 * self.informative,
                "squares": 0 * self.n,
                "size_squares": self.n**2,
            }
        return {"rows": self.rows, "squares": self.squares, "size_squares": self.size_squares}


@dataclass(frozen=True, eq=False)
class Proportions(Counts):
    """`successes` ~ Binomial(`trials`, θ_i)."""

    kind = "proportions"
    successes: Floats
    trials: Floats

    @property
    def events(self) -> Floats:
        return self.successes

    @property
    def n(self) -> Floats:
        return self.trials

    @property
    def bounds(self) -> Bounds:
        return Bounds(0.0, 1.0, binding=True)

    @staticmethod
    def variance_at(level: Floats) -> Floats:
        return level * (1 - level)

    @cached_property
    def raw(self) -> Floats:
        return ratio(self.successes, self.trials)

    @cached_property
    def raw_se(self) -> Floats:
        """√(p (1 − p) / n). At p = 0 or 1 half a success and half a failure keep it above 0."""
        inside = (self.successes > 0) & (self.successes < self.trials)
        p = np.where(inside, self.raw, (self.successes + 0.5) / (self.trials + 1))
        return np.sqrt(ratio(p * (1 - p), self.trials, np.inf))


@dataclass(frozen=True, eq=False)
class Rates(Counts):
    """`count` ~ Poisson(`exposure` · θ_i)."""

    kind = "rates"
    count: Floats
    exposure: Floats

    @property
    def events(self) -> Floats:
        return self.count

    @property
    def n(self) -> Floats:
        return self.exposure

    @property
    def bounds(self) -> Bounds:
        return Bounds(0.0, np.inf, binding=True)

    @staticmethod
    def variance_at(level: Floats) -> Floats:
        return level.copy()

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
