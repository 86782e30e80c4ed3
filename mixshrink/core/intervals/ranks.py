"""Ranks and their uncertainty, from posterior draws."""

import numpy as np
import pandas as pd

from mixshrink.core.posterior import Posterior
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Ints
from mixshrink.numerics.parallel import tiles


def ranking(table: pd.DataFrame, lowest: bool = False) -> Ints:
    """The rows of a fit's table from the highest estimate down, or from the lowest up."""
    sign = 1 if lowest else -1
    return np.lexsort((sign * table["raw"].to_numpy(), sign * table["estimate"].to_numpy()))


def places(table: pd.DataFrame) -> Ints:
    """Each row's place by its estimate, with 1 the highest. Equal estimates share a place."""
    ranks = table["estimate"].rank(method="min", ascending=False, na_option="bottom")
    return ranks.to_numpy(np.int64)


def rank_table(
    posterior: Posterior, top: int, level: float, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Rank each draw from the highest down. Ties, which a discrete prior gives, fall at random."""
    k = len(posterior.mean)
    if not np.isfinite(posterior.sd).all():
        raise InputError("Ranks need a posterior for every unit, which this method does not give.")
    ranks = np.empty((draws, k), dtype=np.int32)
    in_order = np.arange(1, k + 1, dtype=np.int32)
    for batch in tiles(draws, 2_000_000 // k):
        values = posterior.sample(batch.stop - batch.start, rng)
        for row, drawn in zip(ranks[batch], values, strict=True):
            shuffled = rng.permutation(k)
            row[shuffled[np.argsort(-drawn[shuffled])]] = in_order
    expected, p_top = ranks.mean(axis=0), (ranks <= top).mean(axis=0)
    ranks.sort(axis=0)
    tail = int(draws * (1 - level) / 2)
    table = pd.DataFrame(
        {"rank": expected, "lower": ranks[tail], "upper": ranks[-1 - tail], "p_top": p_top}
    )
    # Units with the same posterior must not seem to differ by the luck of the draws.
    alike = table.groupby([posterior.mean, posterior.sd]).transform("mean")
    return alike.round({"lower": 0, "upper": 0}).astype({"lower": int, "upper": int})
