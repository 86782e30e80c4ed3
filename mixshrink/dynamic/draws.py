"""Joint draws of later rows.

Within a draw all units share one course of the common path and one error in the parameters, and a
unit's rows form one path. Totals over units and steps therefore have the right spread.
"""

from functools import partial

import numpy as np

from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.latent import Future, Latent, common_rows, latent_of
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.predictive import SCALE_WEIGHTS, scale_factors
from mixshrink.dynamic.process import Process, observe
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map
from mixshrink.results.draws import generator


def sample(model: Model, future: Future, draws: int, seed: int) -> Floats:
    """Draws × rows. Counts are given over their sizes."""
    latent, rng = latent_of(model, future), generator(seed)
    times, common_x, place = common_rows(model, future)
    path = _path_errors(model, times, common_x, draws, rng)
    errors = rng.standard_normal((draws, len(latent.errors)))
    order = np.lexsort((future.time, future.unit))
    starts = np.flatnonzero(np.diff(future.unit[order], prepend=-1))
    width = max(2**18 // (draws * len(latent.z) + 3 * draws), 1)
    found = np.empty((draws, len(order)))

    def fill(rows: Ints) -> None:
        part = Latent(*(values[..., rows] for values in latent))
        shared = errors @ part.errors, path[:, place[rows]]
        stream = generator(seed, 1, int(rows[0]))
        found[:, rows] = _outcomes(model, future.take(rows), part, *shared, stream)

    thread_map(fill, np.split(order, starts[width::width]))
    return found


def _outcomes(
    model: Model,
    future: Future,
    latent: Latent,
    errors: Floats,
    path: Floats,
    rng: np.random.Generator,
) -> Floats:
    """For rows in order of unit and time."""
    draws, outcome = len(path), model.outcome
    units, first, owner = np.unique(future.unit, return_index=True, return_inverse=True)
    units = np.minimum(units, model.units)
    states, now = model.states.take(units), model.last_times[units]
    process, state = model.process_of(states), _normal(states.covariance, draws, rng)
    visit, own = np.arange(len(owner)) - first[owner], np.empty_like(path)
    for rows in (np.flatnonzero(visit == j) for j in range(visit.max() + 1)):
        there, later, z = owner[rows], now.copy(), np.zeros((len(latent.z), len(units)))
        later[there], z[:, there] = np.maximum(future.time[rows], now[there]), latent.z[:, rows]
        own[:, rows] = _advance(process, state, later - now, z, rng)[:, there]
        if "loading" in model.parameters.names:
            own[:, rows] += state[-1][:, there] / model.path.parts[1].std() * path[:, rows]
        now = later
    shared = errors + latent.loading * path
    if isinstance(outcome, Link):
        assert future.size is not None
        return outcome.draw(latent.mean + own + shared, future.size, rng) / future.size
    node = rng.choice(len(SCALE_WEIGHTS), (draws, len(units)), p=SCALE_WEIGHTS)
    factors, chosen = scale_factors(latent.doubt), (np.arange(len(owner)), node[:, owner])
    sd = np.sqrt(latent.own[:, None] * factors + latent.shared[:, None])
    centre = outcome.recentred(latent.mean[:, None], sd)
    return outcome.inverse(centre[chosen] + own * np.sqrt(factors[chosen]) + shared)


def _path_errors(
    model: Model, times: Floats, covariates: Floats, draws: int, rng: np.random.Generator
) -> Floats:
    """Draws × times of the path less its forecast. Each draw has its own set of parameters."""
    path, found = model.path, np.zeros((draws, len(times)))
    sets = rng.choice(len(path.weights), draws, p=path.weights)
    process = Process(*(values[..., sets, :] for values in vars(path.process).values()))
    (mean, covariance), now = path.last, path.times[-1]
    normals = rng.standard_normal((len(mean), draws))
    state = (
        mean[:, sets] + np.einsum("sij,js->is", _root(covariance[..., 0])[sets], normals)[..., None]
    )
    basis, forecast = path.basis(times, covariates), path.at(times, covariates)[0]
    step = partial(_advance, process, state, rng=rng)
    for j in np.flatnonzero(times > now):
        found[:, j] = step(times[[j]] - now, basis[:, [j]])[:, 0] - forecast[j]
        now = times[j]
    return found


def _advance(
    process: Process, state: Floats, gap: Floats, z: Floats, rng: np.random.Generator
) -> Floats:
    """Move states × draws × units on by `gap`, in place, and observe them with noise."""
    transition = process.over(gap)
    transition.forward(state)
    state += transition.shocks(rng.standard_normal(state.shape))
    return observe(state, z) + np.sqrt(process.noise) * rng.standard_normal(state.shape[1:])


def _normal(covariance: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """States × draws × units, with mean 0."""
    root = _root(covariance)
    return (root @ rng.standard_normal((*root.shape[:2], draws))).transpose(1, 2, 0).copy()


def _root(covariance: Floats) -> Floats:
    """Square roots of matrices that are stacked on the last axis, stacked on the first."""
    values, vectors = np.linalg.eigh(np.moveaxis(covariance, -1, 0))
    return vectors * np.sqrt(np.maximum(values, 0))[:, None]
