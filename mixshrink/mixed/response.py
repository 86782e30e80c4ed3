"""The left side of the formula, for each family."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import refuse
from mixshrink.data.labels import spelt
from mixshrink.errors import InputError
from mixshrink.formula import Design
from mixshrink.formula.factors import Factor
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables
from mixshrink.mixed.families import FAMILIES, Family
from mixshrink.mixed.families.links import LINKS
from mixshrink.mixed.families.zero_inflation import ZeroInflated
from mixshrink.mixed.matrices import whiten
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats

MAX_CATEGORIES = 101
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


@dataclass
class Response:
    """`cautions` are also warned of. `more` has any further fields of the family."""

    y: Floats
    weights: Floats | None
    size: Floats | None = None
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    more: dict[str, Any] = field(default_factory=dict)


def measurements(node: Node, variables: Variables) -> Floats:
    if node.is_call("cbind"):
        raise InputError(
            f'The response {node} is for glmer with family="binomial" or "beta_binomial".'
        )
    return variables.vector(node)


def family_of(problem: Specification, variables: Variables) -> tuple[Family, Response]:
    kind, formulas = FAMILIES[problem.family], problem.formulas
    found = _READERS[kind.support](formulas.main.response, variables, problem)
    size = np.broadcast_to(1.0, len(found.y)) if found.size is None else found.size
    rows = (
        found.y,
        size,
        LINKS[problem.link_name],
        1.0 if found.weights is None else found.weights,
    )
    if (
        kind.support == "trials"
        and size.max() <= 1
        and (kind.dispersion or formulas.zero_inflation)
    ):
        raise InputError(
            "With one trial to a row, neither overdispersion nor excess zeros can be seen. Use "
            'family="binomial" alone, or give cbind(successes, failures).'
        )
    found.more["typical_count"] = (
        float(np.mean(size if kind.support == "trials" else found.y)) + 1e-3
    )
    if formulas.zero_inflation is None:
        return kind(*rows, **found.more), found
    if kind.support == "categories":
        raise InputError("An ordinal response takes no zero inflation: 0 is a category already.")
    design, columns = Design.fit_rows(formulas.zero_inflation, problem.data, problem.learnt)
    if not len(columns):
        raise InputError('zero_inflation has no term. Write "1", or leave it out.')
    if design.dropped:
        names = ", ".join(design.dropped)
        found.cautions += (f"Dropped from zero_inflation as collinear: {names}.",)
    found.more |= {"inner": kind, "design": design, "columns": columns, "basis": whiten(columns)}
    return ZeroInflated(*rows, **found.more), found


def _counts(node: Node, variables: Variables, problem: Specification) -> Response:
    return Response(_whole(node, variables, measurements(node, variables)), problem.weights)


def _positive(node: Node, variables: Variables, problem: Specification) -> Response:
    y = measurements(node, variables)
    fix = 'For exact zeros, add zero_inflation="1". For values of either sign, use lmer.'
    refuse(variables.labels(node), _too_low(y, problem), "must be above 0", fix)
    return Response(y, problem.weights)


def _shares(node: Node, variables: Variables, problem: Specification) -> Response:
    y = measurements(node, variables)
    fix = (
        'Divide a percentage by 100. For exact zeros, add zero_inflation="1". For successes out of '
        'trials, use family="beta_binomial". Or move all values inside: (y * (n - 1) + 0.5) / n.'
    )
    outside = _too_low(y, problem) | (y >= 1)
    refuse(variables.labels(node), outside, "must lie strictly between 0 and 1", fix)
    return Response(y, problem.weights)


def _too_low(y: Floats, problem: Specification) -> Any:
    return y <= 0 if problem.zero_inflation is None else y < 0


def _categories(node: Node, variables: Variables, problem: Specification) -> Response:
    labels = variables.labels(node)
    factor, declared = Factor.of(labels), isinstance(labels.dtype, pd.CategoricalDtype)
    names = spelt(factor.levels)
    if len(names) > MAX_CATEGORIES:
        raise InputError(
            f"{node} has {len(names):,} distinct values, and an ordinal response can have "
            f"{MAX_CATEGORIES}. Round or group them, or use lmer."
        )
    if not declared and not _holds_numbers(labels):
        listed = ", ".join(str(Node("constant", name)) for name in names[:8])
        raise InputError(
            f"{node} holds text, which has no order. List its levels from lowest to highest, as in "
            f"ordered({node}, levels = c({listed})), or make it an ordered categorical."
        )
    cautions = []
    if empty := _empty_categories(labels, factor):
        cautions.append(
            f"Dropped the categories of {node.title} that no row has: {', '.join(empty)}. They get "
            "no threshold and a chance of 0. Merge each with a neighbour to make that explicit."
        )
    remarks = (f"The order of {node.title} is {' < '.join(names)}.",) * declared
    more = {"categories": factor.levels.rename(node.title)}
    return Response(factor.codes.astype(float), problem.weights, None, remarks, (*cautions,), more)


def _empty_categories(labels: pd.Series, factor: Factor) -> list[str]:
    """Those that were declared, or the few that are missing from a run of whole numbers."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return spelt(labels.cat.categories.difference(factor.levels, sort=False))
    values = factor.levels.to_numpy(dtype=float)
    if len(values) < 2 or (values % 1).any() or np.diff(values).min() > 1:
        return []
    if values[-1] - values[0] >= 2 * len(values):
        return []
    return spelt(pd.Index(np.setdiff1d(np.arange(values[0], values[-1]), values)))


