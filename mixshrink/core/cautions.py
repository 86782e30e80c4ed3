"""Sentences on data that break an assumption of the method that was named."""

import numpy as np
from scipy.special import chdtrc

from mixshrink.core.noise.variances import log_variances
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import unwrap
from mixshrink.core.units import Counts, Estimates, Measurements, Proportions, Units
from mixshrink.errors import counted


def sparse_share(units: Counts) -> float:
    """The share of units with no events, or no failures."""
    seen = units.take(units.informative)
    return float(np.mean((seen.raw == 0) | ((seen.raw == 1) & isinstance(seen, Proportions))))


def too_sparse_to_transform(units: Units) -> bool:
    """A fifth of the units have no events when about 1.6 are expected, and there the bias of the
    square root starts."""
    return isinstance(units, Counts) and sparse_share(units) > 0.2


def transformed_sparse_counts(name: str, units: Units, posterior: Posterior) -> tuple[str, ...]:
    scale = unwrap(posterior)[1].name
    if not (scale and too_sparse_to_transform(units)):
        return ()
    assert isinstance(units, Counts)
    return (
        f"Method {name!r} works on the {scale} scale, which biases the estimates when counts are "
        f"this sparse: {sparse_share(units):.0%} of the units have none of one outcome. Leave "
        "method= out to use the exact likelihood.",
    )


def tied_exact_estimates(units: Units) -> tuple[str, ...]:
    if not isinstance(units, Estimates) or units.se.all() or not units.se.any():
        return ()
    exact = units.se == 0 if units.df is None else (units.se == 0) & np.isinf(units.df)
    values, counts = np.unique(units.estimate[exact], return_counts=True)
    if counts.max(initial=0) < 2:
        return ()
    return (
        f"{counted(int(counts.max()), 'unit')} have the estimate {values[counts.argmax()]:g} with "
        "a standard error of 0. They are taken as exact, which pulls the others towards that "
        "value. If they come from counts of 0, give the counts instead, with successes= and "
        "trials= or count= and exposure=.",
    )


def unequal_variances(name: str, units: Units, remedy: str) -> tuple[str, ...]:
    """For a method that gives all measurements one variance."""
    if not isinstance(units, Measurements) or (varied := units.squares > 0).sum() < 2:
        return ()
    df = units.df[varied]
    z, noise = log_variances(units.squares[varied] / df, df)
    q = np.sum((z - np.average(z, weights=1 / noise)) ** 2 / noise)
    # The spread of log variances. At 0.5 the middle 95% of the sds span a factor of 4.
    spread = (q - len(z) + 1) / np.sum(1 / noise)
    if spread < 0.5 or chdtrc(len(z) - 1, q) > 1e-4:
        return ()
    return (
        f"Method {name!r} gives all measurements one variance, but the units' variances plainly "
        f"differ. Quiet units get intervals that are too wide, and noisy ones too narrow. {remedy}",
    )
