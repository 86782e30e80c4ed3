"""Priors blurred by as much as the data cannot resolve, their average, and intervals under it.

All of it is on the variance-stabilised scale, in units of a typical standard error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtri, xlogy

from mixshrink.core.mixture.tile import first_reaching
from mixshrink.core.posterior import Posterior, Prior, has_cdf, normal_cdf
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Counts, Estimates, Proportions, Rates, Units, ratio
from mixshrink.numerics import patches
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles
from mixshrink.numerics.spacing import finest_nearby

_OWN_NODES = np.linspace(-8, 8, 129)
_USUAL_LEVEL = 0.95


class Bumps(NamedTuple):
    """A mixture of normals."""

    mass: Floats
    centre: Floats
    sd: Floats


@dataclass(frozen=True, eq=False)
class Axis:
    """t = (θ on `scale` − `origin`) / `unit`, for `size` units with data.

    `places` span the data. `resolution` is the standard error that holds at each: 1, or more
    where only vague units lie.
    """

    scale: Scale
    origin: float
    unit: float
    size: int
    places: Floats
    resolution: Floats

    @classmethod
    def of(cls, units: Estimates | Proportions | Rates) -> Self:
        """Some unit must have a standard error that is neither 0 nor infinite."""
        scale = Scale() if isinstance(units, Estimates) else working_scale(units, offset=0.0)
        seen = scale.estimates(units.take(units.informative))
        origin, unit = np.median(seen.estimate), np.quantile(seen.se[seen.se > 0], 0.25)
        order = np.argsort(seen.estimate)
        t = (seen.estimate[order] - origin) / unit
        resolution = np.maximum(finest_nearby(t, seen.se[order] / unit), 1)
        turns = np.ones(len(t), dtype=bool)
        turns[1:-1] = (resolution[1:-1] != resolution[:-2]) | (resolution[1:-1] != resolution[2:])
        return cls(scale, float(origin), float(unit), len(t), t[turns], resolution[turns])

    def value(self, t: Floats) -> Floats:
        return self.scale.to_original(self.origin + self.unit * t)

    @property
    def walls(self) -> Floats:
        """The ends of the scale: infinite unless θ is a proportion or a rate."""
        ends = self.scale.to_working(self.scale.to_original(np.array([-np.inf, np.inf])))
        return (ends - self.origin) / self.unit

    def cdf(self, prior: Prior, t: Floats) -> Floats:
        return np.where(t < self.walls[0], 0.0, prior.cdf(self.value(t)))


def bandwidth(neighbours: Floats) -> Floats:
    """The spread, in standard errors, that could hide among a unit's m neighbours.

    A variance estimated from m units has a standard error of √(2 / m), and two of those can go
    unseen. The second term takes over for a unit that stands alone: the prior near it is its own
    echo, and should count for little.
    """
    m = np.maximum(neighbours, 0.5)
    return np.sqrt(2 * np.sqrt(2 / m) + 8 / m**2)


def blur(prior: Prior, axis: Axis) -> Bumps:
    """Cut any prior into cells by halving, and give each cell's mass a normal of the bandwidth."""
    edges = _covering(prior, axis)
    below = axis.cdf(prior, edges)
    for _ in range(200):
        mass, width, middle = np.diff(below), np.diff(edges), (edges[:-1] + edges[1:]) / 2
        se = np.interp(middle, axis.places, axis.resolution)
        near = np.interp(middle + 2 * se, edges, below) - np.interp(middle - 2 * se, edges, below)
        spread = se * bandwidth(axis.size * near - 1)
        # A cell that is left wide gets a wide normal, which errs towards the raw interval.
        least = 0.002 / axis.size if np.count_nonzero(mass) < 300 else 1 / 400
        split = np.flatnonzero((width > spread / 2) & (mass > least) & (middle > edges[:-1]))
        if not len(split):
            break
        edges = np.insert(edges, split + 1, middle[split])
        below = np.insert(below, split + 1, axis.cdf(prior, middle[split]))
    held = mass > 1e-12
    return Bumps(mass[held], middle[held], np.hypot(spread, 0.6 * width)[held])


