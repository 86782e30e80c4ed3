"""Exact posteriors, a cache-sized strip of units at a time.

A unit sums over the window of atoms that can reach its last digit. Neighbours with wide windows
share one thin matrix product. The rest are evaluated directly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mixshrink.arms.scalar.curves import Curves
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import tiles

STRIP = 40_000
"""Pairs in a strip that is evaluated directly. A thin product takes five times as many."""

_NEGLIGIBLE = 80.0
"""The atoms outside a window hold less than exp(−this) of the posterior."""

_WIDE, _STRETCH = 192, 128


@dataclass(frozen=True, eq=False)
class Atoms:
    """Distinct `values` in rising order, their positive `weights`, and their `position` u."""

    values: Floats
    weights: Floats
    position: Floats

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def log_weights(self) -> Floats:
        return np.log(self.weights)

    @cached_property
    def running(self) -> Floats:
        """The weight before each atom, and then the total."""
        return np.concatenate([[0], np.cumsum(self.weights)])

    def within(self, curves: Curves, drop: Floats | float) -> tuple[Ints, Ints]:
        """A range of atoms, outside which each log-likelihood is `drop` or more below its peak."""
        centre = curves.stabilise(curves.raw)
        radius = curves.spread * curves.width * np.sqrt(2 * drop)
        start = np.searchsorted(self.position, centre - radius)
        return start, np.searchsorted(self.position, centre + radius, side="right")


class Strip(NamedTuple):
    """Posterior masses, up to a factor exp(`scale`), of the atoms from each unit's `start` on."""

    rows: Ints
    start: Ints
    mass: Floats
    scale: Floats


