"""A model's columns from a file, each read as what the formula needs it to be."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from mixshrink.data.columns import column
from mixshrink.errors import InputError, warn
from mixshrink.formula import columns_of
from mixshrink.formula.categories import CATEGORIES
from mixshrink.formula.functions import COMPARISONS
from mixshrink.formula.names import names_in
from mixshrink.formula.syntax import Node
from mixshrink.io.frames import as_pandas, is_path, naming_read_table
from mixshrink.io.labelled import codes_of, places, with_codes
from mixshrink.io.names import fold
from mixshrink.mixed.formulas import Formulas
from mixshrink.numerics.arrays import Bools

if TYPE_CHECKING:
    from mixshrink.io.source import TableFile

FormulasFor: TypeAlias = Callable[[Sequence[Hashable]], Formulas]
"""A model's formulas, given the names of the table's columns."""


def column_kinds(formulas: Formulas, weights: Any, family: str) -> dict[str, Any]:
    """The arguments of `TableFile.read`. Groups stay as typed, unless they are predictors too."""
    model, grouping = formulas.main, formulas.grouping
    sides = [model.fixed, *(bar.effects for bar in model.bars)]
    computed = [model.response, *model.offsets, *formulas.computed]
    computed += [node for node in grouping if node.kind != "name"]
    values = {*names_in(computed), *(name for side in sides for name in columns_of(side))}
    numbers = [weights] if isinstance(weights, str) else []
    if model.response.kind == "name" and family not in ("binomial", "ordinal"):
        numbers.append(model.response.title)
    return {
        "labels": [name for name in names_in(grouping) if name not in {*values, *numbers}],
        "numbers": list(dict.fromkeys(numbers)),
        "others": [name for name in formulas.columns if name in values and name not in numbers],
    }


def table_for(
    data: Any, formulas: FormulasFor, weights: Any, family: str, *, fitting: bool = True
) -> pd.DataFrame:
    """The user's table or file. To predict, a file needs only some of the model's columns."""
    frame = _read(data, formulas, weights, family, fitting) if is_path(data) else as_pandas(data)
    if any(isinstance(dtype, pd.CategoricalDtype) for dtype in frame.dtypes):
        frame = _with_codes(frame, formulas(list(frame.columns)), weights, family)
    return frame


def _read(
    path: Any, formulas: FormulasFor, weights: Any, family: str, fitting: bool
) -> pd.DataFrame:
    from mixshrink.io.source import TableFile

    with naming_read_table(path):
        file = TableFile(path)
        kinds = column_kinds(formulas(file.header), weights, family)
        if not fitting:
            kinds = {kind: list(filter(file.has, names)) for kind, names in kinds.items()}
        return file.read(**kinds, rest=not fitting).reset_index(drop=True)


def lengthened_for(formula: str, file: "TableFile", columns: Sequence[str]) -> "TableFile":
    """A wide file with `columns` stacked, under the two names of the formula that it lacks."""
    from mixshrink.io.wide import WideFile

    formulas = Formulas.of(file.header, formula)
    absent = [name for name in formulas.columns if not file.has(name)]
    responses = [name for name in names_in([formulas.main.response]) if name in absent]
    times = [name for name in absent if name not in responses]
    if len(responses) != 1 or len(times) > 1:
        raise InputError(
            "With --wide, the formula gives new names to the stacked values and to their times, as "
            "score and week in score ~ arm * week + (1 | id). Its other names must be columns. "
            f"Here the new names are: {', '.join(absent) or 'none'}."
        )
    spare = next(name for name in ("time", "visit", "stacked column") if not file.has(name))
    return WideFile(file, columns, time=times[0] if times else spare, value=responses[0])


def _with_codes(frame: pd.DataFrame, formulas: Formulas, weights: Any, family: str) -> pd.DataFrame:
    """A labelled column is a factor, unless the model only does arithmetic on it."""
    frame = with_codes(frame, column_kinds(formulas, weights, family)["numbers"])
    main, within = formulas.main, formulas.within
    time = within.time if within else None
    terms = [main.tree.parts[-1], *formulas.grouping, *(x for x in formulas.computed if x != time)]
    uses = {use for tree in terms for use in _uses(tree, False, False)}
    uses.update(_uses(main.response, False, True))
    if within and time:
        uses.update(_uses(time, within.kind == "ar1", True))
    as_numbers = {name for name, is_number in uses if is_number}
    as_both = {fold(name) for name in as_numbers if (name, False) in uses}
    for j, name in enumerate(frame.columns):
        codes = codes_of(frame, j, ordered=False) if fold(name) in as_both else None
        if codes and codes != places(list(codes)):
            warn(
                f"Column {name!r} is a factor in this model, so where a number is needed its "
                "levels count from 1, and its codes are not used."
            )
    return with_codes(frame, [x for x in as_numbers if fold(x) not in as_both], ordered=False)


def _uses(node: Node, is_number: bool, computes: bool) -> Iterator[tuple[str, bool]]:
    """Each name in a tree, and whether it is wanted as a number. Inside a call, + `computes`."""
    if node.kind == "name":
        yield str(node.value), is_number
        return
    constants = [part.value for part in node.walk() if part.kind == "constant"]
    if node.is_call("factor", "ordered"):  # As in factor(arm, levels = 1:2, labels = c("a", "b")).
        is_number = any(isinstance(value, float) for value in constants)
    elif node.is_call(*CATEGORIES) and not node.is_call("cut"):
        is_number = False
    elif computes and node.is_infix(*COMPARISONS, "%in%"):
        is_number = not any(isinstance(value, str) for value in constants)
    elif node.kind not in ("group", "keyword") and not node.is_call("I"):
        is_number = computes or node.kind == "call"
    for part in node.parts:
        yield from _uses(part, is_number, computes or node.kind == "call")


def check_recorded_once(
    table: pd.DataFrame, formulas: Formulas, missing: Mapping[Any, Bools]
) -> None:
    """Refuse a predictor that only one row of each group has, as in REDCap's exports by event."""
    if not any(3 * np.count_nonzero(gaps) > len(table) for gaps in missing.values()):
        return
    response = list(names_in([formulas.main.response]))
    groups = [str(node.value) for node in formulas.grouping if node.kind == "name"]
    for group in groups if response else ():
        filled = table.notna().groupby(column(table, group).to_numpy()).sum()
        if filled[response].min(axis=1).median() < 2:
            continue
        for name in filled.columns[(filled.max() == 1) & (filled.mean() > 0.5)]:
            raise InputError(
                f"Column {name!r} is filled in only one row of each {group}, as in an export by "
                "event, so all the other rows would be dropped as missing. Copy it to each of the "
                f"{group}'s rows. In Python: data[{name!r}] = "
                f"data.groupby({group!r})[{name!r}].transform('first')"
            )
