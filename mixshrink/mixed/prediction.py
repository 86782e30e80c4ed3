"""Predictions for known and new groups.

Given Λ and σ, the error of xᵀβ̂ + zᵀb̂ has variance σ² vᵀA⁻¹v + dᵀ cov(β̂) d, where v = Λᵀz and
d = x − (−∂u/∂β)ᵀv. A new level adds σ² vᵀv in place of its part in those.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate_or_warn
from mixshrink.errors import InputError, check_choice
from mixshrink.formula.factors import Factor
from mixshrink.formula.variables import Variables, names_in, select
from mixshrink.mixed.algebra import Block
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


def predict(
    inference: Inference, new_data: Any, target: Target, request: Request
) -> pd.Series | pd.DataFrame:
    model, factors = inference.model, _chosen(inference.model, target.random)
    if target.interval == "prediction" and model.counts is not None:
        raise InputError(
            'For counts, use interval="confidence" for the mean, or simulate() for new counts.'
        )
    if target.weights is not None and target.interval != "prediction":
        raise InputError('weights only change a prediction interval. Add interval="prediction".')
    frame = model.problem.data
    if new_data is not None:
        family = model.problem.family
        frame = table_for(new_data, model.formula, target.weights, family, fitting=False)
    rows = _own_rows(model, factors) if new_data is None else _new_rows(model, factors, frame)
    eta, sd = np.full((2, len(frame)), np.nan)
    if rows is not None:
        eta[rows.complete] = _mean(inference, rows)
    link = model.counts if target.scale == "response" else None
    estimate = eta if link is None else link.mean(eta)
    if target.interval is None:
        return pd.Series(estimate, frame.index.copy(), name="estimate")
    if rows is not None:
        sd[rows.complete] = np.sqrt(np.maximum(_variance(inference, rows), 0))
    if target.interval == "prediction":
        weights = model.problem.weights if new_data is None else None
        weights = weights if target.weights is None else read_weights(frame, target.weights)[1]
        with np.errstate(divide="ignore"):
            sd = np.hypot(
                sd, inference.estimates.sigma / np.sqrt(1 if weights is None else weights)
            )
    limits = request.normal_columns(eta, sd)
    if link is not None:
        limits = {name: link.mean(values) for name, values in limits.items()}
        sd *= estimate * (1 - estimate) if model.problem.family == "binomial" else estimate
    columns = {"estimate": estimate, "sd": sd} | limits
    return pd.DataFrame(columns, frame.index.copy())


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
    return _Rows(np.ones(len(model.y), bool), model.offset, model.matrices.x, blocks)


def _new_rows(model: MixedModel, factors: list[int], frame: pd.DataFrame) -> _Rows | None:
    groupings = {f: model.groupings[f] for f in factors}
    designs = [model.design, *(design for g in groupings.values() for design in g.designs)]
    predictors = [*names_in(model.formula.offsets), *(c for d in designs for c in d.columns)]
    complete = select(frame, predictors).notna().all(axis=1).to_numpy(dtype=bool)
    labels = names_in(node for g in groupings.values() for node in g.variables)
    try:
        table = select(frame, [*predictors, *labels])[complete]
    except InputError as error:
        raise InputError(f"{error} To predict without the groups, pass random=False.") from None
    if not len(table):
        return None
    blocks = {
        f: Block(g.codes_in(table, model.state), g.block.levels, g.z_in(table))
        for f, g in groupings.items()
    }
    _warn_of_near_misses(model, blocks, table)
    x = model.matrices.fixed_basis.T @ model.design.rows(table)
    return _Rows(complete, model.offset_in(Variables(table, model.state)), x, blocks)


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


def _variance(inference: Inference, rows: _Rows) -> Floats:
    solution, n = inference.solution, rows.x.shape[1]
    direction, unseen, known = rows.x.copy(), np.zeros(n), []
    for f, root in enumerate(inference.roots):
        levels = inference.model.matrices.blocks[f].levels
        block = rows.blocks.get(f, Block(np.zeros(n, int), levels, np.zeros((len(root), n))))
        v, new = root.T @ block.z, block.codes < 0
        unseen += new * np.sum(v**2, axis=0)
        known.append(Block(np.maximum(block.codes, 0), levels, v * ~new))
        direction -= known[f].spread(solution.dependence[f])
    of_effects = solution.sigma**2 * (unseen + solution.factorisation.variance(known))
    return of_effects + np.sum(solution.covariance @ direction * direction, axis=0)
