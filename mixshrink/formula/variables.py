"""The value of each variable of a formula on a table."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import column, numbers, refuse
from mixshrink.data.labels import spelt
from mixshrink.errors import InputError, unknown
from mixshrink.formula import functions
from mixshrink.formula.factors import Factor
from mixshrink.formula.syntax import Node
from mixshrink.numerics.arrays import Bools, Floats

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
_LEARNERS = ("scale", "center", "poly", *functions.SUMMARIES)


def names_in(trees: Iterable[Node]) -> tuple[str, ...]:
    """The columns that these expressions read, in order of first mention."""
    nodes = [node for tree in trees for node in tree.walk()]
    return tuple(dict.fromkeys(str(node.value) for node in nodes if node.kind == "name"))


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """These columns, under the names that the formula gives them. Never write to the result."""
    found = {name: column(frame, name).array for name in names}
    return pd.DataFrame(found, index=frame.index, copy=False)


def gaps(frame: pd.DataFrame) -> dict[Any, Bools]:
    """Where each column is missing."""
    return {name: values.isna().to_numpy() for name, values in frame.items()}


def learn_from_all_rows(tree: Node, table: pd.DataFrame) -> dict[str, Any]:
    """What `scale`, `poly` and the summaries learn before rows are dropped, as they do in R.

    Each sees the rows where its own columns are complete.
    """
    learnt: dict[str, Any] = {}
    for node in reversed(list(tree.walk())):  # Inner calls come first.
        if node.kind == "call" and node.value in _LEARNERS:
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
        self._learning = state is None
        self.state = dict(learnt or {}) if state is None else state

    def predictor(self, node: Node) -> Factor | Floats:
        """A factor, or numbers with a row for each column that they make."""
        key = f"levels of {node}"
        value = self.value(node)
        if not (_is_categorical(value) if self._learning else key in self.state):
            return np.atleast_2d(self._finite(node, value))
        labels = self._series(node, value)
        found = Factor.of(labels)
        if self._learning:
            _refuse_stray_text(node, labels, found)
            self.state[key] = found.levels.copy(deep=True), found.ordered
            return found
        levels, ordered = self.state[key]
        codes = found.on(levels)
        known = ", ".join(spelt(levels[:10])) + (", …" if len(levels) > 10 else "")
        refuse(labels, codes < 0, "must hold levels that the fit saw", f"Those are: {known}.")
        return Factor(codes, levels, ordered)

    def labels(self, node: Node) -> pd.Series:
        """An expression's values as they are, whatever their type."""
        return self._series(node, self.value(node))

    def vector(self, node: Node) -> Floats:
        """One finite number for each row. It may be the caller's memory: never write."""
        return self._finite(node, self._number(node))

    def value(self, node: Node) -> Any:
        """A constant, a Series or an array."""
        with np.errstate(all="ignore"):
            match node.kind:
                case "constant":
                    return node.value
                case "name":
                    return self._frame[node.value]
                case "group":
                    return self.value(node.parts[0])
                case "call":
                    return self._call(node, *functions.arguments(node))
            return self._operation(node)

    def _operation(self, node: Node) -> Any:
        symbol = str(node.value)
        if symbol in functions.COMPARISONS:
            return self._comparison(node)
        if symbol == "%in%" and node.parts[1].is_call("c"):
            choices = [self._constant(part) for part in node.parts[1].parts]
            return self.labels(node.parts[0]).isin(choices).to_numpy()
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
        name = str(node.value)
        if name in functions.ELEMENTWISE:
            return functions.ELEMENTWISE[name](*map(self._number, (x, *options)))
        if name in functions.SUMMARIES:
            return self._learn(node, lambda: float(functions.SUMMARIES[name](self.vector(x))))
        if name in functions.FACTORS:
            return self._factor(node, x, *options)
        match name:
            case "I":
                return self.value(x)
            case "as.numeric":
                if isinstance(getattr(self.value(x), "dtype", None), pd.CategoricalDtype):
                    return self.predictor(x).codes + 1.0  # type: ignore[union-attr]
                return self._number(x)
            case "round":
                return np.round(self._number(x), self._whole(node, options[0], -300, 300))
            case "ifelse":
                test = self.vector(x) != 0
                yes, no = (self.labels(option).to_numpy(dtype=object) for option in options)
                return pd.Series(np.where(test, yes, no), self._frame.index).infer_objects()
            case "poly":
                return self._polynomial(node, self.vector(x), *options)
        return self._standardised(node, self.vector(x), *options)

    def _factor(self, node: Node, x: Node, reference: Node | None = None) -> pd.Series:
        found = Factor.of(self.labels(x))
        ordered = node.value == "ordered" or (found.ordered and reference is None)
        values = pd.Categorical.from_codes(found.codes, found.levels, ordered)
        if reference is not None and self._learning:
            wanted = Factor.of(pd.Series([self._constant(reference)]))
            if (first := wanted.on(found.levels)[0]) < 0:
                raise unknown(f"level of {x}", reference.value, spelt(found.levels))
            order = np.argsort(np.arange(len(found.levels)) != first, kind="stable")
            values = values.reorder_categories(found.levels[order])
        return pd.Series(values, self._frame.index)

    def _standardised(self, node: Node, x: Floats, *options: Node) -> Floats:
        """R's scale(): each option is TRUE, FALSE or the number to use. center() only centres."""

        def learn() -> tuple[float, float]:
            centre, spread = (self._constant(o) for o in options) if options else (True, False)
            if isinstance(centre, str) or isinstance(spread, str):
                raise InputError(f"The options of {node} must be TRUE, FALSE or numbers.")
            centre = x.mean() if centre is True else centre
            if spread is True:
                spread = np.linalg.norm(x - centre) / np.sqrt(max(len(x) - 1, 1))
            return float(centre), float(spread) or 1.0

        centre, spread = self._learn(node, learn)
        return (x - centre) / spread

    def _polynomial(self, node: Node, x: Floats, order: Node, raw: Node) -> Floats:
        degree = self._whole(node, order, 1, functions.MAX_DEGREE)
        if self._constant(raw):
            return x ** np.arange(1, degree + 1)[:, None]
        if self._learning and len(pd.unique(x)) <= degree:
            raise InputError(f"{node} needs more than {degree} distinct values. Lower the degree.")
        recurrence = self._learn(node, lambda: functions.polynomial_recurrence(x, degree))
        return functions.polynomials(x, recurrence)

    def _learn(self, node: Node, compute: Callable[[], Any]) -> Any:
        if self._learning and str(node) not in self.state:
            self.state[str(node)] = compute()
        return self.state[str(node)]

    def _constant(self, node: Node) -> Any:
        if np.ndim(value := self.value(node)):
            raise InputError(f"{node} must be a constant here, not a column.")
        return value

    def _whole(self, call: Node, node: Node, least: int, most: int) -> int:
        if (value := self._constant(node)) not in range(least, most + 1):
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
