"""A fitted model, and the state in which it finds each unit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, polygamma

from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.covariates import Covariates
from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.likelihood import unit_loglik
from mixshrink.dynamic.panel import Block, Panel, block_width
from mixshrink.dynamic.parameters import Parameters
from mixshrink.dynamic.path import Path
from mixshrink.dynamic.process import Process
from mixshrink.dynamic.scales import Scale
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import task_map

_OWN_PARTS = ("level", "deviation", "noise")
_WILD_SQUARE = 9.0
"""A row that was set aside still counts towards its unit's scale, as three standard deviations."""


def unit_basis(
    parameters: Parameters, path: Path, times: Floats, common: Floats | None = None
) -> Floats:
    """z: the departures' waves, then the shared season and the rest of the path, standardised.

    `common` is the path at these times, where it is a forecast.
    """
    common = np.interp(times, path.times, path.smoothed) if common is None else common
    season, (past_season, past_rest) = path.season(times), path.parts
    columns = list(parameters.departures.basis(times))
    if "amplitude" in parameters.names:
        columns.append(season / past_season.std())
    if "loading" in parameters.names:
        columns.append((common - season - past_rest.mean()) / past_rest.std())
    return np.reshape(columns, (-1, len(times)))


class States(NamedTuple):
    """What each unit's rows say of it at the last of them. Units are the last axis.

    Attributes
    ----------
    mean, covariance
        Of the state.
    scale, level, deviation, noise
        The unit's variances over the shared ones: in general, and of these three parts.
    doubt
        The posterior variance of the logarithm of its variances.
    moved
        The mean under each of the model's `nearby` parameters.
    """

    mean: Floats
    covariance: Floats
    scale: Floats
    level: Floats
    deviation: Floats
    noise: Floats
    doubt: Floats
    moved: Floats
    loglik: Floats

    def take(self, units: Ints) -> "States":
        return States(*(part.take(units, axis=-1) for part in self))


class _Piece(NamedTuple):
    block: Block
    residuals: Floats
    expected_scale: Floats
    wild: Ints


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that was learnt.

    Attributes
    ----------
    panel
        The rows that count. `wild` is how many of each unit's were set aside.
    residuals
        The rows on the working scale, less the path and the covariates' effect.
    noise
        For counts, each row's sampling variance.
    expected_scale
        The centre of the prior on each unit's scale. For counts it is the scale.
    shares
        Of the kinds of unit, which differ in their mix of noise and lasting change.
        Lumpy counts have only the plain kind.
    nearby
        Parameters a standard error either side of the best. A large panel has none.
    calibration
        For counts, the coefficients of the correction for sizes that follow success.
    """

    panel: Panel
    wild: Ints
    outcome: Scale | Link
    residuals: Floats
    noise: Floats | None
    expected_scale: Floats
    covariates: Covariates
    path: Path
    parameters: Parameters
    shares: Floats
    nearby: Parameters
    calibration: Floats | None
    converged: bool

    @property
    def units(self) -> int:
        return len(self.wild)

    @cached_property
    def last_times(self) -> Floats:
        """With one more for a new unit, as in `states`."""
        times = self.panel.times[self.panel.when[self.panel.last]]
        return np.r_[times, times.max()]

    @cached_property
    def states(self) -> States:
        """Of each fitted unit, and then of a new one."""
        panel, parameters = self.panel, self.parameters
        noise = None if self.noise is None else self.noise / self.expected_scale[panel.unit]
        width = block_width(parameters.process.states, len(self.shares))
        pieces = [
            _Piece(
                b, self.residuals[None, b.rows], self.expected_scale[b.units], self.wild[b.units]
            )
            for b in panel.blocks(width, noise)
        ]
        basis = unit_basis(parameters, self.path, panel.times)
        parts = task_map(partial(_states, parameters, self.shares, self.nearby, basis), pieces)
        states = States(*(np.zeros((*x.shape[:-1], self.units + 1)) for x in parts[0]))
        for piece in reversed(pieces):
            for whole, part in zip(states, parts.pop(), strict=True):
                whole[..., piece.block.units] = part
        _fill_in_new_unit(states, self.last_times[:-1])
        return states

    def process_of(self, states: States) -> Process:
        """The process with each of these units' own variances."""
        shared = self.parameters.process
        own = {name: getattr(shared, name) * getattr(states, name) for name in _OWN_PARTS}
        return replace(shared.scaled(states.scale), **own)


def _states(
    parameters: Parameters, shares: Floats, nearby: Parameters, basis: Floats, piece: _Piece
) -> States:
    """Filter under each kind of unit, and merge the results by their posterior weights."""
    block, residuals, prior, wild = piece
    kinds = parameters.at(parameters.kinds().values[: len(shares)]).process
    df, n = parameters.df, block.lengths
    gains = Gains.of(kinds, block, basis)
    (v, means), variance = gains.filter(residuals), gains.variances()
    squares, log_det = block.sums(v**2 / variance) / prior, block.sums(np.log(variance))
    joint = np.log(shares)[:, None] + unit_loglik(n, squares, log_det + n * np.log(prior), df)
    loglik = logsumexp(joint, axis=0)
    weights, scales, doubt = np.exp(joint - loglik), prior, np.zeros(len(n))
    if df is not None:
        scales = prior * (df + squares) / (df + n - 2)
        scales *= 1 + (_WILD_SQUARE - 1) * wild / (df + n + wild)
        doubt = polygamma(1, (df.item() + np.arange(n.max() + 1)) / 2)[n]
    mean, shared_out = (means * weights).sum(axis=1), weights * scales
    apart = means - mean[:, None]
    covariance = np.einsum("ijkn,kn->ijn", gains.covariance, shared_out)
    covariance += np.einsum("ikn,jkn->ijn", apart * weights, apart)
    moved = np.empty((len(mean), 0, len(n)))
    if len(nearby.values):
        moved = Gains.of(nearby.process, block, basis).filter(residuals)[1]
        moved += (mean - means[:, 0])[:, None]
    relative = (getattr(kinds, name) / getattr(kinds, name)[0] for name in _OWN_PARTS)
    scale, level, deviation, noise = ((shared_out * x).sum(axis=0) for x in (1, *relative))
    return States(mean, covariance, scale, level, deviation, noise, doubt, moved, loglik)


def _fill_in_new_unit(states: States, last_times: Floats) -> None:
    """A new unit is like one drawn at random from those that were seen most lately."""
    recent = np.r_[last_times >= np.median(last_times), False]
    count = recent.sum()
    for part in (getattr(states, name) for name in ("mean", "covariance", "scale", *_OWN_PARTS)):
        part[..., -1] = part @ (recent / count)
    states.moved[..., -1] = states.mean[:, -1:]
    apart = states.mean[:, recent] - states.mean[:, -1:]
    states.covariance[..., -1] += apart @ apart.T * (1 + 1 / count) / max(count - 1, 1)
