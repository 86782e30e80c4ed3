"""Predictions for known and new groups.

Given Λ and σ, the error of xᵀβ̂ + zᵀb̂ has variance σ² vᵀA⁻¹v + dᵀ cov(β̂) d, where v = Λᵀz and
d = x − (−∂u/∂β)ᵀv. A new level adds σ² vᵀv in place of its part in those.

With correlated residuals, a new row of a known unit also gets aᵀe, its regression on the unit's
residuals e. The same formula then holds for x − Xᵀa and z − Zᵀa.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate_or_warn, spelt
from mixshrink.errors import InputError, check_choice
from mixshrink.formula.factors import Factor
from mixshrink.formula.names import names_in
from mixshrink.formula.variables import Variables, select
from mixshrink.mixed.algebra import Block, DenseBlock
from mixshrink.mixed.borrowing import borrow
from mixshrink.mixed.families import Family, Ordinal
from mixshrink.mixed.families.zero_inflation import ZeroInflated
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.problem import read_weights
from mixshrink.mixed.reading import table_for
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.results.request import Request


class Target(NamedTuple):
    """Which quantity is predicted."""

    random: bool | str | list[str]
    scale: str
    interval: str | None
    weights: Any


class _Rows(NamedTuple):
    """The complete rows on the solvers' scale. A new level's code is −1."""

    complete: Bools
    offset: Floats | float
    x: Floats
    blocks: dict[int, Block]
    table: pd.DataFrame
    borrowed: Mapping[int, Block] = {}
    """Zᵀa for each factor."""


def predict(
    inference: Inference, new_data: Any, target: Target, request: Request
) -> pd.Series | pd.DataFrame:
    model, factors = inference.model, _chosen(inference.model, target.random)
    if target.interval == "prediction" and model.family is not None:
        raise InputError(
            'For counts and the other families of glmer, use interval="confidence" for the mean, '
            "or simulate() for new responses."
        )
    if target.weights is not None and target.interval != "prediction":
        raise InputError('weights only change a prediction interval. Add interval="prediction".')
    frame, problem = model.problem.data, model.problem
    if new_data is None:
        rows = _own_rows(model, factors)
    else:
        frame = table_for(
            new_data, lambda _: problem.formulas, target.weights, problem.family, fitting=False
        )
        rows = _new_rows(model, factors, frame, target)
    weights: Any = problem.weights if new_data is None else None
    weights = weights if target.weights is None else read_weights(frame, target.weights)[1]
    has_weights = weights is not None and rows.complete.any()
    weights = weights[rows.complete] if has_weights else np.ones(len(rows.table))
    if inference.family is None:
        columns = _linear(inference, rows, target, request, weights, new_data is not None)
    else:
        columns = _generalised(inference, inference.family, rows, target, request)
    found = np.full((len(columns), len(frame)), np.nan)
    if rows.complete.any():
        found[:, rows.complete] = list(columns.values())
    if list(columns) == ["estimate"]:
        return pd.Series(found[0], frame.index.copy(), name="estimate")
    return pd.DataFrame(found.T, frame.index.copy(), list(columns))


def _linear(
    inference: Inference, rows: _Rows, target: Target, request: Request, weights: Floats, new: bool
) -> dict[Any, Floats]:
    estimate, remaining = _mean(inference, rows), np.ones(1)
    structure, residuals = inference.model.structure, inference.residuals
    borrows = new and _uses_residuals(inference.model, target)
    if structure is not None and residuals is not None and (borrows or _is_new_value(target)):
        scale = residuals.ratios[structure.strata_in(rows.table)]
        times = structure.times_in(rows.table) if borrows or structure.visits else 0 * scale
        remaining = residuals.correlation.variance(times)
        if borrows:
            with np.errstate(divide="ignore"):
                given = borrow(inference, rows.table, rows.blocks, times, scale / np.sqrt(weights))
            rows, estimate = (
                rows._replace(x=rows.x - given.x, borrowed=given.z),
                estimate + given.shift,
            )
            remaining = given.remaining
        remaining = remaining * scale**2
    if target.interval is None:
        return {"estimate": estimate}
    variance = np.maximum(_variance(inference, rows), 0)
    if _is_new_value(target):
        with np.errstate(divide="ignore"):
            variance += inference.estimates.sigma**2 * remaining / weights
    sd = np.sqrt(variance)
    return {"estimate": estimate, "sd": sd} | request.normal_columns(estimate, sd)


def _generalised(
    inference: Inference, family: Family, rows: _Rows, target: Target, request: Request
) -> dict[Any, Floats]:
    """Intervals are made on the link scale. The error in the extras is carried over to it."""
    by_extras = np.zeros((len(family.extras), len(rows.table)))
    if target.scale == "link":
        if isinstance(family, Ordinal):  # The intercept is part of the thresholds.
            rows = rows._replace(x=rows.x - inference.model.matrices.fixed_basis[:1].T)
        eta = _mean(inference, rows)
        if target.interval is None:
            return {"estimate": eta}
        sd = np.sqrt(np.maximum(_variance(inference, rows, by_extras), 0))
        return {"estimate": eta, "sd": sd} | request.normal_columns(eta, sd)
    family = family.for_rows(rows.table) if isinstance(family, ZeroInflated) else family
    eta, chances = _mean(inference, rows), {}
    if isinstance(family, Ordinal):
        if target.interval is None:
            return dict(zip(family.categories, family.chances(eta), strict=True))
        names = [f"p_{name}" for name in spelt(family.categories)]
        chances = dict(zip(names, family.chances(eta), strict=True))
    if target.interval is None:
        return {"estimate": family.mean(eta)}
    slope = family.slope(eta)
    np.divide(family.mean_slopes(eta), slope, out=by_extras, where=slope != 0)
    sd = np.sqrt(np.maximum(_variance(inference, rows, by_extras), 0))
    limits = request.normal_columns(eta, family.link.sign * sd)
    limits = {name: family.mean(values) for name, values in limits.items()}
    return {"estimate": family.mean(eta), "sd": sd * np.abs(slope)} | limits | chances


def _is_new_value(target: Target) -> bool:
    return target.interval == "prediction"


def _uses_residuals(model: MixedModel, target: Target) -> bool:
    everything = isinstance(target.random, bool | np.bool_) and bool(target.random)
    return everything and model.problem.correlation is not None


def _chosen(model: MixedModel, random: Any) -> list[int]:
    names = [grouping.name for grouping in model.groupings]
    if isinstance(random, bool | np.bool_):
        return list(range(len(names))) if random else []
    wanted = random if isinstance(random, list | tuple) else [random]
    for name in wanted:
        check_choice("grouping factor", name, names)
    return [f for f, name in enumerate(names) if name in wanted]


def _own_rows(model: MixedModel, factors: list[int]) -> _Rows:
    blocks = {f: model.matrices.blocks[f] for f in factors}
    everything = np.ones(len(model.y), bool)
    return _Rows(everything, model.offset, model.matrices.x, blocks, model.problem.data)


def _new_rows(model: MixedModel, factors: list[int], frame: pd.DataFrame, target: Target) -> _Rows:
    groupings = {f: model.groupings[f] for f in factors}
    designs = [model.design, *(design for g in groupings.values() for design in g.designs)]
    if isinstance(model.family, ZeroInflated) and target.scale == "response":
        designs.append(model.family.design)
    predictors = [*names_in(model.formula.offsets), *(c for d in designs for c in d.columns)]
    labels = [node for g in groupings.values() for node in g.variables]
    if (structure := model.structure) is not None:
        borrows = _uses_residuals(model, target)
        if borrows or (_is_new_value(target) and structure.visits):
            predictors += structure.time_columns
        if structure.strata and (borrows or _is_new_value(target)):
            predictors += names_in(structure.strata.variables)
        labels += structure.units.variables if structure.units and borrows else ()
    complete = select(frame, predictors).notna().all(axis=1).to_numpy(dtype=bool)
    try:
        table = select(frame, [*predictors, *names_in(labels)])[complete]
    except InputError as error:
        raise InputError(f"{error} To predict without the groups, pass random=False.") from None
    if not len(table):  # One fitted row stands in, so that the answer still has its columns.
        table = model.problem.data.iloc[:1]
    blocks = {
        f: Block(g.codes_in(table, model.state), g.block.levels, g.z_in(table))
        for f, g in groupings.items()
    }
    _warn_of_near_misses(model, blocks, table)
    x = model.matrices.fixed_basis.T @ model.design.rows(table)
    return _Rows(complete, model.offset_in(Variables(table, model.state)), x, blocks, table)


def _warn_of_near_misses(model: MixedModel, blocks: dict[int, Block], table: pd.DataFrame) -> None:
    """Once for each column, however many grouping factors it is part of."""
    known = {
        node.value: part.levels
        for f, block in blocks.items()
        if (block.codes < 0).any()
        for node, part in zip(model.groupings[f].variables, model.groupings[f].parts, strict=True)
        if node.kind == "name"
    }
    for name, levels in known.items():
        found = Factor.of(table[name].drop_duplicates().dropna())
        locate_or_warn(levels, found.levels[found.codes])


def _mean(inference: Inference, rows: _Rows) -> Floats:
    eta = rows.offset + inference.beta @ rows.x
    for f, block in rows.blocks.items():
        eta += np.where(block.codes < 0, 0, block.spread(inference.effects[f]))
    return eta


def _variance(inference: Inference, rows: _Rows, by_extras: Floats | None = None) -> Floats:
    solution, n = inference.solution, rows.x.shape[1]
    direction = rows.x.copy() if by_extras is None else np.vstack([rows.x, by_extras])
    unseen, known = np.zeros(n), []
    for f, root in enumerate(inference.roots):
        levels = inference.model.matrices.blocks[f].levels
        block = rows.blocks.get(f, Block(np.zeros(n, int), levels, np.zeros((len(root), n))))
        v, new = root.T @ block.z, block.codes < 0
        unseen += new * np.sum(v**2, axis=0)
        known.append(Block(np.maximum(block.codes, 0), levels, v * ~new))
        if f in rows.borrowed:
            less = rows.borrowed[f].times(root)
            own = DenseBlock.of(known[f]) if isinstance(less, DenseBlock) else known[f]
            known[f] = replace(own, z=own.z - less.z)
        direction -= known[f].spread(solution.dependence[f])
    of_effects = solution.sigma**2 * (unseen + solution.factorisation.variance(known))
    return of_effects + np.sum(solution.covariance @ direction * direction, axis=0)
