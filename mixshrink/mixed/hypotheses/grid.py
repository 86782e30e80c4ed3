"""The reference grid: every combination of the factors' levels, with each number at its mean."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate_known, spelt
from mixshrink.errors import InputError, unknown
from mixshrink.formula import Design
from mixshrink.formula.categories import CATEGORIES
from mixshrink.formula.design import terms_of
from mixshrink.formula.factors import Factor, combinations
from mixshrink.formula.names import names_in
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables
from mixshrink.mixed.families.zero_inflation import ZeroInflated
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Bools, Floats

MAX_CELLS = 20_000_000
_MAKE_FACTORS = CATEGORIES.keys() - {"cut"}


class Cells(NamedTuple):
    """Combinations of some predictors, with the model's columns averaged over the others."""

    index: pd.Index
    x: Floats
    """As (cell, column), on the solvers' scale."""
    offset: Floats
    zero: Floats
    """The columns of zero inflation, likewise."""
    unseen: Floats
    """The part of each cell's row that is not a combination of the data's rows."""
    exists: Bools
    """False for a level of a nested factor outside its own parent."""


class Grid:
    """`values` has what each predictor takes: its levels, its mean, or what `at` gave."""

    def __init__(self, model: MixedModel, at: Mapping[str, Any] | None = None) -> None:
        self.model, self._data = model, model.problem.data
        self._zero = model.family if isinstance(model.family, ZeroInflated) else None
        self._designs = [model.design, *([self._zero.design] if self._zero else [])]
        self._state = {key: value for d in self._designs for key, value in d.state.items()}
        self._steps: dict[str, pd.Index | None] = {}
        parsed = [terms_of(design.formula) for design in self._designs]
        terms = [[p.variables[i] for i in term] for p in parsed for term in p.terms]
        self._nodes = [node for term in terms for node in term]
        self.terms = [names_in(term) for term in terms[: len(parsed[0].terms)]]
        """The columns that each term of the main formula reads."""
        self._links = [set(names_in(term)) for term in [*terms, model.formula.offsets]]
        self.names = names_in([*self._nodes, *model.formula.offsets])
        self.factors = [name for name in self.names if self._is_factor(name)]
        self.values = {name: self._usual(name) for name in self.names}
        if not isinstance(at, Mapping | None):
            raise InputError(f'at takes a dictionary, such as {{"week": [4, 8]}}. Got {at!r}.')
        self._given = {self.name(name): wanted for name, wanted in (at or {}).items()}
        self.values |= {name: self._chosen(name, wanted) for name, wanted in self._given.items()}

    def name(self, given: Any) -> str:
        """A predictor's column, from its own name or from that of its term, such as factor(x)."""
        columns = {node.title: names_in([node]) for node in self._nodes}
        columns |= {name: (name,) for name in self.names}
        if not isinstance(given, str) or len(columns.get(given, ())) != 1:
            if not self.names:
                raise InputError("This model has no predictor among its fixed effects.")
            raise unknown("fixed-effect predictor", given, self.names)
        return columns[given][0]

    def levels(self, name: str) -> pd.Index:
        """The distinct values that the data have, in order."""
        return Factor.of(self._data[name]).levels

    def steps(self, name: str) -> pd.Index | None:
        """If a number only enters through such as cut(x, 3) or I(x > 2), a value in each step."""
        if name not in self._steps:
            self._steps[name] = None if name in self.factors else self._find_steps(name)
        return self._steps[name]

    def _find_steps(self, name: str) -> pd.Index | None:
        nodes = {node for node in self._nodes if name in names_in([node])}
        if not nodes or any(names_in([node]) != (name,) for node in nodes):
            return None
        levels = self.levels(name)
        variables = Variables(pd.DataFrame({name: levels}), self._state)
        parts = [part for node in nodes if isinstance(part := variables.predictor(node), Factor)]
        if len(parts) < len(nodes):
            return None
        codes = combinations(parts)[0]
        members = [np.flatnonzero(codes == code) for code in pd.unique(codes)]
        return levels[[places[len(places) // 2] for places in members]]

    def vary(self, names: Sequence[str]) -> None:
        """Give these a value in each of their steps, unless `at` chose."""
        for name in names:
            if name not in self._given and (steps := self.steps(name)) is not None:
                self.values[name] = steps

    def cells(self, names: Sequence[str], shift: tuple[str, Any] | None = None) -> Cells:
        """The last name changes fastest. `shift` adds a step to one number.

        A row of the model is a sum over terms. So predictors that share no term are averaged
        apart, and the whole grid is never formed.
        """
        sets = self._linked([name for name in self.names if name not in names])
        parts = [self._average(names, others, shift) for others in ([], *sets)]
        mean = sum(part for part, _ in parts[1:]) - (len(sets) - 1) * parts[0][0]
        offset, zero, full = np.split(mean, [1, mean.shape[1] - self._width], axis=1)
        if self._holds_offset([*names, *(shift or ())[:1]]):
            offset[:] = np.mean(self.model.offset)
        kept = np.isin(np.arange(self._width), self.model.design.positions)
        x = full[:, kept] @ self.model.matrices.fixed_basis
        aliases, scale = self._aliases
        unseen = (full[:, ~kept] - x @ aliases) / scale
        index = pd.MultiIndex.from_product([self.values[n] for n in names] or [["all"]])
        index = index.set_names(list(names)) if names else index
        exists = np.logical_and.reduce([found for _, found in parts])
        flat = index if len(names) > 1 else index.get_level_values(0)
        return Cells(flat, x, offset[:, 0], zero, unseen, exists)

    def notes(self, names: Sequence[str]) -> list[str]:
        """What was done with the other predictors."""
        holds_offset = self._holds_offset(names)
        used = names_in(self._nodes) if holds_offset else self.names
        others = [name for name in used if name not in names]
        averaged = [name for name in others if len(self.values[name]) > 1]
        held = [f"{n} = {printed(self.values[n])[0]}" for n in others if n not in averaged]
        held += [f"the mean offset, {np.mean(self.model.offset):.6g}"] * holds_offset
        notes = [f"Averaged with equal weights over {', '.join(averaged)}."] * bool(averaged)
        return notes + [f"At {', '.join(held)}."] * bool(held)

    def _holds_offset(self, varied: Sequence[str]) -> bool:
        """Whether the offset stays at its mean, as it does unless its columns are asked about."""
        own = set(names_in(self.model.formula.offsets))
        return bool(own) and own.isdisjoint([*varied, *self._given])

    def _is_factor(self, name: str) -> bool:
        for node in self._nodes:
            if any(
                part.is_call(*_MAKE_FACTORS) and name in _labelled(part) for part in node.walk()
            ):
                return True
        column = self._data[name]
        if column.dtype.kind in "fiumM":
            return False
        return isinstance(Variables(column.to_frame()).predictor(Node("name", name)), Factor)

    def _usual(self, name: str) -> pd.Index:
        """A number that has only two values, such as 0 and 1, counts as a factor does."""
        levels = self.levels(name)
        if name in self.factors or len(levels) <= 2:
            return levels
        if levels.inferred_type.startswith("date"):
            return pd.Index([pd.to_datetime(self._data[name]).mean()])
        column = self._data[name]
        return pd.Index(
            [column.mean() if column.dtype.kind == "m" else column.astype(float).mean()]
        )

    def _chosen(self, name: str, wanted: Any) -> pd.Index:
        wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        levels = self.values[name]
        if name in self.factors and wanted:
            return levels[locate_known(levels, wanted, f"level of {name}")].unique()
        try:
            if levels.inferred_type.startswith("date"):
                found = pd.to_datetime(wanted, format="mixed")
            else:
                found = (pd.to_timedelta if levels.dtype.kind == "m" else pd.to_numeric)(wanted)
        except (TypeError, ValueError):
            found = []
        if not len(found) or pd.isna(found).any():
            raise InputError(f"at needs values of {name} like those in the data. Got {wanted!r}.")
        return pd.Index(found).unique()

    def _linked(self, names: Iterable[str]) -> list[list[str]]:
        """The names in sets, such that no term or nesting joins two sets."""
        sets = [{name} for name in names]
        for link in (*self._links, *map(set, self._nestings)):
            joined = [each for each in sets if each & link]
            if joined:
                sets = [each for each in sets if not each & link] + [set().union(*joined)]
        return sorted(map(sorted, sets))

    def _average(
        self, names: Sequence[str], others: Sequence[str], shift: tuple[str, Any] | None
    ) -> tuple[Floats, Bools]:
        """For each cell, the mean over `others` of the offset and all columns."""
        crossed = [*names, *others]
        sizes = [len(self.values[name]) for name in crossed]
        count, cells = math.prod(sizes), math.prod(sizes[: len(names)])
        if count * self._width > MAX_CELLS:
            raise InputError(
                f"{', '.join(crossed)} have {count:,} combinations, and times the model's columns "
                f"the limit is {MAX_CELLS:,}. Choose fewer values with at."
            )
        codes = dict(zip(crossed, np.indices(sizes).reshape(len(sizes), count), strict=True))
        columns = {n: v[codes.get(n, np.zeros(count, int))] for n, v in self.values.items()}
        table = pd.DataFrame(columns, pd.RangeIndex(count))
        weights = self._weights(table, crossed).reshape(cells, -1)
        if shift is not None:
            table[shift[0]] = table[shift[0]] + shift[1]
        for name in self.factors:
            if isinstance(self._data[name].dtype, pd.CategoricalDtype):
                table[name] = table[name].astype(self._data[name].dtype)
        try:
            rows = self._rows(table).reshape(-1, *weights.shape)
        except InputError as error:
            raise InputError(f"The model has no value at these predictors. {error}") from None
        total = weights.sum(axis=1)
        return (np.sum(rows * weights, axis=2) / np.where(total > 0, total, 1)).T, total > 0

    def _rows(self, table: pd.DataFrame) -> Floats:
        offset = self.model.offset_in(Variables(table, self.model.state))
        zero = [self._zero.for_rows(table).columns] if self._zero else []
        return np.vstack([np.broadcast_to(offset, len(table)), *zero, self._whole.rows(table)])

    def _weights(self, table: pd.DataFrame, crossed: Sequence[str]) -> Floats:
        """Equal, but a nested factor's levels share the weight of their own parent."""
        weights, counts = np.ones(len(table)), {}
        for (inner, outer), pairs in self._nestings.items():
            if inner in crossed and outer in crossed:
                weights *= pd.MultiIndex.from_frame(table[[inner, outer]]).isin(pairs)
                chosen = pairs[pairs.get_level_values(0).isin(self.values[inner])]
                sizes = chosen.get_level_values(1).astype(object).value_counts()
                counts[outer] = table[outer].astype(object).map(sizes).fillna(1).to_numpy(float)
        return weights / math.prod(counts.values())

    @cached_property
    def _nestings(self) -> dict[tuple[str, str], pd.MultiIndex]:
        """Where each level of one factor occurs with one level of another, the pairs that do."""
        found = {}
        for inner, outer in permutations(self.factors if self.model.design.dropped else (), 2):
            pairs = self._data[[inner, outer]].drop_duplicates()
            if pairs[inner].is_unique and not pairs[outer].is_unique:
                found[inner, outer] = pd.MultiIndex.from_frame(pairs)
        return found

    @property
    def _width(self) -> int:
        return len(self.model.design.names) + len(self.model.design.dropped)

    @cached_property
    def _whole(self) -> Design:
        """The design with the columns that the fit dropped."""
        return replace(self.model.design, positions=tuple(range(self._width)))

    @cached_property
    def _aliases(self) -> tuple[Floats, Floats]:
        """Each dropped column as a combination of X's, and its size."""
        x = self.model.matrices.x
        if not self.model.design.dropped:
            return np.empty((len(x), 0)), np.empty(0)
        dropped = np.delete(self._whole.rows(self._data), self.model.design.positions, axis=0)
        size = np.abs(dropped).max(axis=1)
        return np.linalg.solve(x @ x.T, x @ dropped.T), np.where(size > 0, size, 1.0)


def _labelled(call: Node) -> list[Any]:
    """The columns whose own values a call takes as labels."""
    parts = [part.parts[0] if part.kind == "keyword" else part for part in call.parts]
    return [part.value for part in parts if part.kind == "name"]


def printed(values: pd.Index) -> list[str]:
    """As labels, with a computed number cut to six digits."""
    if values.dtype.kind == "f":
        short = [f"{value:.6g}" for value in values]
        if len(set(short)) == values.nunique():
            return short
    return spelt(values)
