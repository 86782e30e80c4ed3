"""Newton's method over covariance matrices, boundary included.

Each step starts from the principal axes of each covariance, Λ = Q diag(s), and adds a lower
triangle to diag(s). There are then no constraints: a variance of zero is an ordinary minimum, and
a zero that should not be one shows as negative curvature, which the step follows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mixshrink.mixed.likelihood.criterion import Criterion, Entry, Evaluation, by_factor
from mixshrink.mixed.likelihood.progress import report_step
from mixshrink.numerics.arrays import Floats

# The gradient divides by Λ, so the search adds this much variance, in units of the resolution.
_RIDGE = 1e-9
# A standard deviation below this share of the resolution is zero.
ZERO = 1e-3
# Past this multiple of the resolution, the residual is lost in rounding.
_RUNAWAY = 3e8
TOLERANCE, _STOCHASTIC_TOLERANCE = 1e-8, 1e-5
_STALLED = 2e-5
_CREEPING = 1e-4
_LONGEST = 2.0
# Less curvature than this is rounding error, on a ridge where the data cannot choose.
_FLAT = 1e-9
_STEPS = 150
_DIFFERENCE, _LONG_DIFFERENCE = 1e-4, 1e-2
# Over a step this short, the criterion is close to a quadratic.
_QUADRATIC = 0.25
# With this much curvature in every direction, the data determine every parameter.
_CLEAR = 1.0


class Point:
    """A Λ for each term and the free parameters, with coordinates around them of order 1."""

    def __init__(self, criterion: Criterion, roots: Sequence[Floats], free: Floats) -> None:
        self.criterion, self.free = criterion, free
        principal = list(map(_principal_axes, roots))
        self.axes, self.sds = [axes for axes, _ in principal], [sds for _, sds in principal]
        self.units = [criterion.resolution[term.factor] for term in criterion.terms]
        pairs = zip(self.sds, self.units, strict=True)
        self.padded = [np.sqrt(s**2 + _RIDGE * unit**2) for s, unit in pairs]

    @cached_property
    def value(self) -> Evaluation:
        roots = [axes * t for axes, t in zip(self.axes, self.padded, strict=True)]
        return self.criterion.value(by_factor(self.criterion.terms, roots), self.free)

    @cached_property
    def deviance(self) -> float:
        """Infinite where the criterion cannot be computed."""
        try:
            return self.value.deviance if np.isfinite(self.value.deviance) else np.inf
        except np.linalg.LinAlgError:
            return np.inf

    @property
    def exact_roots(self) -> list[Floats]:
        return [axes * s for axes, s in zip(self.axes, self.sds, strict=True)]

    @property
    def roots(self) -> list[Floats]:
        """Each term's Λ, with exact zeros on the boundary."""
        parts = zip(self.axes, self.sds, self.units, strict=True)
        return [axes * np.where(s < ZERO * unit, 0, s) for axes, s, unit in parts]

    @property
    def reach(self) -> float:
        """The largest standard deviation, in units of its resolution."""
        return max((s[0] / unit for s, unit in zip(self.sds, self.units, strict=True)), default=0)

    @cached_property
    def _coordinates(self) -> list[tuple[int, int, int, float]]:
        """The term, row, column and scale of each entry of the triangles."""
        return [
            (t, i, k, float(np.hypot(s[i], self.units[t])))
            for t, s in enumerate(self.sds)
            for i in range(len(s))
            for k in range(i + 1)
        ]

    @property
    def size(self) -> int:
        return len(self._coordinates) + len(self.free)

    def moved(self, step: Floats) -> "Point":
        roots = [axes @ lower for axes, lower in zip(self.axes, self._triangles(step), strict=True)]
        return Point(self.criterion, roots, self.free + step[len(self._coordinates) :])

    def _triangles(self, step: Floats) -> list[Floats]:
        triangles = [np.diag(s) for s in self.sds]
        for (t, i, k, scale), length in zip(self._coordinates, step, strict=False):
            triangles[t][i, k] += scale * length
        return triangles

    @cached_property
    def _slopes(self) -> list[Floats]:
        """The gradient in each term's covariance, on its principal axes."""
        pairs = zip(self.criterion.terms, self.padded, strict=True)
        return [self.value.gradient[f][span, span] / (t[:, None] * t) for (f, span), t in pairs]

    def gradient(self, step: Floats | None = None, there: "Point | None" = None) -> Floats:
        """The gradient in this point's coordinates, here or a step away, which is `there`."""
        if step is None:
            there, by_root = self, [g * s for g, s in zip(self._slopes, self.sds, strict=True)]
        else:
            there, by_root = there or self.moved(step), self._triangles(step)
            for t, slope in enumerate(there._slopes):
                turn = self.axes[t].T @ there.axes[t]
                by_root[t] = turn @ slope @ turn.T @ by_root[t]
        entries = [2 * scale * by_root[t][i, k] for t, i, k, scale in self._coordinates]
        return np.concatenate([entries, there.value.free_gradient])

    def lighten(self) -> None:
        """Let go of the factorisation and the rows behind this point, before the next is built."""
        self.value = replace(self.value, curvature=_forgotten, replicates=None)

    @cached_property
    def rough_hessian(self) -> Floats:
        """The criterion's stand-in, plus the exact curvature of Λ ↦ ΛΛᵀ."""
        terms, entries, stretch = self.criterion.terms, [], np.ones(self.size)
        bend = np.zeros((self.size, self.size))
        for a, (t, i, k, scale) in enumerate(self._coordinates):
            entries.append((terms[t].factor, terms[t].span.start + i, terms[t].span.start + k))
            stretch[a] = scale * self.sds[t][k] / (self.padded[t][i] * self.padded[t][k])
            for b, (other, j, column, second) in enumerate(self._coordinates):
                if (other, column) == (t, k):
                    bend[a, b] = 2 * scale * second * self._slopes[t][i, j]
        return self.value.curvature(entries) * stretch * stretch[:, None] + bend

    def hessian(self, central: bool = False) -> Floats:
        """By differences of the gradient.

        A stochastic gradient needs longer steps. In Λ alone it needs none, as the average
        information is close on so much data.
        """
        if self.criterion.iterative and not len(self.free):
            return self.rough_hessian
        length = _LONG_DIFFERENCE if self.criterion.iterative else _DIFFERENCE
        steps, here = length * np.eye(self.size), self.gradient()
        rows = np.array(
            [self.gradient(h) - (self.gradient(-h) if central else here) for h in steps]
        )
        return (rows + rows.T) / (2 * length * (1 + central))

    def monte_carlo_errors(self) -> Floats:
        """How far the probes may have moved each coordinate of the minimum, in standard errors."""
        covariance = np.linalg.pinv(self.rough_hessian, hermitian=True)
        shifts = []
        # A point that has been lightened is evaluated again.
        replicates = self.value.replicates or self.moved(np.zeros(self.size)).value.replicates
        assert replicates is not None
        for value in replicates():
            other = Point(self.criterion, self.exact_roots, self.free)
            other.axes, other.value = self.axes, value
            shifts.append(covariance @ other.gradient())
        self.lighten()
        return np.sqrt(
            np.var(shifts, axis=0, ddof=1) / len(shifts) / np.abs(2 * covariance.diagonal())
        )

    def derivative(self, function: Callable[["Point"], Floats]) -> Floats:
        """The derivative of any function along each coordinate, by central differences."""
        steps = _DIFFERENCE * np.eye(self.size)
        changes = [function(self.moved(h)) - function(self.moved(-h)) for h in steps]
        return np.array(changes) / (2 * _DIFFERENCE)

    def is_near(self, other: "Point", distance: float) -> bool:
        for t, unit in enumerate(self.units):
            scale = np.hypot(other.sds[t], unit)
            root = other.axes[t].T @ self.axes[t] * self.sds[t] / scale[:, None]
            if np.abs(root @ root.T - np.diag(other.sds[t] / scale) ** 2).max() > distance:
                return False
        return bool(np.all(np.abs(self.free - other.free)[self.criterion.extras] < 3 * distance))


