"""A grouping factor, with all the random terms that belong to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.data.labels import spelt
from mixshrink.errors import InputError
from mixshrink.formula import Design, rank
from mixshrink.formula.factors import Factor
from mixshrink.formula.model import Bar
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables, names_in
from mixshrink.mixed.algebra import Block, stacks
from mixshrink.mixed.matrices import whiten
from mixshrink.numerics.arrays import Floats, Ints

MAX_EFFECTS = 20


@dataclass(frozen=True, eq=False)
class Grouping:
    """`parts` has each variable's value at each level. `bases` undo the whitening of each term."""

    name: str
    variables: tuple[Node, ...]
    parts: tuple[Factor, ...]
    designs: tuple[Design, ...]
    bases: tuple[Floats, ...]
    block: Block
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, bars: Sequence[Bar], table: pd.DataFrame, variables: Variables, learnt: dict[str, Any]
    ) -> Self:
        name, nodes = bars[0].group, bars[0].grouping
        codes, parts = _combinations([Factor.of(variables.labels(node)) for node in nodes])
        terms, notes = _terms(bars, table, learnt)
        bases = tuple(whiten(rows) for _, rows in terms)
        z = terms[0][1] if len(terms) == 1 else np.vstack([rows for _, rows in terms])
        block = Block(codes, len(parts[0].codes), z)
        return cls(name, nodes, parts, tuple(design for design, _ in terms), bases, block, notes)

    @cached_property
    def labels(self) -> pd.Index:
        """The levels as typed. Those of an interaction are joined by colons, as in lme4."""
        if len(self.parts) == 1:
            return self.parts[0].levels.rename(self.name)
        texts = [np.array(spelt(part.levels), object)[part.codes] for part in self.parts]
        return pd.Index([":".join(row) for row in zip(*texts, strict=True)], name=self.name)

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

    def codes_in(self, table: pd.DataFrame, state: dict[str, object]) -> Ints:
        """Each new row's level, or −1 if the fit never saw it or its label is missing."""
        named = table[list(names_in(self.variables))].notna().all(axis=1).to_numpy(dtype=bool)
        codes = np.full(len(table), -1)
        if named.any():
            variables = Variables(table[named], state)
            pairs = zip(self.variables, self.parts, strict=True)
            found = [Factor.of(variables.labels(node)).on(part.levels) for node, part in pairs]
            if len(found) > 1:
                known = pd.MultiIndex.from_arrays([part.codes for part in self.parts])
                found = [known.get_indexer(pd.MultiIndex.from_arrays(found))]
            codes[named] = found[0]
        return codes

    def z_in(self, table: pd.DataFrame) -> Floats:
        return self.basis.T @ np.vstack([design.rows(table) for design in self.designs])


def _combinations(factors: list[Factor]) -> tuple[Ints, tuple[Factor, ...]]:
    """Codes for the combinations that occur, sorted, and each factor's level in each of them."""
    codes, count = factors[0].codes, len(factors[0].levels)
    members = [np.arange(count)]
    for factor in factors[1:]:
        size = len(factor.levels)
        joint = Factor.of(pd.Series(codes * size + factor.codes))
        before, last = np.divmod(joint.levels.to_numpy(), size)
        codes, members = joint.codes, [*(member[before] for member in members), last]
    return codes, tuple(Factor(m, f.levels) for m, f in zip(members, factors, strict=True))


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
    for bar, (design, rows) in zip(bars, fitted, strict=True):
        if not len(rows):
            raise InputError(f"The random effect {bar} multiplies only zeros. Remove it.")
        if any(_spans(other, rows) for _, other in fitted if len(other) > len(rows)):
            notes.append(f"Dropped {bar}: another term for {bar.group} already holds all of it.")
            continue
        kept.append((design, rows))
        if design.dropped:
            notes.append(f"Dropped from {bar} as collinear: {', '.join(design.dropped)}.")
    return kept, tuple(notes)


def _spans(rows: Floats, others: Floats) -> bool:
    return not rank.independent(np.vstack([rows, others]), 1e-12)[len(rows) :].any()
