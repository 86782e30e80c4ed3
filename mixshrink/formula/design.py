"""The model matrix of a formula's right side, with R's coding and R's names."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.data.columns import refuse
from mixshrink.errors import InputError, warn
from mixshrink.formula import rank
from mixshrink.formula.categories import CAUTION
from mixshrink.formula.factors import Factor
from mixshrink.formula.names import names_in
from mixshrink.formula.syntax import parse
from mixshrink.formula.terms import Terms
from mixshrink.formula.text import warn_of_na, warn_of_numbers
from mixshrink.formula.variables import Variables, gaps, select
from mixshrink.numerics.arrays import Floats

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000


def columns_of(formula: str) -> tuple[str, ...]:
    """The columns that the right side of a formula reads, in order of first mention.

    >>> columns_of("a * log(`b c`) + I(a^2)")
    ('a', 'b c')
    """
    return names_in(terms_of(formula).variables)


def terms_of(formula: str) -> Terms:
    tree = parse(formula)
    return Terms.of(tree.parts[0] if tree.kind == "prefix" and tree.value == "~" else tree)


@dataclass(frozen=True, eq=False)
class Design:
    """The recipe for a model matrix, which gives the same columns on any later table.

    Attributes
    ----------
    names, dropped
        The matrix's columns, and those left out as combinations of earlier ones.
    positions
        Where each of `names` stood before any was dropped.
    state
        The levels of factors, and what transforms such as `scale` learnt.

    Examples
    --------
    >>> frame = pd.DataFrame({"x": [1, 2, 4], "g": ["a", "b", "a"]})
    >>> design = Design.fit("g + x + I(2 * x)", frame)
    >>> design.names, design.dropped
    (('(Intercept)', 'gb', 'x'), ('I(2 * x)',))
    >>> design.matrix(pd.DataFrame({"x": [7], "g": ["b"]}))
    array([[1., 1., 7.]])
    """

    formula: str
    names: tuple[str, ...]
    dropped: tuple[str, ...]
    positions: tuple[int, ...]
    state: dict[str, Any]

    @classmethod
    def fit(cls, formula: str, frame: pd.DataFrame) -> Self:
        """Learn the columns from a table that has no missing values in them."""
        table = select(frame, columns_of(formula))
        for name, missing in gaps(table).items():
            refuse(table[name], missing, "must be complete", "Fill or remove those rows.")
        design = cls.fit_rows(formula, table)[0]
        warn_of_na(dict(table.items()))
        warn_of_numbers(table, design.state)
        for caution in design.cautions:
            warn(caution)
        return design

    @classmethod
    def fit_rows(
        cls, formula: str, table: pd.DataFrame, learnt: dict[str, Any] | None = None
    ) -> tuple[Self, Floats]:
        """The design and its transposed matrix, from columns already selected and complete."""
        if not len(table):
            raise InputError("The table has no rows.")
        variables = Variables(table, learnt=learnt)
        layout = _Layout(terms_of(formula), variables, len(table))
        rows, names = layout.rows(), layout.names()
        kept = rank.independent(rows)
        if not kept.all():
            kept = rank.independent(rows, rank.TOLERANCE * layout.variation())
        positions = tuple(np.flatnonzero(kept).tolist())
        dropped = tuple(names[j] for j in np.flatnonzero(~kept))
        design = cls(
            formula, tuple(names[j] for j in positions), dropped, positions, variables.state
        )
        return design, design._kept(rows)

    @property
    def columns(self) -> tuple[str, ...]:
        """The table's columns that the formula reads."""
        return columns_of(self.formula)

    @property
    def cautions(self) -> list[str]:
        """Where the formula may not mean what the user thinks."""
        return [text for key, text in self.state.items() if key.startswith(CAUTION)]

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """The model matrix. A row with a missing value is all NaN."""
        table = select(frame, self.columns)
        complete = table.notna().all(axis=1).to_numpy(dtype=bool)
        if complete.all() and len(table):
            return self.rows(table).T
        matrix = np.full((len(table), len(self.names)), np.nan)
        if complete.any():
            matrix[complete] = self.rows(table[complete]).T
        return matrix

    def rows(self, table: pd.DataFrame) -> Floats:
        """The transposed matrix, from columns already selected and complete."""
        rows = _Layout(terms_of(self.formula), Variables(table, self.state), len(table)).rows()
        return self._kept(rows)

    def _kept(self, rows: Floats) -> Floats:
        """Close up the dropped rows in place, so that the matrix is never held twice."""
        for target, source in enumerate(self.positions):
            if target != source:
                rows[target] = rows[source]
        return rows[: len(self.positions)]


