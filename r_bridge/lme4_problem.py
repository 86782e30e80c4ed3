"""A mixed model as an R formula over generated names, with the columns that go with it."""

from typing import Any

import numpy as np
import pandas as pd

from mixshrink.formula import Design
from mixshrink.formula.design import terms_of
from mixshrink.formula.factors import Factor
from mixshrink.formula.variables import Variables
from mixshrink.mixed.families import FAMILIES, Ordinal
from mixshrink.mixed.model import MixedModel


class Translation:
    """`terms` has, for each grouping factor, R's name for the factor of each of its terms.

    Every term gets its own copy of the factor, so that lme4's results can be found by name
    however it orders them. Levels travel as their positions, so any label survives.
    """

    def __init__(self, model: MixedModel) -> None:
        self.model = model
        self.columns: dict[str, Any] = {}
        self.weights = model.problem.weights
        response, parts = self._response(), [self.right_side(model.design)]
        if model.formula.offsets:
            parts.append(f"offset({self.add(model.offset)})")
        self.fixed = f"{response} ~ {' + '.join(parts)}"
        self.terms: list[list[str]] = []
        self.bars: list[tuple[str, str]] = []
        for grouping in model.groupings:
            levels = factor(grouping.block.codes, grouping.block.levels)
            self.terms.append([self.add(levels) for _ in grouping.designs])
            for design, group in zip(grouping.designs, self.terms[-1], strict=True):
                # lme4 would keep a collinear random effect, which has no estimate.
                effects = self._matrix(design) if design.dropped else self.right_side(design)
                self.bars.append((effects, group))
        self.formula = self.fixed + "".join(f" + ({bar} | {group})" for bar, group in self.bars)

    @property
    def groups(self) -> list[str]:
        """R's name for the factor of each term."""
        return [group for terms in self.terms for group in terms]

    def add(self, values: Any) -> str:
        name = f"v{len(self.columns) + 1}"
        self.columns[name] = values
        return name

    def _response(self) -> str:
        counts = self.model.family
        if isinstance(counts, Ordinal):
            return self.add(factor(counts.y.astype(int), len(counts.categories), True))
        if counts is None or FAMILIES[self.model.problem.family].support != "trials":
            return self.add(self.model.y)
        self.weights = self.weights if np.ndim(counts.weights) else None
        if (counts.size == 1).all():
            return self.add(counts.y)
        return f"cbind({self.add(counts.y)}, {self.add(counts.size - counts.y)})"

    def right_side(self, design: Design) -> str:
        terms, variables = (
            terms_of(design.formula),
            Variables(self.model.problem.data, design.state),
        )
        used = sorted({i for term in terms.terms for i in term})
        names = {i: self.add(_column(variables.predictor(terms.variables[i]))) for i in used}
        parts = [":".join(names[i] for i in term) for term in terms.terms]
        # R orders the variables within an interaction by first mention, so mention them in order.
        listed = " + ".join(names.values())
        start = f"{listed} - ({listed}) + " if any(len(term) > 1 for term in terms.terms) else ""
        return start + " + ".join([str(int(terms.intercept)), *parts])

    def _matrix(self, design: Design) -> str:
        return f"0 + {self.add(design.matrix(self.model.problem.data))}"


def _column(value: Factor | np.ndarray) -> Any:
    if not isinstance(value, Factor):
        return value[0] if len(value) == 1 else value.T
    if len(value.levels) == 1:  # R refuses a factor of one level. It is a column of ones.
        return np.ones(len(value.codes))
    return factor(value.codes, len(value.levels), value.ordered)


def factor(codes: np.ndarray, levels: int, ordered: bool = False) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, range(levels), ordered)
