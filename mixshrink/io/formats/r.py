"""An RDS file, or one table of an RData file. R is not needed, and no R code is run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mixshrink.errors import InputError
from mixshrink.io.formats import r_columns
from mixshrink.io.formats.base import ReadOptions, choose_table, reading
from mixshrink.io.formats.layout import MAX_COLUMNS
from mixshrink.io.formats.serialized import Parser, RObject
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.typed import TypedTable
from mixshrink.io.formats.variables import MAX_WHOLE_BYTES, Variable, check_cells

_WAY_OUT = "In R, save the table alone with saveRDS(as.data.frame(x), file)."


@dataclass(frozen=True)
class _Table:
    """`is_part` of a classed object, as a fitted model's own copy of its data is."""

    name: str
    found: RObject
    is_part: bool

    @property
    def rank(self) -> tuple[bool, bool]:
        return self.is_part, not r_columns.is_frame(self.found)


def open_r(stream: Stream, options: ReadOptions) -> TypedTable:
    def batches(wanted: Sequence[int]) -> list[list[Variable]]:
        check_cells(max(len(columns[j][1].values) for j in wanted), len(wanted), stream.name)
        return [[r_columns.variable(columns[j][1]) for j in wanted]]

    path = stream.unpacked(MAX_WHOLE_BYTES, "an R file")
    with reading(stream.name, "an R file"):
        try:
            parser = Parser(path.read_bytes(), options.encoding)
            table = _choose(parser.item(), options.sheet, stream)
        except RecursionError:
            raise InputError(f"{stream.name} nests its objects too deeply. {_WAY_OUT}") from None
        if r_columns.is_matrix(table) and table.attributes["dim"].values[1] > MAX_COLUMNS:
            raise InputError(
                f"{stream.name} has over {MAX_COLUMNS:,} columns, the limit. Split it."
            )
        columns = r_columns.columns_of(table)
    if parser.guessed:
        stream.notes.warn(
            f"{stream.name} does not say how its text is encoded, so cp1252 was guessed. If "
            "accents look wrong, give encoding=."
        )
    unreadable = {
        j: f"has the R class {kind}, which mixshrink cannot read. In R, convert it to a plain "
        "vector, as with as.numeric or as.character."
        for j, (_, column) in enumerate(columns)
        if (kind := r_columns.why_unreadable(column))
    }
    return TypedTable(stream, "an R file", [name for name, _ in columns], batches, unreadable)


def _choose(root: RObject, sheet: str | int | None, stream: Stream) -> RObject:
    """Unless one is named, a data frame goes before a matrix, and both before a model's parts."""
    tables = list(_tables(root, "", False))
    if not tables:
        held = root.values[:5] if root.kind == "pairlist" else [("", root)]
        listed = ", ".join(f"{name} ({_class_of(found)})".strip() for name, found in held)
        listed = listed if root.kind == "pairlist" else f"an object of class {_class_of(root)}"
        raise InputError(f"{stream.name} holds no table, but {listed or 'nothing'}. {_WAY_OUT}")
    best = min(table.rank for table in tables)
    tables.sort(key=lambda table: table.is_part)
    choices = {t.name: t.found for t in tables if sheet is not None or t.rank == best}
    name = choose_table(list(choices), sheet, stream.name, "table")
    if len(choices) < len(tables):
        stream.notes.add(f"The table read from {stream.name} is {name!r}.")
    return choices[name]


def _tables(found: RObject, name: str, is_part: bool) -> Iterator[_Table]:
    if r_columns.is_frame(found) or r_columns.is_matrix(found):
        yield _Table(name, found, is_part)
        return
    is_part = is_part or bool(set(found.words("class")) - {"list"})
    for number, (key, part) in enumerate(found.items(), 1):
        own = f"{name}${key}".removeprefix("$") if key else f"{name}[[{number}]]"
        yield from _tables(part, own, is_part)


def _class_of(found: RObject) -> str:
    return next(iter(found.words("class")), found.kind)
