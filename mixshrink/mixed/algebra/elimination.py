"""The order in which a sparse symmetric matrix is factorised.

The unknowns are the nodes of a graph, and the entries off the diagonal are its edges. Eliminating a
node joins all its neighbours. Each *stage* takes many nodes of low degree, no two of them joined,
so that NumPy can eliminate them at once. What is left when that stops paying is the dense *tail*.

Entries are numbered: first the diagonal, then the given edges, and then those that fill in.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mixshrink.numerics.arrays import Bools, Ints

MAX_DENSE = 5_000
MAX_UPDATES = 20_000_000
MAX_DEGREE = 200
"""Past this mean degree, elimination fills the matrix faster than it shrinks it."""
_MAX_STAGES = 2_000
# Nanoseconds that one evaluation of the criterion spends, with its share of the planning.
_AN_UPDATE, _A_STAGE, _AN_EDGE = 16.0, 200_000.0, 5.0


class Stage(NamedTuple):
    """The pivots' columns, one after another, and the entry that each pair in a column updates."""

    pivots: Ints
    starts: Ints
    owners: Ints
    """For each entry of a column, its pivot's position."""
    entries: Ints
    neighbours: Ints
    left: Ints
    right: Ints
    targets: Ints


class Plan(NamedTuple):
    stages: list[Stage]
    tail: Ints
    tail_entries: Ints
    tail_places: tuple[Ints, Ints]
    """In the lower triangle."""
    size: int
    cost: float


def dense_cost(size: int) -> float:
    """Nanoseconds to factorise and invert a dense matrix."""
    return 0.022 * size**3 + 12.0 * size**2


def update_cost(updates: float) -> float:
    return _AN_UPDATE * updates


def plan_for(nodes: int, first: Ints, second: Ints, budget: float) -> Plan | None:
    """None if it would cost more than `budget`, or leave too large a tail."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    entries, size = nodes + np.arange(len(low)), nodes + len(low)
    alive, left, cost, updates = np.ones(nodes, bool), nodes, 0.0, 0
    ties = np.random.default_rng(0).permutation(nodes)
    stages: list[Stage] = []
    while left and len(stages) < _MAX_STAGES:
        degree = np.bincount(low, minlength=nodes) + np.bincount(high, minlength=nodes)
        if left > MAX_DENSE and 2 * len(low) > MAX_DEGREE * left:
            return None
        chosen = _independent(low, high, degree, ties, alive)
        count, pairs = int(chosen.sum()), int(degree[chosen] @ (degree[chosen] - 1)) // 2
        price = update_cost(pairs) + _A_STAGE + _AN_EDGE * len(low)
        if price > dense_cost(left) - dense_cost(left - count):
            break
        if cost + price > budget or updates + pairs > MAX_UPDATES:
            break
        at_low = chosen[low]
        touched = at_low | chosen[high]
        own, other = (np.where(at_low, a, b)[touched] for a, b in ((low, high), (high, low)))
        order = np.argsort(own * nodes + other)
        pivots, neighbours, columns = np.flatnonzero(chosen), other[order], entries[touched][order]
        starts = np.r_[0, np.cumsum(degree[pivots])]
        owners = np.repeat(np.arange(count), degree[pivots])
        a, b = _pairs(starts[1:][owners])
        # The edges that stay keep their numbers, and each pair that is new gets the next.
        keys = np.r_[(low * nodes + high)[~touched], neighbours[a] * nodes + neighbours[b]]
        codes, keys = pd.factorize(keys)
        entries, (low, high) = entries[~touched], np.divmod(keys, nodes)
        kept, new = len(entries), len(keys) - len(entries)
        entries = np.r_[entries, size + np.arange(new)]
        stages.append(
            Stage(pivots, starts, owners, columns, neighbours, a, b, entries[codes[kept:]])
        )
        alive &= ~chosen
        size, left, cost, updates = size + new, left - count, cost + price, updates + pairs
    if left > MAX_DENSE or cost + dense_cost(left) > budget:
        return None
    tail, place = np.flatnonzero(alive), np.cumsum(alive) - 1
    places = np.r_[place[tail], place[high]], np.r_[place[tail], place[low]]
    return Plan(stages, tail, np.r_[tail, entries], places, size, cost + dense_cost(left))


def _independent(low: Ints, high: Ints, degree: Ints, ties: Ints, alive: Bools) -> Bools:
    """Nodes of modest degree, none of which has a chosen neighbour. Lower degrees come first."""
    rank = degree * len(degree) + ties
    open_ = alive & (degree <= 4 * degree[alive].mean() + 4)
    chosen = np.zeros_like(alive)
    for _ in range(2):
        both = open_[low] & open_[high]
        a, b = low[both], high[both]
        wins = open_.copy()
        wins[np.where(rank[a] > rank[b], a, b)] = False
        chosen |= wins
        open_ &= ~wins & (degree <= 2 * degree[wins].mean() if wins.any() else False)
        open_[a[wins[b]]] = open_[b[wins[a]]] = False
    return chosen


def _pairs(ends: Ints) -> tuple[Ints, Ints]:
    """Each position with every later one in its run, where `ends` has the end of each one's run."""
    positions = np.arange(len(ends))
    later = ends - positions - 1
    left = np.repeat(positions, later)
    return left, np.arange(len(left)) + np.repeat(ends - np.cumsum(later), later)
