"""A model's columns from a file, each read as what the formula needs it to be."""

from typing import Any

import pandas as pd

from mixshrink.formula import columns_of
from mixshrink.formula.model import ModelFormula
from mixshrink.formula.variables import names_in
from mixshrink.io.frames import as_pandas, is_path, naming_read_table


def column_kinds(model: ModelFormula, weights: Any, family: str) -> dict[str, Any]:
    """The arguments of `TableFile.read`. Groups stay as typed, unless they are predictors too."""
    grouping = [node for bar in model.bars for node in bar.grouping]
    sides = [model.fixed, *(bar.effects for bar in model.bars)]
    computed = [model.response, *model.offsets, *(node for node in grouping if node.kind != "name")]
    values = {*names_in(computed), *(name for side in sides for name in columns_of(side))}
    numbers = [weights] if isinstance(weights, str) else []
    if model.response.kind == "name" and family != "binomial":
        numbers.append(model.response.title)
    return {
        "labels": [name for name in names_in(grouping) if name not in {*values, *numbers}],
        "numbers": list(dict.fromkeys(numbers)),
        "others": [name for name in model.columns if name in values and name not in numbers],
    }


def table_for(
    data: Any, model: ModelFormula, weights: Any, family: str, *, fitting: bool = True
) -> pd.DataFrame:
    """The user's table or file. To predict, a file needs only some of the model's columns."""
    if not is_path(data):
        return as_pandas(data)
    from mixshrink.io.source import TableFile

    with naming_read_table(data):
        file, kinds = TableFile(data), column_kinds(model, weights, family)
        if not fitting:
            kinds = {kind: list(filter(file.has, names)) for kind, names in kinds.items()}
        return file.read(**kinds, rest=not fitting).reset_index(drop=True)
