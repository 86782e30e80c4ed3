"""Priors blurred by as much as the data cannot resolve, their average, and intervals under it.

All of it is on the variance-stabilised scale, in units of a typical standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri, xlogy

from mixshrink.core.mixture.tile import first_reaching
from mixshrink.core.posterior import Prior
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.numerics import patches
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map, tiles
from mixshrink.numerics.spacing import finest_nearby

_OWN_NODES = np.linspace(-8, 8, 129)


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


def interval(units: Units, density: Density, axis: Axis, level: float) -> tuple[Floats, Floats]:
    """Equal-tailed intervals, by quadrature with each unit's own likelihood."""
    working = axis.scale.estimates(units)
    x = np.where(units.informative, working.estimate, axis.origin)
    codes, pairs = pd.factorize(x + 1j * np.minimum(working.se, 1e100 * axis.unit))
    t, se = (pairs.real - axis.origin) / axis.unit, pairs.imag / axis.unit
    shares = np.array([[1 - level], [1 + level]]) / 2
    # A unit this precise is beyond the prior's reach, and keeps its raw interval.
    ends = pairs.real + ndtri(shares) * pairs.imag
    wide = np.flatnonzero(se > 1e-5 + 1e-13 * np.abs(t))

    def solve(t: Floats, se: Floats) -> Floats:
        parts = thread_map(
            lambda rows: _quantiles(units.kind, t[rows], se[rows], density, axis, shares),
            tiles(len(t), 2**15 // (len(density.nodes) + len(_OWN_NODES))),
        )
        return np.concatenate([np.empty((2, 0)), *parts], axis=1)

    t, se = t[wide], se[wide]
    if isinstance(units, Estimates) and len(wide) >= patches.MANY:
        grid = patches.Patches.of(t, se)
        # The tolerance is the quadrature's own accuracy.
        found, rest = grid.interpolate(
            solve(grid.x.ravel(), grid.s.ravel()), 0.01 * grid.s[:, 0, 0]
        )
        found[:, rest] = solve(t[rest], se[rest])
    else:
        found = solve(t, se)
    ends[:, wide] = axis.origin + axis.unit * found
    lower, upper = axis.scale.to_original(ends)[:, codes]
    if isinstance(units, Proportions | Rates):
        # The interval must reach an estimate that lies on the boundary.
        lower[units.raw == 0] = 0
        upper[(units.raw == 1) & isinstance(units, Proportions)] = 1
    return lower, upper


def _quantiles(
    kind: str, t: Floats, se: Floats, density: Density, axis: Axis, shares: Floats
) -> Floats:
    """The midpoint rule, on the prior's nodes together with the unit's own."""
    nodes = density.nodes
    own = t[:, None] + se[:, None] * _OWN_NODES
    # Past its table the prior is taken as flat, for a unit that lies there and has data.
    reach = np.where(se < nodes[-1] - nodes[0], 8 * se, 0)
    own = np.clip(
        own, np.minimum(t - reach, nodes[0])[:, None], np.maximum(t + reach, nodes[-1])[:, None]
    )
    edges = np.concatenate([np.clip(own, *axis.walls), np.tile(nodes, (len(t), 1))], axis=1)
    edges.sort(axis=1)
    width = np.diff(edges, axis=1)
    middle = edges[:, :-1] + width / 2
    log_mass = np.interp(middle, *density) + _log_likelihood(
        kind, t[:, None], se[:, None], middle, axis
    )
    log_mass[width == 0] = -np.inf
    mass = np.exp(np.maximum(log_mass - log_mass.max(axis=1, keepdims=True), -600)) * width
    through = np.cumsum(mass, axis=1)
    cell = np.arange(len(t)), first_reaching(through.T, np.tile(shares, len(t)))
    over = (through[cell] - shares * through[:, -1]) / mass[cell]
    return edges[:, 1:][cell] - over * width[cell]


def _log_likelihood(kind: str, t: Floats, se: Floats, at: Floats, axis: Axis) -> Floats:
    """Up to a constant for each unit. Counts are recovered from their stabilised form."""
    if kind == Estimates.kind:
        return -0.5 * ((at - t) / se) ** 2
    size, raw, level = 0.25 / (se * axis.unit) ** 2, axis.value(t), axis.value(at)
    hits = xlogy(raw, np.maximum(level, 1e-300))
    if kind == Rates.kind:
        return size * (hits - level)
    return size * (hits + xlogy(1 - raw, np.maximum(1 - level, 1e-300)))
