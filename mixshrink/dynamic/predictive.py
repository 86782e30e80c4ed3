"""From forecasts on the working scale to distributions of the outcome."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from mixshrink.dynamic.counts import Counts, Link
from mixshrink.dynamic.latent import Future, latent_of
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.scales import Scale, Transformed
from mixshrink.forecasting.predictive import Mixture
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles
from mixshrink.results.request import Request

Columns = dict[Hashable, Floats]

_MOST_LOG_VARIANCE = 1.0
_SCALE_NODES, SCALE_WEIGHTS = np.polynomial.hermite_e.hermegauss(3)
SCALE_WEIGHTS = SCALE_WEIGHTS / SCALE_WEIGHTS.sum()


def scale_factors(doubt: Floats) -> Floats:
    """Rows × nodes: what a unit's variance may be, over its mean. They give the heavy tails."""
    factors = np.exp(np.sqrt(doubt)[:, None] * _SCALE_NODES)
    return factors / (factors @ SCALE_WEIGHTS)[:, None]


def predict(model: Model, future: Future, request: Request) -> Columns:
    """Counts are given over their sizes, as proportions or rates."""

    def columns(mixture: Mixture, rows: Ints) -> Columns:
        if future.size is None:
            return mixture.columns(request)
        size = future.size[rows]
        found = {k: v / size for k, v in mixture.columns(replace(request, above=())).items()}
        # A threshold that a count can just reach must not slip below it by rounding.
        limits = {name: value * size + 1e-9 for name, value in request.thresholds.items()}
        return found | {name: mixture.survival(limit) for name, limit in limits.items()}

    return _each_tile(model, future, columns, 4096)


def scores(model: Model, future: Future, y: Floats) -> Columns:
    """`y` is the measurement or the count. Counts are scored over their sizes."""

    def columns(mixture: Mixture, rows: Ints) -> Columns:
        found, size = mixture.scores(y[rows]), 1 if future.size is None else future.size[rows]
        return found | {name: found[name] / size for name in ("observed", "estimate", "crps")}

    found = _each_tile(model, future, columns, 4096 if future.size is None else 128)
    return found | {"squared_error": (found["observed"] - found["estimate"]) ** 2}


def _each_tile(
    model: Model, future: Future, work: Callable[[Mixture, Ints], Columns], size: int
) -> Columns:
    latent, outcome = latent_of(model, future), model.outcome
    shared = latent.shared
    # Counts of like size go together, since a tile's cost is that of its widest.
    order = (
        np.arange(len(shared))
        if future.size is None
        else np.argsort(latent.mean + np.log(future.size))
    )

    def mixture(rows: Ints) -> Mixture:
        mean = latent.mean[rows, None]
        if isinstance(outcome, Link):
            assert future.size is not None
            variance = (latent.own[rows] + shared[rows])[:, None]
            counts = Counts(outcome, future.size[rows, None], mean, variance)
            return Mixture(np.ones_like(mean), lambda _: counts)
        own = latent.own[rows, None] * scale_factors(latent.doubt[rows])
        return _measurements(outcome, mean, np.sqrt(own + shared[rows, None]))

    parts = thread_map(lambda i: work(mixture(order[i]), order[i]), tiles(len(order), size))
    back = np.argsort(order)
    found = {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}
    # The mean of a skewed forecast grows with the horizon, and hangs on the far tail.
    if isinstance(outcome, Scale) and outcome.power < 1:
        found["estimate"] = outcome.estimate(latent.mean, latent.noise)
    elif isinstance(outcome, Link) and not outcome.binomial:
        skew = np.minimum(latent.own + shared, _MOST_LOG_VARIANCE) / 2
        found["estimate"] = outcome.inverse(latent.mean + skew)
    return found


def _measurements(scale: Scale, mean: Floats, sd: Floats) -> Mixture:
    values = Transformed(scale, scale.recentred(mean, sd), sd)
    return Mixture(np.broadcast_to(SCALE_WEIGHTS, sd.shape), lambda _: values)
