"""Each unit's estimate, and then its weight on every atom: z_ij ∝ p(data_i | atom_j)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.models.base import Model, Thin
from mixshrink.errors import InputError, counted
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import task_map, tiles
from mixshrink.numerics.softmax import softmax, softmax_average

_LARGEST_TERMS = 1e6
"""Past this, a thin product's rounding could reach the tenth decimal of a log-likelihood."""


def blocks(units: int, least: int = 256) -> list[slice]:
    """At most 32, since an executor sends the atoms with each."""
    return tiles(units, max(-(-units // 32), least))


def estimate(model: Model, panel: Panel, units: Ints, min_rows: int | None) -> Floats:
    """Some units' own parameters: NaN where they have too little data."""
    out = np.full((len(units), len(model.names)), np.nan)
    enough = model.observations(panel)[units] >= (min_rows or model.least_rows)
    if len(chosen := units[enough]):
        pieces = [panel.take(chosen[part]) for part in blocks(len(chosen), 2 * model.most_units)]
        label = "Fitting units" if len(panel.y) > 100_000 else ""
        out[enough] = np.concatenate(task_map(model.estimate, pieces, label))
    out[~np.isfinite(out).all(axis=1)] = np.nan
    return out


@dataclass(frozen=True, eq=False)
class Scores:
    """Some units against all the atoms. `own` is each unit's own atom, or −1."""

    model: Model
    panel: Panel
    atoms: Floats
    own: Ints

    @classmethod
    def of(cls, model: Model, panel: Panel, estimates: Floats, min_rows: int | None) -> Self:
        has_atom = ~np.isnan(estimates[:, 0])
        if (count := int(has_atom.sum())) < 2:
            least = counted(min_rows or model.least_rows, "observation")
            raise InputError(
                f"ARMS needs at least 2 units with an estimate of their own, but {count} of the "
                f"{len(panel):,} here {'has' if count == 1 else 'have'} one. That takes {least}, "
                "and outcomes and covariates that vary within the unit. Check unit=, or use a "
                "simpler likelihood or a lower min_rows=."
            )
        return cls(model, panel, estimates[has_atom], np.where(has_atom, has_atom.cumsum() - 1, -1))

    def take(self, units: Ints | slice) -> Self:
        """Some of the units. −1 is a new one, with no data."""
        own = self.own[units] if isinstance(units, slice) else np.r_[self.own, -1][units]
        return type(self)(self.model, self.panel.take(units), self.atoms, own)

    @cached_property
    def _thin(self) -> Thin | None:
        return self.model.thin(self.panel, self.atoms)

    @cached_property
    def _direct(self) -> Bools:
        """The units to score row by row: all, or those whose thin product would cancel."""
        if self._thin is None or not self._thin.cancels:
            return np.full(len(self.own), self._thin is None)
        statistics, natural = np.abs(self._thin.statistics), np.abs(self._thin.natural.T)
        # A unit's weight lies on atoms that are like its own.
        typical = np.median(natural[:: 1 + len(natural) // 1000], axis=0)
        near = np.where(self.own[:, None] < 0, typical, natural[self.own])
        return np.vecdot(statistics, near) > _LARGEST_TERMS

    def weights(self, units: Ints) -> tuple[Floats, Floats]:
        """These units' rows of z, and the logs of the sums that scaled them."""
        direct = self._direct[units]
        if self._thin is None:
            return softmax(self.model.loglik(self.panel.take(units), self.atoms))
        logs = self._thin.statistics[units] @ self._thin.natural
        if direct.any():
            logs[direct] = self.model.loglik(self.panel.take(units[direct]), self.atoms)
        return softmax(logs)

    @property
    def batch(self) -> int:
        """How many units' weights to hold at once."""
        return int(np.clip(2**17 // len(self.atoms), 8, 128))

    def average(self, values: Floats) -> tuple[Floats, Floats]:
        """z @ values, and each unit's log marginal likelihood."""
        pieces = [self.take(part) for part in blocks(len(self.own))]
        label = "Weighing atoms" if len(self.own) * len(self.atoms) > 10**8 else ""
        found = np.concatenate(task_map(partial(_average, values), pieces, label))
        impossible = found[:, -1] < self.model.impossible
        return found[:, :-1], np.where(impossible, -np.inf, found[:, -1] - np.log(len(self.atoms)))


def _average(values: Floats, scores: Scores) -> Floats:
    out, direct = np.empty((len(scores.own), values.shape[1] + 1)), scores._direct
    if (thin := scores._thin) is not None and not direct.all():
        statistics, own = thin.statistics[~direct], scores.own[~direct]
        level = np.where(own < 0, np.nan, np.vecdot(statistics, thin.natural.T[own]))
        out[~direct] = np.column_stack(softmax_average(statistics, thin.natural, values, level))
    units = np.flatnonzero(direct)
    for part in tiles(len(units), scores.batch):
        z, log_total = scores.weights(units[part])
        out[units[part]] = np.column_stack([z @ values, log_total])
    return out