def _covering(prior: Prior, axis: Axis) -> Floats:
    """First edges: across the data, then ever wider until the prior's tails are inside."""
    low, high = axis.places[0] - 4, axis.places[-1] + 4
    further = (high - low) * 4.0 ** np.arange(30)
    # An odd count keeps the middle of symmetric data, where an atom often is, off every edge.
    edges = np.concatenate([low - further[::-1], np.linspace(low, high, 32), high + further])
    below = axis.cdf(prior, edges)
    first, last = np.searchsorted(below, [1e-9, 1 - 1e-9])
    return edges[max(first - 1, 0) : last + 1]


class Density(NamedTuple):
    """A log-density, tabulated finely enough to interpolate."""

    nodes: Floats
    log_height: Floats

    @classmethod
    def averaging(cls, priors: Sequence[Bumps], axis: Axis) -> "Density":
        mass, centre, sd = (np.concatenate(part) for part in zip(*priors, strict=True))
        # Nodes sit on lattices of powers of 2, so that overlapping bumps share them.
        spacing = 2.0 ** np.floor(np.log2(sd / 2))[:, None]
        nodes = np.round((centre[:, None] + sd[:, None] * np.arange(-5, 5.1, 0.25)) / spacing)
        nodes = np.unique(np.clip(nodes * spacing, *axis.walls))
        # What would spill past 0 or 1 is folded back.
        images = [centre, *(2 * wall - centre for wall in axis.walls if np.isfinite(wall))]
        log_top = np.log(mass / sd)

        def heights(rows: slice) -> Floats:
            z = (nodes[rows, None, None] - np.array(images)) / sd
            return logsumexp(log_top - 0.5 * z**2, axis=(1, 2))

        return cls(nodes, np.concatenate(thread_map(heights, tiles(len(nodes), 2**17 // len(sd)))))


@dataclass(frozen=True, eq=False)
class SmoothedPrior:
    density: Density
    axis: Axis

    @classmethod
    def of(cls, prior: Prior | None, units: Any) -> Self | None:
        """A prior that was fitted to these units, blurred. None if it has no cdf, or no unit has
        any noise."""
        noisy = units.informative & (units.raw_se > 0)
        if not has_cdf(prior) or not noisy.any():
            return None
        axis = Axis.of(units)
        return cls(Density.averaging([blur(prior, axis)], axis), axis)

    def posterior(self, units: Units) -> "SmoothedPosterior":
        return SmoothedPosterior(units, self.density, self.axis)


class _Cells(NamedTuple):
    """Some units' posteriors as histograms on the axis, a row for each unit."""

    edges: Floats
    mass: Floats

    def quantiles(self, shares: Floats) -> Floats:
        """`shares` has a column for each unit, or one for all."""
        through, rows = np.cumsum(self.mass, axis=1), np.arange(len(self.mass))
        shares = np.broadcast_to(shares, (len(shares), len(rows)))
        cell = rows, first_reaching(through.T, shares)
        over = (through[cell] - shares * through[:, -1]) / self.mass[cell]
        return self.edges[:, 1:][cell] - over * np.diff(self.edges, axis=1)[cell]

    def cdf(self, t: Floats) -> Floats:
        passed = ratio(t[:, None] - self.edges[:, :-1], np.diff(self.edges, axis=1), 0.0)
        return np.sum(self.mass * np.clip(passed, 0, 1), axis=1) / self.mass.sum(axis=1)

    def moments(self, value: Callable[[Floats], Floats]) -> Floats:
        """The mean and sd of a function of t."""
        middle = value((self.edges[:, 1:] + self.edges[:, :-1]) / 2)
        mass = self.mass / self.mass.sum(axis=1, keepdims=True)
        mean = np.sum(mass * middle, axis=1)
        return np.array([mean, np.sqrt(np.sum(mass * (middle - mean[:, None]) ** 2, axis=1))])


@dataclass(frozen=True, eq=False)
class SmoothedPosterior(Posterior):
    """By quadrature with each unit's own likelihood."""

    units: Units
    density: Density
    axis: Axis

    @property
    def mean(self) -> Floats:
        return self._usual[0]

    @property
    def sd(self) -> Floats:
        return self._usual[1]

    def quantile(self, q: float | Floats) -> Floats:
        return self._quantiles(np.atleast_2d(q))[0]

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        if level == _USUAL_LEVEL:
            return self._usual[2], self._usual[3]
        lower, upper = self._quantiles(np.array([[1 - level], [1 + level]]) / 2)
        return lower, upper

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The best of 21 ways to share what is left between the tails."""
        tails = (1 - level) * np.clip(np.linspace(0, 1, 21), 1e-6, 1 - 1e-6)
        lower, upper = np.split(self._quantiles(np.r_[tails, tails + level][:, None]), 2)
        best = np.argmin(upper - lower, axis=0), np.arange(len(self.units))
        return lower[best], upper[best]

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self._quantiles(np.maximum(rng.random((draws, len(self.units))), 1e-300))

    def cdf(self, value: ArrayLike) -> Floats:
        value = np.broadcast_to(value, len(self.units))
        return self.axis.scale.original_cdf(self._working_cdf, value)

    def _working_cdf(self, value: Floats) -> Floats:
        (x, se, wide), axis = self._working, self.axis
        share, t = normal_cdf(x, se, value), (value[wide] - axis.origin) / axis.unit
        share[wide] = self._each(lambda cells, rows: cells.cdf(t[rows])[None], 1)[0]
        return share

    @cached_property
    def _working(self) -> tuple[Floats, Floats, Ints]:
        """Estimates and standard errors on the working scale, and the units that the prior reaches.

        The others are so precise that they keep their raw intervals.
        """
        working, axis = self.axis.scale.estimates(self.units), self.axis
        x = np.where(self.units.informative, working.estimate, axis.origin)
        se = np.minimum(working.se, 1e100 * axis.unit)
        return x, se, np.flatnonzero(se > 1e-5 * axis.unit + 1e-13 * np.abs(x - axis.origin))

    @cached_property
    def _on_axis(self) -> tuple[Floats, Floats]:
        x, se, wide = self._working
        return (x[wide] - self.axis.origin) / self.axis.unit, se[wide] / self.axis.unit

    @cached_property
    def _usual(self) -> Floats:
        """The mean, the sd and the usual interval, which a table needs, from one pass."""
        (x, se, wide), axis = self._working, self.axis
        tails = np.array([[1 - _USUAL_LEVEL], [1 + _USUAL_LEVEL]]) / 2
        value = axis.value if isinstance(self.units, Counts) else np.asarray
        found = self._shared(lambda cells: np.r_[cells.moments(value), cells.quantiles(tails)], 4)
        if not isinstance(self.units, Counts):
            found[:2] *= axis.unit
            found[0] += axis.origin
        moments = np.array([axis.scale.to_original(x), axis.scale.original_sd(x, se)])
        limits = x + ndtri(tails) * se
        moments[:, wide], limits[:, wide] = found[:2], axis.origin + axis.unit * found[2:]
        return np.r_[moments, axis.scale.to_original(limits)]

    def _quantiles(self, shares: Floats) -> Floats:
        """A row for each row of `shares`, which has a column for each unit or one for all."""
        x, se, wide = self._working
        out = x + ndtri(shares) * se
        if shares.shape[1] == 1:
            t = self._shared(lambda cells: cells.quantiles(shares), len(shares))
        else:
            t = self._each(lambda cells, rows: cells.quantiles(shares[:, wide[rows]]), len(shares))
        out[:, wide] = self.axis.origin + self.axis.unit * t
        return self.axis.scale.to_original(out)

    def _each(self, function: Callable[[_Cells, Ints], Floats], height: int) -> Floats:
        return self._map(function, height, *self._on_axis)

    def _shared(self, function: Callable[[_Cells], Floats], height: int) -> Floats:
        """A function of the data alone: computed once for equal units, and interpolated among
        very many."""

        def direct(t: Floats, se: Floats) -> Floats:
            return self._map(lambda cells, _: function(cells), height, t, se)

        t, se = self._on_axis
        if isinstance(self.units, Counts) or len(t) < patches.MANY:
            codes, pairs = pd.factorize(t + 1j * se)
            return direct(pairs.real, pairs.imag)[:, codes]
        # The tolerance is the quadrature's own accuracy, which a low order reaches.
        grid = patches.Patches.of(t, se, order=5)
        at_nodes = direct(grid.x.ravel(), grid.s.ravel()).reshape(height, -1)
        found, rest = grid.interpolate(at_nodes, 0.01 * grid.s[:, 0, 0])
        found[:, rest] = direct(t[rest], se[rest])
        return found

    def _map(
        self, function: Callable[[_Cells, Ints], Floats], height: int, t: Floats, se: Floats
    ) -> Floats:
        """Units that reach about as many of the prior's nodes are taken together."""
        first, count = self._windows(t, se)
        octave, pieces = np.ceil(2 * np.log2(count + len(_OWN_NODES))), []
        for level in np.unique(octave):
            rows = np.flatnonzero(octave == level)
            width = int(count[rows].max())
            pieces += [
                (rows[part], width) for part in tiles(len(rows), 2**16 // (width + len(_OWN_NODES)))
            ]
        nodes, found = self.density.nodes, np.empty((height, len(t)))

        def fill(piece: tuple[Ints, int]) -> None:
            rows, width = piece
            near = nodes[np.minimum(first[rows], len(nodes) - width)[:, None] + np.arange(width)]
            found[:, rows] = function(self._cells(t[rows], se[rows], near), rows)

        thread_map(fill, pieces)
        return found

    def _windows(self, t: Floats, se: Floats) -> tuple[Ints, Ints]:
        """For each unit, the first of the nodes where its posterior is not nil, and how many."""
        nodes, log_height = self.density
        if isinstance(self.units, Counts):
            return np.zeros(len(t), np.intp), np.full(len(t), len(nodes))
        # Further out, the likelihood has fallen by more than the prior could make up.
        reach = se * np.sqrt(2 * (24 + log_height.max() - np.interp(t, nodes, log_height)))
        first = np.maximum(np.searchsorted(nodes, t - reach) - 1, 0)
        return first, np.minimum(np.searchsorted(nodes, t + reach) + 1, len(nodes)) - first

    def _cells(self, t: Floats, se: Floats, near: Floats) -> _Cells:
        """The midpoint rule, on the prior's nodes `near` each unit together with the unit's own."""
        nodes, axis = self.density.nodes, self.axis
        own = t[:, None] + se[:, None] * _OWN_NODES
        # Past its table the prior is taken as flat, for a unit that lies there and has data.
        reach = np.where(se < nodes[-1] - nodes[0], 8 * se, 0)
        first, last = np.minimum(t - reach, nodes[0]), np.maximum(t + reach, nodes[-1])
        own = np.clip(np.clip(own, first[:, None], last[:, None]), *axis.walls)
        edges = np.concatenate([own, near], axis=1)
        edges.sort(axis=1, kind="stable")  # A merge of two sorted runs.
        width = np.diff(edges, axis=1)
        middle = edges[:, :-1] + width / 2
        log_mass = np.interp(middle, *self.density)
        log_mass += _log_likelihood(self.units.kind, t[:, None], se[:, None], middle, axis)
        log_mass[width == 0] = -np.inf
        top = log_mass.max(axis=1, keepdims=True)
        return _Cells(edges, np.exp(np.maximum(log_mass - top, -600)) * width)


def _log_likelihood(kind: str, t: Floats, se: Floats, at: Floats, axis: Axis) -> Floats:
    """Up to a constant for each unit. Counts are recovered from their stabilised form."""
    if kind == Estimates.kind:
        return -0.5 * ((at - t) / se) ** 2
    size, raw, level = 0.25 / (se * axis.unit) ** 2, axis.value(t), axis.value(at)
    hits = xlogy(raw, np.maximum(level, 1e-300))
    if kind == Rates.kind:
        return size * (hits - level)
    return size * (hits + xlogy(1 - raw, np.maximum(1 - level, 1e-300)))
