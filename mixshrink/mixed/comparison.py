"""Likelihood-ratio tests between nested models."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mixshrink.errors import InputError, warn
from mixshrink.formula import rank
from mixshrink.mixed.describe import one_line, options_of
from mixshrink.mixed.estimation import estimate
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.problem import Specification

_NESTED_FAMILIES = ({"poisson", "negative_binomial"}, {"binomial", "beta_binomial"})


def likelihood_ratios(fits: Sequence[Inference]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: fit.criteria.parameters)
    for small, large in pairwise(fits):
        _check_comparable(small.model, large.model)
    mixed = len({fit.model.problem.family for fit in fits}) > 1
    names = pd.Index([_name(fit.model.problem, mixed) for fit in fits], name="model")
    fits = list(map(_by_maximum_likelihood, fits))
    table = pd.DataFrame([fit.criteria for fit in fits], names)
    if errors := [fit.iterative.logdet_correction[1] for fit in fits if fit.iterative]:
        error = np.sqrt(2) * max(errors)
        warn(f"With iterative fits, chisq has a Monte Carlo standard error of up to {error:.1g}.")
    chisq, df = np.maximum(2 * table["loglik"].diff(), 0), table["parameters"].diff()
    return table.assign(chisq=chisq, df=df, p=chdtrc(df.where(df > 0), chisq))


def _name(problem: Specification, with_family: bool) -> str:
    parts = [one_line(problem.formula), *[problem.family] * with_family]
    return "; ".join(parts + [f"{name}: {text}" for name, text in options_of(problem).items()])


def _by_maximum_likelihood(fit: Inference) -> Inference:
    if not fit.model.problem.reml:
        return fit
    problem = replace(fit.model.problem, reml=False)
    return Inference(problem, estimate(problem, "native"))


def _weighted_rows(model: MixedModel) -> np.ndarray:
    """Each row's response, trials and weight, in an order that does not depend on the table's."""
    counts, weights = model.family, model.problem.weights
    parts = (1.0, 1.0 if weights is None else weights)
    rows = np.array(
        np.broadcast_arrays(model.y, *(parts if counts is None else (counts.size, counts.weights)))
    )
    return rows[:, np.lexsort(rows)]


def _check_comparable(small: MixedModel, large: MixedModel) -> None:
    a, b = small.problem, large.problem
    same_family = a.family == b.family or {a.family, b.family} in _NESTED_FAMILIES
    if not same_family or a.n_agq != b.n_agq:
        raise InputError(
            "These fits differ in family or n_agq, so their likelihoods do not compare."
        )
    if a.link_name != b.link_name:
        warn("These fits have different links, so p has no meaning. Compare them by aic or bic.")
    if len(small.y) != len(large.y):
        raise InputError(
            f"One fit has {len(small.y):,} rows and another {len(large.y):,}. Remove the rows that "
            "are missing in either model, and fit both to what is left."
        )
    if not np.array_equal(np.sort(small.y), np.sort(large.y)):
        raise InputError(
            "These fits have different responses, so their likelihoods do not compare."
        )
    if not np.allclose(_weighted_rows(small), _weighted_rows(large), rtol=1e-12, atol=0):
        raise InputError(
            "These fits have different weights or trials, so their likelihoods do not compare. "
            "Fit both with the same."
        )
    kinds = [problem.formulas.within and problem.formulas.within.kind for problem in (a, b)]
    if kinds[0] not in (None, kinds[1]) and kinds[1] != "unstructured":
        warn("These residual structures are not nested, so p has no meaning. Compare aic or bic.")
    if np.array_equal(small.y, large.y):
        x = large.matrices.x
        if rank.independent(np.vstack([x, small.matrices.x]), 1e-5)[len(x) :].any():
            warn(
                f"The fixed effects of {one_line(a.formula)} are not nested in those of "
                f"{one_line(b.formula)}, so p has no meaning. Compare them by aic or bic."
            )
