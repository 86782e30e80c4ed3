"""A whole formula in lme4's language: response ~ fixed + offset(…) + (effects | group)."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from mixshrink.errors import InputError
from mixshrink.formula.names import names_in, with_constants, with_dot
from mixshrink.formula.syntax import Node, parse
from mixshrink.formula.terms import Terms

MAX_RANDOM_TERMS = 50


@dataclass(frozen=True)
class Bar:
    """One random term: correlated `effects` for each combination of the `grouping` variables."""

    effects: str
    grouping: tuple[Node, ...]
    group: str

    def __str__(self) -> str:
        return f"({self.effects} | {':'.join(map(str, self.grouping))})"


@dataclass(frozen=True)
class ModelFormula:
    """A formula taken apart, with `||` and `/` written out as lme4 writes them.

    `available` are the table's columns, which settle what `.` and names such as `pi` mean.

    >>> model = ModelFormula.of("y ~ x + (x || a/b)")
    >>> model.fixed, [str(bar) for bar in model.bars]
    ('x', ['(1 | b:a)', '(1 | a)', '(0 + x | b:a)', '(0 + x | a)'])
    """

    response: Node
    fixed: str
    offsets: tuple[Node, ...]
    bars: tuple[Bar, ...]
    tree: Node

    @property
    def columns(self) -> tuple[str, ...]:
        return names_in([self.tree])

    @classmethod
    def of(cls, formula: str, available: Sequence[Hashable] = ()) -> Self:
        tree = parse(formula)
        if not tree.is_infix("~"):
            raise InputError(
                f"The formula needs a response and a ~, as in y ~ x + (1 | group). Got {formula!r}."
            )
        response, right = with_constants(tree, available).parts
        if right.is_infix("|", "||") and right.parts[0].kind != "sum":
            right = Node("group", "", (right,))
        used = {name.casefold() for name in names_in([response])}
        right = with_dot(right, [name for name in available if str(name).casefold() not in used])
        signs, fixed, offsets, bars = "", [], [], []
        for sign, part in _summands(right):
            if sign == "+" and part.kind == "group" and part.bare.is_infix("|", "||"):
                bars += _bars(part.bare)
            elif sign == "+" and part.kind == "call" and _is_structured(part):
                bars += _bars(part.parts[0])
            elif sign == "+" and part.is_call("offset") and len(part.parts) == 1:
                offsets.append(part.parts[0])
            else:
                signs += sign
                fixed.append(part)
            _check_count(len(bars))
        rest = Node("sum", signs, tuple(fixed)) if fixed else Node("constant", 1.0)
        Terms.of(rest)
        tree = Node("infix", "~", (response, right))
        return cls(response.bare, str(rest), tuple(offsets), tuple(bars), tree)


def _is_structured(call: Node) -> bool:
    """Whether this is glmmTMB's us(x | g). Its other structures are written differently here."""
    if call.is_call("us"):
        return len(call.parts) == 1 and call.parts[0].is_infix("|")
    if call.is_call("ar1", "ou", "cs", "homcs", "toep", "exchangeable", "unstructured"):
        raise InputError(
            f"{call} is not a term. For correlated residuals, give lmer the argument correlation, "
            'such as "ar1(week | patient)", "exchangeable(patient)" or "unstructured(visit | '
            'patient)".'
        )
    if call.is_call("diag"):
        raise InputError(f"{call} is not a term. For uncorrelated effects, write (x || group).")
    return False


def _summands(node: Node) -> Iterator[tuple[str, Node]]:
    """The signed parts of a sum, looking inside parentheses that hold random terms."""
    has_bar = any(part.is_infix("|", "||") for part in node.walk())
    if (node.bare if has_bar else node).kind != "sum":
        yield "+", node
        return
    for sign, part in zip(str(node.bare.value), node.bare.parts, strict=True):
        yield from _summands(part) if sign == "+" else [(sign, part)]


def _bars(node: Node) -> list[Bar]:
    left, right = node.parts
    terms = Terms.of(left)
    if not terms.terms and not terms.intercept:
        raise InputError(f"({node}) has no effect in it. For a random intercept, write 1.")
    effects = [str(left)]
    if node.value == "||":
        effects = ["1"] * terms.intercept + [f"0 + {terms.label(term)}" for term in terms.terms]
    return [Bar(part, *grouping) for part in effects for grouping in groupings(right)]


def groupings(node: Node) -> list[tuple[tuple[Node, ...], str]]:
    """The variables and the name of each grouping factor. a/b is b:a and a."""
    node = node.bare
    if node.kind in ("name", "call"):
        return [((node,), node.title)]
    if not node.is_infix(":", "/", "*") and not (node.kind == "sum" and "-" not in str(node.value)):
        raise InputError(
            f"Cannot group by {node}. After the bar comes a column, or several joined by : or /."
        )
    sides = [groupings(part) for part in node.parts]
    if node.kind == "sum":
        return [grouping for side in sides for grouping in side]
    left, right = sides
    _check_count(len(left) * len(right))
    if node.value == "/":
        outer, name = left[0]
        name = f"({name})" if len(outer) > 1 else name
        return [(inner + outer, f"{title}:{name}") for inner, title in right] + left
    crossed = [(a + b, f"{first}:{second}") for a, first in left for b, second in right]
    return crossed if node.value == ":" else crossed + left + right


def _check_count(bars: int) -> None:
    if bars > MAX_RANDOM_TERMS:
        raise InputError(
            f"The formula has more than {MAX_RANDOM_TERMS} random terms. Use fewer, or join those "
            "of one group, as in (a + b | group)."
        )
