"""The forecast of the path that is common to all units.

The path is one series, so its parameters cannot be estimated well, however many units there are.
Its forecast is therefore an average over many sets of them, weighted by their posterior. That
covers a path that wanders, one that keeps a trend, and one that returns to its mean.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logsumexp, ndtri, softmax

from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.panel import Panel
from mixshrink.dynamic.process import EFFECTS, Process
from mixshrink.dynamic.seasons import Seasons
from mixshrink.numerics.arrays import Bools, Floats

# The mean and sd of normal priors. Standard deviations are logarithms, in units of a typical
# change in the path, and the damping and persistence are logits.
_PRIORS = {
    "drift": (-1.2, 1.5),
    "level": (-1.2, 1.5),
    "slope": (-2.0, 1.5),
    "damping": (1.5, 1.2),
    "deviation": (-0.3, 1.5),
    "persistence": (0.8, 1.0),
    "noise": (-1.8, 1.5),
    "season": (-0.5, 2.0),
    "season_drift": (-4.0, 1.5),
    "smoothness": (1.0, 1.0),
}
_DRAWS, _ROUNDS, _KEPT = 128, 4, 64
_VAGUE = 1e6
_SHOCK, _MOST_SHOCKS = 7.0, 3


class Series(NamedTuple):
    """The path as it was estimated from the units."""

    times: Floats
    values: Floats
    precision: Floats
    covariates: Floats


@dataclass(frozen=True, eq=False)
class Path:
    """The path's `values` at its `times`, and the sets of parameters that forecast it.

    Attributes
    ----------
    noise
        The known variance of each value beyond the usual, where few units were seen.
    shocks
        Whether each value is a one-off, such as a strike, that says nothing of the future.
    covariates
        Those that are the same for all units at a time, standardised, as covariates × times.
    reference
        A typical change from one time to the next.
    draws, weights
        The sets of parameters, on the scales of their priors, and their posterior weights.
    """

    times: Floats
    values: Floats
    noise: Floats
    shocks: Bools
    covariates: Floats
    seasons: Seasons
    reference: float
    draws: Floats
    weights: Floats

    @classmethod
    def fit(cls, series: Series, seasons: Seasons, shocks: Bools) -> tuple[Self, float]:
        """The path, and the logarithm of its marginal likelihood."""
        times, values, precision, covariates = series
        usual = 1 / np.median(precision)
        noise = np.maximum(1 / precision - usual, 0)
        changes = np.diff(values) ** 2 / np.maximum(np.diff(times), 1)
        trust = usual / (usual + noise[1:] + noise[:-1]) * ~(shocks[1:] | shocks[:-1])
        reference = float(np.sqrt((changes @ trust + usual) / (trust.sum() + 1)))
        none = np.zeros(0)
        path = cls(times, values, noise, shocks, covariates, seasons, reference, none, none)
        draws, logs = path._importance_sample()
        weights = softmax(logs)
        # Systematic resampling keeps the light draws' share, which the heaviest alone would lose.
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(_KEPT) + 0.5) / _KEPT)
        kept, counts = np.unique(chosen, return_counts=True)
        evidence = float(logsumexp(logs) - np.log(len(logs)))
        return replace(path, draws=draws[kept], weights=counts / _KEPT), evidence

    @cached_property
    def process(self) -> Process:
        """The effects are the season's waves, the covariates, and a constant drift."""
        value = dict(zip(_PRIORS, self.draws.T[..., None], strict=False))
        variance = {name: (self.reference * np.exp(x)) ** 2 for name, x in value.items()}
        fixed = [0 * variance["drift"] + 4 * self.reference**2] * len(self.covariates)
        first = np.array([*fixed, variance["drift"]])
        drift = np.zeros_like(first)
        if len(self.seasons):
            shares = self.seasons.shares(value["smoothness"])
            first = np.concatenate([shares * variance["season"], first])
            drift = np.concatenate([shares * variance["season_drift"], drift])
        slope_decay = np.maximum(-np.log(expit(value["damping"])), 0.002)
        return Process(
            first_level=np.full_like(slope_decay, _VAGUE * self.reference**2),
            first_slope=variance["slope"] / (2 * slope_decay),
            level=variance["level"],
            slope=variance["slope"],
            slope_decay=slope_decay,
            deviation=variance["deviation"],
            deviation_decay=-np.log(expit(value["persistence"])),
            noise=variance["noise"],
            first_effects=first,
            effects=drift,
        )

    def basis(self, times: Floats, covariates: Floats) -> Floats:
        return np.vstack([self.seasons.basis(times), covariates, times - self.times[0]])

    @cached_property
    def last(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the state at the last time, for each set of parameters."""
        state = self._gains.filter(self._centred)[1]
        state[0] += self.values[0]
        return state, self._gains.covariance

    @cached_property
    def smoothed(self) -> Floats:
        """The values, less what is likely to be error where few units were seen."""
        return self.values - self.noise * (self.weights @ self._gains.solve(self._centred))

    @cached_property
    def effects(self) -> tuple[Floats, Floats]:
        """The posterior mean and variance of each effect."""
        state, covariance = self.last
        means, variances = state[EFFECTS, :, 0], np.diagonal(covariance)[:, 0, EFFECTS].T
        mean = means @ self.weights
        return mean, (variances + (means - mean[:, None]) ** 2) @ self.weights

    def season(self, times: Floats) -> Floats:
        return self.effects[0][: len(self.seasons)] @ self.seasons.basis(times)

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """The shared season at the path's times, and the rest of the path."""
        season = self.season(self.times)
        return season, self.smoothed - season

    def at(self, times: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """The mean and variance. Up to its last time the path is taken as known."""
        mean, variance = np.interp(times, self.times, self.smoothed), np.zeros(len(times))
        if len(later := np.flatnonzero(times > self.times[-1])):
            mean[later], variance[later] = self._forecast(times[later], covariates[:, later])
        return mean, variance

    def _forecast(self, times: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        (state, covariance), process = self.last, self.process
        move, z = process.over(times - self.times[-1]), self.basis(times, covariates)
        one = np.ones_like(move.reach)
        # The row vector that gives the path at each time from the last state.
        row = np.concatenate([[one, move.reach, move.persistence], z[:, None] * one])
        means = np.einsum("isn,is->sn", row, state[..., 0])
        variances = np.einsum("isn,ijs,jsn->sn", row, covariance[..., 0], row, optimize=True)
        variances += move.level + move.deviation + process.noise
        variances += (z[:, None] ** 2 * move.effects).sum(axis=0)
        mean = self.weights @ means
        return mean, self.weights @ (variances + (means - mean) ** 2)

    @property
    def _centred(self) -> Floats:
        return self.values[None] - self.values[0]

    @cached_property
    def _gains(self) -> Gains:
        steps = np.arange(len(self.times))
        series = Panel(0 * steps, steps, self.times, self.values, None, self.covariates)
        (block,) = series.blocks(1, self.noise + self.shocks * _VAGUE * self.reference**2)
        return Gains.of(self.process, block, self.basis(self.times, self.covariates))

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        """Each value less its prediction from the others, and the usual variance of that."""
        variance = 1 / self._gains.precisions()
        errors = self._gains.solve(self._centred) * variance
        mean, usual = self.weights @ errors, variance - self.shocks * _VAGUE * self.reference**2
        return mean, self.weights @ (usual + (errors - mean) ** 2)

    @property
    def surprise(self) -> Floats:
        """How many standard deviations each value lies from what the others imply."""
        return np.abs(self._left_out[0]) / np.sqrt(np.abs(self._left_out[1]))

    def suspects(self) -> list[int]:
        """The two most surprising values, if they stand out. The last may be a lasting change."""
        surprise = self.surprise * ~self.shocks
        order = 1 + np.argsort(-surprise[1:-1])[:2]
        return [j for j in order if surprise[j] > max(3, 6 * np.median(surprise))]

    def _loglik(self) -> Floats:
        """Given the first value."""
        v, variance = self._gains.filter(self._centred)[0], self._gains.variances()
        return -(np.log(2 * np.pi * variance) + v**2 / variance)[:, 1:] @ ~self.shocks[1:] / 2

    def _importance_sample(self) -> tuple[Floats, Floats]:
        """Draws and their log weights. Each round draws from a normal fitted to those before."""
        size = len(_PRIORS) - (0 if len(self.seasons) else 3)
        mean, sd = np.array(list(_PRIORS.values()))[:size].T
        proposals: list[tuple[Floats, Floats]] = [(np.zeros(size), np.eye(size))]
        draws, target = np.empty((0, size)), np.empty(0)
        for normals in _normals(size):
            centre, root = proposals[-1]
            fresh = centre + normals @ root.T
            loglik = replace(self, draws=mean + sd * fresh)._loglik()
            posterior = loglik - (fresh**2).sum(axis=1) / 2
            draws, target = np.vstack([draws, fresh]), np.r_[target, posterior]
            densities = [_log_normal(draws, *proposal) for proposal in proposals]
            logs = target - logsumexp(densities, axis=0) + np.log(len(proposals))
            weights = _tempered(logs)
            centre = weights @ draws
            covariance = (draws - centre).T * weights @ (draws - centre)
            proposals.append((centre, np.linalg.cholesky(1.2 * covariance + 0.01 * np.eye(size))))
        return mean + sd * draws, logs


def fit_path(series: Series, seasons: Seasons) -> tuple[Path, float]:
    """`Path.fit`, where each value that is far from what the others imply is taken as a shock."""
    places = np.arange(len(series.times))
    path, evidence = Path.fit(series, seasons, places < 0)
    # With fewer than two rounds, what looks like a shock may be the season.
    is_long = np.ptp(series.times) >= max(2 * min(seasons.lengths, default=0), 10)
    while is_long and path.shocks.sum() < _MOST_SHOCKS and (suspects := path.suspects()):
        fits = {j: Path.fit(series, seasons, path.shocks | (places == j)) for j in suspects}
        best = max(fits, key=lambda j: fits[j][1])
        if fits[best][0].surprise[best] < _SHOCK:
            break
        path, evidence = fits[best]
    return path, evidence


@cache
def _normals(size: int) -> Floats:
    """Rounds × draws × size of evenly spread normal points, from a Kronecker sequence."""
    roots = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29][:size])
    points = ndtri((0.5 + np.arange(1, _ROUNDS * _DRAWS // 2 + 1)[:, None] * roots) % 1)
    half = points.reshape(_ROUNDS, -1, size)
    return np.concatenate([half, -half], axis=1)


def _log_normal(points: Floats, centre: Floats, root: Floats) -> Floats:
    standard = np.linalg.solve(root, (points - centre).T)
    return -(standard**2).sum(axis=0) / 2 - np.log(root.diagonal()).sum()


def _tempered(logs: Floats) -> Floats:
    """The weights, flattened until enough draws count to fit a covariance."""
    while 1 / ((weights := softmax(logs)) @ weights) < 25:
        logs = 0.8 * logs
    return weights
