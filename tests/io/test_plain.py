"""Blocks that are parsed straight to numbers give what their text would."""

import io

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixshrink as ms
from mixshrink.io.formats import plain, text
from mixshrink.io.formats.plain import split_plain

ODD = ["007", " 07", "0x1F", "NA", "", "n/a", "1e3", "2.5", "1,5", "12%", "9" * 17, "-0", "+5", "x"]


def outcome(contents):
    try:
        return ms.read_table(io.StringIO(contents))
    except ms.InputError as error:
        return pd.DataFrame({"error": [str(error)]})


@pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")
@settings(max_examples=40)
@given(
    st.dictionaries(st.integers(450, 599), st.sampled_from(ODD), max_size=2),
    st.sampled_from(",;\t"),
)
def test_the_table_is_the_same_either_way(odd, separator):
    cells = [odd.get(k, str(k * k % 23) if k % 2 else f"{k % 7}.25") for k in range(600)]
    rows = [separator.join(cells[k : k + 2][::-1]) for k in range(0, 600, 2)]
    contents = "\n".join([f"k{separator}x", *rows, ""])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 400)
        quick = outcome(contents)
        patch.setattr(text, "split_plain", lambda *_: None)
        pd.testing.assert_frame_equal(quick, outcome(contents))


@pytest.mark.parametrize(
    ("block", "is_plain"),
    [
        (b"0;0.05;2024-01-05 05:00\n10;NA;a\n", True),
        (b"07;1.5;a\n", False),
        (b"1;1.5;a\n 07;1.5;a\n", False),
        (b'1;1.5;a\n"07";1.5;a\n', False),
        (b"NA;NA;\n", False),
    ],
)
def test_what_is_proven_plain(block, is_plain):
    assert (split_plain(block, ";", 3, {0: pa.int64(), 1: pa.float64()}) is not None) == is_plain


@pytest.mark.parametrize("before", range(1, 20))
def test_a_padded_number_is_found_wherever_the_scan_is_cut(monkeypatch, before):
    monkeypatch.setattr(plain, "_CACHED", 8)
    first, types = b"1" * (before // 2 + 1) + b";" + b"2" * (before - before // 2), {0: pa.int64()}
    assert split_plain(first + b"\n70;3\n", ";", 2, types) is not None
    assert split_plain(first + b"\n07;3\n", ";", 2, types) is None
