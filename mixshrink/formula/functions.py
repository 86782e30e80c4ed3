"""The fixed set of functions and operators that a formula may use."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mixshrink.errors import InputError, unknown
from mixshrink.formula.syntax import Node
from mixshrink.numerics.arrays import Floats

MAX_DEGREE = 25

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor")
} | {
    "ceiling": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "qlogis": lambda p: np.log(p) - np.log1p(-p),
    "log": lambda x, base: np.log(x) / np.log(base),
    "pmin": np.minimum,
    "pmax": np.maximum,
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
LOGIC: dict[str, Callable[..., Any]] = {"&": np.logical_and, "|": np.logical_or}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda x: np.std(x, ddof=1) if len(x) > 1 else np.nan,
}
FACTORS = ("factor", "as.factor", "C", "ordered", "relevel")

# Each function's arguments after the first, with their defaults. None marks one that is required.
_OPTIONS: dict[str, dict[str, float | bool | None]] = {
    name: {} for name in ("I", "as.numeric", "center", *ELEMENTWISE, *SUMMARIES, *FACTORS)
} | {
    "log": {"base": np.e},
    "round": {"digits": 0.0},
    "pmin": {"y": None},
    "pmax": {"y": None},
    "ifelse": {"yes": None, "no": None},
    "relevel": {"ref": None},
    "scale": {"center": True, "scale": True},
    "poly": {"degree": 1.0, "raw": False},
}


def arguments(call: Node) -> list[Node]:
    """A call's arguments in the function's own order, with the defaults filled in."""
    name = str(call.value)
    if name not in _OPTIONS:
        raise unknown("function", name, _OPTIONS)
    defaults = {"x": None} | _OPTIONS[name]
    given = {str(part.value): part.parts[0] for part in call.parts if part.kind == "keyword"}
    unnamed = [part for part in call.parts if part.kind != "keyword"]
    given |= dict(zip([key for key in defaults if key not in given], unnamed, strict=False))
    bound = {k: Node("constant", v) for k, v in defaults.items() if v is not None} | given
    if len(given) < len(call.parts) or bound.keys() != defaults.keys():
        raise InputError(f"{call} has the wrong arguments. Write {name}({', '.join(defaults)}).")
    return [bound[key] for key in defaults]


def polynomial_recurrence(x: Floats, degree: int) -> Floats:
    """Rows (a, b, c) such that p_{j+1} = ((x − a) p_j − b p_{j−1}) / c are orthonormal on x."""
    steps = np.empty((degree, 3))
    before, current, b = np.zeros_like(x), np.ones_like(x), 0.0
    for step in steps:
        a = (x * current) @ current / (current @ current)
        following = (x - a) * current - b * before
        c = np.linalg.norm(following)
        step[:] = a, b, c
        before, current, b = current, following / c, c / (current @ current)
    return steps


def polynomials(x: Floats, recurrence: Floats) -> Floats:
    """A row for each polynomial of `polynomial_recurrence`, evaluated at x."""
    rows = [np.zeros_like(x), np.ones_like(x)]
    for a, b, c in recurrence:
        rows.append(((x - a) * rows[-1] - b * rows[-2]) / c)
    return np.array(rows[2:])
