"""The hypothesis that stands for each term of the formula.

Each is written for a model matrix with a column for every level of every factor, and only then
carried to the fit's coefficients. So it does not depend on how the factors were coded.

A term *contains* another if it has all that one's variables, and more that are all factors.

- Type I tests a term after those before it.
- Type II tests it after all that do not contain it.
- Type III makes its hypothesis orthogonal to those of the terms that contain it. If no cell is
  empty, that compares unweighted marginal means.
"""

from functools import cached_property, reduce

import numpy as np
import pandas as pd
from scipy.linalg import null_space, solve_triangular

from mixshrink.errors import InputError, warn
from mixshrink.formula import rank
from mixshrink.formula.design import terms_of
from mixshrink.formula.factors import Factor
from mixshrink.formula.functions import arguments
from mixshrink.formula.syntax import Node
from mixshrink.formula.variables import Variables
from mixshrink.mixed.hypotheses.sampling import Sampling
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import tiles

TYPES = {1: 1, 2: 2, 3: 3, "I": 1, "II": 2, "III": 3}
_TILE_CELLS = 1_000_000
_FEW_DF = 60


def term_tests(sampling: Sampling, kind: int | str) -> pd.DataFrame:
    if not isinstance(kind, int | np.integer | str) or kind not in TYPES:
        raise InputError(f"type takes 1, 2 or 3. Got {kind!r}.")
    kind, layout = TYPES[kind], _Indicators(sampling.fit.model)
    terms = range(layout.first, len(layout.terms))
    # A generalised model's type II is car's, and a linear model's is SAS's and lmerTest's.
    as_car = kind == 2 and sampling.fit.family is not None

    def hypothesis(t: int) -> Floats:
        if kind == 1 or len(terms) == 1:
            return layout.sequential(t, layout.term_of > t)
        above = layout.above(t, by_any_variable=as_car)
        if kind == 2 and above.any():
            return layout.sequential(t, above, sampling.covariance if as_car else None)
        return layout.orthogonal(t)

    tests = [sampling.test(hypothesis(t)) for t in terms]
    labels = pd.Index([layout.label(t) for t in terms], dtype=str, name="term")
    table = pd.DataFrame(tests, labels, ["df", "den_df", "statistic", "p"])
    notes = [] if kind == 1 or as_car else [n for t in terms for n in layout.held_at_zero(t)]
    if len(untested := labels[table["df"] == 0]):
        notes.append(f"No test, as other terms hold all that these say: {', '.join(untested)}.")
        warn(notes[-1])
    elif sampling.fit.model.design.dropped:
        notes.append("Some columns were dropped, so each test covers only what can be estimated.")
    if table["p"].isna().sum() > len(untested):
        notes.append("Kenward–Roger has no answer for some terms: there are too few groups.")
        warn(notes[-1])
    is_unstructured = sampling.fit.model.structure and sampling.fit.model.structure.visits
    is_small = ((table["df"] > 1) & (table["den_df"] < _FEW_DF)).any()
    if sampling.method == "satterthwaite" and is_unstructured and is_small:
        notes.append(
            "With so few units and an unstructured covariance, the p-values of terms with several "
            "df are too small. Kenward–Roger's are accurate."
        )
    table.attrs["notes"] = notes
    return table


