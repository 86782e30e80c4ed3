"""Refuse a model that the data cannot fit, and name any variances that they cannot tell apart."""

from itertools import combinations

import numpy as np

from mixshrink.data.labels import spelt
from mixshrink.errors import InputError, counted
from mixshrink.formula import rank
from mixshrink.formula.text import factor_levels
from mixshrink.mixed.algebra import Block, stacks
from mixshrink.mixed.algebra.nested import parents_of
from mixshrink.mixed.capacity import check_capacity
from mixshrink.mixed.families import FAMILIES
from mixshrink.mixed.grouping import Grouping
from mixshrink.mixed.levels import Levels
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.newton import Point
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Floats

_FLAT = 1e-12
_HARMLESS = "Other values fit as well, with the same fixed effects and likelihood."


def check_identified(model: MixedModel) -> list[str]:
    """Raise, or give a sentence for each thing that can be fitted but is not identified."""
    n, p = len(model.y), len(model.design.names)
    linear, notes = model.problem.is_linear, []
    check_capacity(model.matrices, linear and model.structure is None)
    for grouping in model.groupings:
        _check_counts(grouping, n, linear)
    if p >= n + (not linear):
        raise _unidentified(
            f"it has {counted(p, 'fixed effect')} and only {counted(n, 'row')}. Use fewer terms."
            + _widest_factor(model)
        )
    _check_response(model)
    for grouping in model.groupings:
        _check_not_absorbed(grouping, model.matrices.x)
        if grouping.block.width > 1:
            notes += _confounded([grouping], model)
    for a, b in combinations(model.groupings, 2):
        if a.block.levels == b.block.levels and parents_of([a.block, b.block]) is not None:
            notes += _confounded([a, b], model)
    return notes + _overlap_with_residuals(model)


def exact_fit(model: MixedModel) -> InputError:
    if model.family is not None and model.family.is_bounded and np.isinf(_first_deviance(model)):
        return InputError(
            f"The {model.family.link.name} link gives means that are out of range for these rows. "
            "Use the default link."
        )
    if model.family is not None and model.family.is_discrete:
        return _unidentified("a variance grows without limit, as the groups separate the outcomes.")
    return _unidentified(
        f"it fits {model.formula.response} exactly, or so nearly that the residual is lost in "
        "rounding. Check that the response varies within groups, and that no predictor copies it."
    )


def _first_deviance(model: MixedModel) -> float:
    criterion = model.criterion
    roots = [criterion.typical * np.eye(term.width) for term in criterion.terms]
    return Point(criterion, roots, criterion.start).deviance


def _unidentified(why: str) -> InputError:
    return InputError(f"The model cannot be identified: {why}")


def _check_counts(grouping: Grouping, n: int, linear: bool) -> None:
    name, levels = grouping.name, grouping.block.levels
    if levels < 2:
        raise _unidentified(
            f"{name} has only one level, and a variance needs at least 2. Remove its term."
        )
    if linear and levels == n:
        raise _unidentified(
            f"each level of {name} has one row, so its variance cannot be told from the residual's."
            " Group by something that repeats."
        )
    widest = max(len(basis) for basis in grouping.bases)
    if widest * levels >= n + (not linear):
        raise _unidentified(
            f"{name} has {widest * levels:,} random effects ({widest} for each level) and there "
            f"are only {counted(n, 'row')}. Remove a slope, or separate the effects with ||."
        )


def _check_response(model: MixedModel) -> None:
    if (family := model.family) is not None:
        support = FAMILIES[model.problem.family].support
        all_successes = support == "trials" and (family.y == family.size).all()
        constant = support not in ("trials", "counts") and not np.ptp(family.y)
        if not family.y.any() or all_successes or constant:
            raise _unidentified(f"every row of {model.formula.response} has the same outcome.")
        blocks = model.matrices.blocks
        if model.problem.n_agq > 1 and (len(blocks) > 1 or blocks[0].width > 1):
            raise InputError(
                "n_agq above 1 needs a single random effect, such as (1 | group). Use n_agq=1."
            )
        return
    criterion = model.criterion if model.structure is None else None
    if not isinstance(criterion, Gaussian):
        criterion = Gaussian(model.matrices, model.y - model.offset, model.problem.weights, False)
    squares = criterion.corner[-1, -1]
    if not np.isfinite(squares) or (squares < 1e-280 and np.ptp(model.y) < 1e-130 * model.y.any()):
        raise InputError(f"{model.formula.response} is too large or small to square. Rescale it.")
    if criterion.fits_exactly:
        raise exact_fit(model)
    if model.structure is not None:
        for levels in filter(None, (model.structure.visits, model.structure.strata)):
            _check_each_varies(levels, model)


