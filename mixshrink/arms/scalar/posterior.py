"""The mixture prior and posterior, with ARMS's quicker ways to the same answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mixshrink.arms.scalar import exact
from mixshrink.arms.scalar.curves import Curves, curves_of
from mixshrink.arms.scalar.engine import Engine, Moments
from mixshrink.arms.weights import WeightMatrix
from mixshrink.core.mixture import MixturePosterior, MixturePrior, PointMasses
from mixshrink.core.units import Estimates, Units
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ArmsPrior(MixturePrior):
    """One block of distinct atoms in rising order, all with weight."""

    exact: bool | None = None

    if TYPE_CHECKING:

        def __init__(
            self, weights: Floats, components: PointMasses, exact: bool | None
        ) -> None: ...

    @property
    def atoms(self) -> Floats:
        return self.components[0].anchor

    def posterior(self, units: Units) -> "ArmsPosterior":
        return ArmsPosterior(units, self)


def sharpened(units: Units, atoms: Floats) -> Curves:
    """The units' curves. An exact unit gets one so narrow that it reaches a single atom."""
    if isinstance(units, Estimates) and not units.se.all():
        narrow = max(np.diff(atoms).min(initial=1.0) / 100, 1e-300)
        units = replace(units, se=np.where(units.se > 0, units.se, narrow))
    return curves_of(units)


@dataclass(frozen=True, eq=False)
class ArmsPosterior(MixturePosterior):
    prior: ArmsPrior

    @cached_property
    def _engine(self) -> Engine:
        values = self.prior.atoms
        curves = sharpened(self.units, values)
        atoms = exact.Atoms(values, self.prior.weights, curves.stabilise(values))
        return Engine(atoms, curves, self.prior.exact)

    @cached_property
    def _computed(self) -> Moments:
        return self._engine.moments()

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        mean, sd, loglik, _ = self._computed
        if len(self._exact):
            loglik, values = loglik.copy(), self.units.raw[self._exact]
            atom = np.minimum(self.prior.atoms.searchsorted(values), len(self.prior.atoms) - 1)
            log_mass = np.log(self.prior.weights[atom])
            loglik[self._exact] = np.where(self.prior.atoms[atom] == values, log_mass, -np.inf)
            sd[self._exact] = 0
        return loglik, self._keeping_exact(mean), sd

    @property
    def error_bound(self) -> float:
        """The most that any mean or sd can be out, in standard errors. 0 on the exact path."""
        return float(self._computed.error_bound.max(initial=0))

    def _quantiles(self, *shares: float | Floats) -> Floats:
        each = any(np.ndim(q) for q in shares)
        q = np.column_stack([self._each(q) for q in shares]) if each else np.array(shares)
        return self._keeping_exact(self._engine.quantiles(q).T)

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self._keeping_exact(self._engine.narrowest(level).T)
        return lower, upper

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self._keeping_exact(self._engine.sample(draws, int(rng.integers(2**63))).T)

    def weight_matrix(self) -> WeightMatrix:
        """z for the units that were fitted."""
        labels, sources = self.units.labels, self.units.informative
        z = _Weights(self, self.units.raw[sources])
        if len(labels) * len(z.values) < 10**7:
            return WeightMatrix(labels, labels[sources], z.rows)
        if self.parameters is not None:
            return WeightMatrix(labels, labels[sources], z.rows, z.held, z.count_held)
        return WeightMatrix(labels, labels[sources], z.rows, z.nearest)


class _Weights:
    """z with a column for each of `values`. Units with equal estimates share their atom equally."""

    def __init__(self, posterior: ArmsPosterior, values: Floats) -> None:
        self.posterior, self.values = posterior, values
        atoms = posterior.prior.atoms
        self.atom = np.minimum(atoms.searchsorted(values), len(atoms) - 1)
        held = atoms[self.atom] == values
        self.share = held / np.bincount(self.atom, held)[self.atom].clip(1)
        self.by_share, self.count_held = np.argsort(~held, kind="stable"), int(held.sum())
        self.rising = np.argsort(values, kind="stable")
        self.lined = values[self.rising]

    def rows(self, units: Ints, columns: Ints | slice = slice(None)) -> Floats:
        atoms, curves = self.posterior._engine.atoms, self.posterior._engine.curves
        mass = exact.direct(atoms, curves, units, np.zeros_like(units), len(atoms)).mass
        return (mass / mass.sum(axis=1, keepdims=True))[:, self.atom[columns]] * self.share[columns]

    def held(self, units: Ints, top: int) -> tuple[Ints, Floats]:
        """With fitted weights, few atoms have any."""
        columns = self.by_share[: max(self.count_held, top)]
        return columns[None], self.rows(units, columns)

    def nearest(self, units: Ints, top: int) -> tuple[Ints, Floats]:
        """A curve has one peak, so with equal weights the largest lie beside it."""
        some, count = self.posterior._engine.curves[units[:, None]], len(self.values)
        length = min(2 * top, count)
        start = np.clip(self.lined.searchsorted(some.raw) - top, 0, count - length)
        columns = self.rising[start + np.arange(length)]
        scale = some.peak - self.posterior._computed.loglik[units, None] - np.log(count)
        return columns, np.exp(some.log_ratio(self.values[columns] - some.raw) + scale)
