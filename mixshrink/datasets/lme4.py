"""The tables that come with lme4, under its names for their columns."""

import pandas as pd


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """Factors are categoricals of plain text, and integers are NumPy's."""
    rows = rows.rename(columns=str).reset_index(drop=True)
    for name, values in rows.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            rows[name] = values.cat.rename_categories([str(x) for x in values.cat.categories])
        elif values.dtype.kind == "i":
            rows[name] = values.astype("int64")
    return rows
