"""P(y = 1) = 1 / (1 + exp(−x · β)), with each unit's own β."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import BoundLikelihood, Thin
from mixshrink.arms.models.regression import Regression, WithCovariates, independent
from mixshrink.forecasting.predictive import Distribution, Mixture
from mixshrink.numerics.arrays import Floats

_MOST_PATTERNS = 64


@dataclass(frozen=True)
class Logistic(WithCovariates):
    """A logistic regression for each unit. A forecast's `estimate` is the chance of a 1.

    The atoms maximise the likelihood times Jeffreys's prior (Firth's estimate). That stays finite
    when a unit's outcomes are all alike, or are split perfectly by a covariate.

    Parameters
    ----------
    value
        A column of 0 and 1, or of False and True.
    covariates
        The right side of a formula. Each must vary within units.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": list("aaaabbbb"), "y": [0, 0, 0, 0, 1, 1, 0, 1]}
    >>> fit = ms.fit_arms(data, unit="unit", likelihood=ms.likelihoods.Logistic("y"))
    >>> fit.predict()["estimate"].round(2).tolist()
    [0.11, 0.69]
    """

    def _model(self, rows: Rows) -> BoundLikelihood:
        return _Logistic(self.value, self._design(rows))


class _Logistic(Regression):
    def panel(self, rows: Rows) -> Panel:
        panel = super().panel(rows)
        other = (panel.y != 0) & (panel.y != 1) & ~np.isnan(panel.y)
        rows.refuse(self.value, other, "must hold 0 or 1", "Give one trial to a row.")
        return panel

    def estimate(self, panel: Panel) -> Floats:
        out = np.full((len(panel), len(self.names)), np.nan)
        for units, rows in panel.by_size():
            if rows.shape[1] < len(self.names):
                continue
            stack = panel.x[rows]
            shifted, origin = self.from_first_row(stack)
            basis, triangle = np.linalg.qr(shifted)
            full = independent(triangle, stack).all(axis=1)
            slopes = np.linalg.solve(triangle[full], _firth(basis[full], panel.y[rows[full]]))[
                ..., 0
            ]
            slopes[:, 0] -= np.vecdot(origin[full], slopes)
            out[units[full]] = slopes
        return out

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> Distribution:
        return Bernoulli(future.x @ atoms.T)

    def log_density(self, panel: Panel, atoms: Floats) -> Floats:
        against = (panel.x * (1 - 2 * panel.y)[:, None]) @ atoms.T
        if against.max(initial=0) > 700:
            return log_expit(-against)
        # The same, three times as fast.
        return np.negative(np.log1p(np.exp(against, out=against), out=against), out=against)

    def thin(self, panel: Panel, atoms: Floats) -> Thin | None:
        """Where units share a few patterns of covariates, as in a trend, counts are sufficient."""
        joined = np.column_stack([panel.x, panel.y])
        if not len(joined) or len(np.unique(joined[:2000], axis=0)) > _MOST_PATTERNS:
            return None
        patterns, codes = np.unique(joined, axis=0, return_inverse=True)
        if len(patterns) > _MOST_PATTERNS:
            return None
        counts = [panel.sums(1.0 * (codes.ravel() == code)) for code in range(len(patterns))]
        each = Panel(np.arange(len(patterns) + 1), patterns[:, -1], patterns[:, :-1])
        return Thin(np.column_stack(counts), self.log_density(each, atoms))

    def mixture(self, z: Floats, history: Panel, future: Panel, atoms: Floats) -> Mixture:
        return _Chances(z, super().mixture(z, history, future, atoms).under)


def _firth(x: Floats, y: Floats) -> Floats:
    """Solve xᵀ (y − p + h (½ − p)) = 0 for a stack of units, where h is the leverage.

    Each step is Newton's for data with h / 2 added to both outcomes. NaN if it does not settle.
    """
    slopes, active = np.zeros((len(x), x.shape[2], 1)), np.arange(len(x))
    y = y[:, :, None]
    for _ in range(2000):
        p = expit(x @ slopes[active])
        weight = np.maximum(p * (1 - p), 1e-12)
        leverage = weight * np.vecdot(x @ np.linalg.inv(x.mT @ (weight * x)), x)[:, :, None]
        information = x.mT @ (weight * (1 + leverage) * x)
        step = np.linalg.solve(information, x.mT @ (y - p + leverage * (0.5 - p)))
        size = np.abs(x @ step).max(axis=(1, 2))
        slopes[active] += step / np.maximum(size / 4, 1)[:, None, None]
        if not (moving := size > 1e-10).all():
            active, x, y = active[moving], x[moving], y[moving]
        if not active.size:
            break
    slopes[active] = np.nan
    return slopes


@dataclass(frozen=True, eq=False)
class Bernoulli(Distribution):
    discrete = True
    log_odds: Floats

    def moments(self) -> tuple[Floats, Floats]:
        p = expit(self.log_odds)
        return p, p * (1 - p)

    def cdf(self, y: Floats) -> Floats:
        return np.where(y >= 1, 1.0, (y >= 0) * expit(-self.log_odds))

    def log_density(self, y: Floats) -> Floats:
        return log_expit((2 * y - 1) * self.log_odds)

    def draw(self, rng: np.random.Generator) -> Floats:
        return 1.0 * (rng.random(self.log_odds.shape) < expit(self.log_odds))

    def around(self, q: float) -> tuple[Floats, Floats]:
        return np.zeros(1), np.ones(1)


class _Chances(Mixture):
    def scores(self, y: Floats) -> dict[Hashable, Floats]:
        (z, coins), chance = self._whole, self._moments[0]
        return {
            "observed": y,
            "estimate": chance,
            "brier": (y - chance) ** 2,
            "log_score": -logsumexp(coins.log_density(y[:, None]), axis=1, b=z),
            "chance": chance,
            "event": y,
        }
