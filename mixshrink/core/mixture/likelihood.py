"""The likelihood of each unit under each component, for every kind of data."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from mixshrink.core.mixture.components import Components, PointMasses
from mixshrink.core.mixture.pieces import Atoms, Pieces
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import tiles

IMPOSSIBLE = -1e200
"""Stands for log 0. Then 0 · log 0 = 0, and data that no atom allows goes to the least at odds."""


def unit_tiles(units: int, components: int) -> list[slice]:
    """Tiles that fit the cache, or with very many components at least bound the memory."""
    return tiles(units, max(min(2**15 // components, 8192), min(2**21 // components, 64)))


def split_atoms(components: Sequence[Components]) -> tuple[tuple[Components, ...], Ints]:
    """The same components with every atom in a first block, in rising order, and where each of
    them stood before."""
    flat = [block.width == 0 for block in components]
    atomic = np.concatenate(flat)
    blocks = [b.take(~f) for b, f in zip(components, flat, strict=True) if not f.all()]
    if not atomic.any():
        return tuple(blocks), np.arange(len(atomic))
    location = np.concatenate([block.anchor for block in components])[atomic]
    rising = np.argsort(location, kind="stable")
    order = np.concatenate([np.flatnonzero(atomic)[rising], np.flatnonzero(~atomic)])
    return (PointMasses(location[rising]), *blocks), order


def check_suited(blocks: Sequence[Components], units: Units) -> None:
    if isinstance(units, Estimates):
        return
    atoms = blocks[0]
    if not isinstance(units, Proportions | Rates):
        raise InputError(
            f"A mixture prior takes estimates, proportions or rates, not {units.kind}."
        )
    if len(blocks) > 1 or not isinstance(atoms, PointMasses):
        raise InputError(f"A mixture prior for {units.kind} can hold only point masses.")
    if atoms.location[0] < 0 or (isinstance(units, Proportions) and atoms.location[-1] > 1):
        raise InputError(f"This prior has point masses that are impossible for {units.kind}.")


def given(
    blocks: Sequence[Components], units: Units, rows: slice | Ints
) -> tuple[Floats, list[Pieces]]:
    """The log-likelihoods of some units, and each block's posteriors. `blocks` are as
    `split_atoms` leaves them. The posteriors of an exact unit mean nothing."""
    if not isinstance(units, Estimates):
        location = blocks[0].anchor
        return _of_counts(location, units, rows), [Atoms(location[:, None])]
    x, se, exact, blind = _regular(blocks, units, rows)
    parts = [block._given(x, se) for block in blocks]
    matrix = _joined([part[0] for part in parts], blocks, x, exact, blind)
    return matrix, [part[1] for part in parts]


def log_likelihoods(components: Components | Sequence[Components], units: Units) -> Floats:
    """log p(unit | component) with all constants: a row for each component, a column for each unit.

    The caller bounds the size of this matrix. An entry more than 300 below the unit's best, which
    no sum can feel, may be overstated.
    """
    blocks, order = split_atoms([components] if isinstance(components, Components) else components)
    check_suited(blocks, units)
    matrix = np.empty((len(order), len(units)))
    for rows in unit_tiles(len(units), len(order)):
        matrix[order, rows] = tile_log_likelihoods(blocks, units, rows)
    return matrix


def tile_log_likelihoods(blocks: Sequence[Components], units: Units, rows: slice) -> Floats:
    """The first half of `given`, which costs less."""
    if not isinstance(units, Estimates):
        return _of_counts(blocks[0].anchor, units, rows)
    x, se, exact, blind = _regular(blocks, units, rows)
    return _joined([block._log_marginal(x, se) for block in blocks], blocks, x, exact, blind)


def _regular(
    blocks: Sequence[Components], units: Estimates, rows: slice | Ints
) -> tuple[Floats, Floats, Bools, Bools]:
    """Estimates and finite standard errors above 0, and which units were exact or had no data.

    A standard error 1e10 times the prior's extent returns the prior to the last digit.
    """
    x, se = units.estimate[rows], units.se[rows]
    exact, blind = se == 0, se == np.inf
    if exact.any() or blind.any():
        anchors = np.concatenate([block.anchor for block in blocks])
        extent = np.ptp(anchors) + max(block.width.max() for block in blocks) or 1.0
        x, se = np.where(blind, anchors[0], x), np.where(exact | blind, 1e10 * extent, se)
    return x, np.clip(se, 1e-100, 1e100), exact, blind


def _joined(
    parts: list[Floats], blocks: Sequence[Components], x: Floats, exact: Bools, blind: Bools
) -> Floats:
    matrix = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if blind.any():
        matrix[:, blind] = 0
    if exact.any():
        matrix[:, exact] = _of_exact(blocks, x[exact])
    return matrix


def _of_exact(blocks: Sequence[Components], x: Floats) -> Floats:
    """An atom on an exact value outweighs any density there."""
    parts, on_atom = [], np.zeros(len(x), dtype=bool)
    for block in blocks:
        if isinstance(block, PointMasses):
            hit = block.location[:, None] == x
            on_atom = hit.any(axis=0)
            parts.append(np.where(hit, 0.0, IMPOSSIBLE))
        else:
            parts.append(np.where(on_atom, IMPOSSIBLE, block._log_density(x)))
    return np.maximum(np.concatenate(parts), IMPOSSIBLE)


def _of_counts(location: Floats, units: Units, rows: slice | Ints) -> Floats:
    with np.errstate(divide="ignore"):
        log_level = np.maximum(np.log(location), IMPOSSIBLE)[:, None]
        if isinstance(units, Proportions):
            hits, trials = units.successes[rows], units.trials[rows]
            log_rest = np.maximum(np.log1p(-location), IMPOSSIBLE)[:, None]
            ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
            return log_level * hits + log_rest * (trials - hits) + ways
    assert isinstance(units, Rates)
    count, exposure = units.count[rows], units.exposure[rows]
    constant = xlogy(count, exposure) - gammaln(count + 1)
    return log_level * count - location[:, None] * exposure + constant
