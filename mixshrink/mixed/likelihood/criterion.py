"""What the minimiser asks of a criterion."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mixshrink.mixed.algebra import Factorisation, Iterative, stacks
from mixshrink.mixed.algebra.iterative import rough_solve
from mixshrink.mixed.matrices import Matrices, Term
from mixshrink.numerics.arrays import Floats

# A factor, and a row and a column of its covariance.
Entry = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A criterion and its derivatives at one Λ and one vector of free parameters.

    Attributes
    ----------
    gradient
        ΛᵀGΛ for each factor, where G is the gradient in the covariance ΛΛᵀ.
    free_gradient
        The gradient in the free parameters.
    noise
        How far rounding may have moved `deviance`.
    curvature
        A cheap stand-in for the Hessian: along Λ(e_i e_kᵀ + e_k e_iᵀ)Λᵀ for each entry, and then in
        the free parameters.
    scatter
        Σ u uᵀ for each factor, where a fixed-point step can use it.
    degenerate
        Whether some level's mode is nearly flat. Laplace's approximation then grows without bound,
        which says nothing about the data. It takes a likelihood that is not log-concave.
    replicates
        If the gradient is stochastic, independent evaluations of which this is the mean.
    """

    deviance: float
    gradient: list[Floats]
    free_gradient: Floats
    noise: float
    curvature: Callable[[Sequence[Entry]], Floats]
    scatter: list[Floats] | None = None
    degenerate: bool = False
    replicates: Callable[[], Iterable["Evaluation"]] | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimates that go with one Λ. `effects` has b for each factor, as (effect, level)."""

    deviance: float
    beta: Floats
    effects: list[Floats]
    sigma: float
    covariance: Floats
    """Of β, and then of a family's extra parameters, with Λ taken as known."""
    factorisation: Factorisation
    dependence: list[Floats]
    """Minus the derivative of u in the same, as a stack for each factor."""
    extras: Floats = field(default_factory=lambda: np.empty(0))
    """The parameters of the family, or of the residual structure."""
    separated: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The directions of β on which the data have nothing left to say."""


class Criterion(Protocol):
    """A function of Λ and of *free* parameters, which have no constraints and are of order 1.

    Those are β, unless it is profiled out, and then the extras.
    """

    matrices: Matrices
    terms: Sequence[Term]
    resolution: list[float]
    """For each factor, the Λ at which a typical level is shrunk half way."""
    typical: float
    """A Λ to start from."""
    start: Floats
    """Free parameters to start from."""
    other_starts: list[Floats]
    extras: slice
    """Where the extras stand among the free parameters."""
    small: bool
    """Whether it is cheap to search from many starts."""
    iterative: Iterative | None
    """The solver, if the gradient comes from its probes. The deviance is then only a guide."""

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        """`roots` has each factor's Λ, which is invertible."""

    def solution(self, roots: list[Floats], free: Floats) -> Solution: ...

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        """The free parameters."""


def by_factor(terms: Sequence[Term], roots: Sequence[Floats]) -> list[Floats]:
    """Each factor's Λ, from those of its terms."""
    return [
        stacks.block_diagonal([r for term, r in zip(terms, roots, strict=True) if term.factor == f])
        for f in range(terms[-1].factor + 1 if terms else 0)
    ]


def freedom(factorisation: Factorisation) -> list[Floats]:
    """Σ (I − A⁻¹) over each factor's levels: the effective number of its effects."""
    blocks = factorisation.inverse_blocks()
    return [stack.shape[-1] * np.eye(len(stack)) - stack.sum(axis=-1) for stack in blocks]


def moves_of(modes: list[Floats], entries: Sequence[Entry]) -> list[Floats]:
    """(e_i e_kᵀ + e_k e_iᵀ) u, as a column for each entry."""
    moves = [np.zeros((len(u), len(entries), u.shape[-1])) for u in modes]
    for column, (f, i, k) in enumerate(entries):
        moves[f][i, column] += modes[f][k]
        moves[f][k, column] += modes[f][i]
    return moves


def average_information(
    factorisation: Factorisation, modes: list[Floats], entries: Sequence[Entry]
) -> tuple[Floats, list[Floats]]:
    """rᵀV⁻¹V_k V⁻¹V_l V⁻¹r for each pair of entries, and the columns e_k that it comes from.

    It is the mean of the observed and the expected information, in which the costly traces cancel
    (Gilmour, Thompson and Cullis). In terms of u it is e_kᵀ(I − A⁻¹)e_l.
    """
    moves = moves_of(modes, entries)
    kept = [e - solved for e, solved in zip(moves, rough_solve(factorisation, moves), strict=True)]
    return stacks.inner(moves, kept), moves
