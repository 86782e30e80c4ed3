"""The fixed set of functions and operators that a formula may use."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mixshrink.errors import InputError, unknown
from mixshrink.formula.syntax import Node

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
NULL = Node("word", "NULL")
"""An option that was left out."""

_LEVELS = {"levels": NULL, "labels": NULL}
_SPLINE = {"intercept": False, "Boundary.knots": NULL}
_PLAIN = ("I", "as.numeric", "as.integer", "as.character", "as.factor", "as.ordered", "center")
# Each function's arguments after the first, with their defaults. None marks one that is required.
_OPTIONS: dict[str, dict[str, Any]] = (
    {name: {} for name in (*_PLAIN, *ELEMENTWISE)}
    | {name: {"na.rm": True} for name in SUMMARIES}
    | {
        "log": {"base": np.e},
        "round": {"digits": 0.0},
        "pmin": {"y": None},
        "pmax": {"y": None},
        "ifelse": {"yes": None, "no": None},
        "factor": _LEVELS | {"ordered": NULL},
        "ordered": _LEVELS,
        "C": {"contr": NULL},
        "relevel": {"ref": None},
        "interaction": {"sep": ".", "drop": True},
        "cut": {"breaks": None, "labels": NULL, "include.lowest": False, "right": True},
        "dummy": {"levelsToKeep": NULL},
        "ave": {"FUN": Node("word", "mean")},
        "scale": {"center": True, "scale": True},
        "poly": {"degree": 1.0, "raw": False},
        "ns": {"df": NULL, "knots": NULL} | _SPLINE,
        "bs": {"df": NULL, "knots": NULL, "degree": 3.0} | _SPLINE,
    }
)


def arguments(call: Node) -> list[Node]:
    """A call's arguments in the function's own order, with the defaults filled in.

    Where a function takes any number of variables, those come first, as the parts of one node.
    """
    name = call.word
    if name not in _OPTIONS:
        raise unknown("function", name, _OPTIONS)
    defaults = {"x": None} | _OPTIONS[name]
    keywords = [part for part in call.parts if part.kind == "keyword"]
    given = {str(part.value): part.parts[0] for part in keywords}
    unnamed = [part for part in call.parts if part.kind != "keyword"]
    if unnamed and (name in ("interaction", "ave") or (name == "poly" and "degree" in given)):
        unnamed = [Node("call", "list", tuple(unnamed))]
    given |= dict(zip([key for key in defaults if key not in given], unnamed, strict=False))
    filled = {
        k: v if isinstance(v, Node) else Node("constant", v)
        for k, v in defaults.items()
        if v is not None
    }
    bound = filled | given
    if len(given) < len(keywords) + len(unnamed) or bound.keys() != defaults.keys():
        raise InputError(f"{call} has the wrong arguments. Write {name}({', '.join(defaults)}).")
    return [bound[key] for key in defaults]


def several(node: Node) -> tuple[Node, ...]:
    """The variables of a function that takes any number."""
    return node.parts if node.is_call("list") else (node,)
