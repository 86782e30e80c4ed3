"""All the formulas of one model: the main one, zero inflation, and the residual structure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from mixshrink.errors import InputError, check_choice
from mixshrink.formula.design import terms_of
from mixshrink.formula.model import ModelFormula, groupings
from mixshrink.formula.names import names_in, with_constants
from mixshrink.formula.syntax import Node, parse
from mixshrink.mixed.residuals import CORRELATIONS

_SPELLINGS = {"corar1": "ar1", "corcar1": "ar1", "cs": "exchangeable", "us": "unstructured"}
_SPELLINGS |= {"corcompsymm": "exchangeable", "compound_symmetry": "exchangeable"}
_FORMS = '"ar1(week | patient)", "exchangeable(patient)" or "unstructured(visit | patient)"'


class Group(NamedTuple):
    """Variables whose combinations are levels."""

    variables: tuple[Node, ...]
    name: str


class Within(NamedTuple):
    """A correlation between the rows of each unit."""

    kind: str
    time: Node | None
    unit: Group


@dataclass(frozen=True)
class Formulas:
    main: ModelFormula
    zero_inflation: str | None
    within: Within | None
    strata: Group | None

    @classmethod
    def of(
        cls,
        available: Sequence[Hashable],
        formula: str,
        zero_inflation: str | None = None,
        correlation: str | None = None,
        variance_by: str | None = None,
    ) -> Self:
        """`available` are the table's columns."""
        main, zero, within, strata = ModelFormula.of(formula, available), None, None, None
        if zero_inflation is not None:
            zero = str(_tree("zero_inflation", zero_inflation, available, '"1" or "arm"'))
            terms_of(zero)
        if correlation is not None:
            within = _within(_tree("correlation", correlation, available, _FORMS))
        if isinstance(variance_by, str) and variance_by in available:
            strata = Group((Node("name", variance_by),), variance_by)
        elif variance_by is not None:
            strata = _group(_tree("variance_by", variance_by, available, '"arm"'))
        return cls(main, zero, within, strata)

    @property
    def trees(self) -> list[Node]:
        return [self.main.tree, *self.computed, *self.grouping]

    @property
    def computed(self) -> list[Node]:
        """The expressions outside the main formula whose values matter, and not just labels."""
        time = [self.within.time] if self.within and self.within.time else []
        return time + ([parse(self.zero_inflation)] if self.zero_inflation else [])

    @property
    def grouping(self) -> list[Node]:
        groups = [self.strata, self.within and self.within.unit]
        own = [node for bar in self.main.bars for node in bar.grouping]
        return own + [node for group in groups if group for node in group.variables]

    @property
    def columns(self) -> tuple[str, ...]:
        return names_in(self.trees)


def _tree(argument: str, text: str, available: Sequence[Hashable], examples: str) -> Node:
    if not isinstance(text, str):
        raise InputError(f"{argument} takes text, such as {examples}. Got {text!r}.")
    return _without_tilde(with_constants(parse(text), available))


def _without_tilde(node: Node) -> Node:
    if node.kind == "keyword" and node.value == "form":
        node = node.parts[0]
    return node.parts[0] if node.kind == "prefix" and node.value == "~" else node


def _group(node: Node) -> Group:
    """Of a/b, the finest factor. nlme's `1 | a` is a."""
    if node.is_infix("|") and node.parts[0] == Node("constant", 1.0):
        node = node.parts[1]
    return Group(*max(groupings(node), key=lambda group: len(group[0])))


def _within(call: Node) -> Within:
    if call.kind != "call" or len(call.parts) != 1:
        raise InputError(f"correlation takes {_FORMS}. Got {call}.")
    kind = _SPELLINGS.get(call.word.lower(), call.word.lower())
    check_choice("correlation", kind, CORRELATIONS)
    inner = _without_tilde(call.parts[0])
    time, unit = inner.parts if inner.is_infix("|") else (None, inner)
    if CORRELATIONS[kind].time == "none":
        return Within(kind, None, _group(unit))
    if time is None or time.kind not in ("name", "call"):
        raise InputError(
            f"{call} needs one column of times and the unit, as in {kind}(week | patient). The "
            "order of the rows is not used."
        )
    return Within(kind, time, _group(unit))
