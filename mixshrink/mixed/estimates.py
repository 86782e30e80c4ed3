"""A fit's numbers on the user's scale, and how the native engine arrives at them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.identify import exact_fit
from mixshrink.mixed.likelihood.criterion import by_factor
from mixshrink.mixed.likelihood.newton import Minimum, Point
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats

_DEGENERATE = (
    "Laplace's approximation has no upper bound here, as a group's rows fit two very different "
    "effects, such as a low rate and excess zeros. The estimates are the best found away from that."
)


@dataclass(frozen=True, eq=False)
class Estimates:
    """`roots` has a Λ for each random term, whose covariance is σ²ΛΛᵀ.

    `loglik` is NaN if the solver was iterative, which computes it on first use.
    `ranef_sd` is held only when another program computed it. `extras` are the parameters of the
    family or of the residual structure, as those hold them. For a family, `joint` is the covariance
    of `fixef` and `extras` together.
    """

    fixef: pd.Series
    vcov: pd.DataFrame
    ranef: dict[str, pd.DataFrame]
    varcorr: dict[str, pd.DataFrame]
    roots: tuple[Floats, ...]
    sigma: float
    loglik: float
    singular: bool
    converged: bool
    notes: tuple[str, ...] = ()
    ranef_sd: dict[str, pd.DataFrame] | None = None
    extras: Floats | None = None
    joint: Floats | None = None

    def criteria(self, problem: Specification) -> "Criteria":
        covariances = sum(len(root) * (len(root) + 1) // 2 for root in self.roots)
        count = len(self.fixef) + covariances + problem.is_linear
        count += 0 if self.extras is None else len(self.extras)
        deviance, rows = -2 * self.loglik, len(problem.data)
        return Criteria(
            count, deviance + 2 * count, deviance + count * float(np.log(rows)), self.loglik
        )


class Criteria(NamedTuple):
    """`parameters` counts the fixed effects, the covariance parameters, σ and the extras."""

    parameters: int
    aic: float
    bic: float
    loglik: float


def labelled(
    model: MixedModel,
    beta: Floats,
    vcov: Floats,
    effects: Sequence[Floats],
    varcorr: Sequence[Floats],
) -> dict[str, Any]:
    """The tables of `Estimates`, from arrays on the user's scale."""
    names = pd.Index(model.design.names, dtype=str)
    return {
        "fixef": pd.Series(beta, names, float, "estimate"),
        "vcov": pd.DataFrame(vcov, names, names),
        "ranef": by_level(model, effects),
        "varcorr": {
            g.name: pd.DataFrame(matrix, g.effects, g.effects)
            for g, matrix in zip(model.groupings, varcorr, strict=True)
        },
    }


def by_level(model: MixedModel, effects: Sequence[Floats]) -> dict[str, pd.DataFrame]:
    pairs = zip(model.groupings, effects, strict=True)
    return {g.name: pd.DataFrame(stack.T, g.labels, g.effects) for g, stack in pairs}


def estimates_at(model: MixedModel, outcome: Minimum, notes: Sequence[str] = ()) -> Estimates:
    """Everything that follows from the minimum."""
    with model.matrices.blas_threads():
        return _estimates_at(model, outcome, notes)


