"""The value of each variable of a formula on a table."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import column, numbers, refuse
from mixshrink.data.labels import spelt
from mixshrink.errors import InputError, check_choice
from mixshrink.formula import functions
from mixshrink.formula.categories import CATEGORIES, contrast_of
from mixshrink.formula.factors import Factor
from mixshrink.formula.names import names_in
from mixshrink.formula.syntax import CONSTANTS, Node
from mixshrink.formula.transforms import TRANSFORMS
from mixshrink.numerics.arrays import Bools, Floats

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
_LEARNERS = ("cut", *TRANSFORMS, *functions.SUMMARIES)


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """These columns, under the names that the formula gives them. Never write to the result."""
    found = {name: column(frame, name).array for name in names}
    return pd.DataFrame(found, index=frame.index, copy=False)


def gaps(frame: pd.DataFrame) -> dict[Any, Bools]:
    """Where each column is missing."""
    return {name: values.isna().to_numpy() for name, values in frame.items()}


def learn_from_all_rows(trees: Iterable[Node], table: pd.DataFrame) -> dict[str, Any]:
    """What `scale`, `poly` and the summaries learn before rows are dropped, as they do in R.

    Each sees the rows where its own columns are complete.
    """
    learnt: dict[str, Any] = {}
    for node in reversed([node for tree in trees for node in tree.walk()]):  # Inner calls first.
        if node.is_call(*_LEARNERS):
            variables = Variables(table[list(names_in([node]))].dropna(), learnt=learnt)
            # A bad value in a row that is dropped anyway leaves it to learn from the others.
            with suppress(InputError):
                variables.value(node)
            if str(node) in variables.state:
                learnt[str(node)] = variables.state[str(node)]
    return learnt


class Variables:
    """Evaluates expressions on a table that has no missing values.

    What a transform learns (levels, a mean, a polynomial basis) goes into `state`, under the text
    of its expression. Given the state of an earlier table, transforms use that and learn nothing.
    Given `learnt`, they learn only what it lacks.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        state: dict[str, Any] | None = None,
        learnt: dict[str, Any] | None = None,
    ) -> None:
        self._frame = frame
        self.learning = state is None
        self.state = dict(learnt or {}) if state is None else state
        self.suffixes: dict[Node, list[str]] = {}

    def predictor(self, node: Node) -> Factor | Floats:
        """A factor, or numbers with a row for each column that they make."""
        key = f"levels of {node}"
        value = self.value(node)
        if not (_is_categorical(value) if self.learning else key in self.state):
            return np.atleast_2d(self._finite(node, value))
        labels = self._series(node, value)
        found = Factor.of(labels)
        if self.learning:
            _refuse_stray_text(node, labels, found)
            self.state[key] = found.levels.copy(deep=True), found.ordered
            return replace(found, contrast=contrast_of(node))
        levels, ordered = self.state[key]
        codes = found.on(levels)
        known = ", ".join(spelt(levels[:10])) + (", …" if len(levels) > 10 else "")
        refuse(labels, codes < 0, "must hold levels that the fit saw", f"Those are: {known}.")
        return Factor(codes, levels, ordered, contrast_of(node))

    def labels(self, node: Node) -> pd.Series:
        """An expression's values as they are, whatever their type."""
        return self._series(node, self.value(node))

    def vector(self, node: Node) -> Floats:
        """One finite number for each row. It may be the caller's memory: never write."""
        return self._finite(node, self._number(node))

    def matrix(self, node: Node) -> Floats:
        """Finite numbers, with a row for each column that they make."""
        return np.atleast_2d(self._finite(node, self.value(node)))

    def value(self, node: Node) -> Any:
        """A constant, a Series or an array."""
        with np.errstate(all="ignore"):
            match node.kind:
                case "constant":
                    return node.value
                case "name":
                    return self._frame[node.value]
                case "word":
                    check_choice("constant", node.word, CONSTANTS)
                    return CONSTANTS[node.word]
                case "group":
                    return self.value(node.parts[0])
                case "call":
                    return self._call(node, *functions.arguments(node))
            return self._operation(node)

    def _operation(self, node: Node) -> Any:
        symbol = str(node.value)
        if symbol in functions.COMPARISONS:
            return self._comparison(node)
        if symbol == "%in%":
            return self.labels(node.parts[0]).isin(self.constants(node.parts[1])).to_numpy()
        if symbol == "!":
            return np.logical_not(self._number(node.parts[0]))
        parts = [self._number(part) for part in node.parts]
        if node.kind == "sum" or (node.kind == "prefix" and symbol != "~"):
            return reduce(
                np.add, [-x if s == "-" else x for s, x in zip(symbol, parts, strict=True)]
            )
        if operation := (functions.ARITHMETIC | functions.LOGIC).get(symbol):
            return operation(*parts)
        raise InputError(f"Cannot compute {node}: {symbol} is not an arithmetic operator.")

    def _comparison(self, node: Node) -> Bools:
        sides = [self.value(part) for part in node.parts]
        if not any(isinstance(side, str) or _is_categorical(side) for side in sides):
            sides = [self._finite(part, x) for part, x in zip(node.parts, sides, strict=True)]
        try:
            return np.asarray(functions.COMPARISONS[str(node.value)](*sides), dtype=bool)
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot compute {node}: its two sides do not compare.") from error

    def _call(self, node: Node, x: Node, *options: Node) -> Any:
        name = node.word
        if name in functions.ELEMENTWISE:
            return functions.ELEMENTWISE[name](*map(self._number, (x, *options)))
        if name in functions.SUMMARIES:
            return self.learn(node, lambda: float(functions.SUMMARIES[name](self.vector(x))))
        if name in TRANSFORMS:
            return TRANSFORMS[name](self, node, x, *options)
        if name in CATEGORIES:
            found = CATEGORIES[name](self, node, x, *options)
            return found if name == "dummy" else pd.Series(found, self._frame.index)
        match name:
            case "as.numeric" | "as.integer":
                if isinstance(getattr(self.value(x), "dtype", None), pd.CategoricalDtype):
                    return self.predictor(x).codes + 1.0  # type: ignore[union-attr]
                return self._number(x) if name == "as.numeric" else np.trunc(self._number(x))
            case "round":
                return np.round(self._number(x), self.whole(node, options[0], -300, 300))
            case "ifelse":
                test = self.vector(x) != 0
                yes, no = (self.labels(option).to_numpy(dtype=object) for option in options)
                return pd.Series(np.where(test, yes, no), self._frame.index).infer_objects()
        return self.value(x)

    def learn(self, node: Node, compute: Callable[[], Any]) -> Any:
        if self.learning and str(node) not in self.state:
            self.state[str(node)] = compute()
        return self.state[str(node)]

    def constant(self, node: Node) -> Any:
        if np.ndim(value := self.value(node)):
            raise InputError(f"{node} must be a constant here, not a column.")
        return value.item() if isinstance(value, np.ndarray | np.generic) else value

    def constants(self, node: Node) -> list[Any]:
        """One constant, a run such as 1:5, or those of c()."""
        if node.is_call("c"):
            return [value for part in node.parts for value in self.constants(part)]
        if not node.is_infix(":"):
            return [self.constant(node)]
        first, last = (self.whole(node, part, -10_000, 10_000) for part in node.parts)
        return np.linspace(first, last, abs(last - first) + 1).tolist()

    def numbers(self, node: Node) -> Floats:
        if any(isinstance(value, str) for value in self.constants(node)):
            raise InputError(f"{node} is text, where a number is needed.")
        return np.array(self.constants(node), float)

    def whole(self, call: Node, node: Node, least: int, most: int) -> int:
        value = self.constant(node)
        if isinstance(value, str) or not least <= value <= most or value % 1:
            raise InputError(f"In {call}, {node} must be a whole number from {least} to {most}.")
        return int(value)

    def _number(self, node: Node) -> Any:
        value = self.value(node)
        if np.ndim(value) > 1:
            raise InputError(f"{node} makes several columns, so it can only be a term of its own.")
        return _as_numbers(node, value)

    def _series(self, node: Node, value: Any) -> pd.Series:
        if np.ndim(value) > 1:
            raise InputError(f"{node} makes several columns, so it can only be a term of its own.")
        values = value.array if isinstance(value, pd.Series) else value
        values = values.item() if isinstance(values, np.ndarray) and not values.ndim else values
        return pd.Series(values, self._frame.index, name=node.title, copy=False)

    def _finite(self, node: Node, value: Any) -> Floats:
        x = _as_numbers(node, value)
        x = x if x.ndim else np.full(len(self._frame), x)
        if not np.isfinite(x).all():
            for row in np.atleast_2d(x):
                fix = "Correct or remove those rows."
                refuse(self._series(node, row), ~np.isfinite(row), "must be finite", fix)
        return x


