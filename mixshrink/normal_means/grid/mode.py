"""The mode that maximises the profile likelihood, which often has several peaks."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.numerics.arrays import Floats


def best_mode(profile: Callable[[float, Sample], float], x: Floats, s: Floats, scan: int) -> float:
    """Scan `scan` quantiles of the data, then climb each peak that could be the highest."""
    if not s.any():
        values, counts = np.unique(x, return_counts=True)
        likeliest = values[counts == counts.max()]
        return float(likeliest[len(likeliest) // 2])
    if not np.ptp(x):
        return float(x[0])
    # The likelihood has no bound as the mode nears an exact value, so those are blurred here.
    s = np.where(s > 0, s, s[s > 0].min())
    centre, precision = float(np.median(x)), s.min() / np.linalg.norm(s.min() / s)
    sample = condensed(Sample.of(x - centre, s), above=200)
    shares = (1 - np.cos(np.linspace(0, np.pi, scan))) / 2
    modes = np.unique(np.quantile(x - centre, shares))
    heights = np.array([profile(mode, sample) for mode in modes])
    best = heights.max(), modes[heights.argmax()]
    padded = np.pad(heights, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
    for peak in peaks[np.argsort(-heights[peaks])[:3]]:
        if heights[peak] > best[0] - 1.5:
            low, high = modes[max(peak - 1, 0)], modes[min(peak + 1, len(modes) - 1)]
            found = minimize_scalar(
                lambda step, origin=modes[peak]: -profile(origin + step, sample),
                bounds=(low - modes[peak], high - modes[peak]),
                options={"xatol": 0.05 * precision, "maxiter": 60},
            )
            best = max(best, (-found.fun, modes[peak] + found.x))
    return centre + float(best[1])
