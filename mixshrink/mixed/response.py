"""The left side of the formula, for each family."""

import numpy as np
import pandas as pd

from mixshrink.data.columns import refuse
from mixshrink.data.labels import spelt
from mixshrink.errors import InputError
from mixshrink.formula.factors import Factor
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables
from mixshrink.mixed.families import Binomial, Counts, Poisson
from mixshrink.numerics.arrays import Floats


def measurements(node: Node, variables: Variables) -> Floats:
    if node.is_call("cbind"):
        raise InputError(f'The response {node} is for glmer with family="binomial".')
    return variables.vector(node)


def counts(
    node: Node, variables: Variables, family: str, weights: Floats | None
) -> tuple[Counts, tuple[str, ...]]:
    """The counts, and a sentence if labels had to be read as failure and success."""
    scale = 1.0 if weights is None else weights
    if family == "poisson":
        y = _whole(node, variables, measurements(node, variables))
        return Poisson(y, np.ones(len(y)), scale), ()
    if node.is_call("cbind"):
        if len(node.parts) != 2:
            raise InputError(f"Write cbind(successes, failures), with two parts. Got {node}.")
        parts = [part.parts[0] if part.kind == "keyword" else part for part in node.parts]
        successes, failures = (_whole(part, variables, variables.vector(part)) for part in parts)
        return Binomial(successes, successes + failures, scale), ()
    labels = variables.labels(node)
    if labels.dtype.kind in "fiub" or pd.api.types.infer_dtype(labels) in _NUMBERS:
        return _shares(labels, variables.vector(node), weights), ()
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
    return Binomial(factor.codes.astype(float), np.ones(len(labels)), scale), (note,)


_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def _shares(labels: pd.Series, y: Floats, weights: Floats | None) -> Binomial:
    """0 or 1, or else a share of as many trials as the weight says."""
    fix = "Write cbind(successes, failures), or give a proportion with its trials as weights."
    refuse(labels, (y < 0) | (y > 1), "must lie between 0 and 1", fix)
    between = (y != 0) & (y != 1)
    if weights is None or not between.any():
        refuse(labels, between, "must be 0 or 1", fix)
        return Binomial(y, np.ones(len(y)), 1.0 if weights is None else weights)
    successes = y * weights
    broken = (np.abs(successes - np.rint(successes)) > 1e-3) | (weights != np.rint(weights))
    refuse(labels, broken, "must be whole successes over the trials in weights", fix)
    return Binomial(np.rint(successes), weights)


def _whole(node: Node, variables: Variables, values: Floats) -> Floats:
    rounded = np.rint(values)
    if (bad := (rounded < 0) | (np.abs(values - rounded) > 1e-7)).any():
        fix = "Correct those rows. For a Poisson rate, add offset(log(exposure)) to the formula."
        refuse(variables.labels(node), bad, "must hold whole numbers from 0 up", fix)
    return rounded
