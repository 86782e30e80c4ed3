"""The units' posteriors, averaged over the nodes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixshrink.core.linear import NormalPrior
from mixshrink.core.noise.variances import untied
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.residuals import TrendPrior
from mixshrink.core.trend import Regressors, Trend
from mixshrink.core.units import Estimates, Measurements, ratio
from mixshrink.linear.hierarchical.mixtures import Mixtures
from mixshrink.linear.hierarchical.nodes import Nodes
from mixshrink.linear.hierarchical.sampler import log_variance_mode
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

# A new unit's own variance is summed over this grid, in Laplace sds, at each of this many draws.
_GRID = np.linspace(-5, 9, 21)
_THINNED = 250


def per_measurement(units: Measurements | Estimates) -> Estimates:
    """Measurements as estimates whose variances are still to be multiplied by σ²."""
    if isinstance(units, Estimates):
        return units
    x, se = np.where(units.informative, units.mean, 0.0), np.sqrt(ratio(1.0, units.n, np.inf))
    return Estimates(units.labels, x, se, units.n, covariates=units.covariates)


def untied_squares(units: Measurements, tie_bound: float) -> Floats:
    return untied(ratio(units.squares, units.df, 0.0), units.df, tie_bound) * units.df


@dataclass(frozen=True, eq=False)
class HierarchicalPosterior(Posterior):
    """Means, sds and quantiles come from the exact conditionals, not from draws of θ.

    `chains` is 0 for quadrature. `mixing` has R-hat and the bulk and tail ESS, for the
    hyperparameters, then each θ, and then each own σ.
    """

    units: Measurements | Estimates
    regressors: Regressors
    nodes: Nodes
    chains: int = 0
    tie_bound: float = 0.0
    mixing: Floats | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()

    @cached_property
    def mean(self) -> Floats:
        return self._x + self._moments[0]

    @cached_property
    def sd(self) -> Floats:
        return self._moments[1]

    @cached_property
    def shrinkage(self) -> Floats:
        return np.minimum(self._moments[2], 1.0)

    @cached_property
    def centre(self) -> Floats:
        """The posterior mean of the prior's mean."""
        return self._design @ (self.nodes.mass @ self.nodes.coefficients)

    @cached_property
    def prior(self) -> Prior:
        """At the posterior mean of β and the posterior median of τ."""
        nodes, order = self.nodes, np.argsort(self.nodes.prior_variance)
        reached = np.cumsum(nodes.mass[order]) - nodes.mass[order] / 2
        sd = float(np.interp(0.5, reached, np.sqrt(nodes.prior_variance[order])))
        if self.units.covariates is None:
            return NormalPrior(float(self.centre[0]), sd)
        beta = nodes.mass @ nodes.coefficients
        trend = Trend(self.regressors, sd**2, beta, np.zeros((len(beta), len(beta))))
        return TrendPrior.of(trend, NormalPrior(0.0, sd), self._estimates)

    def quantile(self, q: float | Floats) -> Floats:
        wanted, (mean, sd, _) = np.broadcast_to(q, len(self.units)), self._moments

        def solve(rows: slice) -> Floats:
            return self._mixtures(rows).quantile(wanted[rows], mean[rows], sd[rows])

        return self._x + np.concatenate(thread_map(solve, self._tiles))

    def calibrated(self, level: float) -> tuple[Floats, Floats]:
        """The posterior already allows for the prior being unknown."""
        return self.equal_tailed(level)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        if self._own_unknown:
            return super().sample(draws, rng)
        index = rng.choice(len(self.nodes.mass), draws, p=self.nodes.mass)
        nodes, out = self.nodes.drawn(index, rng), np.empty((draws, len(self.units)))
        for rows in tiles(len(self.units), 262_144 // draws):
            out[:, rows] = self.levels(nodes, index, rows, rng)
        return out

    def levels(self, drawn: Nodes, index: Ints, rows: slice, rng: np.random.Generator) -> Floats:
        """A draw of these units' θ at each of the nodes `index`, which are `drawn`."""
        own = None if self.nodes.own is None else self.nodes.own[:, rows][index]
        _, shift, spread = self._conditional(drawn, own, rows)
        return self._x[rows] + rng.normal(shift, np.sqrt(spread))

    def predict(self, units: Measurements | Estimates) -> "HierarchicalPosterior":
        nodes = self.nodes
        if nodes.own is not None:
            count = len(nodes.mass)
            nodes = nodes.take(np.linspace(0, count - 1, min(count, _THINNED)).astype(int))
        return replace(self, units=units, nodes=nodes, mixing=None)

    @cached_property
    def _estimates(self) -> Estimates:
        return per_measurement(self.units)

    @cached_property
    def _design(self) -> Floats:
        return self.regressors.design(self._estimates)

    @cached_property
    def _x(self) -> Floats:
        return np.where(self.units.informative, self._estimates.estimate, self.centre)

    @property
    def _own_unknown(self) -> bool:
        return self.nodes.variance_sd is not None and self.nodes.own is None

    @cached_property
    def _tiles(self) -> list[slice]:
        components = len(self.nodes.mass) * (len(_GRID) if self._own_unknown else 1)
        return tiles(len(self.units), 65_536 // components)

    @cached_property
    def _moments(self) -> Floats:
        return np.hstack(thread_map(lambda rows: self._mixtures(rows).moments(), self._tiles))

    def _conditional(self, nodes: Nodes, own: Floats | None, rows: slice) -> tuple[Floats, ...]:
        noise = own if own is not None else 1.0 if nodes.noise is None else nodes.noise[:, None]
        variance = noise * self._estimates.se[rows] ** 2
        return nodes.conditional(self._x[rows], variance, self._design[rows])

    def _mixtures(self, rows: slice) -> Mixtures:
        nodes, mass = self.nodes, self.nodes.mass[:, None]
        own = None if nodes.own is None else nodes.own[:, rows]
        if self._own_unknown:
            mass, own = self._own_variances(rows)
            nodes = nodes.take(np.repeat(np.arange(len(nodes.mass)), len(_GRID)))
        factor, shift, spread = self._conditional(nodes, own, rows)
        return Mixtures(mass, factor, shift, spread, nodes.df)

    def _own_variances(self, rows: slice) -> tuple[Floats, Floats]:
        """New units' variances on a grid at each node, with their posterior probabilities."""
        nodes, units = self.nodes, self.units.take(rows)
        assert isinstance(units, Measurements)
        assert nodes.noise is not None and nodes.variance_sd is not None
        m, s = np.log(nodes.noise)[:, None, None], nodes.variance_sd[:, None, None]
        squares = untied_squares(units, self.tie_bound)
        mode, sd = log_variance_mode(units.df, squares, m, s)
        logs = mode + sd * _GRID[:, None]
        own = np.exp(logs)
        total = nodes.prior_variance[:, None, None] + own / np.maximum(units.n, 1)
        residual = (self._x[rows] - nodes.coefficients @ self._design[rows].T)[:, None]
        deviance = ((logs - m) / s) ** 2 + units.df * logs + squares / own
        deviance += units.informative * (np.log(total) + residual**2 / total)
        mass = np.exp((deviance.min(axis=1, keepdims=True) - deviance) / 2)
        mass /= mass.sum(axis=1, keepdims=True) * len(mass)
        return mass.reshape(-1, len(units)), own.reshape(-1, len(units))