def _holds_numbers(labels: pd.Series) -> bool:
    return labels.dtype.kind in "fiub" or pd.api.types.infer_dtype(labels) in _NUMBERS


def _trials(node: Node, variables: Variables, problem: Specification) -> Response:
    weights = problem.weights
    if node.is_call("cbind"):
        if len(node.parts) != 2:
            raise InputError(f"Write cbind(successes, failures), with two parts. Got {node}.")
        parts = [part.parts[0] if part.kind == "keyword" else part for part in node.parts]
        successes, failures = (_whole(part, variables, variables.vector(part)) for part in parts)
        return Response(successes, weights, successes + failures)
    labels = variables.labels(node)
    if _holds_numbers(labels):
        return _proportions(labels, variables.vector(node), weights)
    factor = Factor.of(labels)
    names = spelt(factor.levels)
    if len(names) != 2:
        listed = ", ".join(map(repr, names[:6])) + (", …" if len(names) > 6 else "")
        fix = f'Correct any slips, or say which is the success, as in I({node} == "yes").'
        if "NA" in names:
            fix = "If NA marks a missing value, read the file with --missing NA (in Python, "
            fix += "read_table's option missing)."
        raise InputError(
            f"A binomial response needs two levels, but {node} has {len(names):,}: {listed}. {fix}"
        )
    note = f"{node.title} = {names[1]!r} counts as a success, and {names[0]!r} as a failure."
    return Response(factor.codes.astype(float), weights, remarks=(note,))


def _proportions(labels: pd.Series, y: Floats, weights: Floats | None) -> Response:
    """0 or 1, or else a share of as many trials as the weight says, which may be rounded."""
    fix = "Write cbind(successes, failures), or give a proportion with its trials as weights."
    refuse(labels, (y < 0) | (y > 1), "must lie between 0 and 1", fix)
    fix += ' For a share that is not a count, use family="beta".'
    between = (y != 0) & (y != 1)
    if weights is None or not between.any():
        refuse(labels, between, "must be 0 or 1", fix)
        return Response(y, weights)
    successes = np.rint(y * weights)
    miss = np.abs(y * weights - successes)
    places = next((d for d in range(1, 7) if np.allclose(y.round(d), y, rtol=0, atol=1e-7)), 7)
    # A count over its trials, cut to that many places, is less than one last digit away.
    broken = (miss > np.maximum(weights * 10.0**-places, 1e-3)) | (weights != np.rint(weights))
    refuse(labels, broken, "must be whole successes over the trials in weights", fix)
    caution = (
        f"{labels.name} is rounded, so in {(miss > 1e-3).sum():,} of the rows the successes are "
        "taken as the nearest whole number. If you have the counts, use cbind(successes, failures)."
    )
    return Response(successes, None, weights, cautions=(caution,) * bool((miss > 1e-3).any()))


def _whole(node: Node, variables: Variables, values: Floats) -> Floats:
    rounded = np.rint(values)
    if (bad := (rounded < 0) | (np.abs(values - rounded) > 1e-7)).any():
        fix = "Correct those rows. For a rate, give the count, and add offset(log(exposure))."
        refuse(variables.labels(node), bad, "must hold whole numbers from 0 up", fix)
    return rounded


_READERS: dict[str, Callable[[Node, Variables, Specification], Response]] = {
    "trials": _trials,
    "counts": _counts,
    "positive": _positive,
    "shares": _shares,
    "categories": _categories,
}
