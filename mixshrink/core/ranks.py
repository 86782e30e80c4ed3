"""Ranks and their uncertainty, from posterior draws."""

import numpy as np
import pandas as pd

from mixshrink.core.posterior import Posterior
from mixshrink.errors import InputError
from mixshrink.numerics.parallel import tiles


def rank_table(
    posterior: Posterior, top: int, level: float, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Rank each draw from the highest down. Ties, which a discrete prior gives, fall at random."""
    k = len(posterior.mean)
    if not np.isfinite(posterior.sd).all():
        raise InputError("Ranks need a posterior for every unit, which this method does not give.")
    ranks = np.empty((draws, k), dtype=np.int32)
    places = np.arange(1, k + 1, dtype=np.int32)
    for batch in tiles(draws, 2_000_000 // k):
        values = posterior.sample(batch.stop - batch.start, rng)
        for row, drawn in zip(ranks[batch], values, strict=True):
            shuffled = rng.permutation(k)
            row[shuffled[np.argsort(-drawn[shuffled])]] = places
    expected, p_top = ranks.mean(axis=0), (ranks <= top).mean(axis=0)
    ranks.sort(axis=0)
    tail = int(draws * (1 - level) / 2)
    table = pd.DataFrame(
        {"rank": expected, "lower": ranks[tail], "upper": ranks[-1 - tail], "p_top": p_top}
    )
    # Units with the same posterior must not seem to differ by the luck of the draws.
    alike = table.groupby([posterior.mean, posterior.sd]).transform("mean")
    return alike.round({"lower": 0, "upper": 0}).astype({"lower": int, "upper": int})