class Minimum(NamedTuple):
    """`runaway` means that the criterion kept falling as a variance grew without bound.

    `degenerate` means that it kept falling towards a point where its approximation fails.
    """

    point: Point
    deviance: float
    converged: bool
    runaway: bool = False
    degenerate: bool = False
    monte_carlo_error: float = 0.0
    """The largest of any parameter, in standard errors."""


def descend(point: Point, known: Sequence[Minimum] = (), steps: int | None = None) -> Minimum:
    """Go downhill to a minimum. A path that is about to reach a `known` one ends there.

    `converged` means that a further step would gain next to nothing, and that no direction curves
    down. The cheap Hessian, corrected by how the gradient changed over the last steps, serves for
    as long as it closes in quickly.
    """
    use_exact_hessian, before, correction = False, np.inf, None
    is_stochastic = point.criterion.iterative is not None
    tolerance = _STOCHASTIC_TOLERANCE if is_stochastic else TOLERANCE
    for _ in range(steps or _STEPS):
        if point.reach > _RUNAWAY or np.isinf(point.deviance):
            break
        if point.value.degenerate:
            return Minimum(point, point.deviance, False, degenerate=True)
        for end in known:
            if end.converged and point.deviance >= end.deviance and point.is_near(end.point, 0.03):
                return end
        try:
            plain = point.hessian() if use_exact_hessian else point.rough_hessian
            gradient, hessian = point.gradient(), _corrected(plain, correction)
            step, gain = newton_step(gradient, hessian)
        except np.linalg.LinAlgError:
            break
        report_step(gain, tolerance)
        if gain < tolerance:
            last = (
                point.moved(step)
                if np.abs(step).max(initial=0) < 0.01 and not is_stochastic
                else point
            )
            return Minimum(last, point.deviance, True)
        # Another start has done as well, and this path has next to nothing left to gain.
        if use_exact_hessian and gain < _CREEPING:
            for end in known:
                if end.converged and point.deviance >= end.deviance:
                    return end
        if not point.criterion.small and not use_exact_hessian:
            point.lighten()
        better, step = _line_search(point, step, gain)
        if better is None and use_exact_hessian:
            return _stopped(point, gain < _STALLED)
        step_failed = better is None
        # Near the minimum the promised gain should fall fivefold a step, and far off by a fifth.
        converging_slowly = before / 5 < gain < 1 or 0.8 * before < gain < before
        is_short = np.abs(step).max() < _QUADRATIC
        if use_exact_hessian:
            # In a clear bowl the exact Hessian changes little, so it is carried as a correction.
            is_bowl = is_short and not is_stochastic and np.linalg.eigvalsh(hessian)[0] > _CLEAR
            use_exact_hessian = not is_bowl
        else:
            use_exact_hessian = step_failed or (converging_slowly and not is_stochastic)
        correction = None
        if better is not None and not use_exact_hessian and is_short:
            change = point.gradient(step, better) - gradient
            correction = _secant_update(hessian, step, change) - point.rough_hessian
        point, before = better or point, gain
    return _stopped(point, False)


