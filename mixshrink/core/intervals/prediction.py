"""Intervals for a unit's next data.

The new value's mean is the unit's estimate. Its variance is that of the true level plus the noise
at that level. Its shape is the simplest that has those two moments and suits the data's range.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from mixshrink.core.extent import Bounds, Extent
from mixshrink.core.intervals.calibration import Calibration
from mixshrink.core.intervals.matched import Matched, matching
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Moderated, sample_variances
from mixshrink.core.units import Counts, Estimates, Measurements, Proportions
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import tiles

Ends: TypeAlias = tuple[Floats, Floats]
Cdf: TypeAlias = Callable[[Floats], Floats]

# The beta-binomial is tabulated up to this many trials.
_MOST_TRIALS = 200


def prediction_interval(fit: Calibration, levels: Posterior, level: float, size: Floats) -> Ends:
    """For the mean or rate of `size` more. `levels` is the posterior of the true levels."""
    units = fit.units
    _check_size(size, whole=units.kind != "rates")
    if np.isnan(levels.sd).all():
        raise InputError("Predictions need a posterior, which this method does not give.")
    known = np.isfinite(levels.mean) & np.isfinite(levels.sd)
    ends = np.full((2, len(units)), [[units.bounds.low], [units.bounds.high]])
    mean, variance = np.where(known, levels.mean, 0.0), np.where(known, levels.sd, 0.0) ** 2
    if isinstance(units, Counts):
        found = _of_counts(fit, units, mean, variance, level, size)
    else:
        assert isinstance(units, Measurements | Estimates)
        found = _of_measurements(fit, units, mean, variance, level, size)
    lower, upper = np.where(known, found, ends)
    return lower, upper


def _check_size(size: Floats, whole: bool) -> None:
    if not np.all((size > 0) & (size < 1e15)) or (whole and (size % 1).any()):
        wanted = "a whole number from 1 up" if whole else "an exposure above 0"
        raise InputError(f"size= takes {wanted}, and below 1e15.")


def _of_counts(
    fit: Calibration, units: Counts, mean: Floats, variance: Floats, level: float, size: Floats
) -> Ends:
    binomial = isinstance(units, Proportions)
    noise = np.maximum(units.variance_at(mean) - binomial * variance, 0)
    if fit.dispersion is not None:
        noise *= fit.dispersion.at(units, mean, size)
    most = size if binomial else np.full(len(size), np.inf)
    lower, upper = _whole_numbers(size * mean, size * noise + size**2 * variance, most, level)
    return lower / size, upper / size


def _of_measurements(
    fit: Calibration,
    units: Measurements | Estimates,
    mean: Floats,
    variance: Floats,
    level: float,
    size: Floats,
) -> Ends:
    scale, bounds = fit.scale, units.bounds
    if not isinstance(scale, Moderated):
        reach = ndtri((1 + level) / 2) * np.sqrt(variance + units.raw_se**2 * units.n / size)
        return mean - reach, mean + reach
    noise, df = scale.variances(units, mean), sample_variances(units)[1]
    if isinstance(units, Estimates):
        noise = np.where(df > 0, noise / (df + 1), units.se**2) * units.n
    variance = variance + noise / size
    extent = units.extent if isinstance(units, Measurements) else None
    reach = stdtrit(df.sum(), (1 + level) / 2) * np.sqrt(variance)
    symmetric = bounds.clip(mean - reach), bounds.clip(mean + reach)
    if not bounds.binding or not variance.all():
        return symmetric
    mean = bounds.clip(mean)
    if extent and extent.step and np.isfinite(bounds.low):
        # The total of the new measurements, counted in steps up from the bound.
        steps = size / extent.step
        most = steps * (bounds.high - bounds.low)
        ends = _whole_numbers(steps * (mean - bounds.low), steps**2 * variance, most, level)
        return bounds.low + ends[0] / steps, bounds.low + ends[1] / steps
    if extent and any(extent.heaps):
        return _with_heap(extent, bounds, units.n, mean, variance, noise, size, level)
    # Real values seldom lean from a bound as much as a gamma or beta does, so go halfway.
    skewed = Matched(mean, np.sqrt(variance), bounds).equal_tailed(level)
    return (skewed[0] + symmetric[0]) / 2, (skewed[1] + symmetric[1]) / 2


def _with_heap(
    extent: Extent,
    bounds: Bounds,
    n: Floats,
    mean: Floats,
    variance: Floats,
    noise: Floats,
    size: Floats,
    level: float,
) -> Ends:
    """A value is on the bound with the chance exp(−c mean² / noise) of a compound Poisson
    distribution, where c gives the data's share of such values."""
    at_low = extent.at_lowest >= extent.at_highest
    end, sign = (bounds.low, 1) if at_low else (bounds.high, -1)
    room = np.maximum(sign * (mean - end), 1e-6 * np.sqrt(noise))
    signal = room**2 / noise
    share = max(extent.at_lowest, extent.at_highest) / extent.count
    log_c = brentq(lambda t: np.average(np.exp(-np.exp(t) * signal), weights=n) - share, -80, 80)
    on_bound = np.exp(-np.exp(log_c) * signal * size)
    off = np.maximum(1 - on_bound, room**2 / (room**2 + variance) * 1.01).clip(max=1)
    off_sd = np.sqrt(np.maximum((variance + room**2) / off - (room / off) ** 2, 1e-4 * variance))
    rest = matching(room / off, off_sd, Bounds(0.0, bounds.high - bounds.low))
    # An interval that starts on the heap has no lower tail, so the upper one takes all.
    tail = (1 - level) / 2
    starts_on_heap = 1 - off > tail
    near = np.where(starts_on_heap, 0, rest.ppf(np.clip(1 - (1 - tail) / off, 0, 1)))
    far = rest.ppf(np.clip(1 - np.where(starts_on_heap, 2, 1) * tail / off, 0, 1))
    return (end + near, end + far) if at_low else (end - far, end - near)


