"""Crossed factors whose levels each meet few others, as when a nesting has exceptions.

A = LDLᵀ is factorised in the stages of `elimination`. The entries of A⁻¹ that lie where L has
entries then follow from the same stages in reverse (Takahashi's recurrence).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.cells import CrossTable, Gram
from mixshrink.mixed.algebra.elimination import Plan, plan_for
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles


@dataclass(frozen=True, eq=False)
class Sparse:
    """`nodes` numbers each factor's effects, as (effect, level)."""

    table: CrossTable
    nodes: list[Ints]
    plan: Plan

    @classmethod
    def within(cls, table: CrossTable, budget: float) -> Self | None:
        """None if one evaluation would take more than `budget` nanoseconds."""
        whole = np.split(np.arange(sum(table.sizes)), np.cumsum(table.sizes)[:-1])
        nodes = [at.reshape(b.width, -1) for at, b in zip(whole, table.blocks, strict=True)]
        ends = [[at[side] for side in np.tril_indices(len(at), -1)] for at in nodes]
        ends += [
            list(np.broadcast_arrays(nodes[f][:, None, cell.first], nodes[g][:, cell.second]))
            for (f, g), cell in table.cells.items()
        ]
        first, second = (np.concatenate(side, axis=None) for side in zip(*ends, strict=True))
        plan = plan_for(sum(table.sizes), first, second, budget)
        return None if plan is None else cls(table, nodes, plan)

    @property
    def dense_size(self) -> int:
        return len(self.plan.tail)

    @cached_property
    def numbers(self) -> Gram:
        """The number of each entry of ZᵀWZ."""
        within, between, count = [], {}, sum(self.table.sizes)
        for at in self.nodes:
            (q, levels), (i, k) = at.shape, np.tril_indices(len(at), -1)
            stack: Any = np.empty((q, q, levels), np.intp)
            stack[np.diag_indices(q)] = at
            stack[i, k] = stack[k, i] = count + np.arange(len(i) * levels).reshape(-1, levels)
            within.append(stack)
            count += len(i) * levels
        for (f, g), cell in self.table.cells.items():
            shape = len(self.nodes[f]), len(self.nodes[g]), len(cell.first)
            between[f, g] = count + np.arange(np.prod(shape)).reshape(shape)
            count += between[f, g].size
        return Gram(within, between)  # type: ignore[arg-type]

    @cached_property
    def reached(self) -> list[tuple[Ints, Ints]]:
        """For each stage, its pivots' neighbours, and each entry's position among those."""
        return [np.unique(stage.neighbours, return_inverse=True) for stage in self.plan.stages]

    def weighted(self, weights: Floats | None) -> "_Products":
        return _Products(self, self.table.gram(weights), stacks.least_pivot(weights))


class _Columns(NamedTuple):
    """One stage's part of D, and of L: as numbers, and as a matrix (pivot, neighbour)."""

    pivots: Floats
    multipliers: Floats
    matrix: Any


@dataclass(frozen=True, eq=False)
class _Products:
    layout: Sparse
    gram: Gram
    least_pivot: float

    def diagonal(self) -> list[Floats]:
        return self.gram.within

    def factorise(self, roots: Sequence[Floats]) -> "_Factorisation":
        plan, (within, between) = self.layout.plan, self.gram.scaled(roots)
        given = [1 + stack.diagonal().T for stack in within]
        given += [stack[np.tril_indices(len(stack), -1)] for stack in within]
        values, known = np.zeros(plan.size), np.concatenate([*given, *between.values()], axis=None)
        values[: len(known)] = known
        columns = []
        for stage, (reached, places) in zip(plan.stages, self.layout.reached, strict=True):
            pivots, entries = values[stage.pivots], values[stage.entries]
            multipliers = entries / pivots[stage.owners]
            np.subtract.at(values, stage.neighbours, entries * multipliers)
            np.subtract.at(values, stage.targets, entries[stage.left] * multipliers[stage.right])
            shape = len(pivots), len(reached)
            matrix = sparse.csr_array((multipliers, places, stage.starts), shape)
            columns.append(_Columns(pivots, multipliers, matrix))
        lower = np.zeros((len(plan.tail),) * 2, order="F")
        lower[plan.tail_places] = values[plan.tail_entries]
        lower, failed = lapack.dpotrf(lower, lower=True, overwrite_a=True, clean=False)
        pivots = np.concatenate([lower.diagonal() ** 2, *(c.pivots for c in columns)])
        if failed or not pivots.min() > self.least_pivot:
            raise np.linalg.LinAlgError("a pivot of I + M is too small")
        return _Factorisation(self.layout, columns, lower, float(np.log(pivots).sum()))


