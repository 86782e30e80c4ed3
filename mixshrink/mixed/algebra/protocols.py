"""What a criterion asks of a solver, and the solver for a model with no random effects."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats


class Factorisation(Protocol):
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        """A⁻¹ times some columns, given as a stack (effect, column, level) for each factor."""

    def inverse_blocks(self) -> list[Floats]:
        """The diagonal blocks of A⁻¹, as a stack for each factor."""

    def variance(self, rows: Sequence[Block]) -> Floats:
        """vᵀA⁻¹v for each row v of a matrix that is laid out as Z is."""


class Products(Protocol):
    def factorise(self, roots: Sequence[Floats]) -> Factorisation:
        """`roots` has each factor's Λ. Raises `LinAlgError` unless A is positive definite."""

    def diagonal(self) -> list[Floats]:
        """The diagonal blocks of ZᵀWZ."""


class Structure(Protocol):
    def weighted(self, weights: Floats | None) -> Products:
        """ZᵀWZ. None stands for weights of 1."""


class Empty:
    """The structure, the products and the factorisation of no effects."""

    logdet = 0.0

    def weighted(self, weights: Floats | None) -> Self:
        return self

    def factorise(self, roots: Sequence[Floats]) -> Self:
        return self

    def diagonal(self) -> list[Floats]:
        return []

    def solve(self, right: list[Floats]) -> list[Floats]:
        return []

    def inverse_blocks(self) -> list[Floats]:
        return []

    def variance(self, rows: Sequence[Block]) -> Any:
        return 0.0
