import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.io import writers
from mixshrink.io.writers import write_table

TABLE = pd.DataFrame(
    {"unit": ["007", "NA", "Zürich, CH"], "x": [0.1 + 0.2, np.nan, np.inf], "n": [1, 2, 3]}
)
FORMULAS = ["=1+1", "{=1+1}", "+cmd", "-2+3", "@SUM(A1)", "https://example.org", "-7"]


@pytest.mark.parametrize("ending", ["csv", "TSV", "csv.gz", "tsv.xz", "xlsx", "parquet", "feather"])
def test_what_is_written_reads_back(tmp_path, ending):
    write_table(TABLE, path := tmp_path / f"out.{ending}")
    # A workbook is written with 16 digits.
    pd.testing.assert_frame_equal(
        ms.read_table(path), TABLE, rtol=1e-15 * (ending == "xlsx"), atol=0
    )


def test_a_long_table_is_written_as_a_short_one_is(tmp_path, monkeypatch):
    table = TABLE.assign(note=['say "a"', None, "two\nlines"], day=pd.Timestamp("2024-03-04"))
    write_table(table, short := tmp_path / "short.csv")
    monkeypatch.setattr(writers, "_ROWS_A_WRITE", 2)
    write_table(table, long := tmp_path / "long.csv")
    assert long.read_bytes() == short.read_bytes()


def test_json_is_strict_and_exact(tmp_path):
    write_table(TABLE, path := tmp_path / "out.json")
    records = json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
    assert [record["x"] for record in records] == [0.1 + 0.2, None, "inf"]
    write_table(TABLE, path := tmp_path / "out.jsonl")
    assert list(map(json.loads, path.read_text("utf-8").splitlines())) == records


def test_a_label_is_never_a_formula_in_a_workbook(tmp_path):
    write_table(pd.DataFrame({"=A1": FORMULAS}), path := tmp_path / "out.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(path).active]
    assert [cell.value for cell in cells] == ["=A1", *FORMULAS]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_a_label_is_never_a_formula_in_a_text_file(tmp_path):
    with pytest.warns(ms.MixshrinkWarning, match="apostrophe was put before 4 labels"):
        write_table(pd.DataFrame({"u": FORMULAS}), path := tmp_path / "out.csv")
    expected = ["u", "'=1+1", "{=1+1}", "'+cmd", "'-2+3", "'@SUM(A1)", "https://example.org", "-7"]
    assert path.read_text().split() == expected


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_previous_file(tmp_path, monkeypatch, failure):
    def half_written(table, stream, separator):
        stream.write("unit,x\n")
        raise failure

    (path := tmp_path / "out.csv").write_text("before")
    monkeypatch.setattr(writers, "write_csv", half_written)
    with pytest.raises((KeyboardInterrupt, ms.InputError)):
        write_table(TABLE, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["before"]


def test_refusals(tmp_path):
    with pytest.raises(ms.InputError, match=r"End it with one of \.csv"):
        write_table(TABLE, tmp_path / "out.doc")
    with pytest.raises(ms.InputError, match=r"at most 1,048,575.*\.parquet"):
        write_table(pd.DataFrame({"x": np.zeros(2**20)}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_what_a_sheet_cannot_hold_is_written_as_text(tmp_path):
    days = pd.to_datetime(["1850-06-01", "2024-03-04"])
    table = pd.DataFrame({"key": [2**53 + 1, 7], "day": days, "n": [10**14, 1]})
    with pytest.warns(ms.MixshrinkWarning, match="written as text") as seen:
        write_table(table, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert rows[1:] == [(str(2**53 + 1), "1850-06-01", 10**14), ("7", "2024-03-04", 1)]
    assert len(seen) == 2
