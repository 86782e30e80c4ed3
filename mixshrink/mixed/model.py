"""A problem as matrices, and the way between the solvers' scale and the user's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from mixshrink.errors import InputError
from mixshrink.formula import Design
from mixshrink.formula.model import Bar
from mixshrink.formula.variables import Variables
from mixshrink.mixed import response
from mixshrink.mixed.families import Family, Ordinal
from mixshrink.mixed.grouping import Grouping
from mixshrink.mixed.likelihood.correlated import Correlated
from mixshrink.mixed.likelihood.criterion import Criterion
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.laplace import Laplace
from mixshrink.mixed.likelihood.partitioned import partitioned
from mixshrink.mixed.likelihood.quadrature import Quadrature
from mixshrink.mixed.matrices import Matrices, Term, whiten
from mixshrink.mixed.problem import Specification
from mixshrink.mixed.structure import ResidualStructure
from mixshrink.numerics.arrays import Floats


class MixedModel:
    """`groupings` are in lme4's order: most levels first."""

    def __init__(self, problem: Specification) -> None:
        self.problem, self.formula = problem, problem.formulas.main
        variables = Variables(problem.data, learnt=problem.learnt)
        self.state, fixed = variables.state, self.formula.fixed
        self.family: Family | None = None
        self.structure: ResidualStructure | None = None
        self.remarks: tuple[str, ...] = ()
        self._cautions: tuple[str, ...] = ()
        if problem.is_linear:
            self.y = response.measurements(self.formula.response, variables)
            if problem.correlation is not None or problem.variance_by is not None:
                self.structure = ResidualStructure(problem, variables)
                self.remarks = tuple(self.structure.remarks)
        else:
            self.family, found = response.family_of(problem, variables)
            self.y, self.remarks, self._cautions = found.y, found.remarks, found.cautions
        if isinstance(self.family, Ordinal):
            fixed += " + 1"
        self.offset = self.offset_in(variables)
        self.design, x = Design.fit_rows(fixed, problem.data, problem.learnt)
        groupings = [
            Grouping.of(bars, problem.data, variables, problem.learnt)
            for bars in self._bars_by_group()
        ]
        self.groupings = sorted(groupings, key=lambda grouping: -grouping.block.levels)
        terms = [Term(f, span) for f, g in enumerate(self.groupings) for span in g.spans]
        blocks, solver = [g.block for g in self.groupings], problem.solver
        self.matrices = Matrices(x, whiten(x), blocks, terms, "exact" if self.structure else solver)

    @property
    def cautions(self) -> list[str]:
        """What was dropped, or read in a way that the user may not expect."""
        names = ", ".join(self.design.dropped)
        fixed = [f"Dropped as collinear with earlier columns: {names}."] if names else []
        random = [note for grouping in self.groupings for note in grouping.notes]
        return [*self._cautions, *self.design.cautions, *fixed, *random]

    @property
    def bases(self) -> list[Floats]:
        """For each term, what takes its effects to the user's scale."""
        return [basis for grouping in self.groupings for basis in grouping.bases]

    @cached_property
    def criterion(self) -> Criterion:
        return self.criterion_for(self.y)

    def with_response(self, y: Floats) -> Self:
        other = copy(self)
        other.y, other.family = y, self.family and self.family.with_response(y)
        other.criterion = self.criterion_for(y)
        return other

    def criterion_for(self, y: Floats) -> Criterion:
        """The criterion of the same model for any response."""
        problem = self.problem
        if self.family is None:
            y = y - self.offset if self.formula.offsets else y
            if self.structure is not None:
                return Correlated(self.matrices, y, self.structure.residuals, problem.reml)
            return Gaussian(self.matrices, y, problem.weights, problem.reml)
        family = self.family.with_response(y)
        if problem.n_agq == 1:
            return partitioned(Laplace(self.matrices, family, self.offset))
        return partitioned(Quadrature(self.matrices, family, self.offset, problem.n_agq))

    def offset_in(self, variables: Variables) -> Floats | float:
        return sum((variables.vector(node) for node in self.formula.offsets), 0.0)

    def _bars_by_group(self) -> list[Sequence[Bar]]:
        found: dict[str, list[Bar]] = {}
        for bar in self.formula.bars:
            found.setdefault(bar.group, []).append(bar)
            if bar.grouping != found[bar.group][0].grouping:
                raise InputError(f"Two groupings are both called {bar.group}. Rename a column.")
        return list(found.values())


@contextmanager
def numerical_care() -> Iterator[None]:
    """Let the search try points that overflow, and turn a lack of memory into advice."""
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            yield
    except MemoryError:
        raise InputError(
            "This model does not fit in memory. Use fewer fixed-effect columns or rows, or pool "
            "the rare levels of a crossed factor."
        ) from None
