"""A fit as a `MixedLMResults`, put together at our parameters with nothing refitted."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import mixed_linear_model as sm

from mixshrink.formula import Design
from mixshrink.io.frames import as_pandas
from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.mixedlm.engine import check_suits, free_pattern, row_scale
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Floats


class _Results(sm.MixedLMResults):
    """statsmodels cannot read our formulas, so a table goes through our own design."""

    design: Design

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        if transform and isinstance(exog, pd.DataFrame | dict):
            table = as_pandas(exog)
            if tuple(table.columns) != self.design.names:
                exog = pd.DataFrame(self.design.matrix(table), table.index, self.design.names)
        return super().predict(exog, transform, *args, **kwargs)


def to_results(inference: Inference) -> Any:
    model, estimates = inference.model, inference.estimates
    check_suits(model)
    peer, scale = _peer(model), estimates.sigma**2
    beta, covariance = estimates.fixef.to_numpy().copy(), next(iter(estimates.varcorr.values()))
    params = sm.MixedLMParams.from_components(beta, covariance.to_numpy() / scale)
    spread = [estimates.vcov.to_numpy(), _covariance_of_variances(peer, params)]
    packed = params.get_packed(use_sqrt=False, has_fe=True)
    results: Any = _Results(peer, packed, stacks.block_diagonal(spread) / scale)
    vars(results).update(
        {
            name: getattr(peer, name)
            for name in ("reml", "k_fe", "k_re", "k_re2", "k_vc", "use_sqrt")
        },
        design=model.design,
        params_object=params,
        fe_params=beta,
        cov_re=covariance.to_numpy().copy(),
        cov_re_unscaled=params.cov_re,
        vcomp=np.empty(0),
        scale=scale,
        method="REML" if peer.reml else "ML",
        converged=estimates.converged,
        hist=None,
        cov_pen=None,
        freepat=peer._freepat,
    )
    # MixedLM inverts the covariance for these, which fails on a singular fit.
    results._cache = getattr(results, "_cache", {}) | _by_group(inference)
    results._cache["llf"] = estimates.loglik
    return sm.MixedLMResultsWrapper(results)


def _peer(model: MixedModel) -> Any:
    table, (grouping,), scale = model.problem.data, model.groupings, row_scale(model)
    z = np.vstack([design.rows(table) for design in grouping.designs])
    peer = sm.MixedLM(
        pd.Series(scale * (model.y - model.offset), table.index, name=model.formula.response.title),
        pd.DataFrame((scale * model.design.rows(table)).T, table.index, model.design.names),
        _labels(model)[grouping.block.codes],
        pd.DataFrame((scale * z).T, table.index, grouping.effects),
    )
    vars(peer).update(reml=model.problem.reml, cov_pen=None, _freepat=free_pattern(model))
    peer._cov_sing = 0
    return peer


def _labels(model: MixedModel) -> Any:
    """MixedLM sorts its labels, so numbers and text together go as text."""
    labels = model.groupings[0].labels
    return (labels.astype(str) if labels.inferred_type.startswith("mixed") else labels).to_numpy()


def _covariance_of_variances(peer: Any, params: Any) -> Floats:
    """From MixedLM's own Hessian. On the boundary there is none, and it is NaN."""
    k = peer.k_fe
    unknown = np.full((peer.k_re2, peer.k_re2), np.nan)
    free = np.arange(k + peer.k_re2)
    if peer._freepat is not None:
        free = np.flatnonzero(peer._freepat.get_packed(use_sqrt=False, has_fe=True))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            hessian, singular = peer.hessian(params)
        inverse = np.linalg.inv(-hessian[np.ix_(free, free)])[k:, k:]
    except np.linalg.LinAlgError:
        return unknown
    if singular or not (inverse.diagonal() > 0).all():
        return unknown
    covariance = np.zeros_like(unknown)
    covariance[np.ix_(free[k:] - k, free[k:] - k)] = inverse
    return covariance


def _by_group(inference: Inference) -> dict[str, Any]:
    (grouping,), labels = inference.model.groupings, _labels(inference.model)
    names, root = grouping.effects, inference.estimates.sigma * grouping.basis @ inference.roots[0]
    modes = inference.estimates.ranef[grouping.name].to_numpy()
    blocks = stacks.sandwich(root.T, inference.solution.factorisation.inverse_blocks()[0], root.T)
    return {
        "random_effects": {g: pd.Series(modes[j], names, copy=True) for j, g in enumerate(labels)},
        "random_effects_cov": {
            g: pd.DataFrame(blocks[..., j], names, names) for j, g in enumerate(labels)
        },
    }
