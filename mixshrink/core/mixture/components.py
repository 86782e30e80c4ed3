"""The kinds of component, each with its marginal likelihood and posterior for x ~ N(θ, se²)."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from mixshrink.core.mixture.pieces import Atoms, NormalPieces, Pieces
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.truncated_normal import ROOT_TWO_PI, CutNormal


def log_normal(distance: Floats, sd: Floats) -> Floats:
    """The log-density of N(0, sd²). It overwrites `distance`, which has the result's shape."""
    distance /= sd
    np.square(distance, out=distance)
    distance *= -0.5
    distance -= np.log(ROOT_TWO_PI * sd)
    return distance


class Components:
    """A block of components of one kind. Each field has an entry for each component."""

    _noun: ClassVar[str]
    _may_be_infinite: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        names, kind = [part.name for part in fields(self)], type(self).__name__  # type: ignore[arg-type]
        try:
            given = [np.array(getattr(self, name), dtype=float, ndmin=1) for name in names]
            (size,) = np.broadcast(*given).shape
        except (TypeError, ValueError) as error:
            raise InputError(f"{kind} takes numbers, or lists of them of one length.") from error
        for name, values in zip(names, given, strict=True):
            if not (
                values == values if name in self._may_be_infinite else np.isfinite(values)
            ).all():
                raise InputError(f"The {name} of {kind} must hold finite numbers.")
            values = values if len(values) == size else values.repeat(size)
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if problem := self._problem():
            raise InputError(f"{kind} needs {problem}.")

    def _problem(self) -> str:
        return ""

    def __len__(self) -> int:
        return len(self.anchor)

    def take(self, index: Ints | Bools) -> Self:
        block = object.__new__(type(self))
        vars(block).update({name: values[index] for name, values in vars(self).items()})
        return block

    @property
    def anchor(self) -> Floats:
        """A point of each component: for one with no width, the atom."""
        raise NotImplementedError

    @property
    def width(self) -> Floats:
        raise NotImplementedError

    def _log_density(self, value: Floats) -> Floats:
        raise NotImplementedError

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, Pieces]:
        """The log marginal likelihoods and the posteriors. Widths and `se` are above 0."""
        raise NotImplementedError

    def _log_marginal(self, x: Floats, se: Floats) -> Floats:
        return self._given(x, se)[0]

    def _given_cut(self, x: Floats, se: Floats, cut: CutNormal) -> tuple[Floats, Pieces]:
        """The marginal is prior × likelihood at the posterior's peak, times its area."""
        joint = log_normal(x - cut.peak, se) + self._log_density(cut.peak)
        return joint + np.log(cut.area), cut


@dataclass(frozen=True, eq=False)
class PointMasses(Components):
    """An atom at each `location`."""

    _noun = "point mass"
    location: Floats

    if TYPE_CHECKING:

        def __init__(self, location: ArrayLike) -> None: ...

    @property
    def anchor(self) -> Floats:
        return self.location

    @property
    def width(self) -> Floats:
        return np.zeros(len(self))

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, Pieces]:
        return log_normal(x - self.location[:, None], se), Atoms(self.location[:, None])


@dataclass(frozen=True, eq=False)
class Normals(Components):
    """N(`mean`, `sd`²). An `sd` of 0 is an atom."""

    _noun = "normal"
    mean: Floats
    sd: Floats

    if TYPE_CHECKING:

        def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None: ...

    def _problem(self) -> str:
        return "an sd from 0 up" if (self.sd < 0).any() else ""

    @property
    def anchor(self) -> Floats:
        return self.mean

    @property
    def width(self) -> Floats:
        return self.sd

    def _log_density(self, value: Floats) -> Floats:
        return log_normal(value - self.mean[:, None], self.sd[:, None])

    def _log_marginal(self, x: Floats, se: Floats) -> Floats:
        return log_normal(x - self.mean[:, None], np.sqrt(self.sd[:, None] ** 2 + se**2))

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, NormalPieces]:
        mean, spread, noise = self.mean[:, None], self.sd[:, None] ** 2, se**2
        total, distance = spread + noise, x - mean
        kept = spread / total
        bells = NormalPieces(mean + kept * distance, kept * noise)
        return log_normal(distance, np.sqrt(total)), bells


