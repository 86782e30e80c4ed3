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
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

STRIP = 40_000
"""Pairs in a strip that is evaluated directly. A thin product takes twice as many."""

_NEGLIGIBLE = 80.0
"""The atoms outside a window hold less than exp(−this) of the posterior."""

_WIDE = 192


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
    powers: Floats | None = None
    """If all the units have one window: 1, d and d², for each atom's distance d from `origin`."""
    origin: float = 0.0


def strips(atoms: Atoms, curves: Curves) -> Iterator[Strip]:
    """Strips that hold each unit once. They are fastest for units in the order of `neighbourly`."""
    best, fit = _best_atoms(atoms, curves)
    start, stop = atoms.within(curves, _NEGLIGIBLE - fit)
    start, stop = np.minimum(start, best), np.maximum(stop, best + 1)
    shares = (stop - start > _WIDE) & (fit > -60) & np.isfinite(curves.width)
    alone, wide = np.flatnonzero(~shares), np.flatnonzero(shares)
    lonely = [alone]
    for group in np.split(wide, neighbourhoods(curves[wide], 8)[1:]):
        if (stop[group] - start[group]).sum() < STRIP // 4:
            lonely.append(group)
        else:
            yield from _shared(atoms, curves, group, start, stop, best, fit)
    alone = np.concatenate(lonely)
    for rows, length in by_length(stop[alone] - start[alone]):
        rows = alone[rows]
        yield direct(atoms, curves, rows, np.minimum(start[rows], len(atoms) - length), length)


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


def _best_atoms(atoms: Atoms, curves: Curves) -> tuple[Ints, Floats]:
    """The better of the two atoms beside each peak, and its log mass."""
    sides = np.clip(np.searchsorted(atoms.values, curves.raw) - [[1], [0]], 0, len(atoms) - 1)
    left, right = curves.log_ratio(atoms.values[sides] - curves.raw) + atoms.log_weights[sides]
    return np.where(left > right, *sides), np.maximum(left, right)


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
    atoms: Atoms, curves: Curves, group: Ints, start: Ints, stop: Ints, best: Ints, fit: Floats
) -> Iterator[Strip]:
    """Neighbours, by one product that also adds the log weights and takes off each `fit`."""
    low, high = start[group].min(), stop[group].max()
    left, right = curves[group].thin(atoms.values[low:high])
    right = np.vstack([right, atoms.log_weights[low:high], np.ones(high - low)])
    left = np.column_stack([left, np.ones(len(group)), np.zeros(len(group))])
    left[:, -1] = -np.vecdot(left, right.T[best[group] - low])
    origin = float(atoms.values[best[group[len(group) // 2]]])
    gap = atoms.values[low:high] - origin
    powers = np.stack([right[-1], gap, gap * gap])
    for part in tiles(len(group), max(2 * STRIP // (high - low), 2)):
        rows = group[part]
        first = start[rows].min()
        window = slice(first - low, stop[rows].max() - low)
        mass = left[part] @ right[:, window]
        starts = np.full(len(rows), first)
        yield Strip(rows, starts, np.exp(mass, out=mass), fit[rows], powers[:, window].T, origin)


def moments(atoms: Atoms, curves: Curves) -> Floats:
    """Three rows: the posterior mean and sd, and the log marginal likelihood less its peak."""
    out = np.empty((3, len(curves)))
    for strip in strips(atoms, curves):
        if strip.powers is None:
            total, mean, variance = _two_pass(atoms, strip.start, strip.mass)
        else:
            total, first, second = (strip.mass @ strip.powers).T
            shift, second = first / total, second / total
            mean, variance = strip.origin + shift, second - shift * shift
            if (cancels := variance < 1e-4 * second).any():
                redone = _two_pass(atoms, strip.start[cancels], strip.mass[cancels])
                _, mean[cancels], variance[cancels] = redone
        out[:, strip.rows] = mean, np.sqrt(variance), strip.scale + np.log(total)
    return out


def _two_pass(atoms: Atoms, start: Ints, mass: Floats) -> tuple[Floats, Floats, Floats]:
    mode = atoms.values[start + mass.argmax(axis=1)]
    gap = sliding_window_view(atoms.values, mass.shape[1])[start] - mode[:, None]
    total, shift, variance = weighted_moments(gap, mass)
    return total, mode + shift, variance


def weighted_moments(gap: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's total mass, mean and variance. It overwrites `gap`."""
    total = np.maximum(mass @ np.ones(mass.shape[1]), 1e-300)
    mean = np.vecdot(gap, mass) / total
    gap -= mean[:, None]
    return total, mean, np.vecdot(np.square(gap, out=gap), mass) / total


def quantiles(atoms: Atoms, curves: Curves, q: Floats) -> Floats:
    """For each entry of `q` (units × m), the first atom at which the unit's CDF reaches it."""
    out = np.empty(q.shape)
    for strip in strips(atoms, curves):
        running = np.cumsum(strip.mass, axis=1, out=strip.mass)
        found = crossings(running, q[strip.rows] * running[:, -1:])
        out[strip.rows] = atoms.values[strip.start[:, None] + found]
    return out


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
