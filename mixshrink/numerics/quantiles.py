"""The quantiles of many continuous distributions at once, from their cdfs and densities."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from mixshrink.numerics.arrays import Floats, Ints

CdfAndDensity: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


def invert_cdf(
    restrict: Callable[[Ints], CdfAndDensity],
    q: Floats | float,
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
    resolution: Floats | float = np.inf,
) -> Floats:
    """Newton's method on the probit scale, where a normal is a line, kept between `low` and `high`.

    `restrict(index)` gives the cdf and density of some of the distributions. The search ends with
    the step from a point whose tail probability is right to a relative `tolerance`, if that step is
    no longer than `resolution`.
    """
    value = np.clip(start, low, high)
    answer, index = value.copy(), np.arange(len(value))
    q, resolution = np.broadcast_to(q, len(value)), np.broadcast_to(resolution, len(value))
    goal, last_step, open_ = ndtri(q), np.full(len(value), np.inf), low < high
    evaluate = restrict(index)
    for _ in range(300):
        if not open_.any():
            break
        # Dropping the finished ones costs a copy, so wait until there are enough of them.
        if open_.mean() < 0.7:
            state: tuple[Floats, ...] = (index, q, goal, value, low, high, last_step, open_)
            index, q, goal, value, low, high, last_step, open_ = (part[open_] for part in state)
            evaluate = restrict(index)
        share, density = evaluate(value)
        low, high = np.where(share < q, value, low), np.where(share < q, high, value)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = ndtri(share)
            step = (goal - z) * np.exp(-0.5 * z**2) / (np.sqrt(2 * np.pi) * density)
            trial = value + step
            inside = (low <= trial) & (trial <= high)
        miss = np.abs(share - q)
        # Between modes a tiny miss can still ask for a long step, which must then be checked.
        close = inside & (miss <= tolerance * np.minimum(q, 1 - q))
        close &= np.abs(step) <= resolution[index]
        closing_in = inside & (np.abs(step) < 0.7 * last_step)
        trusted, exact = close | closing_in, miss <= 4e-16 * q
        trial = np.where(exact, value, np.where(trusted, trial, low + (high - low) / 2))
        last_step = np.where(trusted, np.abs(step), high - low)
        answer[index[open_]] = trial[open_]
        open_ &= ~close & ~exact & (low < trial) & (trial < high)
        value = np.where(open_, trial, value)
    return answer
