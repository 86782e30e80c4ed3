"""The functions of a formula that learn from the rows, and make numbers."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, check_choice
from mixshrink.formula import bases
from mixshrink.formula.factors import Factor, combinations, joined
from mixshrink.formula.functions import NULL, several
from mixshrink.formula.scope import Scope
from mixshrink.formula.syntax import Node
from mixshrink.numerics.arrays import Floats

MAX_DEGREE, MAX_SPLINES = 25, 200
_MAX_PRODUCTS = 100_000
_AVERAGES = {name: name for name in ("mean", "median", "min", "max", "sum")}
_AVERAGES |= {"sd": "std", "length": "size"}


def scale(scope: Scope, call: Node, x: Node, *options: Node) -> Floats:
    """R's scale(): each option is TRUE, FALSE or the number to use. center() only centres."""
    rows = scope.matrix(x)

    def learn() -> tuple[Floats | float, Floats]:
        centre, spread = map(scope.constant, options) if options else (True, False)
        if isinstance(centre, str) or isinstance(spread, str):
            raise InputError(f"The options of {call} must be TRUE, FALSE or numbers.")
        centre = rows.mean(axis=1, keepdims=True) if centre is True else float(centre)
        if spread is True:
            spread = np.linalg.norm(rows - centre, axis=1, keepdims=True)
            spread /= np.sqrt(max(rows.shape[1] - 1, 1))
        return centre, np.where(spread, spread, 1.0)

    centre, spread = scope.learn(call, learn)
    if x in scope.suffixes:
        scope.suffixes[call] = scope.suffixes[x]
    return (rows - centre) / spread if len(rows) > 1 else ((rows - centre) / spread)[0]


def poly(scope: Scope, call: Node, x: Node, order: Node, raw: Node) -> Floats:
    """With several variables, the products whose degrees add up to at most the degree."""
    degree, columns = scope.whole(call, order, 1, MAX_DEGREE), list(map(scope.vector, several(x)))
    if scope.constant(raw):
        each = [column ** np.arange(1, degree + 1)[:, None] for column in columns]
    else:
        if scope.learning and any(len(pd.unique(column)) <= degree for column in columns):
            raise InputError(f"{call} needs more than {degree} distinct values. Lower the degree.")
        recurrences = scope.learn(
            call, lambda: np.vstack([bases.polynomial_recurrence(c, degree) for c in columns])
        )
        each = list(map(bases.polynomials, columns, np.split(recurrences, len(columns))))
    if len(each) == 1:
        return each[0]
    if (degree + 1) ** len(each) > _MAX_PRODUCTS:
        raise InputError(f"{call} makes too many columns. Lower the degree.")
    powers = [p[::-1] for p in product(range(degree + 1), repeat=len(each)) if 0 < sum(p) <= degree]
    scope.suffixes[call] = [".".join(map(str, p)) for p in powers]
    return np.array(
        [np.prod([x[k - 1] for x, k in zip(each, p, strict=True) if k], axis=0) for p in powers]
    )


def ns(
    scope: Scope, call: Node, x: Node, df: Node, knots: Node, intercept: Node, boundary: Node
) -> Floats:
    values, constant = scope.vector(x), bool(scope.constant(intercept))
    found = _knots(scope, call, values, df, knots, boundary, 1 + constant)
    return bases.natural_splines(values, found, constant)


def bs(scope: Scope, call: Node, x: Node, *options: Node) -> Floats:
    df, knots, order, intercept, boundary = options
    values, constant = scope.vector(x), bool(scope.constant(intercept))
    degree = scope.whole(call, order, 1, MAX_DEGREE)
    found = _knots(scope, call, values, df, knots, boundary, degree + constant)
    return bases.b_splines(values, found, degree)[int(not constant) :]


def _knots(
    scope: Scope, call: Node, x: Floats, df: Node, knots: Node, boundary: Node, least: int
) -> Floats:
    """With the boundaries first and last. `least` is the number of columns with no knot inside."""

    def learn() -> Floats:
        ends = (
            np.array([x.min(), x.max()]) if boundary == NULL else np.sort(scope.numbers(boundary))
        )
        is_range = len(ends) == 2 and ends[0] < ends[1] and np.isfinite(ends).all()
        if not is_range or not ((x >= ends[0]) & (x <= ends[1])).any():
            raise InputError(f"{call} needs two different boundaries, with values between them.")
        if knots != NULL:
            inner = np.sort(scope.numbers(knots))
            if inner[0] <= ends[0] or inner[-1] >= ends[1]:
                raise InputError(
                    f"The knots of {call} must lie between {ends[0]:g} and {ends[1]:g}."
                )
        else:
            count = 0 if df == NULL else scope.whole(call, df, least, MAX_SPLINES) - least
            inner = bases.quantile_knots(x, count, *ends)
        return np.r_[ends[0], inner, ends[1]]

    return scope.learn(call, learn)


def ave(scope: Scope, call: Node, variables: Node, function: Node) -> Floats:
    """Each row's group mean. New rows of a fitted group get the fitted one."""
    x, *groups = several(variables)
    check_choice(f"FUN for {call}:", function.word, _AVERAGES)
    factors = [Factor.of(scope.labels(group)) for group in groups or [Node("constant", 1.0)]]
    codes, parts = combinations(factors)
    own = pd.Series(scope.vector(x)).groupby(codes).agg(_AVERAGES[function.word]).astype(float)
    own.index = pd.Index(joined(parts, "\x1f"))
    known = scope.learn(call, lambda: own)
    return known[~known.index.duplicated()].reindex(own.index).fillna(own).to_numpy()[codes]


TRANSFORMS: dict[str, Callable[..., Floats]] = {
    "scale": scale,
    "center": scale,
    "poly": poly,
    "ns": ns,
    "bs": bs,
    "ave": ave,
}
