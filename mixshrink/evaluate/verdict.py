"""Do the units differ enough to be worth modelling?"""

import numpy as np
from scipy.special import fdtrc

from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.scales import working_scale
from mixshrink.core.units import Counts, Estimates, Measurements, Units
from mixshrink.errors import InputError
from mixshrink.evaluate.contest import Contest

_SIGNIFICANT = 0.01


def verdict(contest: Contest, ranked: list[str], pooled: str, units: Units) -> tuple[bool, str]:
    """The answer, and its reason in words. `pooled` names the overall mean's entry.

    With few units a held-out gain is noisy, so a direct test of equal levels backs it up.
    """
    rival = next((name for name in ranked if name != pooled), None)
    if rival is None:
        return False, "Only the overall mean was scored, so nothing shows whether units differ."
    gain, se = np.divide(contest.gap(pooled, rival), contest.score(pooled) or 1)
    evidence = (
        f"{rival} predicts held-out data with {abs(gain):.1%} {'less' if gain > 0 else 'more'} "
        f"squared error than one overall mean does (standard error {se:.1%})."
    )
    if gain > 2 * se:
        return True, f"The units differ enough to be worth modelling: {evidence}"
    if (p := chance_of_equal_levels(units)) < _SIGNIFICANT:
        differ = f"The units differ by more than chance (p = {p:.1g})"
        if gain > 0:
            return True, f"{differ} and are probably worth modelling: {evidence}"
        return False, f"{differ}, but modelling them did not help here: {evidence}"
    return False, f"This data does not show that the units are worth modelling: {evidence}"


def chance_of_equal_levels(units: Units) -> float:
    """The p-value of Cochran's Q, on the working scale. Estimated variances make it an F test."""
    if isinstance(units, Counts) and (dispersion := Dispersion.fit(units)):
        units = units.scaled(1 / dispersion.pooled(units))
    try:
        estimates = working_scale(units).estimates(units)
    except InputError:
        return np.nan
    noisy = estimates.take(estimates.informative & (estimates.se > 0))
    if len(noisy) < 2:
        return np.nan
    weights = noisy.se**-2.0
    q = weights @ (noisy.estimate - np.average(noisy.estimate, weights=weights)) ** 2
    df = units.df if isinstance(units, Measurements | Estimates) else None
    within = 1e9 if df is None else min(df.sum(), 1e9)
    return float(fdtrc(len(noisy) - 1, within, q / (len(noisy) - 1)))