class _Windows(NamedTuple):
    """For each unit: the range of atoms that matter, a good one of them, and its log mass."""

    start: Ints
    stop: Ints
    best: Ints
    fit: Floats

    @classmethod
    def of(cls, atoms: Atoms, curves: Curves) -> "_Windows":
        after = np.searchsorted(atoms.values, curves.raw)
        sides = np.clip([after - 1, after], 0, len(atoms) - 1)
        left, right = curves.log_ratio(atoms.values[sides] - curves.raw) + atoms.log_weights[sides]
        best, fit = np.where(left > right, sides[0], sides[1]), np.maximum(left, right)
        start, stop = atoms.within(curves, _NEGLIGIBLE - fit)
        return cls(np.minimum(start, best), np.maximum(stop, best + 1), best, fit)

    def groups(self, curves: Curves) -> tuple[list[Ints], Ints]:
        """The runs of neighbours that are worth a thin product, and the units left over."""
        length = self.stop - self.start
        wide = np.flatnonzero((length > _WIDE) & (self.fit > -60) & np.isfinite(curves.width))
        runs = np.split(wide, neighbourhoods(curves[wide], 8)[1:])
        runs = [run for run in runs if length[run].sum() > STRIP // 4]
        alone = np.ones(len(curves), dtype=bool)
        for run in runs:
            alone[run] = False
        return runs, np.flatnonzero(alone)


def strips(atoms: Atoms, curves: Curves) -> Iterator[Strip]:
    """Strips that hold each unit once. They are fastest for units in the order of `neighbourly`."""
    windows = _Windows.of(atoms, curves)
    groups, alone = windows.groups(curves)
    for group in groups:
        for part, window, mass in _shared(atoms, curves, windows, group):
            rows = group[part]
            yield Strip(rows, np.full(len(rows), window.start), mass, windows.fit[rows])
    yield from _separate(atoms, curves, windows, alone)


def neighbourly(curves: Curves) -> Ints:
    """The order that puts units of like width and level side by side, and equal units together."""
    order = np.argsort(np.column_stack([curves.raw, curves.size]).view(complex)[:, 0])
    return order[np.argsort(_octave(curves.width[order]), kind="stable")]


def neighbourhoods(curves: Curves, span: float) -> Ints:
    """Where each run starts, of units with like widths that lie within `span` widths."""
    octave = _octave(curves.width)
    cell = np.floor(curves.stabilise(curves.raw) / np.ldexp(span / 2, octave))
    changes = (octave[1:] != octave[:-1]) | (cell[1:] != cell[:-1])
    return np.flatnonzero(np.r_[True, changes])


def _octave(width: Floats) -> Ints:
    return np.frexp(width)[1].astype(np.int16)


def by_length(lengths: Ints, room: int = STRIP) -> Iterator[tuple[Ints, int]]:
    """Batches of rows of about one length that fit in `room`, each with its greatest length."""
    grade = np.ceil(6 * np.log2(lengths)).astype(np.int16)
    order = np.argsort(grade, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(grade[order])) + 1):
        length = int(lengths[alike].max(initial=1))
        for rows in tiles(len(alike), room // length):
            yield alike[rows], length


def _separate(atoms: Atoms, curves: Curves, windows: _Windows, units: Ints) -> Iterator[Strip]:
    for some, length in by_length(windows.stop[units] - windows.start[units]):
        start = np.minimum(windows.start[units[some]], len(atoms) - length)
        yield direct(atoms, curves, units[some], start, length)


def direct(atoms: Atoms, curves: Curves, rows: Ints, start: Ints, length: int) -> Strip:
    """Each unit over its own window."""
    column = curves[rows[:, None]]
    gap = sliding_window_view(atoms.values, length)[start] - column.raw
    mass = column.log_ratio(gap)
    mass += sliding_window_view(atoms.log_weights, length)[start]
    scale = mass.max(axis=1)
    if (lost := np.isinf(scale)).any():
        # So far from every atom that the squares overflow: the nearest takes all.
        distance = np.abs(gap[lost])
        mass[lost] = np.where(distance == distance.min(axis=1, keepdims=True), 0.0, -np.inf)
    mass -= np.where(lost, 0.0, scale)[:, None]
    return Strip(rows, start, np.exp(mass, out=mass), scale)


def _shared(
    atoms: Atoms, curves: Curves, windows: _Windows, group: Ints
) -> Iterator[tuple[slice, slice, Floats]]:
    """Parts of a group, the atoms that each needs, and their masses, which the next overwrites.

    One product gives the log-likelihood, adds the log weights and takes off each unit's `fit`.
    """
    start, stop = windows.start[group], windows.stop[group]
    low, high = int(start.min()), int(stop.max())
    left, right = curves[group].thin(atoms.values[low:high])
    right = np.vstack([right, atoms.log_weights[low:high], np.ones(high - low)])
    left = np.column_stack([left, np.ones(len(group)), np.zeros(len(group))])
    left[:, -1] = -np.vecdot(left, right.T[windows.best[group] - low])
    size = max(5 * STRIP // (high - low), 2)
    heads, room = np.arange(0, len(group), size), np.empty(size * (high - low))
    firsts, lasts = np.minimum.reduceat(start, heads), np.maximum.reduceat(stop, heads)
    for part, first, last in zip(tiles(len(group), size), firsts, lasts, strict=True):
        mass = room[: (part.stop - part.start) * (last - first)].reshape(-1, last - first)
        np.matmul(left[part], right[:, first - low : last - low], out=mass)
        yield part, slice(first, last), np.exp(mass, out=mass)


def moments(atoms: Atoms, curves: Curves) -> Floats:
    """Three rows: the posterior mean and sd, and the log marginal likelihood less its peak."""
    out, windows = np.empty((3, len(curves))), _Windows.of(atoms, curves)
    groups, alone = windows.groups(curves)
    careful = [alone]
    for group in groups:
        out[:, group], cancels = _shared_moments(atoms, curves, windows, group)
        careful.append(group[cancels])
    for rows, start, mass, scale in _separate(atoms, curves, windows, np.concatenate(careful)):
        mode = atoms.values[start + mass.argmax(axis=1)]
        gap = sliding_window_view(atoms.values, mass.shape[1])[start] - mode[:, None]
        total, shift, variance = weighted_moments(gap, mass)
        out[:, rows] = mode + shift, np.sqrt(variance), scale + np.log(total)
    return out


def _shared_moments(
    atoms: Atoms, curves: Curves, windows: _Windows, group: Ints
) -> tuple[Floats, Bools]:
    """By one pass about an atom amid the group. Also where the variance lost digits by that."""
    low, high = windows.start[group].min(), windows.stop[group].max()
    origin = atoms.values[windows.best[group[len(group) // 2]]]
    gap = atoms.values[low:high] - origin
    powers, sums = np.stack([np.ones(len(gap)), gap, gap * gap]).T, np.empty((len(group), 3))
    for part, window, mass in _shared(atoms, curves, windows, group):
        np.matmul(mass, powers[window.start - low : window.stop - low], out=sums[part])
    shift, second = sums.T[1:] / sums[:, 0]
    variance = np.maximum(second - shift * shift, 0)
    found = [origin + shift, np.sqrt(variance), windows.fit[group] + np.log(sums[:, 0])]
    return np.stack(found), variance < 1e-4 * second


def weighted_moments(gap: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's total mass, mean and variance. It overwrites `gap`."""
    total = np.maximum(mass @ np.ones(mass.shape[1]), 1e-300)
    mean = np.vecdot(gap, mass) / total
    gap -= mean[:, None]
    return total, mean, np.vecdot(np.square(gap, out=gap), mass) / total


def quantiles(atoms: Atoms, curves: Curves, q: Floats) -> Floats:
    """For each entry of `q` (units × m), the first atom at which the unit's CDF reaches it."""
    out = np.empty(q.shape)
    for rows, start, mass, _ in strips(atoms, curves):
        out[rows] = atoms.values[start[:, None] + _places(mass, q[rows])]
    return out


def _places(mass: Floats, q: Floats) -> Ints:
    """A running sum is slow. For a few probabilities, sum stretches and then look within one."""
    length = mass.shape[1]
    if length < 4 * _STRETCH * q.shape[1]:
        running = np.cumsum(mass, axis=1, out=mass)
        return crossings(running, q * running[:, -1:])
    running = np.zeros((len(mass), 1 - -length // _STRETCH))
    np.cumsum(np.add.reduceat(mass, np.arange(0, length, _STRETCH), 1), 1, out=running[:, 1:])
    targets, row = q * running[:, -1:], np.arange(len(mass))[:, None]
    stretch = crossings(running[:, 1:], targets)
    columns = np.minimum(_STRETCH * stretch[:, :, None] + np.arange(_STRETCH), length - 1)
    within = running[row, stretch, None] + np.cumsum(mass[row[:, :, None], columns], axis=2)
    passed = crossings(within.reshape(-1, _STRETCH), targets.reshape(-1, 1)).reshape(q.shape)
    return np.minimum(_STRETCH * stretch + passed, length - 1)


def crossings(running: Floats, targets: Floats) -> Ints:
    """For each row of rising sums, the first place at which it reaches each of its targets."""
    # A sum that equals its target on paper must not miss it by a rounding error.
    targets = targets * (1 - 1e-12)
    if running.shape[1] * targets.shape[1] > 2000:
        found = np.array([row.searchsorted(t) for row, t in zip(running, targets, strict=True)])
    else:
        found = np.column_stack([(running < t[:, None]).sum(axis=1) for t in targets.T])
    return np.minimum(found, running.shape[1] - 1)


def narrowest(atoms: Atoms, curves: Curves, level: float) -> Floats:
    """The ends (units × 2) of the shortest run of atoms that holds `level`."""
    out = np.empty((len(curves), 2))
    for strip in strips(atoms, curves):
        for row, start, mass in zip(strip.rows, strip.start, strip.mass, strict=True):
            running, values = np.cumsum(mass), atoms.values[start : start + len(mass)]
            ends = running.searchsorted(running - mass + level * running[-1] * (1 - 1e-12))
            ends = ends[ends < len(mass)]
            first = np.argmin(values[ends] - values[: len(ends)])
            out[row] = values[first], values[ends[first]]
    return out
