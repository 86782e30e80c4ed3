"""A grouping factor, with all the random terms that belong to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.errors import InputError
from mixshrink.formula import Design, rank
from mixshrink.formula.model import Bar
from mixshrink.formula.variables import Variables
from mixshrink.mixed.algebra import Block, stacks
from mixshrink.mixed.levels import Levels
from mixshrink.mixed.matrices import whiten
from mixshrink.numerics.arrays import Floats

MAX_EFFECTS = 20


@dataclass(frozen=True, eq=False)
class Grouping(Levels):
    """`bases` undo the whitening of each term."""

    designs: tuple[Design, ...]
    bases: tuple[Floats, ...]
    block: Block
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, bars: Sequence[Bar], table: pd.DataFrame, variables: Variables, learnt: dict[str, Any]
    ) -> Self:
        levels = Levels.found(bars[0].group, bars[0].grouping, variables)
        terms, notes = _terms(bars, table, learnt)
        bases = tuple(whiten(rows) for _, rows in terms)
        z = terms[0][1] if len(terms) == 1 else np.vstack([rows for _, rows in terms])
        block, designs = Block(levels.codes, levels.count, z), tuple(design for design, _ in terms)
        named = (levels.name, levels.variables, levels.parts, levels.codes)
        return cls(*named, designs, bases, block, notes)

    @property
    def effects(self) -> list[str]:
        return [name for design in self.designs for name in design.names]

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([len(basis) for basis in self.bases]).tolist()
        return [slice(end - len(b), end) for b, end in zip(self.bases, ends, strict=True)]

    @property
    def basis(self) -> Floats:
        return stacks.block_diagonal(list(self.bases))

    def z_in(self, table: pd.DataFrame) -> Floats:
        return self.basis.T @ np.vstack([design.rows(table) for design in self.designs])


def _terms(
    bars: Sequence[Bar], table: pd.DataFrame, learnt: dict[str, Any]
) -> tuple[list[tuple[Design, Floats]], tuple[str, ...]]:
    """Each term's design and columns, without what adds nothing, and sentences on that."""
    fitted = [Design.fit_rows(bar.effects, table, learnt) for bar in bars]
    if (count := sum(len(rows) for _, rows in fitted)) > MAX_EFFECTS:
        raise InputError(
            f"Each level of {bars[0].group} has {count:,} random effects, and the limit is "
            f"{MAX_EFFECTS}. For a factor f, write (1 | group) + (1 | group:f), not (f | group)."
        )
    kept, notes = [], []
    for t, (bar, (design, rows)) in enumerate(zip(bars, fitted, strict=True)):
        if not len(rows):
            raise InputError(f"The random effect {bar} multiplies only zeros. Remove it.")
        wider = [other for _, other in fitted if len(other) > len(rows)]
        if any(_spans(other, rows) for other in (*wider, *(z for _, z in fitted[:t]))):
            notes.append(f"Dropped {bar}: another term for {bar.group} already holds all of it.")
            continue
        kept.append((design, rows))
        notes += design.cautions
        if design.dropped:
            notes.append(f"Dropped from {bar} as collinear: {', '.join(design.dropped)}.")
    return kept, tuple(notes)


def _spans(rows: Floats, others: Floats) -> bool:
    return not rank.independent(np.vstack([rows, others]), 1e-12)[len(rows) :].any()