@dataclass(frozen=True, eq=False)
class Uniforms(Components):
    """Uniform on [`low`, `high`]. Equal ends make an atom."""

    _noun = "uniform"
    low: Floats
    high: Floats

    if TYPE_CHECKING:

        def __init__(self, low: ArrayLike, high: ArrayLike) -> None: ...

    def _problem(self) -> str:
        return "low ≤ high" if (self.low > self.high).any() else ""

    @property
    def anchor(self) -> Floats:
        return self.low

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def _log_density(self, value: Floats) -> Floats:
        inside = (self.low[:, None] <= value) & (value <= self.high[:, None])
        return np.where(inside, -np.log(self.width)[:, None], -np.inf)

    def _log_marginal(self, x: Floats, se: Floats) -> Floats:
        """A difference of two tail areas, wherever that keeps its digits."""
        ends, where = np.unique(np.concatenate([self.low, self.high]), return_inverse=True)
        z = (x - ends[:, None]) * (np.sqrt(0.5) / se)
        # Twice the mass below each end, less 2 past x: both tails keep their digits.
        past, tail = np.signbit(z), np.copysign(erfc(np.abs(z)), z)
        low, high = where[: len(self)], where[len(self) :]
        mass = 0.5 * (tail[high] - tail[low]) + (past[high] > past[low])
        result = np.log(np.maximum(mass, 1e-290) / self.width[:, None])
        # The floor on the mass matters only to a unit that is far from every component.
        far = (mass < 1e-290) & (mass.max(axis=0) < 1e-100)
        if (lost := far | (self.width[:, None] < 1e-4 * se)).any():
            k, i = np.nonzero(lost)
            cut = CutNormal(x[i], se[i], self.low[k], self.high[k])
            result[lost] = log_normal(x[i] - cut.peak, se[i]) + np.log(cut.area / self.width[k])
        return result

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, Pieces]:
        centre = np.broadcast_to(x, (len(self), len(x)))
        return self._given_cut(x, se, CutNormal(centre, se, self.low[:, None], self.high[:, None]))


@dataclass(frozen=True, eq=False)
class Exponentials(Components):
    """`origin` + `scale` · Exp(1). A negative scale points left, and a scale of 0 is an atom."""

    _noun = "exponential"
    origin: Floats
    scale: Floats

    if TYPE_CHECKING:

        def __init__(self, origin: ArrayLike, scale: ArrayLike) -> None: ...

    @property
    def anchor(self) -> Floats:
        return self.origin

    @property
    def width(self) -> Floats:
        return np.abs(self.scale)

    def _log_density(self, value: Floats) -> Floats:
        along = (value - self.origin[:, None]) / self.scale[:, None]
        return np.where(along >= 0, -along - np.log(self.width)[:, None], -np.inf)

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, Pieces]:
        origin, scale = self.origin[:, None], self.scale[:, None]
        low, high = np.where(scale > 0, origin, -np.inf), np.where(scale > 0, np.inf, origin)
        return self._given_cut(x, se, CutNormal(x - se**2 / scale, se, low, high))


@dataclass(frozen=True, eq=False)
class TruncatedNormals(Components):
    """N(`mean`, `sd`²) cut to [`low`, `high`]. Either end may be infinite."""

    _noun = "truncated normal"
    _may_be_infinite = ("low", "high")
    mean: Floats
    sd: Floats
    low: Floats
    high: Floats

    if TYPE_CHECKING:

        def __init__(
            self, mean: ArrayLike, sd: ArrayLike, low: ArrayLike, high: ArrayLike
        ) -> None: ...

    def _problem(self) -> str:
        valid = (self.sd >= 0) & (self.low < self.high)
        return "" if valid.all() else "an sd from 0 up, and low < high"

    @property
    def anchor(self) -> Floats:
        return np.clip(self.mean, self.low, self.high)

    @property
    def width(self) -> Floats:
        return self.sd

    def _log_density(self, value: Floats) -> Floats:
        mean, sd, low, high = (v[:, None] for v in (self.mean, self.sd, self.low, self.high))
        cut = CutNormal(mean, sd, low, high)
        fall = (value - cut.peak) * ((value - mean) + (cut.peak - mean)) / (2 * sd**2)
        return np.where((low <= value) & (value <= high), -fall - np.log(cut.area), -np.inf)

    def _given(self, x: Floats, se: Floats) -> tuple[Floats, Pieces]:
        mean, sd, low, high = (v[:, None] for v in (self.mean, self.sd, self.low, self.high))
        kept = sd**2 / (sd**2 + se**2)
        cut = CutNormal(mean + kept * (x - mean), np.sqrt(kept) * se, low, high)
        return self._given_cut(x, se, cut)