def _check_each_varies(levels: Levels, model: MixedModel) -> None:
    """A level with its own variance needs rows that the fixed effects do not fit exactly."""
    for level, label in enumerate(spelt(levels.labels)):
        rows = levels.codes == level
        y = (model.y - model.offset)[rows]
        columns = np.vstack([model.matrices.x[:, rows], y - y.mean()])
        own_mean = np.linalg.norm(model.matrices.x @ rows) ** 2 > (1 - 1e-9) * len(rows) * len(y)
        if own_mean and not rank.independent(columns)[-1]:
            raise _unidentified(
                f"where {levels.name} is {label}, the fixed effects fit the response exactly "
                f"({counted(len(y), 'row')}), so it has no variance. Remove those rows, or merge "
                "the level with another."
            )


def _widest_factor(model: MixedModel) -> str:
    sizes = {name: len(levels) for name, levels in factor_levels(model.design.state).items()}
    if not sizes:
        return ""
    name = max(sizes, key=sizes.__getitem__)
    return f" {name!r} is a factor of {sizes[name]:,} levels. If it should be numbers, convert it."


def _check_not_absorbed(grouping: Grouping, x: Floats) -> None:
    """Some effect may lie, for every level, among the fixed effects. It then leaves no trace."""
    if grouping.block.levels > len(x):
        return
    shared = grouping.block.gather(x)
    for span in grouping.spans:
        part = shared[span].reshape(span.stop - span.start, -1) / x.shape[1]
        if np.linalg.eigvalsh(part @ part.T)[-1] > 1 - 1e-9:
            raise _unidentified(
                f"the fixed effects already give each level of {grouping.name} its own value, "
                "which leaves nothing for the random effect. Remove one or the other."
            )


def _confounded(groupings: list[Grouping], model: MixedModel) -> list[str]:
    """Each variance and covariance adds its own pattern to V. Those must be linearly independent.

    The groupings all split the rows in the same way, so the patterns' inner products need only
    the cross-products within each level.
    """
    block, spans = groupings[0].block, groupings[0].spans
    if len(groupings) == 1 and isinstance(model.criterion, Gaussian):
        gram = model.criterion.products.diagonal()[model.groupings.index(groupings[0])]
    else:
        for other in groupings[1:]:
            spans += [slice(s.start + block.width, s.stop + block.width) for s in other.spans]
            block = Block(block.codes, block.levels, np.vstack([block.z, other.block.z]))
        gram = block.gram()
    q = len(gram)
    i, k = np.array([(i, k) for s in spans for i in range(q)[s] for k in range(s.start, i + 1)]).T
    flat = gram.reshape(q * q, -1)
    moments = (flat @ flat.T).reshape(q, q, q, q)
    a, b = i[:, None], k[:, None]
    patterns = 2 * (moments[a, i, b, k] + moments[a, k, b, i])
    length = np.sqrt(np.maximum(patterns.diagonal(), _FLAT * patterns.max()))
    shares, directions = np.linalg.eigh(patterns / length / length[:, None])
    if shares[0] >= _FLAT:
        return []
    # The changes of covariance that leave V as it is, on the user's scale.
    basis = stacks.block_diagonal([grouping.basis for grouping in groupings])
    scale, free = np.linalg.norm(basis, axis=1), np.zeros((q, q), bool)
    for direction in directions[:, shares < _FLAT].T:
        change = np.zeros((q, q))
        change[i, k] = direction / length
        change = np.abs(basis @ (change + change.T) @ basis.T) / scale / scale[:, None]
        free |= change > 1e-4 * change.max()
    effects = [(effect, g.name) for g in groupings for effect in g.effects]
    owners = np.repeat(np.arange(len(groupings)), [len(g.effects) for g in groupings])
    if len(groupings) > 1 and len(set(owners[free.any(axis=0)])) == 1:
        return []  # It is one factor's own, and has been named.
    names = [
        f"var({effects[r][0]} | {effects[r][1]})"
        if r == c
        else f"cov({effects[c][0]}, {effects[r][0]} | {effects[r][1]})"
        for r, c in np.argwhere(np.tril(free))
    ]
    if len(groupings) > 1:
        why = f"{groupings[0].name} and {groupings[1].name} split the rows into the same groups"
    else:
        why = f"terms overlap, or a predictor does not vary within any level of {groupings[0].name}"
    return [f"Not identified: {', '.join(names)}, as {why}. {_HARMLESS}"]


def _overlap_with_residuals(model: MixedModel) -> list[str]:
    """A unit's random intercept is one more exchangeable correlation."""
    if (structure := model.structure) is None or structure.units is None:
        return []
    kind = structure.residuals.correlation.name
    if kind == "ar1" or (kind == "exchangeable" and structure.strata is not None):
        return []
    units = Block(structure.units.codes, structure.units.count, np.ones((1, len(model.y))))
    return [
        f"Not identified: the {kind} correlation already holds a random intercept for {g.name}, so "
        f"only their sum is known. Remove one of them. {_HARMLESS}"
        for g in model.groupings
        if g.count == units.levels and g.block.has_ones and parents_of([g.block, units]) is not None
    ]
