"""`kind="calibrated"` for a fit whose table holds plain intervals, such as one from `ebnm`.

A linear rule's error is averaged over the posterior of a normal prior's mean and variance. Any
other fitted prior is refitted to bootstrap samples of the units, and the refits are blurred and
averaged (see `smoothed`). A posterior that knows better has a method `calibrated(level)`.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from mixshrink.core.estimator import Estimator, name_of
from mixshrink.core.intervals import smoothed
from mixshrink.core.linear import Hyperposterior, LinearPosterior
from mixshrink.core.method import Method
from mixshrink.core.posterior import Posterior, Prior, has_cdf, prior_of
from mixshrink.core.residuals import Residuals
from mixshrink.core.scales import unwrap, working_scale
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.core.unshrunk import Pooled, Separate
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import runtime, task_map

_MOST_REFITS, _FEWEST_REFITS = 40, 8


def calibrated_interval(
    units: Units, method: Estimator | None, posterior: Posterior, level: float
) -> tuple[Floats, Floats]:
    """The lower and upper ends of each unit's interval. `method` made `posterior` from `units`."""
    inner, scale = unwrap(posterior)
    if own := getattr(inner, "calibrated", None):
        lower, upper = own(level)
    elif _already_allows(method, inner):
        return posterior.equal_tailed(level)
    elif isinstance(inner, Residuals):
        method = method.for_residuals() if isinstance(method, Method) else method
        residuals = inner.trend.residuals(inner.units)
        plain = calibrated_interval(residuals, method, inner.inner, level)
        lower, upper = inner.interval_from(*plain, level)
    elif isinstance(inner, LinearPosterior) or (
        isinstance(inner, Pooled) and np.isnan(inner.loglik)
    ):
        lower, upper = _of_linear_rule(inner.units, inner.mean, level)
    elif isinstance(units, Proportions | Rates):
        return _by_bootstrap(units, method, posterior, level)
    else:
        # Shrunk standard errors stay as they are: only the prior of the levels is refitted.
        working = (working_scale(units) if inner is posterior else scale).estimates(units)
        return _by_bootstrap(working, method, inner, level)
    return scale.to_original(lower), scale.to_original(upper)


def _already_allows(method: Estimator | None, posterior: Posterior) -> bool:
    """Whether no prior was estimated, or the posterior already averages over it."""
    if isinstance(posterior, Separate) or (isinstance(method, Method) and method.prior_is_given):
        return True
    if isinstance(posterior, LinearPosterior):
        return posterior.averages_over_prior
    # A flat prior has no distribution function.
    prior = prior_of(posterior)
    return posterior.parameters == 0 and prior is not None and bool(np.isnan(prior.cdf(0.0)))


def _of_linear_rule(units: Units, estimate: Floats, level: float) -> tuple[Floats, Floats]:
    """The estimate ± z times its root mean squared error under the full normal model."""
    scale = working_scale(units)
    working, centre = scale.estimates(units), scale.to_working(estimate)
    coefficients = 1 if units.covariates is None else units.covariates.shape[1]
    if units.informative.sum() <= coefficients:
        raise InputError(
            "A calibrated interval needs more units with data than the prior mean has "
            'coefficients. Add units, or use kind="equal_tailed".'
        )
    error = Hyperposterior.fit(working).error(working, centre)
    reach = ndtri((1 + level) / 2) * error
    return scale.to_original(centre - reach), scale.to_original(centre + reach)


def _by_bootstrap(
    units: Estimates | Proportions | Rates,
    method: Estimator | None,
    posterior: Posterior,
    level: float,
) -> tuple[Floats, Floats]:
    prior = _required_prior(method, posterior)
    if method is None:
        raise InputError(
            "A calibrated interval refits the prior, and your own estimator or family was not "
            'saved with this fit. Fit again from the data, or use kind="equal_tailed".'
        )
    if not (units.informative & (units.raw_se > 0)).any():
        return posterior.equal_tailed(level)
    axis, seen = smoothed.Axis.of(units), units.take(units.informative)
    # With many units the refits hardly differ, so a few are enough.
    count = int(np.clip(2_000_000 // len(seen), _FEWEST_REFITS, _MOST_REFITS))
    refits = task_map(partial(_refit, seen, method, axis), range(count), "Calibrating")
    usable = [bumps for bumps in refits if bumps is not None]
    if len(usable) < count / 2:
        raise InputError(
            f"Method {name_of(method)!r} could not be refitted to most resamples of these units, "
            'so its intervals cannot be calibrated. Add units, or use kind="equal_tailed".'
        )
    density = smoothed.Density.averaging([smoothed.blur(prior, axis), *usable], axis)
    lower, upper = smoothed.SmoothedPosterior(units, density, axis).equal_tailed(level)
    # The interval must reach a raw estimate that lies on the boundary.
    low, high, _ = units.bounds
    return np.where(units.raw == low, low, lower), np.where(units.raw == high, high, upper)


def _required_prior(method: Estimator | None, posterior: Posterior) -> Prior:
    prior = prior_of(posterior)
    if not has_cdf(prior):
        who = "This method" if method is None else f"Method {name_of(method)!r}"
        raise InputError(
            f"{who} fits no prior with a cdf, so it has no calibrated intervals. "
            "Method 'npml' assumes as little about the prior, and has them."
        )
    return prior


def _refit(
    units: Units, method: Estimator, axis: smoothed.Axis, number: int
) -> smoothed.Bumps | None:
    """The blurred prior of one bootstrap sample. None if the method refuses that sample."""
    rng = np.random.default_rng([runtime().seed, 7, number])
    try:
        posterior = method.fit(units.take(rng.integers(len(units), size=len(units))))
    except InputError:
        return None
    return smoothed.blur(_required_prior(method, posterior), axis)
