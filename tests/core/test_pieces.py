"""Data that is reduced piece by piece gives what it gives in memory."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.core import parts
from mixshrink.io.formats import base, text

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")

CALLS = {
    "measurements": {"unit": "u", "value": "y"},
    "wide": {"unit": "u", "value": ["y", "se"]},
    "summaries": {"unit": "u", "mean": "y", "sd": "se", "n": "m"},
    "estimates": {"unit": "u", "estimate": "y", "se": "se", "df": "m"},
    "row by row": {"estimate": "y", "se": "se"},
    "proportions": {"unit": "u", "successes": "k", "trials": "m"},
    "rates": {"unit": "u", "count": "k", "exposure": "se"},
    "skewed": {"unit": "u", "value": "clumps"},
    "overdispersed": {"unit": "u", "count": "clumps", "exposure": "se"},
    "covariates": {"unit": "u", "successes": "k", "trials": "m", "covariates": "g + size + m"},
}


def simulated(rows=600):
    rng = np.random.default_rng(0)
    unit = rng.integers(0, 40, rows)
    table = pd.DataFrame(
        {
            "u": [f"{i:03}" for i in unit],
            "y": np.sin(unit) + rng.normal(size=rows),
            "se": rng.uniform(0.5, 2, rows),
            "k": rng.binomial(9, 0.2 + unit / 80),
            "m": rng.integers(9, 12, rows),
            "g": np.where(unit % 2, "odd", "even"),
            "size": unit / 4,
            "clumps": rng.poisson(rng.exponential(1 + unit / 4)),
        }
    )
    table.loc[100:180, "y"] = table.loc[7, "k"] = np.nan
    return table


def assert_same_fit(fit, expected):
    pd.testing.assert_frame_equal(fit.table, expected.table, rtol=1e-10, atol=1e-12)
    assert fit.notes == expected.notes


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(base, "CHUNK_ROWS", 70)
    monkeypatch.setattr(parts, "_LEAST_TO_MERGE", 300)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("source", ["csv", "parquet", "frames"])
def test_pieces_equal_the_whole(tmp_path, source, call):
    table = simulated()
    if source == "frames":
        data = (table[start : start + 50] for start in range(0, 700, 50))
    else:
        getattr(table, f"to_{source}")(data := tmp_path / "data", index=False)
    assert_same_fit(ms.shrink(data, **CALLS[call]), ms.shrink(table, **CALLS[call]))


def test_variances_merge_without_losing_digits_to_an_offset():
    y = 1e9 + np.random.default_rng(0).normal(size=300)
    pieces = [pd.DataFrame({"u": "a", "y": piece}) for piece in np.split(y, 30)]
    units = ms.shrink(pieces, unit="u", value="y", method="mle").units
    exact = list(map(Fraction, y))
    squares = sum(x**2 for x in exact) - sum(exact) ** 2 / len(exact)
    # A part's mean is itself rounded at 1e-7. Raw sums of squares would keep no digit at all.
    assert units.squares[0] == pytest.approx(float(squares), rel=1e-7)


def test_memory_does_not_grow_with_the_rows():
    piece = pd.DataFrame({"u": np.arange(2000), "y": 1.0})

    def peak(pieces):
        tracemalloc.start()
        ms.shrink((piece for _ in range(pieces)), unit="u", count="y", method="mle")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(100) < 1.5 * peak(10)


@pytest.fixture
def raw_means(tmp_path):
    def raw_means(usual, last, separator=",", **call):
        rows = ["u,y,g", *[usual] * 1000, last]
        path = tmp_path / "late.csv"
        path.write_bytes("\n".join(rows).replace(",", separator).replace("'", ",").encode("cp1252"))
        return ms.shrink(path, unit="u", value="y", method="mle", **call).table["raw"].to_dict()

    return raw_means


def test_late_surprises_are_read_rightly(raw_means):
    assert raw_means("7,1,x", "007,2.5,x") == {"7": 1, "007": 2.5}
    assert raw_means("a,1'250,x", "b,0'5,x", ";") == {"a": 1.25, "b": 0.5}
    assert raw_means("a,1.250,x", "b,1.000'5,x", ";") == {"a": 1250, "b": 1000.5}
    assert raw_means("a,1,x", '"b\nc",2,x') == {"a": 1, "b\nc": 2}
    with pytest.warns(ms.MixshrinkWarning, match="cp1252"):
        assert raw_means("a,1,x", "é,2,x") == {"a": 1, "é": 2}
    with pytest.warns(ms.MixshrinkWarning, match="left out"):
        assert raw_means("a,1,x", "Total,1000,") == {"a": 1}


@pytest.mark.parametrize(
    ("usual", "last", "message"),
    [
        ("a,1.5,x", 'b,"2\'5",x', "decimal point, but row 1002 has '2,5'"),
        ("a,1.250,x", 'b,"1.000\'5",x', "row 1002"),
        ("a,15,x", "b,12%,x", "mixes percentages.*row 1002"),
        ("a,12%,x", "b,15,x", "mixes percentages.*row 1002"),
        ("a,1,x", "b,oops,x", "row 1002 has 'oops'"),
        ("a,1,x", "b,inf,x", "row 1002 has inf"),
        ("a,1,x", "b,2,5,x", "Row 1002 .* 4 cells"),
    ],
)
def test_late_surprises_are_refused_with_their_row(raw_means, usual, last, message):
    with pytest.raises(ms.InputError, match=message):
        raw_means(usual, last)


def test_a_covariate_that_turns_to_text_late_is_text_throughout(tmp_path):
    table = simulated().sort_values("u").assign(g=lambda t: np.where(t["size"] < 4, "1", "2"))
    table.loc[table["size"] > 8, "g"] = "other"
    table.to_csv(path := tmp_path / "data.csv", index=False)
    call = {"unit": "u", "value": "y", "covariates": "g"}
    with pytest.warns(ms.MixshrinkWarning, match="'g' is read as text"):
        fit, expected = ms.shrink(path, **call), ms.shrink(table, **call)
    pd.testing.assert_frame_equal(fit.table, expected.table, rtol=1e-10)
    assert fit.notes[1:] == expected.notes


def test_pieces_that_disagree_are_refused():
    first = pd.DataFrame({"u": [7], "y": [1.0], "g": [1]})
    with pytest.raises(ms.InputError, match="numbers in some pieces"):
        ms.shrink([first, first.assign(u="7")], unit="u", value="y")
    with pytest.raises(ms.InputError, match="'g' varies within unit 7"):
        ms.shrink([first, first.assign(g=2)], unit="u", value="y", covariates="g")
    with pytest.raises(ms.InputError, match="se= must name a column"):
        ms.shrink([first, first], estimate="y", se=[1.0])
    with pytest.raises(ms.InputError, match="no rows"):
        ms.shrink(iter([]), count="y")