def _secant_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS: the nearest Hessian under which this step makes this change in the gradient."""
    expected = hessian @ step
    if min(step @ change, step @ expected) <= 0:
        return hessian
    gained = np.outer(change, change) / (step @ change)
    return hessian + gained - np.outer(expected, expected) / (step @ expected)


def _corrected(hessian: Floats, correction: Floats | None) -> Floats:
    """A correction from earlier points must not make up a direction that curves down."""
    if correction is None or lapack.dpotrf(hessian + correction)[1]:
        return hessian
    return hessian + correction


def _forgotten(entries: Sequence[Entry]) -> Floats:
    raise AssertionError("the rough Hessian is kept before a point is lightened")


def _stopped(point: Point, converged: bool) -> Minimum:
    return Minimum(point, point.deviance, converged, not converged and point.reach > 1e5)


def newton_step(gradient: Floats, hessian: Floats) -> tuple[Floats, float]:
    """A step of bounded length, and the fall that the quadratic model promises for it."""
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("the Hessian is not finite")
    step, gain = newton_steps(gradient, hessian)
    return step, float(gain)


def newton_steps(gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """The same for any number of problems, along the leading axes."""
    curvature, directions = np.linalg.eigh(hessian)
    slope = (gradient[..., None, :] @ directions)[..., 0, :]
    # Newton's step along each principal direction, but never longer than `_LONGEST`.
    lengths = -slope / np.maximum(np.abs(curvature), np.abs(slope) / _LONGEST + _FLAT)
    # Where the criterion curves down there is no minimum to aim at, so step away from the saddle.
    downhill = curvature < -1e-6 - 1e-9 * curvature[..., -1:]
    lengths = np.where(downhill, np.copysign(np.maximum(np.abs(lengths), 0.3), -slope), lengths)
    bend = np.where(downhill, curvature, np.maximum(curvature, 0))
    gain = -((slope + bend * lengths / 2) * lengths).sum(axis=-1)
    return (directions @ lengths[..., None])[..., 0], gain


def _line_search(point: Point, step: Floats, gain: float) -> tuple[Point | None, Floats]:
    """A lower point, if there is one, and the step to it."""
    noise = point.value.noise
    for share in 0.4 ** np.arange(12):
        trial = point.moved(share * step)
        # A gain that is too small for the deviance to show is taken on the gradient's word.
        needed = 1e-3 * share**2 * gain if gain > noise else -noise
        fall = point.deviance - trial.deviance
        if point.criterion.iterative and np.isfinite(fall):
            # Only the gradient allows for all of log|A|, so the fall is its integral.
            fall = -share * step @ (point.gradient() + point.gradient(share * step, trial)) / 2
        if fall > needed:
            return trial, share * step
    return None, step


def _principal_axes(root: Floats) -> tuple[Floats, Floats]:
    if len(root) == 1:
        return np.ones((1, 1)), np.abs(root[0])
    axes, sds, _ = np.linalg.svd(root)
    # With fixed signs, nearby points have nearly the same coordinates.
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))]
    return axes * np.sign(largest), sds
