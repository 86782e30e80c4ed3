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
from mixshrink.io.registry import saved
from mixshrink.numerics.arrays import Floats, Ints


@saved("arms.prior")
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
        return self.components[0]._anchor

    def posterior(self, units: Units) -> "ArmsPosterior":
        return ArmsPosterior(units, self)


def sharpened(units: Units, atoms: Floats) -> Curves:
    """The units' curves. An exact unit gets one so narrow that it reaches a single atom."""
    if isinstance(units, Estimates) and not units.se.all():
        narrow = max(np.diff(atoms).min(initial=1.0) / 100, 1e-300)
        units = replace(units, se=np.where(units.se > 0, units.se, narrow))
    return curves_of(units)


@saved("arms.posterior")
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
        """z for the units that were fitted. Those with equal estimates share their atom equally."""
        atoms, curves = self._engine.atoms, self._engine.curves
        sources = self.units.informative
        values = self.units.raw[sources]
        atom = np.minimum(atoms.values.searchsorted(values), len(atoms) - 1)
        held = atoms.values[atom] == values
        share = held / np.bincount(atom, held)[atom].clip(1)
        rising, equal = np.argsort(values, kind="stable"), self.parameters is None

        def rows(index: Ints) -> Floats:
            mass = exact.direct(atoms, curves, index, np.zeros_like(index), len(atoms)).mass
            return (mass / mass.sum(axis=1, keepdims=True))[:, atom] * share

        def leading(index: Ints, top: int) -> tuple[Ints, Floats]:
            # A curve has one peak, so with equal weights the largest lie beside it.
            some, length = curves[index[:, None]], min(2 * top, len(values))
            start = np.clip(lined.searchsorted(some.raw) - top, 0, len(values) - length)
            columns = rising[start + np.arange(length)]
            log_z = some.log_ratio(values[columns] - some.raw) + some.peak - loglik[index, None]
            return columns, np.exp(log_z) / len(values)

        labels = self.units.labels
        if not equal or len(labels) * len(values) < 10**7:
            return WeightMatrix(labels, labels[sources], rows)
        lined, loglik = values[rising], self._computed.loglik
        return WeightMatrix(labels, labels[sources], rows, leading)
