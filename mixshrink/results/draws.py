"""The limit on a call that draws random numbers, and its stream."""

import numpy as np

from mixshrink.data.columns import check_count
from mixshrink.errors import InputError
from mixshrink.numerics.parallel import check_seed

MAX_DRAWN = 50_000_000
"""The most numbers that one call may draw: 400 MB."""


def check_draws(draws: int, count: int, noun: str, seed: int | None, default_seed: int = 0) -> int:
    """Check a request for `draws` of each of `count` things, and give the seed to use."""
    if check_count("draws", draws) * count > MAX_DRAWN:
        raise InputError(
            f"{draws:,} draws of {count:,} {noun} pass the limit of {MAX_DRAWN:,} numbers. "
            "Ask for fewer draws at a time, each with its own seed."
        )
    seed = default_seed if seed is None else seed
    check_seed(seed)
    return seed


def generator(seed: int, *branch: int) -> np.random.Generator:
    """A stream of its own: data simulated from the same seed must not share its noise."""
    return np.random.default_rng([seed, 1, *branch])
