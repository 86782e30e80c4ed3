"""Fit with `MixedLM`, and survive its known failures.

It gets complete rows and orthonormal columns, which removes the failures that come from the data.
What remains is a singular matrix or an early stop near the boundary, so its answer is checked
against our own criterion, and finished from there if it is not the minimum.
"""

import warnings
from typing import Any

import numpy as np
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

from mixshrink.errors import InputError
from mixshrink.mixed.algebra.stacks import block_diagonal
from mixshrink.mixed.likelihood.newton import Minimum, Point
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Floats

_OPTIMISERS = ("bfgs", "lbfgs", "powell")
# A shortfall in the log-likelihood that is worth telling.
SHORT = 1e-4


def check_suits(model: MixedModel) -> None:
    if model.structure is not None:
        raise InputError('statsmodels\' MixedLM has no residual structure. Use engine="native".')
    if model.family is not None:
        raise InputError("statsmodels' MixedLM is for linear models, not those of glmer.")
    if len(model.groupings) > 1:
        names = ", ".join(grouping.name for grouping in model.groupings)
        raise InputError(
            f"statsmodels' MixedLM takes one grouping factor, and this model has {names}. "
            'Use engine="native" and the MixedFit itself.'
        )
    if not model.design.names:
        raise InputError('statsmodels\' MixedLM needs a fixed effect. Use engine="native".')


def row_scale(model: MixedModel) -> Floats:
    """What turns a weighted model into an unweighted one."""
    weights = model.problem.weights
    return np.ones(len(model.y)) if weights is None else np.sqrt(weights)


def free_pattern(model: MixedModel) -> Any:
    """Which covariances `MixedLM` may move. None if all."""
    if len(bases := model.groupings[0].bases) == 1:
        return None
    pattern = block_diagonal([np.ones(basis.shape) for basis in bases])
    return MixedLMParams.from_components(np.ones(len(model.design.names)), pattern)


def minimise_with_mixedlm(model: MixedModel) -> tuple[Minimum, list[str]]:
    """The minimum, and a sentence if `MixedLM` did not reach it alone."""
    check_suits(model)
    criterion, covariance = model.criterion, _relative_covariance(model)
    if covariance is None:
        return minimise(criterion), [
            "MixedLM failed on this model, so the native solver fitted it."
        ]
    roots = [root_of(covariance[span, span]) for span in model.groupings[0].spans]
    outcome = minimise(criterion, roots)
    short = (Point(criterion, roots, criterion.start).deviance - outcome.deviance) / 2
    note = f"MixedLM stopped {short:.2g} below the top log-likelihood. The native solver finished."
    return outcome, [note] if short > SHORT else []


def root_of(covariance: Floats) -> Floats:
    """A square root. Going through the correlations keeps small variances beside large ones."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _relative_covariance(model: MixedModel) -> Floats | None:
    """ΛΛᵀ as `MixedLM` finds it, or None if every optimiser fails."""
    x, block, scale = model.matrices.x, model.matrices.blocks[0], row_scale(model)
    y = model.y - model.offset
    y = y - (x @ y / len(y)) @ x
    typical = float(np.sqrt(np.mean(scale**2)))
    scale = scale / typical
    peer = MixedLM(scale * y / y.std(), (scale * x).T, block.codes, (scale * block.z).T)
    for optimiser in _OPTIMISERS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = peer.fit(
                    reml=model.problem.reml, method=optimiser, free=free_pattern(model)
                )
        except (np.linalg.LinAlgError, ValueError, ArithmeticError):
            continue
        if np.isfinite(covariance := np.asarray(found.cov_re_unscaled)).all():
            return covariance / typical**2
    return None
