"""A prior for each group of units."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mixshrink.core.estimator import Estimator
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Estimates
from mixshrink.data.labels import locate_known
from mixshrink.errors import InputError, counted
from mixshrink.normal_means.solution import Solution
from mixshrink.numerics.arrays import Floats, Ints

_DESCRIBED = 6


def members(codes: Ints, count: int) -> list[Ints]:
    """The positions of each group's units, in order."""
    sizes = np.bincount(codes, minlength=count)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])


@dataclass(frozen=True, eq=False)
class GroupPriors(Prior, Mapping[Hashable, Prior]):
    """`prior[group]` is one group's prior. The `cdf` is that of all the fitted units together."""

    by_group: dict[Hashable, Prior]
    sizes: Ints

    def __getitem__(self, group: Hashable) -> Prior:
        if group not in self.by_group:
            known = pd.Index(list(self.by_group), dtype=object, tupleize_cols=False)
            group = known[locate_known(known, [group], "group")[0]]
        return self.by_group[group]

    def __contains__(self, group: object) -> bool:
        return group in self.by_group

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.by_group)

    def __len__(self) -> int:
        return len(self.by_group)

    def get(self, group: Hashable, default: Any = None) -> Any:
        return self.by_group.get(group, default)

    __hash__ = Prior.__hash__

    def cdf(self, value: ArrayLike) -> Floats:
        shares = [prior.cdf(value) for prior in self.by_group.values()]
        return np.average(shares, axis=0, weights=self.sizes)

    def posterior(self, units: Any) -> Posterior:
        raise InputError("There is a prior for each group, so say which with groups=.")

    def __str__(self) -> str:
        shown = [f"{group}: {prior}" for group, prior in list(self.by_group.items())[:_DESCRIBED]]
        rest = len(self.by_group) - len(shown)
        return "; ".join(shown) + (f"; and {counted(rest, 'more group')}" if rest else "")


@dataclass(frozen=True, eq=False)
class Grouped(Posterior):
    """Separate solutions, put back in the units' order. `codes` point into `labels`."""

    labels: pd.Index
    codes: Ints
    parts: tuple[Solution, ...]
    methods: tuple[Estimator, ...] | None = None

    @cached_property
    def _members(self) -> list[Ints]:
        return members(self.codes, len(self.labels))

    def _joined(self, values: Sequence[Any]) -> Floats:
        stacked = np.concatenate(values, axis=-1)
        out = np.empty_like(stacked)
        out[..., np.concatenate(self._members)] = stacked
        return out

    def _each(self, function: Callable[[Solution], Any]) -> Floats:
        return self._joined([function(part) for part in self.parts])

    @cached_property
    def prior(self) -> GroupPriors:
        priors = dict(zip(self.labels, (part.prior for part in self.parts), strict=True))
        return GroupPriors(priors, np.bincount(self.codes))

    @cached_property
    def mean(self) -> Floats:
        return self._each(lambda part: part.mean)

    @cached_property
    def sd(self) -> Floats:
        return self._each(lambda part: part.sd)

    @cached_property
    def lfsr(self) -> Floats:
        return self._each(lambda part: part.lfsr)

    @cached_property
    def loglik(self) -> float:
        return sum(part.loglik for part in self.parts)

    @cached_property
    def parameters(self) -> int | None:
        counts = [part.parameters for part in self.parts if part.parameters is not None]
        return sum(counts) if len(counts) == len(self.parts) else None

    @cached_property
    def converged(self) -> bool:
        return all(part.converged for part in self.parts)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        groups: dict[str, list[str]] = {}
        for label, part in zip(self.labels, self.parts, strict=True):
            for note in part.notes:
                groups.setdefault(note, []).append(str(label))
        return tuple(
            note if len(named) == len(self.parts) else f"In {_some(named)}: {note}"
            for note, named in groups.items()
        )

    def quantile(self, q: float | Floats) -> Floats:
        each = np.broadcast_to(q, len(self.codes))
        pairs = zip(self.parts, self._members, strict=True)
        return self._joined([part.quantile(each[rows]) for part, rows in pairs])

    def cdf(self, value: ArrayLike) -> Floats:
        each = np.broadcast_to(value, len(self.codes))
        pairs = zip(self.parts, self._members, strict=True)
        return self._joined([part.cdf(each[rows]) for part, rows in pairs])

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self._each(lambda part: np.array(part.narrowest(level)))
        return lower, upper

    def calibrated(self, level: float) -> tuple[Floats, Floats]:
        from mixshrink.core.intervals.bootstrap import calibrated_interval

        pairs = zip(self.parts, self.methods or [None] * len(self.parts), strict=True)
        ends = [np.array(calibrated_interval(p.units, method, p, level)) for p, method in pairs]
        lower, upper = self._joined(ends)
        return lower, upper

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self._each(lambda part: part.sample(draws, rng))

    def predict_in(self, units: Estimates, codes: Ints, labels: pd.Index) -> "Grouped":
        """New units, each under its own group's prior."""
        pairs = zip(labels, members(codes, len(labels)), strict=True)
        parts = (Solution(units.take(rows), self.prior[label]) for label, rows in pairs)
        return Grouped(labels, codes, tuple(parts))


def _some(groups: list[str]) -> str:
    return counted(len(groups), "group") if len(groups) > _DESCRIBED else ", ".join(groups)