def _whole_numbers(mean: Floats, variance: Floats, most: Floats, level: float) -> Ends:
    """For a whole number from 0 to `most`, with these moments."""
    mean = np.clip(mean, 1e-12, most * (1 - 1e-12))
    parts = [
        _central_run(mean[rows], variance[rows], most[rows], level)
        for rows in tiles(len(mean), 4096)
    ]
    lower, upper = np.hstack(parts)
    return lower, upper


def _central_run(mean: Floats, variance: Floats, most: Floats, level: float) -> Ends:
    """Whole numbers cannot hold `level` exactly. The run holds the nearer of the two shares about
    it, unless that would miss over 1.3 times as often as was asked."""
    cdf, miss = _count_cdf(mean, variance, most), 1 - level
    ceiling = np.minimum(most, np.ceil(mean + np.sqrt(variance / miss) * 100) + 1)

    def reaching(share: Floats | float) -> Floats:
        low, high = np.full(len(mean), -1.0), ceiling
        for _ in range(int(np.log2(ceiling.max() + 1)) + 1):
            middle = np.ceil((low + high) / 2)
            reached = cdf(middle) >= share
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    # One end is the equal-tailed one, and the other takes up what that leaves of the tail.
    lower, upper = reaching(miss / 2), reaching(1 - miss / 2)
    from_lower = reaching(cdf(lower - 1) + level)
    from_upper = reaching(cdf(upper) - level)
    keep_lower = cdf(from_lower) - cdf(lower - 1) <= cdf(upper) - cdf(from_upper - 1)
    lower, upper = np.where(keep_lower, lower, from_upper), np.where(keep_lower, from_lower, upper)
    # Real counts often have more zeros than the model, so start at 0 if that costs no width.
    from_zero = reaching(level)
    no_wider = from_zero < upper - lower + (lower > 0)
    lower, upper = np.where(no_wider, 0, lower), np.where(no_wider, from_zero, upper)
    held = cdf(upper) - cdf(lower - 1)
    first, last = cdf(lower) - cdf(lower - 1), cdf(upper) - cdf(upper - 1)
    shortfall = level - (held - np.minimum(first, last))
    trim = (shortfall < np.minimum(held - level, 0.3 * miss)) & (lower < upper)
    return lower + (trim & (first < last)), upper - (trim & (first >= last))


def _count_cdf(mean: Floats, variance: Floats, most: Floats) -> Cdf:
    """Beta-binomial or negative binomial. With less variance than those allow, or with very many
    trials and events, a continuous distribution that is rounded."""
    share = mean / most
    binomial = mean * (1 - share)
    wide = variance > 0.9 * binomial
    tabled = wide & (most <= _MOST_TRIALS)
    rare, common = (wide & ~tabled & (side < 0.02) for side in (share, 1 - share))
    rounded = ~(tabled | rare | common)
    table = _beta_binomial_table(share[tabled], (variance / binomial)[tabled], most[tabled])
    events = _negative_binomial(mean[rare], variance[rare])
    failures = _negative_binomial((most - mean)[common], variance[common])
    bounded = np.isfinite(most[rounded]).all()
    width = most[rounded] + 1 if bounded else 1.0
    sd = np.sqrt(variance[rounded] + 1 / 12) / width
    smooth = matching((mean[rounded] + 0.5) / width, sd, Bounds(0.0, 1.0 if bounded else np.inf))

    def cdf(value: Floats) -> Floats:
        out = np.empty(len(mean))
        out[tabled] = table[np.arange(len(table)), value[tabled].astype(np.intp) + 1]
        out[rare] = events.cdf(value[rare])
        out[common] = failures.sf((most - value)[common] - 1)
        out[rounded] = smooth.cdf((value[rounded] + 1) / width)
        return np.where(value < 0, 0.0, np.where(value >= most, 1.0, out))

    return cdf


def _negative_binomial(mean: Floats, variance: Floats) -> Any:
    from scipy import stats

    excess = np.maximum(variance / mean - 1, 1e-6)
    return stats.nbinom(mean / excess, 1 / (1 + excess))


def _beta_binomial_table(share: Floats, inflation: Floats, trials: Floats) -> Floats:
    """The cdf at −1, 0, 1, …, in a row for each unit."""
    from scipy import stats

    correlation = np.clip((inflation - 1) / np.maximum(trials - 1, 1), 1e-6, 0.999)
    strength, trials = (1 / correlation - 1)[:, None], np.rint(trials)[:, None]
    a, b = share[:, None] * strength, (1 - share[:, None]) * strength
    return np.cumsum(stats.betabinom.pmf(np.arange(-1, trials.max(initial=0) + 1), trials, a, b), 1)
