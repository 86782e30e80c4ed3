"""The spike-and-slab log-likelihood with its gradient and Hessian, in one pass over the data."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mixshrink.normal_means.parametric.slabs import NormalSlab, Slab, Terms
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map, tiles

_TILE = 16_384
_CELL = 0.25


class Point(NamedTuple):
    """A member of the family. A log weight of −∞ is the point mass at the mode."""

    log_weight: float
    log_scale: float
    mode: float


class Pass(NamedTuple):
    """The log-likelihood at a point, less ½ n log 2π, and its derivatives in the point's order.

    `slab` and `share`, each unit's posterior chance of the slab, are kept only for a single tile.
    """

    value: float
    gradient: list[float]
    hessian: list[list[float]]
    slab: Terms | None = None
    share: Any = None


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations with positive standard errors, each standing for `counts` units if given.

    `s` is one number if all are equal, which saves about half of the arithmetic.
    """

    x: Floats
    s: Any
    counts: Floats | None = None

    def total(self, values: Floats) -> Any:
        return np.add.reduce(values, axis=-1) if self.counts is None else values @ self.counts

    def spike(self, mode: float | Floats) -> Floats:
        """Each observation's log density under the point mass."""
        z = (self.x - mode) / self.s
        return -0.5 * z * z - np.log(self.s)

    def pieces(self) -> list["Sample"]:
        return [
            Sample(
                self.x[tile],
                self.s[tile] if np.ndim(self.s) else self.s,
                None if self.counts is None else self.counts[tile],
            )
            for tile in tiles(len(self.x), _TILE)
        ]

    def binned(self, mode: float) -> "Sample":
        """A few hundred points with nearly the same likelihood for priors centred near `mode`.

        Cells are even in log s and in asinh(z / 2). Each becomes two points with the mean and
        variance of its z, so that even a signal near the limit of detection survives.
        """
        z = (self.x - mode) / self.s
        log_s = np.broadcast_to(np.log(self.s), z.shape)
        row, column = (
            ((value - value.min()) / _CELL).astype(np.intp) for value in (np.arcsinh(z / 2), log_s)
        )
        cell = row * (column.max() + 1) + column
        counts = np.bincount(cell)
        used = np.flatnonzero(counts)
        counts = counts[used]
        mean, square, log_s = (np.bincount(cell, v)[used] / counts for v in (z, z * z, log_s))
        spread, s = np.sqrt(np.maximum(square - mean * mean, 0)), np.exp(log_s)
        return Sample(
            mode + np.concatenate([s * (mean - spread), s * (mean + spread)]),
            np.concatenate([s, s]) if np.ndim(self.s) else self.s,
            np.concatenate([counts, counts]) / 2,
        )


def evaluate(sample: Sample, slab: Slab, point: Point, with_mode: bool) -> Pass:
    if len(sample.x) <= _TILE:
        return one_pass(sample, slab, point, with_mode)

    def sums(piece: Sample) -> tuple[Any, ...]:
        with np.errstate(all="ignore"):
            return one_pass(piece, slab, point, with_mode)[:3]

    parts = zip(*thread_map(sums, sample.pieces(), light=isinstance(slab, NormalSlab)), strict=True)
    return Pass(*(np.sum(part, axis=0).tolist() for part in parts))


def one_pass(sample: Sample, slab: Slab, point: Point, with_mode: bool) -> Pass:
    """With f = (1 − w) a + w b, the Hessian is Σ f″/f − Σ (f′/f)(f′/f)ᵀ."""
    weight, total = math.exp(point.log_weight), sample.total
    y = sample.x - point.mode
    terms = slab.terms(y, sample.s, math.exp(point.log_scale), with_mode)
    spike = sample.spike(point.mode)
    top = np.maximum(spike, terms.log)
    a, b = np.exp(spike - top), weight * np.exp(terms.log - top)
    f = (1 - weight) * a + b
    share, spike_ratio = b / f, a / f
    scores = [share - weight * spike_ratio, share * terms.t]
    if with_mode:
        precision = 1 / (sample.s * sample.s)
        pull, slab_pull = y * precision, share * terms.mu
        scores.append((1 - weight) * spike_ratio * pull + slab_pull)
    stacked = np.array(scores)
    gradient = total(stacked).tolist()
    second = [[gradient[0], gradient[1]], [gradient[1], total(share * terms.tt)]]
    if with_mode:
        spike_curve = (1 - weight) * spike_ratio * (pull * pull - precision)
        last = [
            total(slab_pull - weight * spike_ratio * pull),
            total(share * terms.t_mu),
            total(spike_curve + share * terms.mu_mu),
        ]
        second = [[*second[0], last[0]], [*second[1], last[1]], last]
    weighted = stacked if sample.counts is None else stacked * sample.counts
    hessian = (second - np.einsum("in,jn->ij", weighted, stacked)).tolist()
    return Pass(float(total(top + np.log(f))), gradient, hessian, terms, share)
