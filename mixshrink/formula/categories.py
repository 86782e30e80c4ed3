"""The functions of a formula that make factors, or recode them."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import refuse
from mixshrink.data.labels import locate, locate_known, spelt
from mixshrink.errors import InputError, unknown
from mixshrink.formula.factors import CONTRASTS, Factor, combinations, joined
from mixshrink.formula.functions import NULL, arguments, several
from mixshrink.formula.scope import Scope
from mixshrink.formula.syntax import Node
from mixshrink.numerics.arrays import Floats, Ints

CAUTION = "caution on "
_MAX_INTERVALS = 1_000


def factor(
    scope: Scope, call: Node, x: Node, levels: Node = NULL, labels: Node = NULL, order: Node = NULL
) -> pd.Categorical:
    values = scope.labels(x)
    found = Factor.of(values)
    ordered = found.ordered or call.is_call("ordered", "as.ordered")
    ordered = ordered if order == NULL else bool(scope.constant(order))
    if levels == NULL and labels == NULL:
        return pd.Categorical.from_codes(found.codes, found.levels, ordered)
    if levels == NULL:
        wanted = scope.learn(call, lambda: found.levels)
    else:
        wanted = pd.Index(scope.constants(levels))
        if not wanted.is_unique:
            raise InputError(f"{call} lists a level twice.")
    codes = found.on(wanted)
    refuse(values, codes < 0, "must hold the levels that are listed", "List those too.")
    return _labelled(scope, call, codes, wanted, labels, ordered)


def _labelled(
    scope: Scope, call: Node, codes: Ints, levels: pd.Index, labels: Node, ordered: bool
) -> pd.Categorical:
    """Levels that are given the same label are merged."""
    if labels != NULL:
        if len(names := scope.constants(labels)) != len(levels):
            raise InputError(f"{call} has {len(levels)} levels, and so needs as many labels.")
        merged, levels = pd.factorize(pd.Index(names))
        codes = merged[codes]
    return pd.Categorical.from_codes(codes, levels, ordered)


def contrasted(scope: Scope, call: Node, x: Node, contrast: Node) -> pd.Categorical:
    return factor(scope, call, x)


def contrast_of(node: Node) -> str:
    """The contrast that C() names, as R or patsy spells it."""
    if not node.is_call("C") or (given := arguments(node)[1]) == NULL:
        return ""
    name = given.word.lower().removeprefix("contr.")
    if given.parts or name not in CONTRASTS:
        raise unknown("contrast", str(given), (f"contr.{known}" for known in CONTRASTS))
    return name


def relevel(scope: Scope, call: Node, x: Node, reference: Node) -> pd.Categorical:
    """A number is a level's label if there is such a level, and otherwise its position."""
    found, wanted = Factor.of(scope.labels(x)), scope.constant(reference)
    values = pd.Categorical.from_codes(found.codes, found.levels)
    if not scope.learning:
        return values
    names, first = spelt(found.levels), locate(found.levels, pd.Index([wanted]))[0]
    if isinstance(wanted, float) and wanted in range(1, len(names) + 1):
        if first >= 0 and first != (position := int(wanted) - 1):
            scope.state[CAUTION + str(call)] = (
                f"In {call}, the reference is the level called {names[first]}. R would count, and "
                f'take {names[position]}. Put the label that you mean in quotes: "{names[first]}".'
            )
        first = int(wanted) - 1 if first < 0 else first
    if first < 0:
        raise unknown(f"level of {x}", reference.value, names)
    order = np.argsort(np.arange(len(names)) != first, kind="stable")
    return values.reorder_categories(found.levels[order])


def interaction(
    scope: Scope, call: Node, variables: Node, separator: Node, drop: Node
) -> pd.Categorical:
    """The combinations that occur. The first variable changes fastest."""
    codes, parts = combinations([Factor.of(scope.labels(x)) for x in several(variables)[::-1]])
    levels = pd.Index(joined(parts[::-1], str(scope.constant(separator))))
    if not levels.is_unique:
        raise InputError(f'Two combinations in {call} get the same label. Add sep = "|".')
    return pd.Categorical.from_codes(codes, levels)


def cut(scope: Scope, call: Node, x: Node, *options: Node) -> pd.Categorical:
    (breaks, labels), (closed, right) = options[:2], map(scope.constant, options[2:])
    values = scope.vector(x)

    def learn() -> Floats:
        if len(edges := np.unique(scope.numbers(breaks))) > 1:
            return edges
        if not (reach := np.ptp(values) / 1000):
            raise InputError(f"{call} needs values that differ.")
        count = scope.whole(call, breaks, 2, _MAX_INTERVALS)
        edges = np.linspace(values.min(), values.max(), count + 1)
        edges[[0, -1]] += -reach, reach
        return edges

    edges = scope.learn(call, learn)
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if closed:
        codes[values == edges[0]], codes[values == edges[-1]] = 0, len(edges) - 2
    outside = (codes < 0) | (codes > len(edges) - 2)
    fix = "Widen the breaks, as with -Inf and Inf, or add include.lowest = TRUE."
    refuse(scope.labels(x), outside, f"must lie within the breaks of {call}", fix)
    names = _intervals(edges, bool(right), bool(closed))
    return _labelled(scope, call, codes, names, labels, False)


def _intervals(edges: Floats, right: bool, closed: bool) -> pd.Index:
    """R's labels, with as few digits from 3 up as tell the edges apart."""
    for digits in range(3, 18):
        texts = [
            f"{x + 0:.{digits}g}".replace("-inf", "-Inf").replace("inf", " Inf") for x in edges
        ]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if closed:
        names[0], names[-1] = f"[{names[0][1:]}", f"{names[-1][:-1]}]"
    return pd.Index(names)


def as_character(scope: Scope, call: Node, x: Node) -> Any:
    found = Factor.of(scope.labels(x))
    return np.array(spelt(found.levels), object)[found.codes]


def dummy(scope: Scope, call: Node, x: Node, kept: Node) -> Floats:
    """lme4's indicators: of the levels named, or of all but the first."""
    found = Factor.of(scope.labels(x))

    def learn() -> pd.Index:
        if kept != NULL:
            return found.levels[locate_known(found.levels, scope.constants(kept), f"level of {x}")]
        return found.levels[min(1, len(found.levels) - 1) :]

    levels = scope.learn(call, learn)
    rows = (found.on(levels) == np.arange(len(levels))[:, None]).astype(float)
    if len(rows) == 1:
        return rows[0]
    scope.suffixes[call] = spelt(levels)
    return rows


CATEGORIES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered"), factor),
    "C": contrasted,
    "relevel": relevel,
    "interaction": interaction,
    "cut": cut,
    "as.character": as_character,
    "dummy": dummy,
}
