"""The levels of one variable or of several together, and the level of each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mixshrink.formula.factors import Factor, combinations, joined
from mixshrink.formula.names import names_in
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables
from mixshrink.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Levels:
    """`parts` has each variable's value at each level."""

    name: str
    variables: tuple[Node, ...]
    parts: tuple[Factor, ...]
    codes: Ints

    @staticmethod
    def found(name: str, nodes: tuple[Node, ...], variables: Variables) -> "Levels":
        codes, parts = combinations([Factor.of(variables.labels(node)) for node in nodes])
        return Levels(name, nodes, parts, codes)

    @property
    def count(self) -> int:
        return len(self.parts[0].codes)

    @cached_property
    def labels(self) -> pd.Index:
        """The levels as typed. Those of an interaction are joined by colons, as in lme4."""
        if len(self.parts) == 1:
            return self.parts[0].levels.rename(self.name)
        return pd.Index(joined(self.parts, ":"), name=self.name)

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
