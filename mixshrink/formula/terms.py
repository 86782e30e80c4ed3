"""The algebra of terms (Wilkinson and Rogers): `+`, `-`, `:`, `*`, `/`, `%in%` and `^`."""

from dataclasses import dataclass
from typing import Self

from mixshrink.errors import InputError
from mixshrink.formula.syntax import Node

MAX_TERMS = 1_000

_Term = frozenset[int]


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, multiplied out.

    `variables` are in order of first mention. Each of `terms` lists the variables that it
    multiplies, by position. Main effects come first, then pairs, and so on.
    """

    variables: tuple[Node, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool

    @classmethod
    def of(cls, tree: Node) -> Self:
        expansion = _Expansion()
        terms = sorted(expansion.expand(tree, True), key=len)
        variables = tuple(expansion.variables)
        return cls(variables, tuple(tuple(sorted(term)) for term in terms), expansion.intercept)

    def label(self, term: tuple[int, ...]) -> str:
        return ":".join(str(self.variables[i]) for i in term)


class _Expansion:
    def __init__(self) -> None:
        self.variables: dict[Node, int] = {}
        self.intercept = True

    def expand(self, node: Node, adding: bool) -> list[_Term]:
        if node.kind == "group":
            return self.expand(node.parts[0], adding)
        if node.kind == "constant" and node.value in (0, 1):
            self.intercept = bool(node.value) == adding
            return []
        if node.kind == "sum" or (node.kind == "prefix" and node.value in ("+", "-")):
            return self._sum(node, adding)
        if node.is_infix("^"):
            return self._power(node, adding)
        if node.is_infix(":", "*", "/", "%in%"):
            left, right = (self.expand(part, adding) for part in node.parts)
            return _combine(str(node.value), left, right)
        _check_variable(node)
        return [frozenset([self.variables.setdefault(node, len(self.variables))])]

    def _sum(self, node: Node, adding: bool) -> list[_Term]:
        terms: list[_Term] = []
        for sign, part in zip(str(node.value), node.parts, strict=True):
            if sign == "+":
                terms = _distinct(terms + self.expand(part, adding))
            else:
                removed = set(self.expand(part, not adding))
                terms = [term for term in terms if term not in removed]
        return terms

    def _power(self, node: Node, adding: bool) -> list[_Term]:
        base, power = node.parts[0], node.parts[1].value
        if not isinstance(power, float) or power < 1 or power % 1:
            raise InputError(
                f"In a formula, ^ crosses terms up to a whole order. For a power, write I({node})."
            )
        terms = single = self.expand(base, adding)
        for _ in range(min(int(power), len(single)) - 1):
            terms = _products(single, terms)
        return terms


def _combine(symbol: str, left: list[_Term], right: list[_Term]) -> list[_Term]:
    if symbol == ":":
        return _products(left, right)
    if symbol == "*":
        return _distinct(left + right + _products(left, right))
    if symbol == "/":
        return _distinct(left + _products([frozenset().union(*left)], right))
    return _products(left, [frozenset().union(*right)])


def _products(left: list[_Term], right: list[_Term]) -> list[_Term]:
    terms: list[_Term] = []
    for a in left:
        terms = _distinct(terms + [a | b for b in right])
    return terms


def _distinct(terms: list[_Term]) -> list[_Term]:
    terms = list(dict.fromkeys(terms))
    if len(terms) > MAX_TERMS:
        raise InputError(
            f"The formula multiplies out to more than {MAX_TERMS:,} terms. Keep only low-order "
            "interactions, as in (a + b + c)^2."
        )
    return terms


def _check_variable(node: Node) -> None:
    if node.is_infix("|", "||"):
        raise InputError(
            f"The random effect ({node}) is out of place. It belongs in the main formula of a "
            "mixed model, in parentheses and joined on with +, as in y ~ x + (1 | group)."
        )
    if node.value == "~" and node.kind in ("infix", "prefix"):
        raise InputError("A ~ is out of place. Give only the predictors here, as in 'a + b'.")
    if node.is_call("offset"):
        raise InputError(
            f"{node} is out of place. It belongs in a mixed model's main formula, joined on with +."
        )
    if node.kind == "name" and node.value == ".":
        raise InputError("Only a mixed model's fixed effects can use '.'. Name each column.")
    if node.kind in ("constant", "word"):
        raise InputError(
            f"{node} is not a term. A column's name goes in `back quotes` if it needs any, and "
            "arithmetic goes inside I(), as in I(2 * x)."
        )
    if node.kind not in ("name", "call"):
        raise InputError(f"{node} is not a term. To compute it, write I({node}).")
