"""The posterior under a mixture prior, computed a tile of units at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.mixture import quantiles
from mixshrink.core.mixture.components import Normals, PointMasses
from mixshrink.core.mixture.likelihood import IMPOSSIBLE, check_suited, given, unit_tiles
from mixshrink.core.mixture.tile import Tile
from mixshrink.core.mixture.weighted import WeightedComponents
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Units
from mixshrink.numerics import patches
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles


@dataclass(frozen=True, eq=False)
class MixturePosterior(Posterior):
    """p(θ_i | data) ∝ Σ_k w_k g_k(θ_i) p(data_i | θ_i). No units × components matrix is kept."""

    units: Units
    prior: WeightedComponents
    parameters: int | None = field(default=None, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        check_suited(self.prior.support[0], self.units)

    def _tile(self, rows: slice | Ints) -> tuple[Tile, Floats]:
        """The posteriors of some units, and their log marginal likelihoods."""
        blocks, index = self.prior.support
        joint, pieces = given(blocks, self.units, rows)
        joint += np.log(self.prior.weights[index])[:, None]
        top = joint.max(axis=0)
        joint -= top
        np.exp(joint, out=joint)
        total = joint.sum(axis=0)
        joint /= total
        return Tile(joint, pieces), np.where(top > IMPOSSIBLE * 1e-20, top + np.log(total), -np.inf)

    def _map(self, function: Callable[[slice], Sequence[Floats]]) -> Floats:
        """Some rows of results, with a column for each unit."""
        components = len(self.prior.support[1])
        parts = unit_tiles(len(self.units), components)
        if len(parts) <= 1:
            return np.array(function(slice(None)))
        return np.concatenate(thread_map(function, parts, light=components <= 2), axis=1)

    def _smooth_map(
        self,
        function: Callable[[Tile, Floats], Sequence[Floats]],
        powers: tuple[int, ...],
        worthwhile: bool,
    ) -> Floats:
        """Rows of results that vary smoothly with x and se, where very many units crowd together
        by interpolation. Row r is then good to 1e-8 · se ** `powers[r]`."""

        def direct(units: Units) -> Floats:
            plain = MixturePosterior(units, self.prior)
            return plain._map(lambda rows: function(*plain._tile(rows)))

        units = self.units
        if not (worthwhile and isinstance(units, Estimates) and len(units) >= patches.MANY):
            return self._map(lambda rows: function(*self._tile(rows)))
        grid = patches.Patches.of(units.estimate, units.se)
        if not grid.members:
            return direct(units)
        tolerance = 1e-8 * grid.s[:, 0, 0] ** np.array(powers)[:, None]
        at_nodes = direct(Estimates.of(grid.x.ravel(), grid.s.ravel()))
        out, rest = grid.interpolate(at_nodes, tolerance)
        if len(rest):
            out[:, rest] = direct(Estimates.of(units.estimate[rest], units.se[rest]))
        return out

    @cached_property
    def _exact(self) -> Ints:
        units = self.units
        return np.flatnonzero(units.se == 0 if isinstance(units, Estimates) else [])

    def _keeping_exact(self, values: Floats) -> Floats:
        if len(self._exact):
            values[..., self._exact] = self.units.raw[self._exact]
        return values

    def _each(self, value: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(value, dtype=float), len(self.units))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """Each unit's log marginal likelihood, mean and standard deviation."""

        def moments(tile: Tile, loglik: Floats) -> tuple[Floats, ...]:
            return loglik, *tile.moments

        # In nanoseconds for each unit, roughly. Patches take about 150.
        cost = sum(
            len(b) * {PointMasses: 8, Normals: 20}.get(type(b), 80) for b in self.prior.support[0]
        )
        loglik, mean, sd = self._smooth_map(moments, (0, 1, 1), worthwhile=cost > 200)
        sd[self._exact] = 0
        return loglik, self._keeping_exact(mean), np.abs(sd)

    @property
    def pointwise_loglik(self) -> Floats:
        """Each unit's log marginal likelihood."""
        return self._moments[0]

    @cached_property
    def loglik(self) -> float:
        return float(self.pointwise_loglik[self.units.informative].sum())

    @property
    def mean(self) -> Floats:
        return self._moments[1]

    @property
    def sd(self) -> Floats:
        return self._moments[2]

    @cached_property
    def lfsr(self) -> Floats:
        """The local false sign rate, min(P(θ ≤ 0), P(θ ≥ 0))."""

        def tails(rows: slice) -> tuple[Floats, ...]:
            tile, _ = self._tile(rows)
            return tile.tail(zero := np.zeros(len(tile))), tile.tail(zero, upper=True)

        rate = self._map(tails).min(axis=0)
        rate[self._exact] = self.units.raw[self._exact] == 0
        return rate

    def responsibilities(self, rows: slice | Ints = slice(None)) -> Floats:
        """The posterior weights for some units: a row for each of the prior's components."""
        tile, _ = self._tile(rows)
        weights = np.zeros((len(self.prior.weights), len(tile)))
        weights[self.prior.support[1]] = tile.weights
        return weights

    def cdf(self, value: ArrayLike) -> Floats:
        """P(θ_i ≤ value), at one value or at one for each unit."""
        value = self._each(value)
        finite = np.where(np.isfinite(value), value, 0.0)
        with np.errstate(over="ignore"):
            (share,) = self._map(lambda rows: [self._tile(rows)[0].tail(finite[rows])])
        share[self._exact] = self.units.raw[self._exact] <= value[self._exact]
        return np.where(np.isfinite(value), share, np.heaviside(value, 0))

    def _quantiles(self, *shares: float | Floats) -> Floats:
        def for_each(rows: slice) -> list[Floats]:
            tile, _ = self._tile(rows)
            return [quantiles.quantile(tile, self._each(q)[rows]) for q in shares]

        def for_all(tile: Tile, _: Floats) -> list[Floats]:
            return [quantiles.quantile(tile, np.full(len(tile), q)) for q in shares]

        if any(np.ndim(q) for q in shares):
            return self._keeping_exact(self._map(for_each))
        continuous = not isinstance(self.prior.support[0][-1], PointMasses)
        return self._keeping_exact(self._smooth_map(for_all, (1,) * len(shares), continuous))

    def quantile(self, q: float | Floats) -> Floats:
        return self._quantiles(q)[0]

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self._quantiles((1 - level) / 2, (1 + level) / 2)
        return lower, upper

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The shortest closed interval that holds at least `level`."""
        ends = self._map(lambda rows: quantiles.narrowest(self._tile(rows)[0], level))
        lower, upper = self._keeping_exact(ends)
        return lower, upper

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        out, seed = np.empty((draws, len(self.units))), int(rng.integers(2**63))

        def fill(rows: slice) -> None:
            tile, stream = self._tile(rows)[0], np.random.default_rng([seed, rows.start])
            for some in tiles(draws, 2**17 // len(tile)):
                out[some, rows] = tile.sample(some.stop - some.start, stream)

        thread_map(fill, unit_tiles(len(self.units), len(self.prior.support[1])))
        return self._keeping_exact(out)
