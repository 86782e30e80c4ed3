"""Sorted atoms at every resolution: a binary tree whose nodes are Gauss quadrature rules.

A leaf holds `ORDER` neighbouring atoms. Every other node stands for all the atoms below it by
`ORDER` points with positive masses that match their first 2 `ORDER` moments. So a sum of a smooth
function over any number of nearby atoms costs `ORDER` terms, with an error that can be bounded.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

ORDER = 12

# Bernstein's ellipse around a node of half-width 1, with the ρ that about minimises GAUSS_ERROR.
_RHO = 10.0
SEMI_MAJOR, SEMI_MINOR = (_RHO + 1 / _RHO) / 2, (_RHO - 1 / _RHO) / 2

GAUSS_ERROR = float(4 * np.exp(SEMI_MINOR**2 / 2) * _RHO ** (1 - 2 * ORDER) / (_RHO - 1))
"""A node's error per unit of mass, if its half-width is at most σ and |f(u + iv)| ≤ exp(v² / 2σ²).

The rule and the atoms agree on polynomials of degree 2 `ORDER` − 1, so they differ by at most twice
the error of the best such polynomial, which Bernstein's theorem bounds.
"""


@dataclass(frozen=True, eq=False)
class GaussTree:
    """Node 1 is the root, and node i has children 2i and 2i + 1. Node 0 has no mass.

    Attributes
    ----------
    anchor, offset
        A point's value is its node's anchor plus its own offset, which keeps the digits that a
        large common level would take.
    mass
        The mass of each point.
    first, stop
        The range of atoms that each node stands for.
    width
        The distance from a node's first atom to its last. It is 0 for a leaf, which is exact.
    """

    anchor: Floats
    offset: Floats
    mass: Floats
    first: Ints
    stop: Ints
    width: Floats

    @property
    def first_leaf(self) -> int:
        return len(self.first) // 2

    @classmethod
    def of(
        cls,
        values: Floats,
        masses: Floats,
        position: Floats,
        displace: Callable[[Floats, Floats], Floats],
    ) -> Self:
        """Match moments in `position`, a rising function of the sorted `values`.

        `displace(u, δ)` is the change in value from position u to u + δ.
        """
        n = len(values)
        count = -(-n // ORDER)
        base, span = 1 << (count - 1).bit_length(), ORDER
        tree = cls(
            np.zeros(2 * base),
            np.zeros((2 * base, ORDER)),
            np.zeros((2 * base, ORDER)),
            np.full(2 * base, n),
            np.full(2 * base, n),
            np.zeros(2 * base),
        )
        index = np.arange(count * ORDER).reshape(count, ORDER)
        mass = np.where(index < n, masses.take(index, mode="clip"), 0.0)
        local = position.take(index, mode="clip") - position[::ORDER, None]
        tree.offset[base : base + count] = values.take(index, mode="clip")
        while True:
            first = np.arange(0, n, span)
            stop, nodes = np.minimum(first + span, n), slice(base, base + len(first))
            if span > ORDER:
                width = position[stop - 1] - position[first]
                local, mass = _merge_pairs(local, mass, position[:: span // 2], width)
                tree.anchor[nodes], tree.width[nodes] = values[first], width
                tree.offset[nodes] = displace(position[first, None], local)
            tree.first[nodes], tree.stop[nodes], tree.mass[nodes] = first, stop, mass
            if base == 1:
                return tree
            base, span = base // 2, span * 2

    def cover(self, start: Ints, stop: Ints, widest: Floats) -> tuple[Ints, Ints]:
        """For each range of atoms, the fewest nodes no wider than `widest` that cover it.

        Gives the nodes of all the ranges, one after another from left to right, and their counts.
        """
        owner, node = np.arange(len(start)), np.ones(len(start), dtype=np.intp)
        while (split := self.width[node] > widest[owner]).any():
            copies = 1 + split
            owner, node = owner.repeat(copies), (node << split).repeat(copies)
            node[np.cumsum(copies)[split] - 1] += 1
            overlaps = (self.first[node] < stop[owner]) & (self.stop[node] > start[owner])
            owner, node = owner[overlaps], node[overlaps]
        return node, np.bincount(owner, minlength=len(start))


def _merge_pairs(
    local: Floats, mass: Floats, origin: Floats, width: Floats
) -> tuple[Floats, Floats]:
    """One rule for each pair of neighbouring rules. Points are measured from a node's `origin`."""
    local = local + (origin - origin[::2].repeat(2)[: len(origin)])[:, None]
    if len(local) % 2:
        local, mass = np.vstack([local, local[-1]]), np.vstack([mass, np.zeros(ORDER)])
    half = width[:, None] / 2
    points = local.reshape(-1, 2 * ORDER) / np.where(half > 0, half, 1.0) - 1
    mass = mass.reshape(points.shape)
    rules = thread_map(lambda rows: gauss_rules(points[rows], mass[rows]), tiles(len(mass), 512))
    points, mass = (np.concatenate(part) for part in zip(*rules, strict=True))
    return (points + 1) * half, mass


def gauss_rules(points: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of each row's measure on [−1, 1]: Lanczos, then Golub and Welsch's step."""
    total = mass.sum(axis=1, keepdims=True)
    basis = np.zeros((len(points), ORDER, points.shape[1]))
    jacobi = np.zeros((len(points), ORDER, ORDER))
    basis[:, 0] = np.sqrt(mass / total)
    for k in range(ORDER):
        vector = points * basis[:, k]
        jacobi[:, k, k] = np.vecdot(vector, basis[:, k])
        if k + 1 == ORDER:
            break
        known = basis[:, : k + 1]
        for _ in range(2):  # Once is not enough when the points come in tight clusters.
            vector -= ((known @ vector[:, :, None]).mT @ known)[:, 0]
        norm = np.sqrt(np.vecdot(vector, vector))
        # A measure with fewer points than the rule runs out of directions: the rest get no mass.
        alive = norm > 1e-14
        jacobi[:, k + 1, k] = norm * alive
        basis[:, k + 1] = vector * (alive / np.maximum(norm, 1e-14))[:, None]
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.clip(nodes, -1, 1), total * vectors[:, 0] ** 2
