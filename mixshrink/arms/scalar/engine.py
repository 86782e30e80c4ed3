"""Merge identical units, cut them into blocks, and send each down the exact or compressed path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mixshrink.arms.scalar import compressed, exact
from mixshrink.arms.scalar.curves import Curves
from mixshrink.arms.scalar.exact import Atoms
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.gauss_tree import GaussTree
from mixshrink.numerics.parallel import task_map, tiles

TOLERANCE = 1e-7
"""A unit whose error bound passes this many standard errors is computed exactly instead."""

EXACT_PAIRS = 25_000_000
"""Up to this many pairs of a distinct unit and an atom, the default is the exact path."""

_WORTH_COMPRESSING = 256


class Moments(NamedTuple):
    mean: Floats
    sd: Floats
    loglik: Floats
    error_bound: Floats


def merge(curves: Curves) -> tuple[Ints, Curves, Ints]:
    """A neighbourly order of the units, the distinct ones in that order, and which each unit is."""
    order = exact.neighbourly(curves)
    lined = curves[order]
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = (lined.raw[1:] != lined.raw[:-1]) | (lined.size[1:] != lined.size[:-1])
    codes = np.empty_like(order)
    codes[order] = np.cumsum(fresh) - 1
    return order, lined[fresh], codes


def blocks(units: int, atoms: int) -> list[slice]:
    """At most 32, since an executor sends the atoms with each."""
    return tiles(units, max(-(-units // 32), min(12_500_000 // atoms, 20_000), 256)) or [slice(0)]


@dataclass(frozen=True, eq=False)
class Engine:
    """The posteriors of `curves` under `atoms`. `exact=None` chooses the path by size."""

    atoms: Atoms
    curves: Curves
    exact: bool | None

    @cached_property
    def _merged(self) -> tuple[Ints, Curves, Ints]:
        return merge(self.curves)

    @cached_property
    def _tree(self) -> GaussTree | None:
        atoms, distinct = self.atoms, self._merged[1]
        # Building the tree costs about as much as a thousand exact units.
        small = len(distinct) * len(atoms) <= EXACT_PAIRS or len(distinct) < 1000
        if (small if self.exact is None else self.exact) or len(atoms) <= _WORTH_COMPRESSING:
            return None
        return GaussTree.of(atoms.values, atoms.weights, atoms.position, distinct.displace)

    def moments(self) -> Moments:
        _, distinct, codes = self._merged
        mean, sd, loglik, bound = self._by_block(_moments, distinct).T
        return Moments(mean[codes], sd[codes], (loglik + distinct.peak)[codes], bound[codes])

    def quantiles(self, q: Floats) -> Floats:
        """Units × m. `q` is m probabilities for all the units, or a row of them for each."""
        order, distinct, codes = self._merged
        if q.ndim == 1:
            shared = np.broadcast_to(q, (len(distinct), len(q)))
            return self._by_block(_quantiles, distinct, shared)[codes]
        out = np.empty(q.shape)
        out[order] = self._by_block(_quantiles, self.curves[order], q[order])
        return out

    def narrowest(self, level: float) -> Floats:
        _, distinct, codes = self._merged
        return self._by_block(partial(_narrowest, level=level), distinct)[codes]

    def sample(self, draws: int, seed: int) -> Floats:
        """Units × draws."""
        order = self._merged[0]
        out, work = np.empty((len(order), draws)), partial(_draws, draws=draws, seed=seed)
        out[order] = self._by_block(work, self.curves[order], order)
        return out

    def _by_block(self, work: Callable[..., Floats], curves: Curves, *beside: Floats) -> Floats:
        parts = blocks(len(curves), len(self.atoms))
        pieces = [(curves[part], *(array[part] for array in beside)) for part in parts]
        task = partial(_run, work, self.atoms, self._tree)
        return np.concatenate(task_map(task, pieces, "ARMS" if len(curves) > 20_000 else ""))


def _run(
    work: Callable[..., Floats], atoms: Atoms, tree: GaussTree | None, block: tuple[Any, ...]
) -> Floats:
    return work(atoms, tree, *block)


def _compressible(atoms: Atoms, curves: Curves, least: int) -> Bools:
    return (compressed.window_lengths(atoms, curves) > least) & np.isfinite(curves.width)


def _moments(atoms: Atoms, tree: GaussTree | None, curves: Curves) -> Floats:
    out, done = np.zeros((4, len(curves))), np.zeros(len(curves), dtype=bool)
    if tree is not None:
        wide = _compressible(atoms, curves, _WORTH_COMPRESSING)
        out[:, wide] = compressed.moments(atoms, tree, curves[wide])
        done = wide & (out[3] <= TOLERANCE)
    out[:3, ~done], out[3, ~done] = exact.moments(atoms, curves[~done]), 0.0
    return out.T


def _quantiles(
    atoms: Atoms,
    tree: GaussTree | None,
    curves: Curves,
    q: Floats,
    rng: np.random.Generator | None = None,
) -> Floats:
    out, done = np.empty(q.shape), np.zeros(len(curves), dtype=bool)
    if tree is not None:
        # Each probability costs a descent of the tree, while one exact CDF serves them all.
        wide = _compressible(atoms, curves, _WORTH_COMPRESSING + (16 if rng else 128) * q.shape[1])
        out[wide], done[wide] = compressed.quantiles(atoms, tree, curves[wide], q[wide], rng)
    out[~done] = exact.quantiles(atoms, curves[~done], q[~done])
    return out


def _draws(
    atoms: Atoms, tree: GaussTree | None, curves: Curves, units: Ints, draws: int, seed: int
) -> Floats:
    rng = np.random.default_rng([seed, units[0]])
    return _quantiles(atoms, tree, curves, 1 - rng.random((len(curves), draws)), rng)


def _narrowest(atoms: Atoms, tree: GaussTree | None, curves: Curves, level: float) -> Floats:
    """Where a window is long, the best of 21 ways to share what is left between the tails."""
    out, wide = np.empty((len(curves), 2)), np.zeros(len(curves), dtype=bool)
    if tree is not None:
        wide = _compressible(atoms, curves, 2000)
        tails = (1 - level) * np.clip(np.linspace(0, 1, 21), 1e-6, 1 - 1e-6)
        q = np.tile(np.r_[tails, tails + level], (wide.sum(), 1))
        ends = _quantiles(atoms, tree, curves[wide], q).reshape(-1, 2, len(tails))
        out[wide] = ends[np.arange(len(ends)), :, np.argmin(ends[:, 1] - ends[:, 0], axis=1)]
    out[~wide] = exact.narrowest(atoms, curves[~wide], level)
    return out