@dataclass(eq=False)
class _Factorisation:
    layout: Sparse
    columns: list[_Columns]
    lower: Floats
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        layout, count = self.layout, right[0].shape[1]
        x = np.empty((sum(layout.table.sizes), count))
        parts = [x[at[0, 0] : at[-1, -1] + 1].reshape(*at.shape, count) for at in layout.nodes]
        for part, stack in zip(parts, right, strict=True):
            part[:] = stack.swapaxes(1, 2)
        steps = list(zip(layout.plan.stages, layout.reached, self.columns, strict=True))
        own = []
        for stage, (reached, _), columns in steps:
            own.append(x.take(stage.pivots, axis=0))
            x[reached] -= columns.matrix.T @ own[-1]
        if len(tail := layout.plan.tail) and count:
            x[tail] = lapack.dpotrs(self.lower, x[tail], lower=True)[0]
        for (stage, (reached, _), columns), top in zip(steps[::-1], own[::-1], strict=True):
            top /= columns.pivots[:, None]
            x[stage.pivots] = top - columns.matrix @ x.take(reached, axis=0)
        return [np.ascontiguousarray(part.swapaxes(1, 2)) for part in parts]

    def inverse_blocks(self) -> list[Floats]:
        return [self._inverse[at] for at in self.layout.numbers.within]  # type: ignore[index]

    def variance(self, rows: Sequence[Block]) -> Floats:
        table, numbers = self.layout.table, self.layout.numbers
        total, is_new = np.zeros(len(rows[0].codes)), np.zeros(len(rows[0].codes), bool)
        for block, stack in zip(rows, self.inverse_blocks(), strict=True):
            total += stacks.quadratic(block.z, stack[..., block.codes], block.z)
        for (f, g), cell in table.cells.items():
            a, b, at = rows[f], rows[g], cell.rows.codes
            if a.codes is not table.blocks[f].codes or b.codes is not table.blocks[g].codes:
                keys = cell.first.astype(np.int64) * b.levels + cell.second
                wanted = a.codes * b.levels + b.codes
                at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
                is_new |= (keys[at] != wanted) & a.z.any(axis=0) & b.z.any(axis=0)
            entries = self._inverse[numbers.between[f, g]]  # type: ignore[index]
            total += 2 * stacks.quadratic(a.z, entries[..., at], b.z)
        new = np.flatnonzero(is_new)
        for tile in tiles(len(new), 1_000):
            total[new[tile]] = self._by_substitution(rows, new[tile])
        return total

    @cached_property
    def _inverse(self) -> Floats:
        """A⁻¹ at each numbered entry."""
        plan = self.layout.plan
        found = np.empty(plan.size)
        if len(plan.tail):
            found[plan.tail_entries] = lapack.dpotri(self.lower, lower=True)[0][plan.tail_places]
        for stage, (pivots, gain, _) in zip(plan.stages[::-1], self.columns[::-1], strict=True):
            among, column = found[stage.targets], found[stage.neighbours] * gain
            np.add.at(column, stage.left, among * gain[stage.right])
            np.add.at(column, stage.right, among * gain[stage.left])
            found[stage.entries] = -column
            found[stage.pivots] = 1 / pivots + np.bincount(stage.owners, column * gain, len(pivots))
        return found

    def _by_substitution(self, rows: Sequence[Block], chosen: Ints) -> Floats:
        """‖D^−½ L⁻¹v‖², for rows whose levels never met in the data."""
        layout, size = self.layout, sum(self.layout.table.sizes)
        places = np.vstack(
            [at[:, b.codes[chosen]] for at, b in zip(layout.nodes, rows, strict=True)]
        )
        z = np.vstack([block.z[:, chosen] for block in rows])
        starts = len(z) * np.arange(len(chosen) + 1)
        v = sparse.csr_array((z.T.ravel(), places.T.ravel(), starts), (len(chosen), size))
        total = np.zeros(len(chosen))
        for stage, (pivots, gain, _) in zip(layout.plan.stages, self.columns, strict=True):
            top = v[:, stage.pivots]
            total += (top * top) @ (1 / pivots)
            v = v - top @ sparse.csr_array(
                (gain, stage.neighbours, stage.starts), (len(pivots), size)
            )
        rest = solve_triangular(self.lower, v[:, layout.plan.tail].toarray().T, lower=True)
        return total + np.sum(rest**2, axis=0)
