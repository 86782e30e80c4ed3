"""Tables written in random dialects come back the same."""

import csv
import gzip
import io
import math
import warnings
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import mixshrink as ms
from mixshrink.io.formats import text

labels = st.one_of(
    st.sampled_from(["007", "7", "NA", "None", "1.10", "=1+1"]),
    st.text("ab é東1,;|\t\"'\n", min_size=1, max_size=8).map(lambda word: f"x{word}y"),
)
values = st.one_of(st.just(math.nan), st.integers(-(10**9), 10**9).map(lambda cents: cents / 100))
dialects = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
        "missing": st.sampled_from(["", "NA", "n/a", "#N/A", "."]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
        "title": st.sampled_from([[], [["Results"]], [["Results, 2024"], []]]),
        "blank_row": st.integers(0, 12),
        "padding": st.sampled_from(["", " "]),
        "compressed": st.booleans(),
        "block": st.sampled_from([16, 100, 1 << 20]),
    }
)


def written(rows, dialect):
    group, point = dialect["marks"]

    def number(x):
        typed = f"{x:,.2f}".translate({ord(","): group, ord("."): point})
        return dialect["missing"] if math.isnan(x) else typed + dialect["padding"]

    body = [[label + dialect["padding"], number(x), n] for n, (label, x) in enumerate(rows)]
    body.insert(dialect["blank_row"], [])
    lines = []
    for row in [*dialect["title"], ["Unit", "Score", "N"], *body]:
        line = io.StringIO()
        csv.writer(line, delimiter=dialect["separator"], quoting=dialect["quoting"]).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + dialect["end"])
    data = "".join(lines).encode(dialect["encoding"])
    return io.BytesIO(gzip.compress(data) if dialect["compressed"] else data)


@settings(max_examples=150)
@given(st.lists(st.tuples(labels, values), min_size=1, max_size=12), dialects)
def test_round_trip(rows, dialect):
    with mock.patch.object(text, "BLOCK_BYTES", dialect["block"]):
        table = ms.read_table(written(rows, dialect), labels=["unit"], numbers=["score"])
    assert table["unit"].tolist() == [label for label, _ in rows]
    np.testing.assert_array_equal(table["score"], [x for _, x in rows])
    assert table["N"].tolist() == list(range(len(rows)))


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=10))
def test_floats_come_back_to_the_last_bit(numbers):
    contents = "u,x\n" + "".join(f"a,{x!r}\n" for x in numbers)
    assert ms.read_table(io.StringIO(contents))["x"].tolist() == numbers


@settings(max_examples=200)
@given(
    st.one_of(st.binary(max_size=60), st.text('a1,;."\n\r\t %-/\0é', max_size=40).map(str.encode))
)
def test_anything_at_all_is_read_or_refused(contents):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MixshrinkWarning)
        try:
            table = ms.read_table(io.BytesIO(contents))
        except ms.InputError as error:
            assert str(error).endswith(".")
        else:
            assert len(table) <= len(contents.splitlines())
