"""Mix the atoms' predictions by each unit's weights, a few rows at a time."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.scores import Scores, blocks
from mixshrink.errors import InputError
from mixshrink.forecasting.predictive import Mixture
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import task_map, tiles
from mixshrink.results.request import Request

Columns = dict[Hashable, Floats]
Work = Callable[[Mixture, Panel], Columns]

MAX_PAIRS = 20_000_000
"""The most pairs of an atom and a new row of one unit."""

_STRIP = 2**15


def predict(scores: Scores, future: Panel, request: Request) -> Columns:
    """The requested columns for each future row. `scores` and `future` have the same units."""
    work = partial(_requested, request)
    if (shortcut := scores.model.shortcut(scores.atoms, request)) is None:
        return each_forecast(scores, future, work)
    means, owner = scores.average(shortcut.values)[0], future.each_row(np.arange(len(future)))
    single = Panel(np.arange(len(owner) + 1), future.y, future.x)
    parts = tiles(len(owner), 2**20 // means.shape[1])
    found = joined([shortcut.finish(means[owner[rows]], single.take(rows)) for rows in parts])
    units = np.unique(owner[np.isnan(list(found.values())).any(axis=0)])
    if len(units):
        for name, values in each_forecast(scores.take(units), future.take(units), work).items():
            found[name][future.rows_of(units)] = values
    return found


def _requested(request: Request, mixture: Mixture, future: Panel) -> Columns:
    return mixture.columns(request)


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def each_forecast(scores: Scores, future: Panel, work: Work) -> Columns:
    """Apply `work` to the ARMS forecast of every future row."""
    if (most := int(future.sizes.max())) * len(scores.atoms) > MAX_PAIRS:
        raise InputError(
            f"A unit has {most:,} rows to forecast, and with {len(scores.atoms):,} atoms the limit "
            f"is {MAX_PAIRS // len(scores.atoms):,}. Forecast fewer rows at a time."
        )
    pieces = [(scores.take(part), future.take(part)) for part in blocks(len(future), 64)]
    label = "Forecasting" if len(future.y) * len(scores.atoms) > 10**7 else ""
    return joined(task_map(partial(_block, work), pieces, label))


def _block(work: Work, piece: tuple[Scores, Panel]) -> Columns:
    (scores, future), found = piece, []
    for units, z in _strips(scores, future):
        history, rows = scores.panel.take(units), future.take(units)
        found.append(
            work(scores.model.mixture(rows.each_row(z), history, rows, scores.atoms), rows)
        )
    return joined(found)


def _strips(scores: Scores, future: Panel) -> Iterator[tuple[slice, Floats]]:
    """Runs of units whose forecasts fit the cache, with their weights."""
    for batch in tiles(len(future), scores.batch):
        z, _ = scores.weights(np.arange(batch.start, batch.stop))
        size = _STRIP // (z.shape[1] * int(future.sizes[batch].max()))
        for part in tiles(len(z), min(size, scores.model.most_units)):
            yield slice(batch.start + part.start, batch.start + part.stop), z[part]


def sample(scores: Scores, future: Panel, draws: int, seed: int) -> Floats:
    """Future rows × draws. Within a draw, a unit's rows share one atom."""
    parts = blocks(len(future), 64)
    pieces = [(scores.take(part), future.take(part), [seed, 1, part.start]) for part in parts]
    return np.concatenate(task_map(partial(_sample_block, draws), pieces))


def _sample_block(draws: int, piece: tuple[Scores, Panel, list[int]]) -> Floats:
    scores, future, stream = piece
    rng, drawn = np.random.default_rng(stream), []
    for units, z in _strips(scores, future):
        for unit, running in enumerate(np.cumsum(z, axis=1), units.start):
            atoms = scores.atoms[running.searchsorted((1 - rng.random(draws)) * running[-1])]
            one = slice(unit, unit + 1)
            paths = scores.model.forecast(scores.panel.take(one), future.take(one), atoms)
            drawn.append(paths.draw(rng))
    return np.concatenate(drawn)
