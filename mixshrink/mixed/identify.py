"""Refuse a model whose parameters the data cannot tell apart, and say why."""

from itertools import combinations

import numpy as np

from mixshrink.errors import InputError, counted
from mixshrink.formula.text import factor_levels
from mixshrink.mixed.algebra import Block
from mixshrink.mixed.algebra.nested import parents_of
from mixshrink.mixed.grouping import Grouping
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Floats

_FLAT = 1e-12


def check_identified(model: MixedModel) -> None:
    n, p = len(model.y), len(model.design.names)
    linear = model.counts is None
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
            _check_distinct([grouping], model)
    for a, b in combinations(model.groupings, 2):
        if a.block.levels == b.block.levels and parents_of([a.block, b.block]) is not None:
            _check_distinct([a, b], model)


def exact_fit(model: MixedModel) -> InputError:
    if model.counts is not None:
        return _unidentified("a variance grows without limit, as the groups separate the outcomes.")
    return _unidentified(
        f"it fits {model.formula.response} exactly, or so nearly that the residual is lost in "
        "rounding. Check that the response varies within groups, and that no predictor copies it."
    )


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
    if (counts := model.counts) is not None:
        if not counts.y.any() or (
            model.problem.family == "binomial" and (counts.y == counts.size).all()
        ):
            raise _unidentified(f"every row of {model.formula.response} has the same outcome.")
        blocks = model.matrices.blocks
        if model.problem.n_agq > 1 and (len(blocks) > 1 or blocks[0].width > 1):
            raise InputError(
                "n_agq above 1 needs a single random effect, such as (1 | group). Use n_agq=1."
            )
        return
    criterion = model.criterion
    assert isinstance(criterion, Gaussian)
    squares = criterion.corner[-1, -1]
    if not np.isfinite(squares) or (squares < 1e-280 and np.ptp(model.y) < 1e-130 * model.y.any()):
        raise InputError(f"{model.formula.response} is too large or small to square. Rescale it.")
    if criterion.fits_exactly:
        raise exact_fit(model)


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


def _check_distinct(groupings: list[Grouping], model: MixedModel) -> None:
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
    if _smallest_share(patterns) < _FLAT:
        raise _unidentified(_why_alike(groupings))


def _smallest_share(patterns: Floats) -> float:
    length = np.sqrt(np.maximum(patterns.diagonal(), _FLAT * patterns.max()))
    return float(np.linalg.eigvalsh(patterns / length / length[:, None])[0])


def _why_alike(groupings: list[Grouping]) -> str:
    first = groupings[0]
    if len(groupings) > 1:
        return (
            f"{first.name} and {groupings[1].name} split the rows into the same groups, so only "
            "the sum of their variances is known. Keep one of them."
        )
    return (
        f"the variances and covariances of {', '.join(first.effects)} for {first.name} cannot all "
        "be told apart. Either an effect is given twice, or a slope is on a predictor that does "
        f"not vary within any level of {first.name}. Remove that effect. If a predictor "
        "before || is very far from 0, centre it."
    )
