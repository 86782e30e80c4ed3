"""Does the fit account for the raw estimates? A posterior predictive check."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Proportions, Rates, Units
from mixshrink.numerics.arrays import Floats

_REPLICATES = 99


class FitCheck(NamedTuple):
    """The sorted raw estimates beside those of replicate data sets, and the findings in words."""

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    findings: list[str]


def check_fit(units: Units, posterior: Posterior, rng: np.random.Generator) -> FitCheck | None:
    """Draw true levels from the posterior and measure them afresh. None without a posterior."""
    seen = units.informative
    if seen.sum() < 3 or not np.isfinite(posterior.sd[seen]).all():
        return None
    with np.errstate(invalid="ignore"):
        truth = posterior.sample(_REPLICATES, rng)[:, seen]
    units = units.take(seen)
    replicates = _measure(units, truth, rng)
    observed, ordered = np.sort(units.raw), np.sort(replicates, axis=1)
    lower, expected, upper = np.quantile(ordered, [0.025, 0.5, 0.975], axis=0)
    outside = np.mean((observed < lower) | (observed > upper))
    shape = (
        "The raw estimates are spread as the fit expects"
        if outside <= 0.1
        else "The raw estimates are not spread as the fit expects, so try another method"
    )
    findings = [f"{shape}: {outside:.0%} of them lie outside the range of its replicate data sets."]
    precision = rankdata(-units.raw_se if units.kind == "estimates" else units.n)
    if np.ptp(precision) > 0:
        findings.append(_precision_finding(precision - precision.mean(), units.raw, replicates))
    return FitCheck(observed, expected, lower, upper, findings)


def _measure(units: Units, truth: Floats, rng: np.random.Generator) -> Floats:
    if isinstance(units, Proportions):
        # Trials that were discounted for overdispersion are not whole numbers.
        trials = np.maximum(np.rint(units.trials), 1).astype(np.int64)
        return rng.binomial(trials, truth) / trials
    if isinstance(units, Rates):
        return rng.poisson(truth * units.exposure) / units.exposure
    return units.bounds.clip(rng.normal(truth, units.raw_se))


def _precision_finding(precision: Floats, raw: Floats, replicates: Floats) -> str:
    """Set the trend of raw estimates with precision against the same trend in the replicates."""
    trends = rankdata(replicates, axis=1) @ precision
    excess = rankdata(raw) @ precision - trends.mean()
    if abs(excess) <= 2.5 * trends.std():
        return "Well-measured and poorly measured units sit where the fit expects them to."
    return (
        f"Well-measured units lie {'higher' if excess > 0 else 'lower'} than the fit expects, "
        "compared with poorly measured ones. Try a prior that depends on precision, such as "
        "method morris_by_precision."
    )
