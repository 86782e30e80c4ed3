"""What each residual check found, in a sentence that names the model to try next."""

import numpy as np
import pandas as pd

from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats

_OVERDISPERSED = {"poisson": "negative_binomial", "binomial": "beta_binomial"}
_MORE_TERMS = "a curve in a predictor, an interaction or a random slope"
_FEW_VALUES = 11


def verdicts(fit: Inference, table: pd.DataFrame, scores: Floats) -> list[str]:
    """`scores` are the residuals as normal scores."""
    flagged, sentences = set(table.index[table["flagged"]]), []
    for name, row in table.iterrows():
        found, usual = row["observed"], row["expected"]
        ratio, more = f"{found / usual:.2g}" if usual > 0 else "", found > usual
        match name, name in flagged:
            case "uniformity", False:
                text = "The residuals have the distribution that the model expects."
            case "uniformity", True:
                text = "The residuals do not have the distribution that the model expects. "
                text += _for_shape(fit, flagged, scores)
            case "overdispersion", False:
                text = "The counts vary no more than the model expects."
            case "overdispersion", True:
                text = f"The counts vary {ratio} times as much as the model expects, so the "
                text += f"p-values are too small. {_for_overdispersion(fit)}"
            case "excess zeros", False:
                text = "There are no more zeros than the model expects."
            case "excess zeros", True:
                text = f"There are {ratio} times as many zeros as the model expects. "
                text += _for_zeros(fit, flagged)
            case _, False:
                text = "The spread of the residuals does not change with the fitted value."
            case _:
                text = (
                    f"The residuals spread out as the fitted value {'rises' if more else 'falls'}. "
                )
                text += _for_spread(fit, more)
        sentences.append(text)
    return sentences


def _for_overdispersion(fit: Inference) -> str:
    problem = fit.model.problem
    if problem.family in _OVERDISPERSED:
        return f'Try family="{_OVERDISPERSED[problem.family]}".'
    zeros = ', or zero_inflation="1"' * (problem.zero_inflation is None)
    return f"Look for outliers, and try {_MORE_TERMS}{zeros}."


def _for_zeros(fit: Inference, flagged: set[str]) -> str:
    problem = fit.model.problem
    if problem.zero_inflation is not None:
        return "Try adding predictors to zero_inflation."
    if "overdispersion" in flagged and problem.family in _OVERDISPERSED:
        family = _OVERDISPERSED[problem.family]
        return f'Try family="{family}" first, and add zero_inflation="1" if they remain.'
    return 'Try zero_inflation="1".'


def _for_spread(fit: Inference, rises: bool) -> str:
    if fit.family is not None:
        wider = (
            "lmer on the logit of the response" if fit.model.problem.family == "beta" else "lmer"
        )
        return f"Try {wider}, with variance_by for a factor whose levels differ in spread."
    if rises and (other := _for_skew(fit)):
        return f"Try {other}, or variance_by for a factor whose levels differ in spread."
    return "Try variance_by for a factor whose levels differ in spread."


def _for_shape(fit: Inference, flagged: set[str], scores: Floats) -> str:
    problem, y = fit.model.problem, fit.model.y
    if "overdispersion" in flagged:
        return _for_overdispersion(fit)
    if "excess zeros" in flagged:
        return _for_zeros(fit, flagged)
    if problem.family == "poisson":
        return f'Try {_MORE_TERMS}. If the counts have a ceiling, try family="binomial".'
    if problem.family in ("gamma", "beta"):
        scale = "log" if problem.family == "gamma" else "logit"
        return f"Try lmer on the {scale} of the response, or {_MORE_TERMS}."
    if fit.family is not None:
        return f"Try another link, or {_MORE_TERMS}."
    if (count := len(np.unique(y))) <= _FEW_VALUES:
        family = "binomial" if count == 2 else "ordinal"
        return f'The response has only {count} values, so try glmer with family="{family}".'
    if np.mean(scores**3) > 0.3 and (other := _for_skew(fit)):
        return f"They are skewed to the right, so try {other}."
    return f"Look for outliers, and try variance_by, or {_MORE_TERMS}."


def _for_skew(fit: Inference) -> str:
    """The model for a response that cannot be negative, if this is one."""
    y = fit.model.y
    if y.min() < 0 or fit.model.formula.response.kind != "name":
        return ""
    if y.min() == 0:
        counts = not (y % 1).any()
        family = '"negative_binomial"' if counts else '"gamma" and zero_inflation="1"'
        return f"glmer with family={family}"
    return f'log({fit.model.formula.response}) as the response, or glmer with family="gamma"'
