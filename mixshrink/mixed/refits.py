"""One design fitted to many responses. Small linear models are solved together."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from mixshrink.errors import InputError, counted, warn
from mixshrink.mixed.estimates import Estimates, estimates_at
from mixshrink.mixed.identify import check_identified
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.likelihood.batch import MAX_CELLS, BatchGaussian
from mixshrink.mixed.likelihood.batch_search import Points, minimise_batch
from mixshrink.mixed.likelihood.criterion import by_factor
from mixshrink.mixed.likelihood.search import minimise, starting_roots
from mixshrink.mixed.many_responses import read_responses
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.parameters import reported
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import T, runtime, task_map, thread_map, tiles

_SINGLES_A_TASK, _CELLS_A_TASK = 25, 100_000
_LONG_ROWS = 10_000


class Refits(NamedTuple):
    """A row for each response, of NaN if it failed. `parameters` are those of `reported`."""

    parameters: Floats
    se: Floats
    df: Floats
    loglik: Floats
    singular: Bools
    converged: Bools


def own_parameters(fit: Inference) -> pd.Series:
    found = reported(fit.model, fit.beta, fit.term_roots, fit.estimates.sigma, fit.extras)
    names, values = zip(*found, strict=True)
    return pd.Series(values, names, float)


def responses_a_task(model: MixedModel) -> int:
    if not _is_batched(model):
        return int(np.clip(10 * _CELLS_A_TASK // len(model.y), 1, _SINGLES_A_TASK))
    cells = BatchGaussian.cells(model.matrices) + len(model.y) / 4
    return int(np.clip(_CELLS_A_TASK / cells, 2, 2_000))


def run_tasks(
    model: MixedModel, task: Callable[[T], Refits], items: Sequence[T], label: str
) -> Refits:
    """A small model's work is short NumPy calls, which threads would only slow."""
    if runtime().executor is None:
        done = thread_map(task, items, label, light=len(model.y) < _LONG_ROWS)
    else:
        done = task_map(task, items, label)
    return Refits(*map(np.concatenate, zip(*done, strict=True)))


def refit(fit: Inference, responses: Any) -> pd.DataFrame:
    model = fit.model
    labels, values = read_responses(model, responses)
    parts = [values[tile] for tile in tiles(len(values), responses_a_task(model))]
    found = run_tasks(model, partial(_task, model.problem, fit.estimates), parts, "Refits")
    if failed := np.sum(~found.converged):
        warn(
            f"{counted(failed, 'response')} of {len(values):,} could not be fitted, or did not "
            f"converge, such as {labels[~found.converged][0]!r}. Those rows are missing."
        )
    if gaps := np.isnan(values).any(axis=1).sum():
        warn(f"Rows with a missing value were left out of the fits of {counted(gaps, 'response')}.")
    columns: dict[str, Any] = {}
    for j, name in enumerate(own_parameters(fit).index):
        columns[name] = estimate = found.parameters[:, j]
        if j < found.se.shape[1]:
            se, df = found.se[:, j], found.df[:, j]
            columns |= {f"se({name})": se, f"df({name})": df}
            columns[f"p({name})"] = 2 * stdtr(df, -np.abs(estimate / se))
    columns |= {"loglik": found.loglik, "singular": found.singular, "converged": found.converged}
    return pd.DataFrame(columns, labels)


def _task(problem: Specification, estimates: Estimates, responses: Floats) -> Refits:
    return refits(Inference(problem, estimates), responses, thorough=True)


