"""Forecasts on the working scale, with their variance by its source."""

from typing import NamedTuple

import numpy as np

from mixshrink.dynamic import calibration
from mixshrink.dynamic.model import Model, States, unit_basis
from mixshrink.dynamic.panel import block_width
from mixshrink.dynamic.process import Process, observe
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles


class Future(NamedTuple):
    """Rows to forecast. A `unit` from the number of fitted ones up is new."""

    unit: Ints
    time: Floats
    size: Floats | None
    x: Floats

    def take(self, rows: Ints | slice) -> "Future":
        size = None if self.size is None else self.size[rows]
        return Future(self.unit[rows], self.time[rows], size, self.x[:, rows])


class Latent(NamedTuple):
    """Rows are the last axis.

    Attributes
    ----------
    own, doubt
        The variance from the unit's own movement, and the variance of its logarithm.
    noise
        The variance of noise, as far as it is usual for a unit of this size.
    common, loading
        The variance of the path, and the unit's response to the path.
    errors
        For each independent error in the parameters, how far a standard error moves the mean.
    z
        The unit's basis.
    """

    mean: Floats
    own: Floats
    doubt: Floats
    noise: Floats
    common: Floats
    loading: Floats
    errors: Floats
    z: Floats

    @property
    def shared(self) -> Floats:
        """The variance of the errors that units have in common."""
        return self.loading**2 * self.common + (self.errors**2).sum(axis=0)


def latent_of(model: Model, future: Future, noise: bool = True) -> Latent:
    """Without `noise`, it is of the rows' underlying level."""
    states = model.states
    parts = thread_map(
        lambda rows: _latent(model, states, future.take(rows), noise),
        tiles(len(future.unit), block_width(len(states.mean))),
    )
    return Latent(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def common_rows(model: Model, future: Future) -> tuple[Floats, Floats, Ints]:
    """The distinct times and common covariates of some rows, and each row's place in them."""
    common = model.covariates.split(future.x)[1]
    if not len(common):
        times, place = np.unique(future.time, return_inverse=True)
        return times, np.empty((0, len(times))), place
    keys, place = np.unique(np.vstack([future.time, common]), axis=1, return_inverse=True)
    return keys[0], keys[1:], place.ravel()


def _latent(model: Model, everyone: States, future: Future, noise: bool) -> Latent:
    unit = np.minimum(future.unit, model.units)
    times, common_x, place = common_rows(model, future)
    path, path_variance = (part[place] for part in model.path.at(times, common_x))
    z = unit_basis(model.parameters, model.path, future.time, path)
    states, gap = everyone.take(unit), np.maximum(future.time - model.last_times[unit], 0)
    process, state, covariance = model.process_of(states), states.mean[:, None], states.covariance
    transition = process.over(gap)
    transition.forward(state)
    transition.spread(covariance[:, :, None])
    mean = observe(state, z)[0]
    own = np.maximum(observe(observe(covariance, z), z), 0) + process.noise[0] * noise
    loading = np.ones(len(unit))
    if "loading" in model.parameters.names:
        spread = model.path.parts[1].std()
        loading += state[-1, 0] / spread
        own += covariance[-1, -1] / spread**2 * path_variance
    x = model.covariates.split(future.x)[0]
    errors, doubt = _coefficient_errors(model, x, unit), states.doubt
    if len(model.nearby.values):
        model.nearby.process.over(gap).forward(states.moved)
        errors = np.vstack([errors, _one_sd(observe(states.moved, z) - mean)])
        near, best = (_log_spread(p.process, gap) for p in (model.nearby, model.parameters))
        doubt = doubt + (_one_sd(near - best) ** 2).sum(axis=0)
    usual = model.expected_scale[unit * (unit < model.units)] * (unit < model.units)
    capped = np.minimum(states.noise, np.where(usual > 0, 4 * usual, 1))
    if noise and model.calibration is not None:
        mean += model.calibration @ calibration.terms(mean, x)
    mean += path + model.covariates.coefficients @ x
    return Latent(
        mean,
        own,
        doubt,
        model.parameters.process.noise[0] * capped,
        path_variance,
        loading,
        errors,
        z,
    )


def _coefficient_errors(model: Model, x: Floats, unit: Ints) -> Floats:
    """A unit's level takes up the error at its last row, so only the change since matters."""
    known, panel = unit < model.units, model.panel
    before = model.covariates.split(panel.x[:, panel.last[unit * known]])[0]
    values, vectors = np.linalg.eigh(model.covariates.covariance)
    return (vectors * np.sqrt(np.abs(values))).T @ (x - before * known)


def _log_spread(process: Process, gap: Floats) -> Floats:
    transition = process.over(np.maximum(gap, 1))
    return np.log(transition.level + transition.deviation + process.noise)


def _one_sd(changes: Floats) -> Floats:
    """From the changes at the points above the best parameters, and then at those below."""
    above, below = np.split(changes, 2)
    return np.copysign(np.sqrt((above**2 + below**2) / 2), above - below)
