"""Headers of several rows, merged cells, and row names."""

import io

import openpyxl
import pandas as pd
import pytest

import mixshrink as ms

pytestmark = pytest.mark.filterwarnings("error::mixshrink.MixshrinkWarning")

DATA = "2024-03-15,Alien,4\n2024-03-16,Heat,2\n2024-03-17,Dune,5\n"
QUESTIONS = "Start Date,Which film?,How good was it?\n"
IMPORT_IDS = ",".join(f'"{{""ImportId"":""{name}""}}"' for name in "abc") + "\n"


def sheet(rows, *merged, down=0, right=0):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1 + down):
        for j, cell in enumerate(row, 1 + right):
            book.active.cell(i, j, cell)
    for cells in map(openpyxl.worksheet.cell_range.CellRange, merged):
        cells.shift(right, down)
        book.active.merge_cells(cells.coord)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "extra", [QUESTIONS + IMPORT_IDS, QUESTIONS, ",Response,Response\n", ",,(stars)\n"]
)
@pytest.mark.parametrize("header_row", [None, 1])
def test_rows_that_describe_the_columns_are_skipped(read, extra, header_row):
    with pytest.warns(ms.MixshrinkWarning, match="skipped"):
        table = read("StartDate,Q1,Q2\n" + extra + DATA, header_row=header_row)
    assert table["Q2"].tolist() == [4, 2, 5]


def test_a_first_row_with_a_word_for_a_number_is_data(read):
    with pytest.warns(ms.MixshrinkWarning, match="read as text"):
        assert len(read("StartDate,Q1,Q2\n2024-03-14,Fargo,unseen\n" + DATA)) == 4


@pytest.mark.parametrize(("down", "right"), [(0, 0), (2, 3)])
def test_a_merged_label_fills_its_range(read, down, right):
    rows = [["film", "x"], ["Alien", 1], [None, 5], [None, 2], [7, 4], [None, 3], [None, 6]]
    with pytest.warns(ms.MixshrinkWarning, match="merged"):
        table = read(sheet(rows, "A2:A4", "A5:A6", down=down, right=right), labels="film")
    assert table["film"].fillna("").tolist() == ["Alien"] * 3 + ["7", "7", ""]


@pytest.mark.parametrize("merged", [(), ("A2:A3", "B2:C2", "D2:E2")])
def test_two_header_rows_combine(read, merged):
    def saved(*names):
        top = [["Ratings"], ["Film", "Critics", None, "Public"], [None, *names]]
        return sheet([*top, ["a", 1, 5, 2, 4], ["b", 3, 1, 4, 2], ["c", 5, 2, 2, 1]], *merged)

    assert list(read(saved("Ann", "Bob", "Cy", "Dee"))) == ["Film", "Ann", "Bob", "Cy", "Dee"]
    assert read(saved("Ann", "Bob", "Cy", "Dee"), columns=["Public Dee"]).sum().item() == 7
    assert list(read(saved("old", "new", "old", "new")))[1::3] == ["Critics old", "Public new"]
    assert list(read(saved(2023, 2024, 2023, 2024)))[:2] == ["Film", "Critics 2023"]


def test_the_sheets_that_pandas_writes_with_several_levels(read):
    columns = pd.MultiIndex.from_product([["pre", "post"], ["a", "b"]])
    table = pd.DataFrame([[1, 5, 2, 4], [3, 1, 4, 2]], pd.Index(["x", "y"], name="id"), columns)
    table.to_excel(saved := io.BytesIO())
    for contents in (saved.getvalue(), table.to_csv()):
        found = read(contents)
        assert list(found) == ["id", "pre a", "pre b", "post a", "post b"]
        assert found["post b"].tolist() == [4, 2]


@pytest.mark.parametrize(
    "text",
    ['"u","y"\n"1","a",5\n"2","b",\n', '"u","y"\n"p",1,5\n"q",2,3\n', "u,y\n1,7,5.0\n2,8,2.5\n"],
)
def test_row_names_before_commas(read, text):
    with pytest.warns(ms.MixshrinkWarning, match="row names"):
        assert read(text)["y"][0] == 5


@pytest.mark.parametrize("text", ["id,y\n1,3,5\n2,4,5\n", "name,y\nDoe, J,1.5\nRoe, A,2.5\n"])
def test_a_stray_comma_is_not_taken_for_row_names(read, text):
    with pytest.raises(ms.InputError, match="has 3 cells"):
        read(text)
