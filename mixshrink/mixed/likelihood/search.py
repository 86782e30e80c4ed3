"""Where Newton's method starts. A small problem may have several minima, so it gets many starts."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mixshrink.mixed.algebra import Iterative
from mixshrink.mixed.likelihood.batch_search import lead_elsewhere
from mixshrink.mixed.likelihood.criterion import Criterion
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.newton import Minimum, Point, descend
from mixshrink.numerics.arrays import Floats

_SMALL, _LARGE = 0.05, 6.0
_SCATTERED = 6
# The Monte Carlo errors that are aimed at, in standard errors.
_MONTE_CARLO_OF_VARIANCES, _MONTE_CARLO_OF_EFFECTS = 0.025, 0.003


def minimise(
    criterion: Criterion, start: Sequence[Floats] | None = None, thorough: bool = True
) -> Minimum:
    """The lowest minimum found. `start` has a Λ for each term."""
    with criterion.matrices.blas_threads():
        return _search(criterion, start, thorough)


def _search(criterion: Criterion, start: Sequence[Floats] | None, thorough: bool) -> Minimum:
    usual = _usual(criterion)
    # No name holds a starting point, as it would keep a whole factorisation alive.
    if start is None and criterion.iterative:
        ends = [descend(_rough_start(criterion, usual, criterion.iterative))]
    elif start is None:
        ends = [descend(_fixed_point_steps(Point(criterion, usual, criterion.start)))]
    else:
        ends = [descend(Point(criterion, start, criterion.start))]
    if thorough and criterion.small:
        scattered = list(_other_starts(criterion)) if criterion.terms else []
        if isinstance(criterion, Gaussian) and not criterion.within:
            scattered = list(lead_elsewhere(criterion, scattered, ends[0]))
        others = [(roots, criterion.start) for roots in scattered]
        others += product([usual, *scattered[:2]], criterion.other_starts)
    elif ends[0].converged or ends[0].runaway:
        others = []
    else:
        others = [(usual, free) for free in (criterion.start, *criterion.other_starts)]
    for roots, free in others:
        end = descend(Point(criterion, roots, free), ends)
        if not any(end is other for other in ends):
            ends.append(end)
    best = min(ends, key=_rank)
    if criterion.iterative and best.converged:
        return _with_enough_probes(best, criterion.iterative)
    if any(end.degenerate and end.deviance < best.deviance for end in ends):
        return best._replace(converged=False, degenerate=True)
    return best


def starting_roots(criterion: Criterion) -> list[list[Floats]]:
    """All that a small problem is searched from, the usual one first."""
    return [_usual(criterion), *_other_starts(criterion)]


def _usual(criterion: Criterion) -> list[Floats]:
    return [criterion.typical * np.eye(term.width) for term in criterion.terms]


def _rough_start(criterion: Criterion, roots: list[Floats], solver: Iterative) -> Point:
    """One probe is enough for the long first steps."""
    count = solver.probes.count
    solver.use_probes(1)
    point = _fixed_point_steps(Point(criterion, roots, criterion.start))
    if len(point.free):
        point = descend(point, steps=2).point
    solver.use_probes(count)
    return Point(criterion, point.exact_roots, point.free)


def _with_enough_probes(end: Minimum, solver: Iterative) -> Minimum:
    """Measure the Monte Carlo error. If it is too large, go on with more probes."""
    point, count = end.point, solver.probes.count
    errors = point.monte_carlo_errors()
    targets = np.full(len(errors), _MONTE_CARLO_OF_VARIANCES)
    targets[len(errors) - len(point.free) :] = _MONTE_CARLO_OF_EFFECTS
    excess = float(np.max(errors / targets))
    if excess <= 1 or count >= solver.most_probes:
        return end._replace(monte_carlo_error=float(errors.max()))
    solver.use_probes(2 * count * excess**2)
    end = descend(Point(point.criterion, point.exact_roots, point.free))
    return _with_enough_probes(end, solver) if end.converged else end


def _rank(end: Minimum) -> tuple[bool, float]:
    """An unbounded criterion comes last. A path that stalled must win by more than rounding."""
    return end.runaway or end.degenerate, end.deviance + 1e-5 * (not end.converged)


def _fixed_point_steps(point: Point) -> Point:
    """Set each covariance to its effects' scatter over their effective number, while that pays.

    Unlike Newton's, this step crosses orders of magnitude at once.
    """
    for _ in range(8):
        if np.isinf(point.deviance) or not point.value.scatter:
            break
        roots = []
        for (f, span), axes, sds in zip(
            point.criterion.terms, point.axes, point.padded, strict=True
        ):
            scatter = point.value.scatter[f][span, span]
            number = point.value.gradient[f][span, span] + scatter
            roots.append(axes * sds @ _power(number, -0.5) @ _power(scatter, 0.5))
        trial = Point(point.criterion, roots, point.free)
        gain = point.deviance - trial.deviance
        # These steps leave any free parameters alone, so Newton's then take over sooner.
        is_close = len(point.free) and trial.is_near(point, 0.5)
        point = trial if gain > 0 else point
        if is_close or not gain > 20:
            break
    return point


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T


def _other_starts(criterion: Criterion) -> Iterator[list[Floats]]:
    """All variances small, all large, each term large alone, and some scattered correlations."""
    terms = criterion.terms
    small = [_SMALL * criterion.resolution[term.factor] * np.eye(term.width) for term in terms]
    large = [_LARGE * criterion.typical * np.eye(term.width) for term in terms]
    yield small
    yield large
    for t in range(len(terms) if len(terms) > 1 else 0):
        yield [*small[:t], large[t], *small[t + 1 :]]
    rng = np.random.default_rng(0)
    for _ in range(_SCATTERED if max(term.width for term in terms) > 1 else 0):
        size = criterion.typical * np.exp(rng.uniform(-1, 3))
        yield [
            size * rng.normal(size=(t.width, t.width)) * 0.1 ** np.arange(t.width) for t in terms
        ]