class _Layout:
    """The columns of each term: products of one column from each of its variables."""

    def __init__(self, terms: Terms, variables: Variables, length: int) -> None:
        self._terms, self._length = terms, length
        used = sorted({i for term in terms.terms for i in term})
        self._values = {i: variables.predictor(terms.variables[i]) for i in used}
        self._suffixes = variables.suffixes
        self._codings = self._choose_contrasts()
        self._widths = [math.prod(self._width(*part) for part in term) for term in self._codings]
        self._check_size()

    def names(self) -> list[str]:
        names = [INTERCEPT] * self._terms.intercept
        for term in self._codings:
            parts = [self._names(*part) for part in reversed(term)]
            names += [":".join(reversed(choice)) for choice in product(*parts)]
        return names

    def rows(self) -> Floats:
        start = int(self._terms.intercept)
        try:
            rows = np.empty((start + sum(self._widths), self._length))
        except MemoryError:
            raise InputError(
                f"A model matrix of {start + sum(self._widths):,} columns and {self._length:,} "
                "rows does not fit in memory. Use fewer terms, levels or rows."
            ) from None
        rows[:start] = 1
        for term, width in zip(self._codings, self._widths, strict=True):
            block = rows[start : start + width]
            self._multiply_out(term, block)
            if len(term) > 1 and not np.isfinite(block).all():
                label = self._terms.label(tuple(i for i, _ in term))
                raise InputError(f"The product {label} is too large to hold. Rescale its columns.")
            start += width
        return rows

    def variation(self) -> Floats:
        """For each column, the share of its length that is not its variables' distance from 0.

        A predictor near 1e9 that moves by 1 is not collinear with the intercept.
        """
        shares = {i: _variation(x) for i, x in self._values.items() if not isinstance(x, Factor)}
        by_term = [math.prod(shares.get(i, 1.0) for i, _ in term) for term in self._codings]
        return np.r_[[1.0] * self._terms.intercept, np.repeat(by_term, self._widths)]

    def _choose_contrasts(self) -> list[list[tuple[int, bool]]]:
        """A factor has contrasts where the rest of its term is already in the model.

        Otherwise it has a column for each level, as does the first factor if there is no intercept.
        """
        earlier: list[set[int]] = [set()]
        codings, needs_constant = [], not self._terms.intercept
        for term in self._terms.terms:
            coding = []
            for i in term:
                contrasts = isinstance(self._values[i], Factor)
                if contrasts and needs_constant:
                    contrasts = needs_constant = False
                coding.append((i, contrasts and any(set(term) - {i} <= e for e in earlier)))
            codings.append(coding)
            earlier.append(set(term))
        return codings

    def _width(self, i: int, contrasts: bool) -> int:
        value = self._values[i]
        return max(len(value.levels) - contrasts, 1) if isinstance(value, Factor) else len(value)

    def _names(self, i: int, contrasts: bool) -> list[str]:
        value, node = self._values[i], self._terms.variables[i]
        suffixes = value.suffixes(contrasts) if isinstance(value, Factor) else _numbered(value)
        return [f"{node.printed}{suffix}" for suffix in self._suffixes.get(node, suffixes)]

    def _multiply_out(self, term: list[tuple[int, bool]], block: Floats) -> None:
        """Fill a term's rows. Its first variable changes fastest."""
        stride = 1
        for position, (i, contrasts) in enumerate(term):
            value, width = self._values[i], self._width(i, contrasts)
            grid = block.reshape(-1, width, stride, self._length)
            coding = value.coding(contrasts) if isinstance(value, Factor) else value
            for j, row in enumerate(coding):
                row = row[value.codes] if isinstance(value, Factor) else row
                with np.errstate(over="ignore", invalid="ignore"):
                    grid[:, j] = grid[:, j] * row if position else row
            stride *= width

    def _check_size(self) -> None:
        width = self._terms.intercept + sum(self._widths)
        if width > MAX_COLUMNS or width * self._length > MAX_CELLS:
            terms = [self._terms.label(term) for term in self._terms.terms] or [INTERCEPT]
            widest = terms[self._widths.index(max(self._widths)) if self._widths else 0]
            raise InputError(
                f"The formula makes {width:,} columns of {self._length:,} rows, and the limits are "
                f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. The widest term is {widest}. "
                "If it is text that should be numbers, convert it. If it is a factor with many "
                "levels, make it a random effect in lmer."
            )


def _numbered(rows: Floats) -> list[str]:
    return [""] if len(rows) == 1 else [str(j + 1) for j in range(len(rows))]


def _variation(rows: Floats) -> float:
    scaled = rows[-1] / (np.abs(rows[-1]).max() or 1.0)
    spread = float(scaled.std())
    # What is constant but for rounding is judged as a constant.
    return spread / float(np.sqrt(np.mean(scaled**2))) if spread > 1e-14 else 1.0
