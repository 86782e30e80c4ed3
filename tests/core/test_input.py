"""The input rules, through `shrink`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mixshrink as ms

COLUMNS = {
    "unit": ["007", "7", "NA", "007", "7", "None", "NA", "None", None, "7"],
    "y": [1.0, 4.0, 2.5, 2.0, 6.0, 9.0, 3.0, 7.0, 5.0, None],
    "k": [1, 4, 2, 2, 6, 9, 3, 7, 5, None],
    "m": [10] * 10,
}
CALLS = [
    {"value": "y"},
    {"estimate": "y", "se": "m"},
    {"successes": "k", "trials": "m"},
    {"count": "k", "exposure": "m"},
]
FRAMES = {
    "dict": lambda: COLUMNS,
    "nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "arrow-backed": lambda: pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda: pd.DataFrame(COLUMNS, dtype=object),
    "categorical": lambda: pd.DataFrame(COLUMNS).astype(
        {"unit": pd.CategoricalDtype(["unused", "None", "NA", "7", "007"]), "k": "category"}
    ),
    "indexed": lambda: pd.DataFrame(COLUMNS).set_index("unit"),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars categorical": lambda: pl.DataFrame(COLUMNS).cast({"unit": pl.Categorical}),
    "polars lazy": lambda: pl.LazyFrame(COLUMNS),
    "arrow": lambda: pa.table(COLUMNS),
    "arrow batch": lambda: pa.record_batch(COLUMNS),
    "arrow batches": lambda: iter(pa.table(COLUMNS).to_batches(3)),
    "arrow reader": lambda: pa.table(COLUMNS).to_reader(3),
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("call", CALLS, ids=lambda call: next(iter(call)))
def test_every_kind_of_frame_gives_the_complete_rows_result(frame, call):
    expected = ms.shrink(pd.DataFrame(COLUMNS)[:8], unit="unit", **call).table
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 2 rows of 10") as caught:
        table = ms.shrink(FRAMES[frame](), unit="unit", **call).table
    assert len(caught) == 1
    assert table.index.tolist() == ["007", "7", "NA", "None"]
    np.testing.assert_allclose(table, expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_long_keys_survive_a_missing_one(make):
    keys = [2**60 + 1, 2**60 + 2, 2**60 + 3]
    fit = ms.shrink(make({"u": [*keys, None], "x": [1, 2, 3, 4]}), unit="u", count="x")
    assert fit.estimate.index.tolist() == keys


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"estimate": "x", "se": "negative"}, "'negative' cannot be negative, but row 1 has -1"),
        ({"successes": "x", "trials": "one"}, "'x' cannot exceed 'one', but row 1 has 2"),
        ({"successes": "x"}, "must be 0 or 1.*trials="),
        ({"count": "share"}, "whole numbers, but row 0 has 0.5"),
        ({"count": "x", "exposure": 0}, "must be 0 where"),
        ({"unit": "one", "value": "text"}, "must hold numbers, but row 2 has 'abc'"),
        ({"unit": "one", "value": "endless"}, "must be finite, but row 0 has inf"),
        ({"estimate": "x", "se": 1, "df": 0}, "above 0"),
        ({"estimate": "shares", "se": 1}, "Did you mean 'share'"),
        ({"estimate": "x", "se": [1, 2]}, "has 2 values, but the data has 3 rows"),
        ({"estimate": "x"}, "also needs se="),
        ({"value": "x"}, "needs unit="),
        ({"value": ["x", "X"]}, "lists 'x' twice"),
        ({"count": "x", "trials": "one"}, "different kinds of data"),
        ({}, "Say which columns"),
    ],
)
def test_impossible_input_is_explained(call, message):
    table = pd.DataFrame(
        {"x": [1, 2, 3], "one": 1, "negative": [1, -1, 1], "share": 0.5, "endless": np.inf}
        | {"text": ["1", "2", "abc"]}
    )
    with pytest.raises(ms.InputError, match=message):
        ms.shrink(table, **call)


def test_tables_with_nothing_to_fit():
    with pytest.raises(ms.InputError, match="no rows"):
        ms.shrink(pd.DataFrame({"x": []}), count="x")
    with pytest.raises(ms.InputError, match="Every row has a missing value in 'x'"):
        ms.shrink(pd.DataFrame({"x": [np.nan]}), count="x")
    with pytest.raises(ms.InputError, match="Expected a table"):
        ms.shrink(np.ones(3), count="x")


def test_summaries_equal_the_measurements():
    rows = pd.DataFrame({"u": list("aabbbcd"), "y": [1, 2, 4, 6, 5, 9, 3]})
    summaries = rows.groupby("u")["y"].agg(["mean", "std", "size"])
    fit = ms.shrink(summaries, mean="mean", sd="std", n="size")
    pd.testing.assert_frame_equal(fit.table, ms.shrink(rows, unit="u", value="y").table)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["d1", "d2", "d3"], [2019, 2020, 2021]])
def test_a_wide_table_equals_the_long_one(names):
    cells = [[1, 2, np.nan], [4, 6, 5], [np.nan, 9, np.nan], [3, 2, 4], [0, 1, 3], [7, 8, 6]]
    wide = pd.DataFrame(cells, columns=names).assign(u=list("abcdae"), size=[1, 2, 3, 5, 1, 4])
    long = wide.melt(["u", "size"], ignore_index=False).dropna().sort_index(kind="stable")
    for covariates in (None, "size"):
        fit = ms.shrink(wide, unit="u", value=wide.columns[:3], covariates=covariates)
        expected = ms.shrink(long, unit="u", value="value", covariates=covariates).table
        pd.testing.assert_frame_equal(fit.table, expected)


def test_a_wide_row_is_a_unit_and_is_dropped_only_if_all_empty():
    wide = pd.DataFrame({"a": [1, 4, None, 3], "b": [2, None, None, 7]}, index=list("wxyz"))
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 1 row of 4"):
        fit = ms.shrink(wide, value=["a", "b"])
    assert fit.table["n"].to_dict() == {"w": 2, "x": 1, "z": 2}
    assert fit.predict(wide[:1])["raw"].tolist() == [1.5]