def _estimates_at(model: MixedModel, outcome: Minimum, notes: Sequence[str]) -> Estimates:
    point, terms, basis = outcome.point, model.matrices.terms, model.matrices.fixed_basis
    if outcome.runaway or np.isinf(outcome.deviance):
        raise exact_fit(model)
    solution = model.criterion.solution(by_factor(terms, point.roots), point.free)
    covariance, extras, p = solution.covariance, solution.extras, len(basis)
    separated, boundary = _separated(model, solution.separated), _boundary(model, point.roots)
    if model.family is not None:
        if not model.family.is_discrete and model.family.at(extras).spread < 1e-14:
            raise exact_fit(model)
        extras, limits = model.family.at(extras).settled()
        boundary += limits
        if not separated:
            covariance = _joint_covariance(point, covariance, p)
    elif model.structure is not None:
        boundary += model.structure.residuals.at(extras).correlation.notes
    roots = [b @ root for b, root in zip(model.bases, point.roots, strict=True)]
    effects = [g.basis @ b for g, b in zip(model.groupings, solution.effects, strict=True)]
    varcorr = [solution.sigma**2 * root @ root.T for root in by_factor(terms, roots)]
    outward = stacks.block_diagonal([basis, np.eye(len(covariance) - p)])
    joint = outward @ covariance @ outward.T
    joint = (joint + joint.T) / 2
    if model.family is None and point.reach > 1e3 and model.matrices.effects >= len(model.y):
        boundary.append("Singular fit: the effects fit every row, and the residual variance is 0.")
    return Estimates(
        **labelled(model, basis @ solution.beta, joint[:p, :p], effects, varcorr),
        roots=tuple(roots),
        sigma=solution.sigma,
        loglik=np.nan if model.criterion.iterative else -solution.deviance / 2,
        singular=bool(boundary),
        converged=outcome.converged and not separated,
        notes=(
            *notes,
            *_stochastic(outcome),
            *boundary,
            *[_DEGENERATE] * outcome.degenerate,
            *separated,
        ),
        extras=extras if len(extras) else None,
        joint=joint if len(joint) > p else None,
    )


def _joint_covariance(point: Point, conditional: Floats, p: int, central: bool = False) -> Floats:
    """Of β and the extras, from the Hessian in them and Λ together. They are not orthogonal.

    An extra that has run off to a limit, where the likelihood is flat, gets a huge variance.
    """
    k = point.size - len(point.free)
    try:
        hessian = point.hessian(central)
        through = hessian[k:, :k] @ np.linalg.pinv(hessian[:k, :k], rtol=1e-7, hermitian=True)
        reduced = hessian[k:, k:] - through @ hessian[:k, k:]
        root = np.linalg.inv(np.linalg.cholesky(reduced[:p, :p]))
        shared = root @ reduced[:p, p:]
        amounts, directions = np.linalg.eigh(reduced[p:, p:] - shared.T @ shared)
    except np.linalg.LinAlgError:
        return conditional
    flat = amounts < 1e-4
    if flat.any() and not central:  # Any error in its direction would swamp the other variances.
        return _joint_covariance(point, conditional, p, central=True)
    moves = np.vstack([-root.T @ shared @ directions * ~flat, directions])
    covariance = moves / np.where(flat, 1e-7, amounts) @ moves.T
    covariance[:p, :p] += root.T @ root
    unit = point.criterion.pack(np.ones(p), np.ones(len(amounts)))
    return 2 * covariance / unit / unit[:, None]


def _stochastic(outcome: Minimum) -> list[str]:
    if (solver := outcome.point.criterion.iterative) is None:
        return []
    error = f"at most {outcome.monte_carlo_error:.1g} of its standard error"
    return [
        f"The crossed factors were solved iteratively, with {solver.probes.count} seeded random "
        f"probes. Each estimate's Monte Carlo error is {error if outcome.converged else 'unknown'}."
    ]


def _separated(model: MixedModel, directions: Floats) -> list[str]:
    if not directions.size:
        return []
    basis = model.matrices.fixed_basis
    share = np.linalg.norm(basis @ directions, axis=1) / np.linalg.norm(basis, axis=1)
    names = ", ".join(np.array(model.design.names)[share > 1e-3])
    return [
        f"The predictors separate the outcomes, so these have no finite estimate: {names}. "
        "Pool or remove the levels whose outcomes are all alike."
    ]


def _boundary(model: MixedModel, roots: Sequence[Floats]) -> list[str]:
    terms = [(g.name, design.names) for g in model.groupings for design in g.designs]
    notes = []
    for (group, names), root in zip(terms, roots, strict=True):
        if (rank := int(root.any(axis=0).sum())) < len(root):
            found = f"covariance of {', '.join(names)} has rank {rank}"
            found = found if rank else f"variance of {', '.join(names)} is 0"
            notes.append(f"Singular fit: for {group}, the {found}.")
    return notes
