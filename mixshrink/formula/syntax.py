"""Formula text as a tree, with R's precedence, and a tree as the text that R would print."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from mixshrink.errors import InputError

MAX_LENGTH = 20_000
MAX_DEPTH = 40

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?
    |(?P<word>(?:(?:base|stats|splines|lme4)::)?{_NAME})
    |`(?P<name>(?:[^`\\]|\\.)+)`
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%%|%/%|\|\||\*\*|[=!<>]=|[-+*/^:|&~!<>(),=])""",
    re.VERBOSE | re.DOTALL,
)
_TRUTH = {"TRUE": True, "FALSE": False, "True": True, "False": False}
CONSTANTS = {"pi": math.pi, "T": True, "F": False, "Inf": math.inf}
"""A column may have one of these names. Written as `base::pi`, it is always the constant."""
_CONSTANT = re.compile(rf"\bbase::({'|'.join(CONSTANTS)})\b")
_BINDING = (
    {"~": 1, "|": 2, "||": 2, "&": 3}
    | dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5)
    | {"+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
)
_PREFIX = {"~": 1, "!": 4, "-": 10, "+": 10}
_UNSPACED = ("/", "^", ":", "%%", "%/%")


@dataclass(frozen=True)
class Node:
    """A piece of a formula.

    `kind` is "name" (a column), "word" (a name of R's, such as `contr.sum`), "constant", "call",
    "keyword", "group" (parentheses), "prefix", "infix" or "sum". A sum is flat, so that a long one
    is not deep, and its `value` is its parts' signs.
    """

    kind: str
    value: str | float | bool = ""
    parts: tuple["Node", ...] = ()

    @cached_property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.parts), default=0)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def is_infix(self, *symbols: str) -> bool:
        return self.kind == "infix" and self.value in symbols

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.word in names

    @property
    def word(self) -> str:
        """A function's or a word's name, without its package."""
        return str(self.value).rpartition("::")[2]

    @property
    def printed(self) -> str:
        """The text, with R's constants as the user wrote them."""
        return _CONSTANT.sub(r"\1", str(self))

    @property
    def bare(self) -> "Node":
        """The node without the parentheses around it."""
        return self.parts[0].bare if self.kind == "group" else self

    @property
    def title(self) -> str:
        """The text, but a lone name has no back quotes."""
        return str(self.value) if self.kind == "name" else self.printed

    def __str__(self) -> str:
        parts = [str(part) for part in self.parts]
        match self.kind:
            case "name":
                return quoted(str(self.value))
            case "word":
                return str(self.value)
            case "constant":
                return _constant(self.value)
            case "call" | "group":
                return f"{self.value}({', '.join(parts)})"
            case "keyword":
                return f"{self.value} = {parts[0]}"
            case "prefix":
                return f"{self.value}{parts[0]}"
            case "sum":
                signed = zip(str(self.value), parts, strict=True)
                return " ".join(f"{sign} {part}" for sign, part in signed).removeprefix("+ ")
        return (str(self.value) if self.value in _UNSPACED else f" {self.value} ").join(parts)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    if re.fullmatch(_NAME, name) and name not in _TRUTH:
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


def _constant(value: str | float | bool) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return repr(value).removesuffix(".0")


def parse(text: str) -> Node:
    """The tree of a formula, or of one side of it."""
    if not isinstance(text, str):
        raise InputError(f'A formula is text, such as "a * log(b)". Got a {type(text).__name__}.')
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Compute some of its terms as columns of the table."
        )
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    if parser.next.kind != "end":
        raise parser.error(
            "an operator such as + is missing. A name with spaces or signs goes in `back quotes`"
            if parser.next.kind != "symbol"
            else f"{parser.next.text!r} is out of place"
        )
    return tree


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        if not (found := _TOKEN.match(text, position)):
            sign = text[position]
            why = "this quote is empty or never closed" if sign in "`'\"" else ""
            why = why or f"{sign!r} has no meaning. A name that holds it goes in `back quotes`"
            raise _unreadable(text, position, why)
        kind = str(found.lastgroup)
        yield _Token(kind, "^" if found[0] == "**" else found[kind], position)
        position = found.end()
    yield _Token("end", "", position)


