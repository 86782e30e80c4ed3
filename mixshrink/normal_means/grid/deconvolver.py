"""Efron's log-spline prior: w ∝ exp(Qα), where α maximises the log-likelihood less ‖α‖."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from mixshrink.core.mixture import Components, MixturePrior, PointMasses, log_likelihoods
from mixshrink.core.posterior import Prior
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.normal_means.grid.knots import evenly
from mixshrink.normal_means.grid.npmle import BLURRED, blurred, grid_of
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.mixture_weights import relative
from mixshrink.numerics.newton import maximise, positive_definite
from mixshrink.numerics.parallel import single_blas_thread
from mixshrink.numerics.spacing import following, thinned

_DEGREES = 5


@dataclass(frozen=True)
class Deconvolver:
    """A smooth prior on a grid of atoms, with Q a natural spline on five degrees of freedom.

    `scale` is the distance between atoms, or a list of their places. The spline runs over the
    atoms' ranks, so the gap before a far outlier takes none of its freedom.
    """

    name: ClassVar[str] = "deconvolver"
    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        pilot = condensed(Sample.of(x, s))
        notes: tuple[str, ...] = ()
        if start is not None:
            grid, _ = grid_of(start, self.name)
            grid = grid.take(np.argsort(grid.anchor, kind="stable"))
        else:
            grid, notes = self._grid(x, s, pilot)
        basis = _spline_basis(len(grid))
        likelihood, _ = relative(log_likelihoods(grid, pilot.units))
        with single_blas_thread:
            alpha, converged = _maximise(likelihood, pilot.copies, basis)
        return FittedPrior(MixturePrior(softmax(basis @ alpha), grid), len(alpha), converged, notes)

    def _grid(self, x: Floats, s: Floats, pilot: Sample) -> tuple[Components, tuple[str, ...]]:
        wide = False
        if isinstance(self.scale, str):
            points = np.clip(pilot.units.raw, x.min(), x.max())
            unit = np.quantile(s[s > 0], 0.1) if s.any() else np.ptp(x) / 20
            # This step loses about one unit of log-likelihood to an infinitely fine grid.
            knots, step = following(points, np.full(len(points), unit), (64 / len(x)) ** 0.25, 300)
            wide, knots = step > 3 or len(knots) > 600, thinned(knots, 600)
        else:
            knots = evenly(x, self.scale, self.name)
        # An exact value between two atoms would have no likelihood.
        if len(knots) > 1 and (wide or not s.all()):
            return blurred(knots), (BLURRED,)
        return PointMasses(knots), ()


@lru_cache(maxsize=32)
def _spline_basis(size: int) -> Floats:
    """Natural cubic B-splines at `size` even points, each centred and of unit length."""
    from scipy.interpolate import BSpline

    degrees = min(_DEGREES, size - 1)
    if not degrees:
        return np.zeros((1, 0))
    knots = np.pad(np.linspace(0, 1, degrees + 1), 3, mode="edge")
    splines = BSpline(knots, np.eye(degrees + 3)[:, 1:], 3)
    straight_at_ends = np.linalg.qr(splines([0, 1], nu=2).T, mode="complete")[0][:, 2:]
    basis = splines(np.linspace(0, 1, size)) @ straight_at_ends
    basis -= basis.mean(axis=0)
    return basis / np.linalg.norm(basis, axis=0)


def _maximise(likelihood: Floats, copies: Floats, basis: Floats) -> tuple[Floats, bool]:
    """Newton's method, with the curvature made positive and the step halved until it gains."""

    def objective(alpha: Floats) -> float:
        fitted = np.maximum(softmax(basis @ alpha) @ likelihood, 1e-300)
        return float(copies @ np.log(fitted) - np.linalg.norm(alpha))

    alpha = np.zeros(basis.shape[1])
    slope, _ = _derivatives(likelihood, copies, basis, alpha)
    if np.linalg.norm(slope) <= 1:
        # The penalty's corner holds the prior at uniform.
        return alpha, True

    def penalised(alpha: Floats) -> tuple[Floats, Floats]:
        gradient, curvature = _derivatives(likelihood, copies, basis, alpha)
        size = np.linalg.norm(alpha)
        curvature += (np.eye(len(alpha)) - np.outer(alpha, alpha) / size**2) / size
        return gradient - alpha / size, positive_definite(curvature)

    def shorten(alpha: Floats, step: Floats) -> Floats:
        """The log weights may spread out by no more than they already have, plus 5."""
        return step / max(np.ptp(basis @ step) / (5 + np.ptp(basis @ alpha)), 1)

    best = maximise(objective, penalised, 1e-3 * slope / np.linalg.norm(slope), 1e-7, shorten)
    return best.point, best.converged


def _derivatives(
    likelihood: Floats, copies: Floats, basis: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """The gradient of the log-likelihood in α, and minus its Hessian."""
    weights = softmax(basis @ alpha)
    fitted, centred = np.maximum(weights @ likelihood, 1e-300), basis - weights @ basis
    expected = weights * (likelihood @ (copies / fitted))
    scores = (centred.T * weights) @ likelihood / fitted
    spread = (centred.T * (expected - copies.sum() * weights)) @ centred
    return expected @ centred, (scores * copies) @ scores.T - spread
