"""Near-linear posteriors: each unit sums over Gauss points at a resolution that suits its width.

A unit takes the tree's nodes that lie within about ten of its widths and are at most two wide: a
few hundred points, however many atoms there are. Every result comes with a bound on its error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixshrink.arms.scalar.curves import Curves
from mixshrink.arms.scalar.exact import (
    STRIP,
    Atoms,
    by_length,
    crossings,
    neighbourhoods,
    weighted_moments,
)
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.gauss_tree import GAUSS_ERROR, ORDER, SEMI_MAJOR, SEMI_MINOR, GaussTree
from mixshrink.numerics.parallel import tiles

_DROP = 45.0
_ERROR = GAUSS_ERROR + float(np.exp(-_DROP))
"""The most that a marginal likelihood can be out, as a share of the peak: rules and lost tails."""

_ONES = np.ones(ORDER)


class _Cover(NamedTuple):
    rows: Ints
    nodes: Ints
    """Units × nodes, from left to right, padded with the empty node."""
    ends: Ints
    """The first and last atom of each unit's window."""


def window_lengths(atoms: Atoms, curves: Curves) -> Ints:
    start, stop = atoms.within(curves, _DROP)
    return stop - start


def _covers(atoms: Atoms, tree: GaussTree, curves: Curves) -> Iterator[_Cover]:
    """Close neighbours share one walk of the tree."""
    if not len(curves):
        return
    heads = neighbourhoods(curves, 1)
    group = np.arange(len(heads)).repeat(np.diff(heads, append=len(curves)))
    start, stop = atoms.within(curves, _DROP)
    start, stop = np.minimum.reduceat(start, heads), np.maximum.reduceat(stop, heads)
    nodes, counts = tree.cover(start, stop, 2 * np.minimum.reduceat(curves.width, heads))
    before, ends = np.cumsum(counts) - counts, np.stack([start, stop - 1])
    for rows, length in by_length(counts[group], STRIP // ORDER):
        own, place = group[rows], np.arange(length)
        listed = nodes.take(before[own, None] + place, mode="clip")
        yield _Cover(rows, listed * (place < counts[own, None]), ends[:, own])


def _points(tree: GaussTree, column: Curves, nodes: Ints) -> tuple[Floats, Floats]:
    """The distance from its unit's peak, and the posterior mass, of every point of `nodes`."""
    gap = tree.offset.take(nodes, axis=0).reshape(len(nodes), -1)
    gap += (tree.anchor[nodes] - column.raw).repeat(ORDER, axis=1)
    mass = column.log_ratio(gap)
    # exp is several times slower where it underflows.
    np.exp(np.maximum(mass, -600, out=mass), out=mass)
    mass *= tree.mass.take(nodes, axis=0).reshape(mass.shape)
    return gap, mass


def moments(atoms: Atoms, tree: GaussTree, curves: Curves) -> Floats:
    """The rows of `exact.moments`, and a fourth: a bound on the first two, in standard errors."""
    sums, ends = np.empty((3, len(curves))), np.empty((2, len(curves)), dtype=np.intp)
    for cover in _covers(atoms, tree, curves):
        points = _points(tree, curves[cover.rows[:, None]], cover.nodes)
        sums[:, cover.rows], ends[:, cover.rows] = weighted_moments(*points), cover.ends
    total, shift, variance = sums
    bound = _error_bound(curves, atoms.position[ends], total, shift, variance)
    return np.stack([curves.raw + shift, np.sqrt(variance), np.log(total), bound])


def _error_bound(
    curves: Curves, ends: Floats, total: Floats, shift: Floats, variance: Floats
) -> Floats:
    """Apply `_ERROR` to (θ − mean) L(θ) and ((θ − mean)² − variance) L(θ), whose sums are 0."""
    width = curves.width
    reach = np.abs(ends - curves.stabilise(curves.raw)).max(axis=0)
    reach = np.maximum(reach, curves.spread * width * np.sqrt(2 * _DROP)) + (1 + SEMI_MAJOR) * width
    distance = (curves.farthest(reach, SEMI_MINOR * width) + np.abs(shift)) / curves.se
    relative = _ERROR / np.maximum(total - _ERROR, _ERROR**2)
    sd = np.sqrt(variance) / curves.se
    in_mean = relative * distance
    in_variance = relative * (distance**2 + sd**2) + in_mean**2
    return np.maximum(in_mean, in_variance / np.maximum(sd, np.sqrt(in_variance)))


def quantiles(
    atoms: Atoms, tree: GaussTree, curves: Curves, q: Floats, rng: np.random.Generator | None
) -> tuple[Floats, Bools]:
    """As `exact.quantiles`, and for which units the CDF was right to 1e-10.

    The node in which the CDF crosses is followed down to one atom, so the answer is a real atom.
    With `rng`, `q` is random and only draws are wanted: most then skip that descent.
    """
    nodes, remaining = np.empty(q.shape, dtype=np.intp), np.empty(q.shape)
    total = np.empty(len(curves))
    for rows, cover, _ in _covers(atoms, tree, curves):
        _, mass = _points(tree, curves[rows[:, None]], cover)
        running = np.zeros((len(rows), cover.shape[1] + 1))
        np.cumsum((mass.reshape(-1, ORDER) @ _ONES).reshape(cover.shape), 1, out=running[:, 1:])
        total[rows] = running[:, -1]
        targets = q[rows] * running[:, -1:]
        found = crossings(running[:, 1:], targets)
        nodes[rows] = np.take_along_axis(cover, found, axis=1)
        remaining[rows] = targets * (1 - 1e-12) - np.take_along_axis(running, found, axis=1)
    owner, out = np.arange(len(curves)).repeat(q.shape[1]), np.empty(q.size)
    node, left, pending = nodes.ravel(), remaining.ravel(), np.arange(q.size)
    if rng is not None:
        for part in tiles(q.size, STRIP):
            out[part] = _by_rejection(atoms, tree, curves[owner[part]], node[part], rng)
        pending = np.flatnonzero(np.isnan(out))
    for part in tiles(len(pending), STRIP // ORDER):
        some = pending[part]
        out[some] = atoms.values[_descend(tree, curves[owner[some]], node[some], left[some])]
    return out.reshape(q.shape), total > 1e10 * _ERROR


def _by_rejection(
    atoms: Atoms, tree: GaussTree, curves: Curves, node: Ints, rng: np.random.Generator
) -> Floats:
    """A posterior draw from within each node, or NaN if a few proposals by weight all fail."""
    out, active = np.full(len(node), np.nan), np.arange(len(node))
    first, last = tree.first[node], tree.stop[node] - 1
    nearest = np.clip(curves.raw, atoms.values[first], atoms.values[last])
    ceiling = curves.log_ratio(nearest - curves.raw)
    below, above = atoms.running[first], atoms.running[last + 1]
    for _ in range(8):
        some, place = curves[active], rng.uniform(below[active], above[active])
        proposed = np.clip(atoms.running.searchsorted(place) - 1, first[active], last[active])
        log_chance = some.log_ratio(atoms.values[proposed] - some.raw) - ceiling[active]
        taken = rng.random(len(active)) < np.exp(log_chance)
        out[active[taken]] = atoms.values[proposed[taken]]
        active = active[~taken]
    return out


def _descend(tree: GaussTree, curves: Curves, node: Ints, remaining: Floats) -> Ints:
    """The atom at which the mass from the start of each `node` reaches `remaining`."""
    active = np.flatnonzero(node < tree.first_leaf)
    while active.size:
        left = 2 * node[active]
        mass = _node_masses(tree, curves[active], left).sum(axis=0)
        onward = (mass < remaining[active]) & (tree.stop[left + 1] > tree.first[left + 1])
        remaining[active] -= mass * onward
        node[active] = left + onward
        active = active[left < tree.first_leaf]
    passed = (np.cumsum(_node_masses(tree, curves, node), axis=0) < remaining).sum(axis=0)
    return np.minimum(tree.first[node] + passed, tree.stop[node] - 1)


def _node_masses(tree: GaussTree, curves: Curves, node: Ints) -> Floats:
    """Points × units, for one node each: NumPy is slow along short rows."""
    gap = np.add(tree.offset.take(node, axis=0).T, tree.anchor[node] - curves.raw, order="C")
    mass = curves.log_ratio(gap)
    return np.multiply(np.exp(mass, out=mass), tree.mass.take(node, axis=0).T, out=mass)
