"""Split each unit's data into a part to fit on and an independent part to score on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.core.reduction import RowUnits
from mixshrink.core.scales import working_scale
from mixshrink.core.units import Estimates, Measurements, Proportions, Rates, Units, ratio
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.groups import place_in_group

FOLDS = 5


class Split(NamedTuple):
    train: Units
    held_out: Floats
    """Each unit's raw estimate from its held-out data alone. NaN if it has none."""


def repeats_for(count: int) -> int:
    """With few units the luck of one split shows, so several are averaged."""
    return int(np.clip(2000 // count, 1, 4))


def repeated_thinning(units: Units, rng: np.random.Generator) -> list[Split]:
    """Splits of the units' summaries, each holding out a fifth of the information.

    Units draw their random numbers in sorted order, so the order of the rows does not matter.
    """
    order = np.lexsort((units.raw_se, units.raw))
    back, ordered = np.argsort(order), units.take(order)
    return [
        Split(train.take(back), held_out[back])
        for _ in range(repeats_for(len(units)) if len(units) else 0)
        for train, held_out in _THINNERS[units.kind](ordered, rng)
    ]


def _fold_sizes(n: Floats, rng: np.random.Generator) -> Ints:
    """Deal n items into the folds, starting at a random one. A single item is never held out."""
    turn = (np.arange(FOLDS)[:, None] + rng.integers(FOLDS, size=len(n))) % FOLDS
    return np.where(n > 1, n // FOLDS + (turn < n % FOLDS), 0).astype(np.int64)


def _thin_measurements(units: Measurements, rng: np.random.Generator) -> list[Split]:
    """Given their mean and sum of squares, normal measurements are uniform on a sphere. So the
    sum of squares splits as a Dirichlet into the two parts' own and the contrast between them.
    """
    splits = []
    for out in _fold_sizes(units.n, rng):
        kept = units.n - out
        contrast = rng.standard_normal(len(units)) * (out > 0)
        own = rng.gamma(np.maximum([kept - 1, out - 1], 0) / 2, 2)
        share = ratio(units.squares, contrast**2 + own.sum(axis=0), 0.0)
        step = contrast * np.sqrt(share * out * kept / units.n)
        train = replace(units, n=kept, mean=units.mean + step / kept, squares=share * own[0])
        splits.append(Split(train, units.mean - ratio(step, out)))
    return splits


def _thin_estimates(units: Estimates, rng: np.random.Generator) -> list[Split]:
    """Write x as the mean of five independent N(θ, 5 se²) pieces, and hold out each in turn."""
    se = working_scale(units).estimates(units).se
    noise = rng.standard_normal((FOLDS, len(units)))
    pieces = (noise - noise.mean(axis=0)) * np.sqrt(FOLDS) * se
    wider = se * np.sqrt(FOLDS / (FOLDS - 1))
    return [
        Split(
            replace(units, estimate=units.raw - piece / (FOLDS - 1), se=wider, df=None),
            units.raw + piece,
        )
        for piece in pieces
    ]


def _thin_proportions(units: Proportions, rng: np.random.Generator) -> list[Split]:
    """Deal the trials into folds. The successes in each are hypergeometric."""
    splits = []
    hits, left = units.successes.astype(np.int64), units.trials.astype(np.int64)
    for out in _fold_sizes(units.trials, rng):
        drawn = _hypergeometric(hits, left - hits, out, rng)
        hits, left = hits - drawn, left - out
        train = units.totals(units.successes - drawn, units.trials - out)
        splits.append(Split(train, ratio(drawn, out)))
    return splits


def _hypergeometric(good: Ints, bad: Ints, size: Ints, rng: np.random.Generator) -> Ints:
    """NumPy's sampler stops at 10⁹ items. Past that, a limit with the same two moments stands in:
    binomial when one outcome is rare, and normal otherwise.
    """
    huge = good + bad >= 10**9
    drawn = rng.hypergeometric(good * ~huge, bad * ~huge, size * ~huge)
    good, bad, size = good[huge], bad[huge], size[huge]
    fewer, share = np.minimum(good, bad), size / (good + bad)
    spread = np.sqrt(share * (1 - share) * good * bad / (good + bad))
    rare = np.where(
        fewer < 10_000, rng.binomial(fewer, share), rng.normal(fewer * share, spread).round()
    )
    drawn[huge] = np.where(good < bad, rare, size - rare)
    return drawn


def _thin_rates(units: Rates, rng: np.random.Generator) -> list[Split]:
    """Send each event to a random fold, which gives independent Poisson counts."""
    counts = rng.multinomial(units.count.astype(np.int64), np.full(FOLDS, 1 / FOLDS)).T
    out = units.exposure / FOLDS
    return [
        Split(units.totals(units.count - drawn, units.exposure - out), drawn / out)
        for drawn in counts
    ]


_THINNERS: dict[str, Callable[[Any, np.random.Generator], list[Split]]] = {
    "measurements": _thin_measurements,
    "estimates": _thin_estimates,
    "proportions": _thin_proportions,
    "rates": _thin_rates,
}


def has_rows_to_spare(rows: RowUnits) -> bool:
    """Whether most rows have another in their unit."""
    return bool(np.mean(np.bincount(rows.codes)[rows.codes] > 1) > 0.5)


def repeated_rows(rows: RowUnits, units: Units, rng: np.random.Generator) -> list[Split]:
    """Splits that each hold out a random fifth of every unit's rows."""
    folds = [fold for _ in range(repeats_for(len(units))) for fold in random_rows(rows, rng)]
    return [split_rows(rows, fold, units) for fold in folds]


def random_rows(rows: RowUnits, rng: np.random.Generator) -> list[Bools]:
    """For each fold, the rows to hold out: every unit's rows are dealt round at random."""
    position, size = _positions(rows.codes, rng.random(len(rows.codes)))
    fold = (position + rng.integers(FOLDS, size=rows.codes.max() + 1)[rows.codes]) % FOLDS
    return [(fold == number) & (size > 1) for number in range(FOLDS)]


def latest_rows(rows: RowUnits, time: Floats) -> Bools:
    """The latest fifth of each unit's rows. Rows of the same time stay together."""
    position, size = _positions(rows.codes, time)
    first, cut = np.empty((2, rows.codes.max() + 1), dtype=time.dtype)
    at_cut = position == size - np.ceil(size / FOLDS)
    first[rows.codes[position == 0]] = time[position == 0]
    cut[rows.codes[at_cut]] = time[at_cut]
    return (time >= cut[rows.codes]) & (time > first[rows.codes])


def _positions(codes: Ints, key: Floats) -> tuple[Ints, Ints]:
    """Each row's place in its unit by `key`, and the unit's number of rows."""
    return place_in_group(codes, key), np.bincount(codes)[codes]


def split_rows(rows: RowUnits, held: Bools, units: Units) -> Split:
    """The split that holds out these rows. Every unit must keep a row."""
    train = rows.each.take(~held).merged(rows.codes[~held], units.labels)
    held_out = np.full(len(units), np.nan)
    if held.any():
        codes, present = pd.factorize(rows.codes[held])
        test = rows.each.take(held).merged(codes, units.labels[present])
        held_out[present] = np.where(test.informative, test.raw, np.nan)
    held_out[~train.informative] = np.nan
    return Split(replace(train, covariates=units.covariates), held_out)
