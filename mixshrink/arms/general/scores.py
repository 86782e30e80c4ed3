"""Each unit's estimate, and then its weight on every atom: z_ij ∝ p(data_i | atom_j)."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.models.base import BoundLikelihood, Thin
from mixshrink.errors import InputError, counted
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import task_map, tiles
from mixshrink.numerics.softmax import softmax, softmax_average

_LARGEST_TERMS = 1e6
"""Past this, a thin product's rounding could reach the tenth decimal of a log-likelihood."""


def blocks(units: int, least: int = 256) -> list[slice]:
    """At most 32, since an executor sends the atoms with each."""
    return tiles(units, max(-(-units // 32), least))


def estimate(model: BoundLikelihood, panel: Panel, units: Ints, min_rows: int | None) -> Floats:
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
    """Some units against all the atoms.

    Attributes
    ----------
    own
        Each unit's own atom, or −1.
    thin
        The log-likelihoods as a thin product, if the model has one.
    direct
        The units for which that product would cancel, so that they are scored row by row.
    """

    model: BoundLikelihood
    panel: Panel
    atoms: Floats
    own: Ints
    thin: Thin | None
    direct: Bools

    @classmethod
    def of(
        cls, model: BoundLikelihood, panel: Panel, estimates: Floats, min_rows: int | None
    ) -> Self:
        has_atom = ~np.isnan(estimates[:, 0])
        if (count := int(has_atom.sum())) < 2:
            least = counted(min_rows or model.least_rows, "observation")
            raise InputError(
                f"ARMS needs at least 2 units with an estimate of their own, but {count} of the "
                f"{len(panel):,} here {'has' if count == 1 else 'have'} one. That takes {least}, "
                "and outcomes and covariates that vary within the unit. Check unit=, or use a "
                "simpler likelihood or a lower min_rows=."
            )
        atoms, own = estimates[has_atom], np.where(has_atom, has_atom.cumsum() - 1, -1)
        if (thin := model.thin(panel, atoms)) is None:
            return cls(model, panel, atoms, own, None, np.zeros(len(own), dtype=bool))
        return cls(model, panel, atoms, own, _folded(thin), _cancelling(thin, own))

    def take(self, units: Ints | slice) -> Self:
        """Some of the units. −1 is a new one, with no data."""
        thin, known = self.thin, np.array(True) if isinstance(units, slice) else units >= 0
        if thin is not None:
            thin = thin._replace(statistics=thin.statistics[units] * known[..., None])
        own, direct = np.where(known, self.own[units], -1), self.direct[units] & known
        return type(self)(self.model, self.panel.take(units), self.atoms, own, thin, direct)

    def weights(self, units: Ints) -> tuple[Floats, Floats]:
        """These units' rows of z, and the logs of the sums that scaled them."""
        direct = self.direct[units]
        if self.thin is None:
            return softmax(self.model.loglik(self.panel.take(units), self.atoms))
        logs = self.thin.statistics[units] @ self.thin.natural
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


def _cancelling(thin: Thin, own: Ints) -> Bools:
    """Judged at a unit's own atom, since its weight lies on atoms like that one."""
    if not thin.cancels:
        return np.zeros(len(own), dtype=bool)
    near = np.abs(thin.natural.T[own])
    near[own < 0] = np.median(np.abs(thin.natural[:, :: 1 + len(own) // 1000]), axis=1)
    return np.vecdot(np.abs(thin.statistics), near) > _LARGEST_TERMS


def _folded(thin: Thin) -> Thin:
    """Statistics that all the units share, as in a balanced design, need only one column."""
    statistics, natural, _ = thin
    if (shared := (statistics == statistics[0]).all(axis=0)).sum() < 2:
        return thin
    return thin._replace(
        statistics=np.column_stack([statistics[:, ~shared], np.ones(len(statistics))]),
        natural=np.vstack([natural[~shared], statistics[0, shared] @ natural[shared]]),
    )


def _average(values: Floats, scores: Scores) -> Floats:
    out = np.empty((len(scores.own), values.shape[1] + 1))
    direct = scores.direct | (scores.thin is None)
    if (thin := scores.thin) is not None and not direct.all():
        statistics, own = thin.statistics[~direct], scores.own[~direct]
        level = np.where(own < 0, np.nan, np.vecdot(statistics, thin.natural.T[own]))
        out[~direct] = np.column_stack(softmax_average(statistics, thin.natural, values, level))
    units = np.flatnonzero(direct)
    for part in tiles(len(units), scores.batch):
        z, log_total = scores.weights(units[part])
        out[units[part]] = np.column_stack([z @ values, log_total])
    return out
