"""Adaptive shrinkage (Stephens 2017), with the grid and the penalty of R's ashr."""

from dataclasses import dataclass

import numpy as np

from mixshrink.core.mixture import Components, log_likelihoods
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.normal_means.family import FittedPrior, check_same_mode
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.normal_means.grid.knots import check_size
from mixshrink.normal_means.grid.mode import best_mode
from mixshrink.normal_means.grid.search import Solution, solve
from mixshrink.normal_means.grid.unimodal import UnimodalSymmetric, favouring
from mixshrink.normal_means.student import follows_t, log_marginals
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.mixture_weights import relative, solve_weights
from mixshrink.numerics.parallel import thread_map, tiles

_UNITS_AT_MODE = 9.0


@dataclass(frozen=True)
class Ash(UnimodalSymmetric):
    """g = w_0 δ_μ + Σ_k w_k Uniform(μ − a_k, μ + a_k), with a penalty of 9 log w_0.

    The penalty makes w_0 as large as the data allow, so that error rates err on the safe side.
    With `df`, the likelihood is Student's t.
    """

    name = "ash"

    def fit(
        self, x: Floats, s: Floats, start: Prior | None = None, df: Floats | None = None
    ) -> FittedPrior:
        mode, knots = self.mode, self._given_knots()
        if start is not None:
            mode, knots, _ = self._read(start)
            check_same_mode(self.mode, mode)
            knots = np.union1d(knots, 0.0)
        df = df if follows_t(s, df).any() else None
        if self.mode == "estimate":
            mode = self._best_mode(x, s, df, knots)
        sample = favouring(float(mode), Sample.of(x, s), _UNITS_AT_MODE)
        components = self._layout(float(mode), _grid(x - mode, s) if knots is None else knots)
        if df is None:
            pilot = condensed(sample)
            solution = solve(components, pilot).on_all(sample, pilot)
        else:
            solution = _solve_t(components, sample, df)
        notes = () if df is None else ("The likelihood is Student's t.",)
        return solution.fitted(int(self.mode == "estimate"), notes)

    def _best_mode(self, x: Floats, s: Floats, df: Floats | None, knots: Floats | None) -> float:
        """One grid serves every trial mode, so that the profile likelihood is smooth."""
        centred = x - np.median(x)
        grid = _grid(centred, s) if knots is None else knots
        # `best_mode` centres and bins the units, and blurs exact ones. Bins would lose `df`.
        every = Sample.of(centred, np.where(s > 0, s, s[s > 0].min(initial=np.inf)))

        def profile(mode: float, binned: Sample) -> float:
            sample = favouring(mode, binned if df is None else every, _UNITS_AT_MODE)
            components = self._layout(mode, grid)
            found = solve(components, sample) if df is None else _solve_t(components, sample, df)
            return found.found.loglik

        return best_mode(profile, x, s, self._scan)


def _grid(distance: Floats, s: Floats) -> Floats:
    """0, and half-widths that fall by √2 from 2 √max(x² − s²) to a tenth of the least s."""
    sizes = s[s > 0] if s.any() else np.abs(distance[distance != 0])
    if not len(sizes):
        return np.zeros(1)
    least, excess = sizes.min() / 10, np.max(distance**2 - s**2)
    most = 2 * np.sqrt(excess) if excess > 0 else 8 * least
    check_size(steps := max(int(np.ceil(2 * np.log2(most / least))), 0))
    return np.append(0.0, most * np.sqrt(2) ** np.arange(-steps, 1))


def _solve_t(components: Components, sample: Sample, df: Floats) -> Solution:
    """The weights under a t likelihood. The last unit is the penalty's, and has no `df`."""
    x, s, df = sample.units.raw, sample.units.raw_se, np.append(df, np.inf)
    is_t, logs = follows_t(s, df), np.empty((len(components), len(x)))
    logs[:, ~is_t] = log_likelihoods(components, Estimates.of(x[~is_t], s[~is_t]))
    rows = np.flatnonzero(is_t)

    def fill(part: slice) -> None:
        i = rows[part]
        logs[:, i] = log_marginals(components.anchor, components.width, x[i], s[i], df[i])

    thread_map(fill, tiles(len(rows), 2048))
    likelihood, top = relative(logs)
    found = solve_weights(likelihood, sample.copies)
    found = found._replace(loglik=found.loglik + float(sample.copies @ top))
    return Solution(np.arange(len(components)), components, found)
