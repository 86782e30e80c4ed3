"""Likelihood-ratio tests of the random terms, by the parametric bootstrap.

A variance of 0 is on the boundary, so the statistic is not χ². Its distribution is found by fitting
both models to responses that are drawn from the smaller one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mixshrink.data.columns import check_count
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.formula.design import terms_of
from mixshrink.mixed import simulation
from mixshrink.mixed.estimates import Estimates, estimates_at
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.likelihood.criterion import Criterion, Entry, Evaluation, Solution
from mixshrink.mixed.likelihood.newton import Minimum, Point
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.matrices import Term
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import runtime, task_map, tiles

_REFITS_A_TASK = 25
# A smaller statistic is the searches' own error, about a true value of 0.
_ROUNDING = 1e-5


class _Reduction(NamedTuple):
    """`formula` is None if no random term is left."""

    name: str
    formula: str | None


def variance_tests(fit: Inference, term: str | None, draws: int) -> pd.DataFrame:
    if check_count("draws", draws, least=19) > simulation.MAX_REFITS:
        raise InputError(
            f"draws can be at most {simulation.MAX_REFITS:,}. 1,000 is usually enough."
        )
    check_simulable(fit)
    fit.require_exact("A likelihood-ratio test of a variance")
    reductions = list(_reductions(fit.model))
    if not reductions:
        raise InputError("This model has no random term. Compare fits with small.anova(large).")
    if term is not None:
        names = {each.name.replace(" ", ""): each.name for each in reductions}
        term = names.get(str(term).replace(" ", "").strip("()"), term)
        check_choice("random effect", term, names.values())
        reductions = [each for each in reductions if each.name == term]
    index = pd.Index([each.name for each in reductions], name="effect")
    return pd.DataFrame([_test(fit, each, draws) for each in reductions], index)


def check_simulable(fit: Inference) -> None:
    if fit.family is not None and np.any(fit.family.weights != 1):
        raise InputError(
            "A weight multiplies a row's log-likelihood, so no such row can be simulated. Repeat "
            "the rows instead, or give cbind(successes, failures)."
        )


def _test(fit: Inference, reduction: _Reduction, draws: int) -> dict[str, float]:
    problem = fit.model.problem
    with numerical_care():
        small = _smaller(fit.model, reduction)
        outcome = _minimum(small.criterion, reduction, thorough=True)
        null = estimates_at(small, outcome)
    observed = 2 * (fit.loglik - null.loglik)
    observed *= observed > _ROUNDING
    df = _covariances(fit.model) - (_covariances(small) if reduction.formula else 0)
    found = {
        "chisq": abs(observed),
        "df": df,
        "p": 1.0,
        "p_chisq": float(chdtrc(df, abs(observed))),
    }
    if not observed:
        return found
    work = partial(_statistics, problem, reduction, null)
    parts = task_map(work, tiles(draws, _REFITS_A_TASK), f"Testing {reduction.name}")
    drawn = np.concatenate(parts)
    if failed := draws - len(drawn):
        warn(f"{counted(failed, 'refit')} of {draws:,} did not converge, and are left out.")
    return found | {"p": (1 + np.sum(drawn >= observed)) / (1 + len(drawn))}


def _statistics(
    problem: Specification, reduction: _Reduction, null: Estimates, draws: slice
) -> list[float]:
    large, found = MixedModel(problem), []
    small = Inference(replace(problem, formula=reduction.formula or problem.formula), null)
    for draw in range(draws.start, draws.stop):
        with numerical_care():
            y = simulation.response(small, runtime().seed, draw)
            without = _minimum(small.model.criterion_for(y), reduction, thorough=False)
            within = minimise(large.criterion_for(y), thorough=False)
        if without.converged and within.converged:
            found.append(without.deviance - within.deviance)
    return found


def _smaller(model: MixedModel, reduction: _Reduction) -> MixedModel:
    if reduction.formula is None:
        return model
    return MixedModel(replace(model.problem, formula=reduction.formula))


def _minimum(criterion: Criterion, reduction: _Reduction, thorough: bool) -> Minimum:
    if reduction.formula is not None:
        return minimise(criterion, thorough=thorough)
    free, converged = criterion.start, True
    if len(free):
        outcome = minimise(_WithoutEffects(criterion), thorough=thorough)
        free, converged = outcome.point.free, outcome.converged
    point = Point(criterion, [np.zeros((term.width,) * 2) for term in criterion.terms], free)
    return Minimum(point, point.deviance, converged)


class _WithoutEffects:
    """A criterion of one scalar random term, with that term's variance held at 0."""

    def __init__(self, inner: Criterion) -> None:
        self._inner, self._roots = inner, [np.full((1, 1), 1e-8 * inner.resolution[0])]
        self.terms: Sequence[Term] = []
        self.resolution: list[float] = []
        self.typical, self.start, self.other_starts = inner.typical, inner.start, inner.other_starts
        self.extras, self.small = inner.extras, inner.small
        self.matrices, self.iterative = inner.matrices, inner.iterative

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        found = self._inner.value(self._roots, free)

        def curvature(entries: Sequence[Entry]) -> Floats:
            return found.curvature([(0, 0, 0)])[1:, 1:]

        return replace(found, gradient=[], curvature=curvature, scatter=None)

    def solution(self, roots: list[Floats], free: Floats) -> Solution:
        return self._inner.solution(self._roots, free)

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        return self._inner.pack(beta, extras)


def _covariances(model: MixedModel) -> int:
    return sum(term.width * (term.width + 1) // 2 for term in model.matrices.terms)


def _reductions(model: MixedModel) -> Iterator[_Reduction]:
    """Without each random slope that is in no interaction, or without a lone intercept."""
    formula = model.formula
    kept = {(g.name, design.formula) for g in model.groupings for design in g.designs}
    bars = [bar for bar in dict.fromkeys(formula.bars) if (bar.group, bar.effects) in kept]
    fixed = [formula.fixed, *(f"offset({node})" for node in formula.offsets)]
    for bar in bars:
        parsed = terms_of(bar.effects)
        highest = [t for t in parsed.terms if not any(set(t) < set(u) for u in parsed.terms)]
        for dropped in highest or [()]:
            left = [parsed.label(term) for term in parsed.terms if term != dropped]
            random = [str(other) for other in bars if other != bar]
            if left or (dropped and parsed.intercept):
                random.append(
                    str(replace(bar, effects=" + ".join([f"{parsed.intercept:d}", *left])))
                )
            text = f"{formula.response} ~ {' + '.join(fixed + random)}"
            yield _Reduction(
                f"{parsed.label(dropped) or 1} | {bar.group}", text if random else None
            )