def _unreadable(text: str, position: int, why: str) -> InputError:
    near = text[max(position - 30, 0) : position + 30]
    return InputError(f"Cannot read the formula at character {position + 1}, in {near!r}: {why}.")


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\`'\"])", r"\1", text)


def _with_words(call: Node) -> Node:
    """The contrast in C(f, contr.sum) and the summary in ave(x, g, FUN = max) are not columns."""
    if not call.is_call("C", "ave"):
        return call
    parts = list(call.parts)
    for i, part in enumerate(parts[1:], 1):
        if part.kind == "name" and call.is_call("C"):
            parts[i] = Node("word", part.value)
        elif part.kind == "keyword" and part.parts[0].kind == "name":
            parts[i] = Node("keyword", part.value, (Node("word", part.parts[0].value),))
    return Node("call", call.value, tuple(parts))


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(_tokens(text))[::-1]

    @property
    def next(self) -> _Token:
        return self._tokens[-1]

    @property
    def _symbol(self) -> str:
        return self.next.text if self.next.kind == "symbol" else ""

    def error(self, why: str) -> InputError:
        return _unreadable(self._text, self.next.start, why)

    def expression(self, floor: int, depth: int) -> Node:
        """The longest expression whose operators all bind more tightly than `floor`."""
        self._check_depth(depth)
        left = self._operand(depth)
        while (binding := _BINDING.get(self._symbol, 0)) > floor:
            if self._symbol in ("+", "-"):
                left = self._sum(left, depth)
            else:
                symbol = self._tokens.pop().text
                right = self.expression(binding - (symbol == "^"), depth + 1)
                left = Node("infix", symbol, (left, right))
            self._check_depth(left.depth)
        return left

    def _sum(self, first: Node, depth: int) -> Node:
        signs, parts = "+", [first]
        while self._symbol in ("+", "-"):
            signs += self._tokens.pop().text
            parts.append(self.expression(_BINDING["+"], depth + 1))
        return Node("sum", signs, tuple(parts))

    def _operand(self, depth: int) -> Node:
        if self._symbol in _PREFIX:
            symbol = self._tokens.pop().text
            return Node("prefix", symbol, (self.expression(_PREFIX[symbol], depth + 1),))
        if self._accept("("):
            inner = self.expression(0, depth + 1)
            self._close()
            return Node("group", "", (inner,))
        if self.next.kind in ("symbol", "end"):
            raise self.error("a column or a number is missing")
        if self.next.kind == "number" and float(self.next.text) == float("inf"):
            raise self.error("this number is too large")
        kind, text, _ = self._tokens.pop()
        if kind == "number":
            return Node("constant", float(text))
        if kind == "text":
            return Node("constant", _unescaped(text[1:-1]))
        if kind == "word" and text in _TRUTH:
            return Node("constant", _TRUTH[text])
        if kind == "word" and self._accept("("):
            return _with_words(Node("call", text, self._arguments(depth + 1)))
        if kind == "word" and "::" in text:
            return Node("word", text)
        return Node("name", _unescaped(text))

    def _arguments(self, depth: int) -> tuple[Node, ...]:
        arguments: list[Node] = []
        while not arguments or self._accept(","):
            argument = self.expression(0, depth)
            if argument.kind == "name" and self._accept("="):
                argument = Node("keyword", argument.value, (self.expression(0, depth),))
            arguments.append(argument)
        self._close()
        return tuple(arguments)

    def _accept(self, symbol: str) -> bool:
        if found := self._symbol == symbol:
            self._tokens.pop()
        return found

    def _close(self) -> None:
        if not self._accept(")"):
            raise self.error("')' is missing. A name with spaces or signs goes in `back quotes`")

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(
                f"The formula is nested more than {MAX_DEPTH} levels deep. "
                "Compute the inner part as a column of the table."
            )
