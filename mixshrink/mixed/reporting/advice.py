"""What each residual check found, in a sentence that names the model to try next."""

import numpy as np
import pandas as pd

from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats

_OVERDISPERSED = {"poisson": "negative_binomial", "binomial": "beta_binomial"}
_MORE_TERMS = "a curve in a predictor, an interaction or a random slope"
_FEW_VALUES = 11
_PASSED = {
    "uniformity": "The residuals have the distribution that the model expects.",
    "overdispersion": "The counts vary no more than the model expects.",
    "excess zeros": "There are no more zeros than the model expects.",
    "constant variance": "The residuals show no clear change in spread with the fitted value.",
}


def verdicts(fit: Inference, table: pd.DataFrame, detected: pd.Series, scores: Floats) -> list[str]:
    """A departure may be `detected` and yet not flagged. `scores` are normal scores."""
    flagged, sentences = set(table.index[table["flagged"]]), []
    for name, found, usual in table[["observed", "expected"]].itertuples():
        if name in flagged:
            sentences.append(_failure(fit, name, found, usual, flagged, scores))
        elif detected[name]:
            sentences.append(f"The check of {name} finds a departure, but too small a one to flag.")
        else:
            sentences.append(_PASSED[name])
    return sentences


def _failure(
    fit: Inference, name: str, found: float, usual: float, flagged: set[str], scores: Floats
) -> str:
    if name == "uniformity":
        advice = _for_shape(fit, flagged, scores)
        return f"The residuals do not have the distribution that the model expects. {advice}"
    if name == "constant variance":
        way, advice = "rises" if found > usual else "falls", _for_spread(fit, found > usual)
        return f"The residuals spread out as the fitted value {way}. {advice}"
    times = f"{found / usual:,.1f} times" if found > 1.15 * usual else f"{found / usual:.2f} times"
    if name == "overdispersion":
        return (
            f"The counts vary {times} as much as the model expects, so its p-values are too "
            f"small. {_for_overdispersion(fit)}"
        )
    return f"There are {times} as many zeros as the model expects. {_for_zeros(fit, flagged)}"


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
