"""A model's columns from a file, each read as what the formula needs it to be."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from mixshrink.formula import columns_of
from mixshrink.formula.names import names_in
from mixshrink.io.frames import as_pandas, is_path, naming_read_table
from mixshrink.mixed.formulas import Formulas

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
    if not is_path(data):
        return as_pandas(data)
    from mixshrink.io.source import TableFile

    with naming_read_table(data):
        file = TableFile(data)
        kinds = column_kinds(formulas(file.header), weights, family)
        if not fitting:
            kinds = {kind: list(filter(file.has, names)) for kind, names in kinds.items()}
        return file.read(**kinds, rest=not fitting).reset_index(drop=True)
