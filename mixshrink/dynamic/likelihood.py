"""The likelihood of the shared parameters, its maximum, and the error in that.

Unit i's variances are the shared ones times a scale. For measurements the scale has an
inverse-gamma prior and is integrated out, so the unit's rows are multivariate t. For counts it is
given, and they are multivariate normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.panel import Block
from mixshrink.dynamic.parameters import PRIORS, Parameters
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map

_NUDGE = 1e-5
_TOLERANCE = 0.02
"""Of the gain in log-likelihood that a step promises. A standard error is worth 0.5."""


def unit_loglik(n: Floats, squares: Floats, log_det: Floats, df: Floats | None) -> Floats:
    """From Σ v²/F and Σ log F over a unit's n rows: multivariate t, or normal with no `df`."""
    if df is None:
        return -(n * np.log(2 * np.pi) + log_det + squares) / 2
    constant = gammaln((df + n) / 2) - gammaln(df / 2) - n / 2 * np.log(df * np.pi)
    return constant - log_det / 2 - (df + n) / 2 * np.log1p(squares / df)


class Maximum(NamedTuple):
    parameters: Parameters
    information: Floats
    converged: bool


class _Slope(NamedTuple):
    value: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of the `residuals` from the common path. `log_size` has an entry for each unit.

    `ceilings` are the largest values of some of the standard deviations.
    """

    blocks: list[Block]
    basis: Floats
    residuals: Floats
    log_size: Floats
    ceilings: Mapping[str, float]

    def __call__(self, parameters: Parameters, first_rows: bool = True) -> Floats:
        """Sets × units, in the blocks' order. Without `first_rows`, it is conditional on those."""
        found = []
        for block in self.blocks:
            v, variance, df = self._innovations(parameters, block)
            squares, logs, first = v**2 / variance, np.log(variance), slice(len(block.units))
            loglik = unit_loglik(block.lengths, block.sums(squares), block.sums(logs), df)
            if not first_rows:
                loglik -= unit_loglik(np.ones(1), squares[:, first], logs[:, first], df)
            found.append(loglik)
        return np.hstack(found)

    def shares(self, parameters: Parameters) -> Floats:
        """The share of units of each kind, by EM, with a few made-up units of the plain kind."""
        loglik = self(parameters.kinds())
        shares = made_up = np.r_[3, np.full(len(loglik) - 1, 0.3)]
        for _ in range(40):
            shares = made_up + softmax(loglik + np.log(shares)[:, None], axis=0).sum(axis=1)
        return shares / shares.sum()

    def maximise(self, start: Parameters) -> Maximum:
        """The posterior mode, by Fisher scoring within a trust region."""
        low, high = self._bounds(start)
        point = np.clip(start.values[0], low, high)
        here, damping = self._slope(start.at(point)), 0.0
        for _ in range(100):
            pinned = np.where(here.gradient > 0, point >= high, point <= low)
            gradient = here.gradient * ~pinned
            information = here.information * np.outer(~pinned, ~pinned) + np.diag(pinned)
            while True:
                step = np.linalg.solve(information + damping * np.eye(len(point)), gradient)
                if np.abs(step).max() <= 1.5:
                    break
                damping = 2 * damping + 0.1
            if gradient @ step / 2 < _TOLERANCE / (1 + damping) or damping > 1e8:
                return Maximum(start.at(point), here.information, True)
            trial = np.clip(point + step, low, high)
            there = self._slope(start.at(trial))
            gain, promised = there.value - here.value, step @ (gradient - information @ step / 2)
            if gain > 0:
                point, here = trial, there
            damping = damping / 4 if gain > promised / 4 else 4 * damping + 1
        return Maximum(start.at(point), here.information, False)

    def plausible(self, best: Maximum) -> Parameters:
        """The points one standard error above the mode along each axis, and then those below.

        The posterior of a small variance is far from normal, so each point is moved in until the
        posterior has fallen there by no more than a normal one would.
        """
        mode = best.parameters
        (mean, sd, _), (low, high) = _priors(mode), self._bounds(mode)
        values, vectors = np.linalg.eigh(best.information)
        steps = (vectors / np.sqrt(values)).T
        steps = np.vstack([0 * mean, steps, -steps])
        for _ in range(2):
            points = np.clip(mode.values + steps, low, high)
            prior = -(((points - mean) / sd) ** 2).sum(axis=1) / 2
            posterior = prior + self(mode.at(points)).sum(axis=1)
            steps = steps / np.sqrt(np.maximum(2 * (posterior[0] - posterior), 1))[:, None]
        return mode.at(np.clip(mode.values + steps[1:], low, high))

    def _bounds(self, parameters: Parameters) -> tuple[Floats, Floats]:
        mean, _, reach = _priors(parameters)
        ceilings = np.array([self.ceilings.get(name, np.inf) for name in parameters.names])
        return mean - reach, np.minimum(mean + reach, np.log(ceilings / parameters.reference))

    def _slope(self, parameters: Parameters) -> _Slope:
        """The log posterior, with derivatives from one pass over nudged parameters."""
        point, (mean, sd, _) = parameters.values[0], _priors(parameters)
        nudged = parameters.at(np.vstack([point, point + _NUDGE * np.eye(len(point))]))
        parts = thread_map(lambda block: self._block_slope(nudged, block), self.blocks)
        value, gradient, information = (sum(part) for part in zip(*parts, strict=True))
        return _Slope(
            value - (((point - mean) / sd) ** 2).sum() / 2,
            gradient - (point - mean) / sd**2,
            information + np.diag(sd**-2.0),
        )

    def _block_slope(self, nudged: Parameters, block: Block) -> _Slope:
        v, variance, df = self._innovations(nudged, block)
        n, log_variance = block.lengths, np.log(variance)
        squares, log_det = block.sums(v**2 / variance), block.sums(log_variance)
        loglik = unit_loglik(n, squares, log_det, df)
        scores, dv, dlog, dlog_det = (_derivative(f) for f in (loglik, v, log_variance, log_det))
        if df is None:
            information = (dv / variance[0]) @ dv.T + dlog @ dlog.T / 2
        else:
            total = df[0] + n
            weight = (total / (df[0] + squares[0]))[block.owner]
            information = (dv * (weight / variance[0])) @ dv.T
            information += (dlog * (total / (total + 2))[block.owner]) @ dlog.T / 2
            information -= (dlog_det / (total + 2)) @ dlog_det.T / 2
            place = nudged.names.index("df")
            information[place, place] = scores[place] @ scores[place]
        return _Slope(loglik[0].sum(), scores.sum(axis=1), information)

    def _innovations(
        self, parameters: Parameters, block: Block
    ) -> tuple[Floats, Floats, Floats | None]:
        gains = Gains.of(parameters.process, block, self.basis)
        v, variance = gains.filter(self.residuals[None, block.rows])[0], gains.variances()
        if "size" in parameters.names:
            variance *= parameters.expected_scale(self.log_size[block.units])[:, block.owner]
        return v, variance, parameters.df


def _priors(parameters: Parameters) -> Floats:
    return np.array([PRIORS[name] for name in parameters.names]).T


def _derivative(values: Floats) -> Floats:
    return (values[1:] - values[0]) / _NUDGE
