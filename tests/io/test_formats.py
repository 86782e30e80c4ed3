import gzip
import io
import lzma
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mixshrink as ms

TABLE = pd.DataFrame(
    {
        "site": ["Zürich", "007", "NA", "7"],
        "score": [1.234, np.nan, 2.125, 980.0],
        "n": [3, 4, 5, 6],
        "day": pd.to_datetime(["2024-03-04", "2024-03-05", "2024-04-03", "2024-04-04"]),
    }
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def opendocument(repeats):
    """A header, one row that repeats, and the empty expanse that LibreOffice adds."""
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="1.234"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    rows = [
        row.format(1, text.format("u") + text.format("y")),
        row.format(repeats, text.format("007") + number),
        row.format(10**6, '<table:table-cell table:number-columns-repeated="1024"/>'),
    ]
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="Data">{"".join(rows)}</table:table>'
        archive.writestr("content.xml", sheet)
    return saved.getvalue()


def saved_as(form):
    saved = io.BytesIO()
    match form:
        case "xlsx":
            TABLE.to_excel(saved, index=False, startrow=2, startcol=1)
        case "parquet":
            TABLE.to_parquet(saved)
        case "feather":
            TABLE.to_feather(saved)
        case "dta 114" | "dta 118":
            TABLE.to_stata(saved, write_index=False, version=int(form[-3:]))
        case "csv.gz" | "csv.xz":
            return {"gz": gzip, "xz": lzma}[form[-2:]].compress(TABLE.to_csv(index=False).encode())
        case "parquet.gz":
            return gzip.compress(saved_as("parquet"))
    return saved.getvalue()


FORMS = ["xlsx", "parquet", "feather", "dta 114", "dta 118", "csv.gz", "csv.xz", "parquet.gz"]


def assert_is_the_table(table):
    assert list(table) == list(TABLE)
    for name in ("site", "n", "day"):
        assert table[name].tolist() == TABLE[name].tolist()
    np.testing.assert_array_equal(table["score"], TABLE["score"])


@pytest.mark.parametrize("form", FORMS)
def test_formats_are_known_by_their_contents(read, form):
    assert_is_the_table(read(saved_as(form), "data"))


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_refused(read, form):
    whole = saved_as(form)
    for share in (0.1, 0.5, 0.9):
        with pytest.raises(ms.InputError, match=r"damaged|cut short"):
            read(whole[: int(share * len(whole))], "data")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", FORMS)
def test_damage_is_refused_or_leaves_a_table(read, form):
    """Not every format has a checksum, but nothing else may be raised."""
    whole, rng, refused = saved_as(form), np.random.default_rng(0), 0
    for start in rng.integers(0, len(whole) - 4, 25):
        try:
            read(whole[:start] + rng.bytes(4) + whole[start + 4 :], "data")
        except ms.InputError:
            refused += 1
    assert refused


@pytest.mark.r
def test_files_that_r_wrote(tmp_path, read):
    from r_bridge.session import call

    call(
        """function(folder) {
            scores <- data.frame(
                site = factor(c("Z\\u00fcrich", "007", "NA", "7")),
                score = c(1.234, NA, 2.125, 980), n = 3:6,
                day = as.Date(c("2024-03-04", "2024-03-05", "2024-04-03", "2024-04-04")))
            other <- data.frame(k = c(1L, NA), ok = c(TRUE, NA), row.names = c("a", "b"))
            note <- "not a table"
            saveRDS(scores, file.path(folder, "one.rds"))
            saveRDS(scores, file.path(folder, "old.rds"), version = 2, compress = "xz")
            save(scores, note, file = file.path(folder, "one.RData"), compress = "bzip2")
            save(scores, other, file = file.path(folder, "two.RData"))
            saveRDS(note, file.path(folder, "note.rds"))
            0
        }""",
        folder=str(tmp_path),
    )
    for name in ("one.rds", "old.rds", "one.RData"):
        assert_is_the_table(ms.read_table(tmp_path / name))
    with pytest.raises(ms.InputError, match=r"2 tables: 'scores', 'other'. Choose one with sheet="):
        ms.read_table(tmp_path / "two.RData")
    other = ms.read_table(tmp_path / "two.RData", sheet="other")
    assert other.iloc[0].tolist() == ["a", 1, True]
    assert other.iloc[1].isna().tolist() == [False, True, True]
    with pytest.raises(ms.InputError, match="holds no table"):
        ms.read_table(tmp_path / "note.rds")
    unpacked = gzip.decompress((tmp_path / "one.rds").read_bytes())
    for length in range(20, len(unpacked), 37):
        with pytest.raises(ms.InputError, match="cut short"):
            read(unpacked[:length], "cut.rds")


def test_opendocument(read):
    assert read(opendocument(repeats=2)).to_dict("list") == {"u": ["007"] * 2, "y": [1.234] * 2}


def test_sheets(read):
    rows = [["u", "x"], ["a", 1]]
    assert len(read(workbook(Empty=[], Data=rows))) == 1
    two = workbook(First=rows, Second=[*rows, ["b", 2]])
    with pytest.raises(ms.InputError, match=r"2 sheets: 'First', 'Second'. Choose one with sheet="):
        read(two)
    assert len(read(two, sheet="second")) == len(read(two, sheet=2)) == 2
    with pytest.raises(ms.InputError, match="Did you mean 'Second'"):
        read(two, sheet="Secnd")


def test_a_sheet_that_mixes_text_with_true_numbers_and_dates(read):
    rows = [
        ["Title"],
        [],
        ["unit", "x", "day"],
        [7, 1.234, datetime(2024, 3, 4)],
        ["007", "2,5", "15/03/2024"],
        ["NA", "n/a", None],
    ]
    table = read(workbook(Data=rows))
    assert table["unit"].tolist() == ["7", "007", "NA"]
    np.testing.assert_array_equal(table["x"], [1.234, 2.5, np.nan])
    assert table["day"].dt.day.tolist()[:2] == [4, 15]


def test_errors_cite_the_sheets_own_row(read):
    with pytest.raises(ms.InputError, match="row 5 has 'oops'"):
        read(
            workbook(Data=[[], [], [None, "u", "x"], [None, "a", 1], [None, "b", "oops"]]),
            numbers="x",
        )


def test_typed_columns_keep_their_types(read):
    table = pd.DataFrame(
        {
            "key": pd.array([2**60 + 1, None]),
            "grade": pd.Categorical(["low", "high"], ["low", "high"], ordered=True),
            "code": ["1", "2"],
        }
    )
    pd.testing.assert_frame_equal(read(table.to_parquet()), table)
    declared = read(table.to_parquet(), labels=["key", "grade"], numbers=["code"])
    assert declared.iloc[0].tolist() == [str(2**60 + 1), "low", 1]


def test_stata_value_labels(read):
    saved = io.BytesIO()
    labels = {"sex": {1: "f", 2: "m"}, "score": {5: "best"}}
    pd.DataFrame({"sex": [1, 2], "score": [5, 3]}).to_stata(saved, value_labels=labels)
    table = read(saved.getvalue())
    assert (table["sex"].tolist(), table["score"].tolist()) == (["f", "m"], [5, 3])
