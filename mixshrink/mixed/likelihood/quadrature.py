"""Adaptive Gauss–Hermite quadrature, for a model with one scalar random effect.

With g(u) = log p(y_j | u) − u² / 2, its mode û and s = (−g″(û))^−½, a level's likelihood is

    s Σ_k w_k exp(g(û + s z_k) + z_k² / 2).

One node gives Laplace's approximation. The gradient follows û and s as they move.
"""

from functools import partial

import numpy as np
from scipy.special import logsumexp

from mixshrink.mixed.algebra import Block
from mixshrink.mixed.families import Family
from mixshrink.mixed.likelihood.criterion import Evaluation
from mixshrink.mixed.likelihood.laplace import Laplace, Mode
from mixshrink.mixed.likelihood.sensitivity import Sensitivity
from mixshrink.mixed.matrices import Matrices
from mixshrink.numerics.arrays import Floats


class Quadrature(Laplace):
    def __init__(
        self, matrices: Matrices, family: Family, offset: Floats | float, nodes: int
    ) -> None:
        super().__init__(matrices, family, offset)
        self._tolerance = 1e-10
        self._nodes, weights = np.polynomial.hermite_e.hermegauss(nodes)
        self._log_weights = np.log(weights / weights.sum()) + self._nodes**2 / 2

    @property
    def _block(self) -> Block:
        return self.matrices.blocks[0]

    def deviance(self, roots: list[Floats], mode: Mode) -> float:
        return self._integrate(roots[0].item(), mode)[0]

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        mode, theta = self.mode(roots, free), roots[0].item()
        deviance, s, mass = self._integrate(theta, mode)
        u, codes, z = mode.u[0][0], self._block.codes, self._block.z[0]
        by_eta, by_theta = np.zeros(len(codes)), 0.0
        by_mode, by_width = np.zeros_like(u), 1 / s
        sensitivity = Sensitivity(mode.family)
        by_extras = np.zeros(len(mode.family.extras))
        for node, share in zip(self._nodes, mass, strict=True):
            eta, of_row = self._at_node(theta, mode, s * node), share[codes]
            # A node that has no share may be out of the family's range.
            eta = eta if share.all() else np.where(of_row > 0, eta, mode.eta)
            score = mode.family.moments(eta).score
            by_extras += sensitivity.total([of_row * x for x in sensitivity.of_loglik(eta)])
            total, at = self._by_level(z * score), u + s * node
            by_eta += of_row * score
            by_theta += share @ (total * at)
            by_mode += share * (theta * total - at)
            by_width += share * (theta * total - at) * node
        # s depends on m = 1 + θ² Σ w z², and both m and û on θ and on each row's predictor.
        score, weight, skew = mode.moments
        information, third = self._by_level(z**2 * weight), self._by_level(z**3 * skew)
        by_m = -by_width * s**3 / 2
        by_mode = (by_mode + by_m * theta**3 * third) * s**2
        by_eta += theta * z * (by_m[codes] * theta * z * skew - by_mode[codes] * weight)
        by_theta += by_m @ (2 * theta * information + theta**2 * third * u)
        by_theta += by_mode @ (self._by_level(z * score) - theta * information * u)
        changes = sensitivity.of_moments(mode.eta)
        by_extras += sensitivity.total(
            [theta * z * (by_m[codes] * theta * z * w + by_mode[codes] * g) for g, w in changes]
        )
        return Evaluation(
            deviance,
            [np.array([[-theta * by_theta]])],
            -2 * self._free_gradient(by_eta, by_extras),
            self.noise,
            partial(self.curvature, roots, mode, sensitivity, changes),
        )

    def _integrate(self, theta: float, mode: Mode) -> tuple[float, Floats, Floats]:
        """The deviance, each level's s, and each node's share of each level's integral."""
        s, u = np.sqrt(mode.factorisation.inverse_blocks()[0][0, 0]), mode.u[0][0]
        heights = np.array(
            [
                self._by_level(mode.family.kernel(self._at_node(theta, mode, s * node)))
                - (u + s * node) ** 2 / 2
                for node in self._nodes
            ]
        )
        heights[np.isnan(heights)] = -np.inf
        heights += self._log_weights[:, None]
        total = logsumexp(heights, axis=0)
        loglik = float(np.sum(total + np.log(s))) + mode.family.constant
        return -2 * loglik, s, np.exp(heights - total)

    def _at_node(self, theta: float, mode: Mode, distance: Floats) -> Floats:
        return mode.eta + self._block.spread(theta * distance[None])

    def _by_level(self, values: Floats) -> Floats:
        return np.bincount(self._block.codes, values, self._block.levels)