def refits(fit: Inference, responses: Floats, thorough: bool) -> Refits:
    """`responses` is (response, row). Unless `thorough`, there is one start and no inference."""
    model, count, names = fit.model, len(responses), own_parameters(fit).index
    p = len(model.design.names[model.problem.shown])
    blank = [np.full((count, *shape), np.nan) for shape in ([len(names)], [p], [p], [])]
    found = Refits(*blank, *np.zeros((2, count), bool))
    with numerical_care():
        complete = np.flatnonzero(~np.isnan(responses).any(axis=1))
        if _is_batched(model) and len(complete):
            with suppress(np.linalg.LinAlgError):
                together = _together(model, responses[complete], thorough)
                for whole, part in zip(found, together, strict=True):
                    whole[complete[together.converged]] = part[together.converged]
        for j in np.flatnonzero(~found.converged):
            with suppress(InputError, np.linalg.LinAlgError):
                for whole, value in zip(
                    found, _alone(model, responses[j], names, thorough), strict=False
                ):
                    whole[j] = value
    return found


def _is_batched(model: MixedModel) -> bool:
    is_plain = model.family is None and model.structure is None
    return is_plain and BatchGaussian.cells(model.matrices) <= MAX_CELLS


def _together(model: MixedModel, responses: Floats, thorough: bool) -> Refits:
    single, problem = model.criterion, model.problem
    criterion = BatchGaussian(model.matrices, problem.weights, problem.reml)
    units = [single.resolution[term.factor] for term in single.terms]
    starts = starting_roots(single)[: None if thorough and single.small else 1]
    sums = criterion.sums(responses - model.offset)
    roots, _, converged = minimise_batch(criterion, units, starts, sums)
    # What the fixed effects fit to within rounding is left to the single fit, which refuses it.
    converged &= sums.y > 1e-20 * np.sum(sums.origin**2, axis=0) * responses.shape[1]
    points = Points(criterion, units, roots, sums)
    values = points.values
    named = reported(model, values.beta.T, roots, np.sqrt(values.variance), np.empty(0))
    spread = model.matrices.fixed_basis @ values.spread
    variance = np.sum(spread**2, axis=2)
    # Satterthwaite's degrees of freedom, from the slopes of each log variance.
    slopes = np.einsum("bpi,beij,bpj->bpe", spread, values.changes, spread) / variance[..., None]
    slopes = (slopes - values.of_squares[:, None] / criterion.dof) @ points.jacobian
    curvature, directions = np.linalg.eigh(np.where(converged[:, None, None], points.hessian, 0))
    shares = (slopes @ directions) ** 2 / np.where(curvature > 1e-8, curvature, np.inf)[:, None]
    return Refits(
        np.stack([value for _, value in named], axis=1),
        np.sqrt(variance * values.variance[:, None]),
        1 / (1 / criterion.dof + shares.sum(axis=2)),
        -values.deviance / 2,
        np.any([np.all(root == 0, axis=1).any(axis=1) for root in roots], axis=0),
        converged,
    )


def _alone(model: MixedModel, y: Floats, names: pd.Index, thorough: bool) -> tuple[Any, ...]:
    """One row of `Refits`, or nothing if the fit fails."""
    shown = pd.Index(model.design.names[model.problem.shown])
    if not (seen := ~np.isnan(y)).all():
        problem = model.problem
        weights = None if problem.weights is None else problem.weights[seen]
        model = MixedModel(replace(problem, data=problem.data[seen], weights=weights))
    model = model.with_response(y[seen])
    if thorough:
        check_identified(model)
    outcome = minimise(criterion := model.criterion, thorough=thorough)
    if not outcome.converged:
        return ()
    if not thorough:
        roots = outcome.point.roots
        solution = criterion.solution(by_factor(criterion.terms, roots), outcome.point.free)
        named = reported(model, solution.beta, roots, solution.sigma, solution.extras)
        row = [value for _, value in named], np.nan, np.nan, np.nan, False, True
        return () if solution.separated.size else row
    if not (estimates := estimates_at(model, outcome)).converged:
        return ()
    fit = Inference(model.problem, estimates, model)
    table = fit.coefficients(0.95).reindex(shown)
    found = own_parameters(fit).reindex(names), table["sd"], table["df"]
    return *found, fit.loglik, estimates.singular, True
