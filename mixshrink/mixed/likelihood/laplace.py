"""Laplace's approximation for a generalised linear mixed model.

    d = −2 log p(y | û) + ‖û‖² + log|A|,

where û is the mode of u, and A has each row's observed curvature there as its weight. The gradient
includes the movement of those weights. The free parameters are β and the family's extras.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mixshrink.mixed.algebra import Factorisation, stacks
from mixshrink.mixed.algebra.iterative import replicates_of, rough_solve, sketch_of
from mixshrink.mixed.families import Family
from mixshrink.mixed.families.family import Moments
from mixshrink.mixed.likelihood.criterion import (
    Entry,
    Evaluation,
    Solution,
    average_information,
    freedom,
)
from mixshrink.mixed.likelihood.rows import deviance_of, moments_of
from mixshrink.mixed.likelihood.sensitivity import Sensitivity
from mixshrink.mixed.matrices import Matrices
from mixshrink.numerics.arrays import Floats

_SMALL_ROWS, _SMALL_LEVELS, _LONG_ROWS = 1_000, 40, 20_000
# A mode is flat if it gives an effect this many times its prior variance.
_FLAT_MODE = 20.0
# The weights change little over this distance in η, so a Newton step needs no check.
_SAFE_STEP = 0.3


class Mode(NamedTuple):
    """The most probable u, with the linear predictor and all that is computed there."""

    family: Family
    u: list[Floats]
    eta: Floats
    penalised: float
    moments: Moments
    factorisation: Factorisation
    lag: Floats
    """How far η has moved since the weights were computed."""


class Last(NamedTuple):
    """The effects at the parameters that were tried last."""

    effects: list[Floats]
    roots: list[Floats]
    free: Floats

    def is_near(self, roots: list[Floats], free: Floats) -> bool:
        if not self.roots or np.abs(free - self.free).max(initial=0) > 0.3:
            return False
        pairs = zip(roots, self.roots, strict=True)
        return all(np.abs(_divided(old, new)).max() < 2 for new, old in pairs) and all(
            np.abs(_divided(new, old)).max() < 2 for new, old in zip(roots, self.roots, strict=True)
        )


_Trial: TypeAlias = tuple[list[Floats], Floats, float | None]
"""u, η and the penalised deviance, if that is known."""


class Laplace:
    def __init__(self, matrices: Matrices, family: Family, offset: Floats | float) -> None:
        self.matrices, self.terms, self.offset = matrices, matrices.terms, offset
        self.extras = slice(len(matrices.x), None)
        starts = family.starts()
        family = family.at(starts[len(starts) // 2])
        self._unit = _unit_of(family)
        beta = self._fit_without_effects(family)
        eta = self._fixed_part(beta)
        if len(starts) > 1:
            starts.sort(key=lambda extras: deviance_of(family.at(extras), eta))
        self.family = family.at(starts[0])
        self.start = self.pack(beta, starts[0])
        self.other_starts = [self.pack(beta, extras) for extras in starts[1:3]]
        total = max(float(np.abs(moments_of(self.family, eta).weight).sum()) * self._unit**2, 1.0)
        self.resolution = [self._unit * min(np.sqrt(b.levels / total), 1) for b in matrices.blocks]
        # Where the rows are very precise, the effects are likely to be small too.
        self.typical = self._unit * min(0.6, 10 * np.sqrt(len(eta) / total))
        fewest = matrices.blocks[-1].levels
        self.iterative = matrices.iterative
        self.small = len(eta) <= _SMALL_ROWS and fewest <= _SMALL_LEVELS and not self.iterative
        self._tolerance = 1e-4 if self.iterative else 1e-10 if len(eta) < _LONG_ROWS else 1e-7
        self.last = _no_effects(matrices)

    def on_rows(self, matrices: Matrices, family: Family, offset: Floats | float) -> Self:
        """The same criterion, with the same free parameters, for some of the levels."""
        part = copy(self)
        part.matrices, part.family, part.offset = matrices, family, offset
        part.last = _no_effects(matrices)
        return part

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        return np.r_[beta / self._unit, extras]

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        mode = self.mode(roots, free)
        return self._evaluation(roots, mode, sketch_of(mode.factorisation))

    def _evaluation(self, roots: list[Floats], mode: Mode, inverse: Factorisation) -> Evaluation:
        matrices = self.matrices
        moments, sensitivity = mode.moments, Sensitivity(mode.family)
        # How log|A| changes with each row's predictor: directly, and then through the mode.
        variance = self._row_variances(roots, inverse)
        direct = variance * moments.skew
        shift = [x[:, 0] for x in mode.factorisation.solve(matrices.gather(roots, direct[None]))]
        by_score = matrices.spread(roots, shift)
        gradient = [
            number - u @ u.T + (v @ u.T + u @ v.T) / 2
            for number, u, v in zip(freedom(inverse), mode.u, shift, strict=True)
        ]
        by_eta = direct - moments.weight * by_score - 2 * moments.score
        changes = sensitivity.of_moments(mode.eta)
        by_auxiliary = [
            variance * weight + by_score * score - 2 * loglik
            for loglik, (score, weight) in zip(
                sensitivity.of_loglik(mode.eta), changes, strict=True
            )
        ]
        return Evaluation(
            mode.penalised + mode.factorisation.logdet + float(direct @ mode.lag),
            gradient,
            self._free_gradient(by_eta, sensitivity.total(by_auxiliary)),
            self.noise,
            partial(self.curvature, roots, mode, sensitivity, changes),
            degenerate=_is_degenerate(mode, inverse),
            replicates=lambda: (self._evaluation(roots, mode, r) for r in replicates_of(inverse)),
        )

    def solution(self, roots: list[Floats], free: Floats) -> Solution:
        mode, p = self.mode(roots, free), len(self.matrices.x)
        sensitivity = Sensitivity(mode.family)
        changes = sensitivity.of_moments(mode.eta)
        information, dependence = self._information(roots, mode, sensitivity, changes)
        scale = self._scale()
        information *= scale * scale[:, None]
        amounts, directions = np.linalg.eigh(information)
        of_beta, along = np.linalg.eigh(information[:p, :p])
        directions *= scale[:, None]
        return Solution(
            self.deviance(roots, mode),
            self._unit * free[:p],
            [root @ u for root, u in zip(roots, mode.u, strict=True)],
            1.0,
            directions / np.maximum(np.abs(amounts), 1e-14) @ directions.T,
            mode.factorisation,
            dependence,
            free[p:],
            along[:, np.abs(of_beta) < 1e-5],
        )

    def deviance(self, roots: list[Floats], mode: Mode) -> float:
        deviance = mode.penalised + mode.factorisation.logdet
        if self.iterative or np.abs(mode.lag).max() < 1e-9:
            return deviance
        direct = self._row_variances(roots, mode.factorisation) * mode.moments.skew
        return deviance + float(direct @ mode.lag)

    def _row_variances(self, roots: list[Floats], inverse: Factorisation) -> Floats:
        pairs = zip(self.matrices.blocks, roots, strict=True)
        return inverse.variance([block.times(root) for block, root in pairs])

    @property
    def noise(self) -> float:
        return 1e-9 if self.iterative else 1e-9 + 1e-15 * self.family.magnitude

    def curvature(
        self,
        roots: list[Floats],
        mode: Mode,
        sensitivity: Sensitivity,
        changes: list[tuple[Floats, Floats]],
        entries: Sequence[Entry],
    ) -> Floats:
        """Average information matrix at the current working weights."""
        of_roots = average_information(mode.factorisation, mode.u, entries)[0]
        of_free, scale = self._information(roots, mode, sensitivity, changes)[0], self._scale()
        return stacks.block_diagonal([of_roots, 2 * of_free * scale * scale[:, None]])

    def mode(self, roots: list[Floats], free: Floats) -> Mode:
        """Penalised iteratively reweighted least squares, from the last mode if that helps."""
        family, matrices = self.family.at(free[self.extras]), self.matrices
        u, eta, penalised = self._starting_point(family, roots, free)
        before = np.inf
        for _ in range(100):
            moments = moments_of(family, eta)
            factorisation, is_concave = self._factorise(roots, moments.weight)
            pull = matrices.gather(roots, moments.score[None])
            pull = [g - v[:, None] for g, v in zip(pull, u, strict=True)]
            step = [part[:, 0] for part in rough_solve(factorisation, pull)]
            change = matrices.spread(roots, step)
            length = max(change.max(), -change.min()) / self._unit
            if not np.isfinite(length):
                break
            stalled_by_rounding = before / 2 < length < 1e-6
            is_last = is_concave and (length < self._tolerance or stalled_by_rounding)
            is_safe = length < _SAFE_STEP and not family.is_bounded and moments.weight.min() >= 0
            if is_last or is_safe:
                u, eta, penalised = (
                    [v + d for v, d in zip(u, step, strict=True)],
                    eta + change,
                    None,
                )
            else:
                u, eta, penalised = _shortened(family, u, eta, penalised, step, change, length)
            if is_last:
                self.last = Last([r @ v for r, v in zip(roots, u, strict=True)], roots, free)
                moments = moments._replace(score=moments.score - moments.weight * change)
                return Mode(
                    family, u, eta, _penalised(family, u, eta), moments, factorisation, change
                )
            before = length
            del moments, factorisation, change
        raise np.linalg.LinAlgError("the mode was not found")

    def _starting_point(self, family: Family, roots: list[Floats], free: Floats) -> _Trial:
        """The last effects. After a long move in the parameters, none at all may be better."""
        fixed, last = self._fixed_part(self._unit * free[: len(self.matrices.x)]), self.last
        u = [_divided(root, b) for root, b in zip(roots, last.effects, strict=True)]
        eta = fixed + self.matrices.spread(roots, u)
        if not family.is_bounded and last.is_near(roots, free):
            return u, eta, None
        tried = [([np.zeros_like(v) for v in u], fixed), (u, eta)]
        best = min(((*t, _penalised(family, *t)) for t in tried), key=lambda t: t[2])
        if not np.isfinite(best[2]):
            raise np.linalg.LinAlgError("a mean is out of range")
        return best

    def _factorise(self, roots: list[Floats], weights: Floats) -> tuple[Factorisation, bool]:
        """A, and True. Away from the mode it may not be positive definite, and has a stand-in."""
        structure = self.matrices.structure
        try:
            return structure.weighted(weights).factorise(roots), True
        except np.linalg.LinAlgError:
            return structure.weighted(np.maximum(weights, 0)).factorise(roots), False

    def _fixed_part(self, beta: Floats) -> Floats:
        return self.offset + beta @ self.matrices.x

    def _scale(self) -> Floats:
        """What takes the free parameters to β and the extras."""
        return np.r_[np.full(len(self.matrices.x), self._unit), np.ones(len(self.family.extras))]

    def _free_gradient(self, by_eta: Floats, by_extras: Floats) -> Floats:
        return np.r_[self._unit * (self.matrices.x @ by_eta), by_extras]

    def _information(
        self,
        roots: list[Floats],
        mode: Mode,
        sensitivity: Sensitivity,
        changes: list[tuple[Floats, Floats]],
    ) -> tuple[Floats, list[Floats]]:
        """The information in β and the extras once u adapts, and how u depends on them."""
        x, p, size = self.matrices.x, len(self.matrices.x), len(self.start)
        if not size:
            return np.empty((0, 0)), [np.empty((len(u), 0, u.shape[1])) for u in mode.u]
        weighted = x * mode.moments.weight
        if size > p:
            weighted = np.vstack([weighted, sensitivity.with_predictor(changes)])
        held = np.empty((size, size))
        held[:, :p], held[p:, p:] = weighted @ x.T, sensitivity.information(mode.eta)
        held[:p, p:] = held[p:, :p].T
        right = self.matrices.gather(roots, weighted)
        dependence = mode.factorisation.solve(right)
        return held - stacks.inner(right, dependence), dependence

    def _fit_without_effects(self, family: Family) -> Floats:
        """A few steps of the ordinary GLM, with a slight ridge in case the data are separated."""
        x, eta = self.matrices.x, family.empirical_link()
        ridge = 1e-3 / self._unit**2 * np.eye(len(x))
        # A constant mean is in range under any link.
        beta = x.mean(axis=1) * np.mean(eta - self.offset)
        best = np.inf
        for _ in range(4):
            score, weight, _ = moments_of(family, eta)
            weight = np.abs(weight)
            working = weight * (eta - self.offset) + score
            trial = np.linalg.solve((x * weight) @ x.T + ridge, x @ working)
            eta = self._fixed_part(trial)
            if not (deviance := deviance_of(family, eta)) < best:
                break
            beta, best = trial, deviance
        return beta


def _penalised(family: Family, u: list[Floats], eta: Floats) -> float:
    return deviance_of(family, eta) + sum(float(np.vdot(v, v)) for v in u)


def _shortened(
    family: Family,
    u: list[Floats],
    eta: Floats,
    penalised: float | None,
    step: list[Floats],
    change: Floats,
    length: float,
) -> _Trial:
    """Halve a step until it lowers the penalised deviance."""
    penalised = _penalised(family, u, eta) if penalised is None else penalised
    for share in 8 / max(length, 8) * 0.5 ** np.arange(30):
        trial = [v + share * d for v, d in zip(u, step, strict=True)], eta + share * change
        lower = _penalised(family, *trial)
        # So short a step in the predictor is safe, even if rounding hides its gain.
        if lower <= penalised or (share * length < 1e-3 and np.isfinite(lower)):
            return *trial, lower
    raise np.linalg.LinAlgError("the mode was not found")


def _no_effects(matrices: Matrices) -> Last:
    return Last([np.zeros((b.width, b.levels)) for b in matrices.blocks], [], np.empty(0))


def _divided(root: Floats, effects: Floats) -> Floats:
    if root.shape == (1, 1):
        return effects / root if root[0, 0] else np.zeros_like(effects)
    return np.linalg.pinv(root) @ effects


def _is_degenerate(mode: Mode, inverse: Factorisation) -> bool:
    if mode.moments.weight.min() >= 0:
        return False
    return max(stack.max() for stack in inverse.inverse_blocks()) > _FLAT_MODE


def _unit_of(family: Family) -> float:
    """A sizeable change in η. It is 1 unless the link leaves η in the response's own units."""
    return 0.3 * float(np.median(family.empirical_link())) if family.link.has_units else 1.0