def _is_categorical(value: Any) -> bool:
    dtype = getattr(value, "dtype", np.dtype(float))
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return pd.api.types.infer_dtype(value) not in (*_NUMERIC, "date", "datetime")
    return dtype.kind not in "fiucmM"


def _as_numbers(node: Node, value: Any) -> Floats:
    """Floats. As in R's dates, time is counted in days from 1970."""
    if isinstance(value, str):
        raise InputError(f"{node} is text, where a number is needed.")
    if not isinstance(value, pd.Series):
        return np.asarray(value, dtype=float)
    if value.dtype.kind in "MO" and pd.api.types.infer_dtype(value).startswith("date"):
        value = pd.to_datetime(value, utc=True) - pd.Timestamp(0, tz="UTC")
    if value.dtype.kind == "m":
        return value.dt.total_seconds().to_numpy(dtype=float) / 86_400
    return numbers(value.rename(node.title))


def _refuse_stray_text(node: Node, labels: pd.Series, factor: Factor) -> None:
    """A typing slip in a number column would otherwise make each of its numbers a level."""
    if node.kind != "name" or isinstance(labels.dtype, pd.CategoricalDtype):
        return
    text = pd.to_numeric(pd.Series(factor.levels, dtype=object), errors="coerce").isna().to_numpy()
    if (~text).sum() >= max(5, 3 * text.sum()):
        fix = f"Correct those cells, or write factor({node}) if its values are labels."
        refuse(labels, text[factor.codes], "mostly holds numbers", fix)
