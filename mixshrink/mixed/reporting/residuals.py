"""Pearson and deviance residuals. As in lme4, σ and the gamma's dispersion stay in them."""

from dataclasses import replace

import numpy as np

from mixshrink.errors import InputError
from mixshrink.mixed.families import Family
from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats


def pearson(fit: Inference) -> Floats:
    return fit.pearson_residuals * _scale(fit)


def deviance(fit: Inference) -> Floats:
    family, problem = fit.family, fit.model.problem
    if family is None:
        return pearson(fit)
    if problem.family == "ordinal" or problem.zero_inflation is not None:
        kind = "An ordinal" if problem.family == "ordinal" else "A zero-inflated"
        raise InputError(
            f"{kind} model has no deviance residuals, as a row has no best mean of its own. Use "
            "pearson_residuals, or the quantile residuals in check().residuals."
        )
    natural = replace(family, link=family.links[0])
    best = _saturated(natural)
    # Within reach of a limit, such as a count of 0, the log-likelihood is at its bound.
    gain = np.maximum(natural.kernel(best) - family.kernel(fit.eta), 0)
    return (
        np.sign(best - family.link.on_scale(natural.link, fit.eta))
        * np.sqrt(2 * gain)
        * _scale(fit)
    )


def _saturated(family: Family) -> Floats:
    """The η at which each row is likeliest, by bisection. For a beta, its mean is not quite y."""
    centre, step = family.empirical_link(), 32.0
    for _ in range(40):
        centre = centre + step * np.sign(family.moments(centre).score)
        step /= 2
    return centre


def _scale(fit: Inference) -> float:
    problem = fit.model.problem
    if fit.family is not None and (problem.family, problem.zero_inflation) == ("gamma", None):
        return float(np.sqrt(fit.family.spread))
    return fit.estimates.sigma