class _Indicators:
    """The model matrix with every level's column, in the coordinates of the fit's orthonormal X.

    The intercept counts as a term with no variables.
    """

    def __init__(self, model: MixedModel) -> None:
        self._model, parsed = model, terms_of(model.design.formula)
        self._nodes, self.first = parsed.variables, int(parsed.intercept)
        self.terms = [()] * self.first + list(parsed.terms)
        variables = Variables(model.problem.data, learnt=model.problem.learnt)
        used = {i for term in self.terms for i in term}
        self._values = {i: variables.predictor(_unlevelled(self._nodes[i])) for i in used}
        self._factors = {i for i in used if isinstance(self._values[i], Factor)}
        first_levels = [self._first_levels(term) for term in self.terms]
        self._is_first = np.concatenate([np.empty(0, int), *first_levels])
        self.term_of = np.repeat(np.arange(len(self.terms)), list(map(len, first_levels)))

    def label(self, t: int) -> str:
        return ":".join(self._nodes[i].title for i in self.terms[t])

    def above(self, t: int, by_any_variable: bool = False) -> Bools:
        """The columns of the terms that contain this one."""
        own = set(self.terms[t])
        contains = [
            own < set(other) and (by_any_variable or set(other) - own <= self._factors)
            for other in self.terms
        ]
        return np.array(contains)[self.term_of]

    def held_at_zero(self, t: int) -> list[str]:
        own = set(self.terms[t])
        numbers = {i for other in self.terms if own < set(other) for i in other}
        names = [self._nodes[i].title for i in sorted(numbers - own - self._factors)]
        where = " and ".join(f"{name} is 0" for name in names)
        return [f"{self.label(t)} is tested where {where}."] if names else []

    def sequential(self, t: int, later: Bools, covariance: Floats | None = None) -> Floats:
        """What the term adds to all columns but `later`, by least squares or under a covariance."""
        own, p = self.term_of == t, len(self._columns)
        order = np.concatenate([self._ranked(~own & ~later), self._ranked(own)])
        order = np.sort(order[self._independent(order)])
        order = np.r_[order[~own[order]], order[own[order]]]
        root = np.eye(p)
        if covariance is not None:
            amounts, directions = np.linalg.eigh(covariance[:p, :p])
            root = (directions / np.sqrt(np.maximum(amounts, 1e-14 * amounts[-1]))).T
        q, r = np.linalg.qr(root @ self._columns[:, order])
        return ((q / r.diagonal()).T @ root)[own[order]]

    def orthogonal(self, t: int) -> Floats:
        """Goodnight's type III."""
        coefficients, general, kept = self._general_form
        own, above = self.term_of == t, self.above(t)
        weights = np.eye(len(kept))[own[kept]]
        if self._model.design.dropped and len(weights):
            # Leave out the comparisons that are confounded with a later term.
            others = (self.term_of > t) & ~above & np.isin(self.term_of, self.term_of[kept])
            length = self._lengths
            shared = general[own[kept]][:, others] / length[others]
            shared *= np.abs(shared) * length[kept][own[kept], None] > 1e-6
            weights = null_space(shared.T, 1e-7).T @ weights if shared.any() else weights
        if (higher := above[kept]).any() and len(weights):
            form = general[:, own | above]
            weights[:, higher] = -np.linalg.lstsq(form[higher].T, (weights @ form).T)[0].T
        return weights @ coefficients

    @cached_property
    def _general_form(self) -> tuple[Floats, Floats, Ints]:
        """The coefficients of treatment coding, what each estimates, and their columns."""
        order = self._ranked(np.ones(len(self.term_of), bool))
        kept = np.sort(order[self._independent(order)])
        q, r = np.linalg.qr(self._columns[:, kept])
        coefficients = solve_triangular(r, q.T)
        return coefficients, coefficients @ self._columns, kept

    def _ranked(self, chosen: Bools) -> Ints:
        """Term by term, with the columns of first levels last, as those are the ones to drop."""
        order = np.lexsort((self._is_first, self.term_of))
        return order[chosen[order]]

    def _independent(self, order: Ints) -> Bools:
        columns = self._columns[:, order].T
        return rank.independent(columns, self._tolerance) if len(order) else np.zeros(0, bool)

    @cached_property
    def _tolerance(self) -> float:
        """A predictor that is far from 0 is nearly the intercept, and needs a finer one."""
        p = len(self._columns)
        tried = (rank.TOLERANCE, 1e-9, 1e-11)
        return next((t for t in tried if rank.independent(self._columns.T, t).sum() >= p), 1e-13)

    @cached_property
    def _lengths(self) -> Floats:
        lengths = np.linalg.norm(self._columns, axis=0)
        return np.where(lengths > 0, lengths, 1.0)

    @cached_property
    def _columns(self) -> Floats:
        x = self._model.matrices.x
        found, squares = np.zeros((len(x), len(self.term_of))), np.zeros(len(self.term_of))
        gram = np.zeros((len(x), len(x)))
        for rows in tiles(x.shape[1], _TILE_CELLS // len(self.term_of)):
            part = np.vstack([self._rows(term, rows) for term in self.terms])
            found += x[:, rows] @ part.T
            gram += x[:, rows] @ x[:, rows].T
            squares += np.sum(part**2, axis=1)
        coordinates = np.linalg.solve(gram, found)
        # R's coding of a formula that skips lower terms can leave some columns out of the model.
        return coordinates * (np.sum(coordinates * found, axis=0) > (1 - 1e-5) * squares)

    def _rows(self, term: tuple[int, ...], rows: slice) -> Floats:
        """A term's columns. Its first variable changes fastest."""
        found = np.ones((1, rows.stop - rows.start))
        for value in map(self._values.__getitem__, term):
            if isinstance(value, Factor):
                part = value.codes[rows] == np.arange(len(value.levels))[:, None]
            else:
                part = value[:, rows]
            found = (part[:, None] * found).reshape(-1, found.shape[1])
        return found

    def _first_levels(self, term: tuple[int, ...]) -> Ints:
        """For each of a term's columns, how many of its factors are at their first level."""
        counts = [
            np.arange(len(v.levels)) == 0 if isinstance(v, Factor) else np.zeros(len(v), int)
            for v in map(self._values.__getitem__, term)
        ]
        return reduce(lambda a, b: np.add.outer(b, a).ravel(), counts, np.zeros(1, int))


def _unlevelled(node: Node) -> Node:
    """The factor in its own order: Satterthwaite's df for several rows depends on their basis."""
    if node.is_call("relevel", "C"):
        return _unlevelled(Node("call", "factor", (arguments(node)[0],)))
    if node.is_call("factor") and len(node.parts) == 1 and node.parts[0].is_call("relevel", "C"):
        return _unlevelled(node.parts[0])
    return node
