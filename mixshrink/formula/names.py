"""Which names in a formula are columns, and what `.`, `pi`, `T` and `F` mean beside a table."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from mixshrink.errors import InputError
from mixshrink.formula.syntax import CONSTANTS, Node

DOT = Node("name", ".")


def names_in(trees: Iterable[Node]) -> tuple[str, ...]:
    """The columns that these expressions read, in order of first mention."""
    nodes = [node for tree in trees for node in tree.walk()]
    return tuple(dict.fromkeys(str(node.value) for node in nodes if node.kind == "name"))


def with_constants(node: Node, columns: Sequence[Hashable], is_option: bool = False) -> Node:
    """The tree with R's constants marked, where no column has their name.

    Columns are found in any letter case, but the T of `poly(t, 2, raw = T)` is not the column t.
    """
    if node.kind == "name" and node.value in CONSTANTS and node.value not in columns:
        folded = {str(name).strip().casefold() for name in columns}
        if is_option or str(node.value).casefold() not in folded:
            return Node("word", f"base::{node.value}")
    parts = [
        with_constants(part, columns, node.kind == "keyword" or (i > 0 and node.is_call("scale")))
        for i, part in enumerate(node.parts)
    ]
    return replace(node, parts=tuple(parts)) if parts else node


def with_dot(node: Node, others: Sequence[Hashable]) -> Node:
    """The tree with the sum of the `others` in place of each `.` among its terms."""
    if node == DOT:
        if not others:
            raise InputError("The table has no other column for '.' to stand for.")
        names = tuple(Node("name", str(name)) for name in others)
        return Node("group", "", (Node("sum", "+" * len(names), names),))
    if node.kind == "call" or node.is_infix("|", "||"):
        return node
    return replace(node, parts=tuple(with_dot(part, others) for part in node.parts))
