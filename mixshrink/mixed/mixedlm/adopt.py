"""A `MixedLMResults` as a problem and its estimates."""

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

from mixshrink.errors import InputError, warn
from mixshrink.formula import Design
from mixshrink.formula.design import INTERCEPT
from mixshrink.formula.syntax import quoted
from mixshrink.formula.variables import select
from mixshrink.mixed.estimates import Estimates, estimates_at
from mixshrink.mixed.likelihood.newton import Minimum, Point
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.matrices import undo
from mixshrink.mixed.mixedlm.engine import SHORT, root_of
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats


def from_results(results: Any) -> tuple[Specification, Estimates]:
    peer = _checked_model(results)
    table = _Table()
    response = table.add(peer.endog_names, peer.endog)
    fixed = _own_formula(peer, table) or table.side(peer.exog_names, peer.exog.T)[0]
    group = table.add(_group_name(peer), np.asarray(peer.groups))
    bars, roots = [], []
    for members in _independent_sets(results):
        names = [peer.data.exog_re_names[i] for i in members]
        effects, order = table.side(names, peer.exog_re.T[members])
        at = np.ix_(members[order], members[order])
        bars.append(f"({effects} | {group})")
        roots.append(root_of(np.asarray(results.cov_re)[at] / results.scale))
    frame = pd.DataFrame(table.columns, index=peer.data.row_labels)
    formula = " + ".join([f"{response} ~ {fixed}", *bars])
    problem = Specification.linear(formula, frame, bool(results.reml), None)
    with numerical_care():
        return problem, _at(MixedModel(problem), roots)


def _checked_model(results: Any) -> Any:
    peer = getattr(results, "model", None)
    if not isinstance(peer, MixedLM):
        raise InputError(f"Expected the result of MixedLM.fit, but got a {type(results).__name__}.")
    # Only an ordinary fit records which parameters were free.
    if not hasattr(results, "freepat"):
        raise InputError(
            "The result of fit_regularized does not convert: it has penalised coefficients, and no "
            "likelihood. Fit the terms that it kept with MixedLM.fit or lmer."
        )
    if peer.k_vc or peer.fe_pen is not None or results.cov_pen is not None or peer.exog is None:
        raise InputError(
            "A MixedLM with variance components, a penalty or no data does not convert. "
            "Fit it with lmer, where a component is a term such as (1 | group:item)."
        )
    return peer


def _at(model: MixedModel, roots: list[Floats]) -> Estimates:
    if [len(basis) for basis in model.bases] != [len(root) for root in roots]:
        raise InputError("This MixedLM has collinear random effects. Remove one and refit.")
    roots = [undo(basis, root) for basis, root in zip(model.bases, roots, strict=True)]
    point = Point(model.criterion, roots, model.criterion.start)
    short = (point.deviance - minimise(model.criterion, roots).deviance) / 2
    notes = list(model.cautions)
    if short > SHORT:
        notes.append(f"MixedLM stopped {short:.2g} below the top log-likelihood. Refit with lmer.")
        warn(notes[-1])
    return estimates_at(model, Minimum(point, point.deviance, bool(short <= SHORT)), notes)


class _Table:
    """Columns gathered under the names that `MixedLM` knows them by."""

    def __init__(self) -> None:
        self.columns: dict[str, Any] = {}

    def add(self, name: str, values: Any) -> str:
        name = str(name) or "x"
        while name in self.columns and not np.array_equal(self.columns[name], values):
            name += "_"
        self.columns.setdefault(name, values)
        return quoted(name)

    def side(self, names: list[str], rows: Floats) -> tuple[str, list[int]]:
        """A formula for these columns, and the order in which it gives them."""
        ones = [j for j, row in enumerate(rows) if (row == 1).all()][:1]
        rest = [j for j in range(len(rows)) if j not in ones]
        parts = [str(len(ones)), *(self.add(names[j], rows[j]) for j in rest)]
        return " + ".join(parts), ones + rest


def _own_formula(peer: Any, table: _Table) -> str | None:
    """The user's own right side, if it means the same here. New data can then be predicted."""
    frame = getattr(peer.data, "frame", None)
    if not isinstance(getattr(peer, "formula", None), str) or not isinstance(frame, pd.DataFrame):
        return None
    text = peer.formula.partition("~")[2].strip()
    try:
        frame = frame if len(frame) == len(peer.exog) else frame.loc[peer.data.row_labels]
        design = Design.fit(text, frame)
    except (InputError, KeyError):
        return None
    theirs = {_r_name(name): j for j, name in enumerate(peer.exog_names)}
    order = [theirs.get(_r_name(name), -1) for name in design.names]
    if sorted(order) != list(range(peer.k_fe)) or len(frame) != len(peer.exog):
        return None
    if not np.allclose(design.matrix(frame), peer.exog[:, order], rtol=1e-10, atol=0):
        return None
    table.columns |= {name: values.array for name, values in select(frame, design.columns).items()}
    return text


def _r_name(name: str) -> str:
    """A coefficient's name without what differs between the two formula languages."""
    name = re.sub(r"\[(?:T\.)?(.*?)\]", r"\1", name.replace(INTERCEPT, "Intercept"))
    return name.replace("**", "^").replace(" ", "").upper()


def _group_name(peer: Any) -> str:
    frame = getattr(peer.data, "frame", None)
    if isinstance(frame, pd.DataFrame) and frame.index.is_unique:
        for name, values in frame.reindex(peer.data.row_labels).items():
            if np.array_equal(values.to_numpy(dtype=object, na_value=None), peer.groups):
                return str(name)
    return "Group"


def _independent_sets(results: Any) -> list[Any]:
    """The effects of each term, as `free=` of `MixedLM.fit` split them."""
    q = results.k_re
    if results.freepat is None:
        return [np.arange(q)]
    free = np.asarray(results.freepat.cov_re) != 0
    sets = list(dict.fromkeys(tuple(np.flatnonzero(row)) for row in free))
    if not free.diagonal().all() or sum(map(len, sets)) != q or not results.freepat.fe_params.all():
        raise InputError("This MixedLM holds parameters fixed in a way that no formula can say.")
    return [np.array(members) for members in sets]
