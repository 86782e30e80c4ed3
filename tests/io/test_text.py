import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

import mixshrink as ms

pytestmark = pytest.mark.filterwarnings("error::mixshrink.errors.MixshrinkWarning")

CLEAN = "site,score,n\nZürich,1234.5,3\n007,-2.25,4\nNA,0.5,5\n"
EXPECTED = pd.DataFrame(
    {"site": ["Zürich", "007", "NA"], "score": [1234.5, -2.25, 0.5], "n": [3, 4, 5]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return packed.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 2),
    "no last end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", ", ", " ; ", "   ")},
    "german": GERMAN,
    "german thousands": GERMAN.replace("1234", "1.234"),
    "german with notes": "Scores, all sites\nBerlin, March\nSource, ours\n\n" + GERMAN,
    "quoted": 'site, "score" ,n\n"Zürich", "1,234.5",3\n"007",-2.25,"4"\nNA,0.5,5\n',
    "excel's hint": "sep=;\r\n" + GERMAN,
    "title": "Scores by site\n\n" + CLEAN,
    "padded title": "Scores by site,,\n,,\n" + CLEAN,
    "title of two lines": '"Scores\nby site"\n' + CLEAN,
    "notes": "Exported,2024-01-05\nYear,2024\n" + CLEAN,
    "comments": "# made by a script\n# version 2\n" + CLEAN,
    "group names": ",Results,\n" + CLEAN,
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n   \n,,\n"),
    "blank columns": "".join(f",{line},\n" for line in CLEAN.replace(",", ",,").splitlines()),
    "trailing commas": CLEAN.replace("\n", ",\n").replace("n,\n", "n\n"),
    "spaces": CLEAN.replace("007", "\xa0007 ").replace("score", " score "),
    "markdown": "```\n| site | score | n |\n|---|--:|---|\n| Zürich | 1234.5 | 3 |\n"
    "| 007 | -2.25 | 4 |\n| NA | 0.5 | 5 |\n```\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(**{"a.csv": CLEAN, "__MACOSX/._a.csv": "x"}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_every_form_gives_the_clean_table(read, form, in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr("mixshrink.io.formats.text.BLOCK_BYTES", 7)
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize("stream", [io.StringIO(CLEAN), io.BytesIO(FORMS["gzip"])])
def test_open_files(stream):
    pd.testing.assert_frame_equal(ms.read_table(stream), EXPECTED)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "São Paulo", "Besançon"]),
        ("cp1251", ["Москва", "Нижний Новгород", "Екатеринбург"]),
        ("cp932", ["東京都のデータ", "おおさか", "さっぽろ市"]),
    ],
)
def test_a_code_page_is_guessed_aloud(read, encoding, names):
    contents = ("city,x\n" + "".join(f"{name},1\n" for name in names)).encode(encoding)
    with pytest.warns(ms.MixshrinkWarning, match=f"guessed: {encoding}.*encoding="):
        assert read(contents)["city"].tolist() == names
    assert read(contents, encoding=encoding)["city"].tolist() == names


def test_one_stray_byte_does_not_spoil_the_utf8_around_it(read):
    with pytest.warns(ms.MixshrinkWarning, match="not all UTF-8"):
        table = read("city,x\nZürich,1\n".encode() + "Genève,2\n".encode("cp1252"))
    assert table["city"].tolist() == ["Zürich", "Genève"]


@pytest.mark.usefixtures("small_blocks")
def test_quotes_and_line_breaks_in_labels(read):
    names = ['say "hi"', "two\nlines" * 20, "a,b", "5'11\"", "x"]
    contents = 'name,x\n"say ""hi""",1\n"' + names[1] + '",2\n"a,b",3\n5\'11",4\nx,5\n'
    assert read(contents).to_dict("list") == {"name": names, "x": [1, 2, 3, 4, 5]}


def test_other_separators_inside_labels(read):
    table = read("film,genres,x\na,drama|war,1\nb,drama|crime,2\nc;d,war|crime,3\n")
    assert table["genres"].tolist() == ["drama|war", "drama|crime", "war|crime"]


def test_row_names_from_r_and_pandas(read):
    expected = {"column1": ["a", "b"], "x": [1, 3], "y": [2, 4]}
    with pytest.warns(ms.MixshrinkWarning, match="row names"):
        assert read('"x" "y"\n"a" 1 2\n"b" 3 4\n').to_dict("list") == expected
    assert read(",x\na,1\nb,3\n").to_dict("list") == {"column1": ["a", "b"], "x": [1, 3]}
    assert read(",x,y\na,1,2\nb,3,4\n").to_dict("list") == expected


@pytest.mark.parametrize("notes", ["\nSource: a survey", ",,\nSource,,\nRevised,,\n"])
def test_notes_at_the_foot(read, notes):
    with pytest.warns(ms.MixshrinkWarning, match="notes from row 6"):
        pd.testing.assert_frame_equal(read(CLEAN + notes), EXPECTED)


@pytest.mark.parametrize("notes", ["Year,2024\nSite,A\n\n", "Report\nYear,2024\n"])
def test_notes_as_wide_as_the_table(read, notes):
    with pytest.warns(ms.MixshrinkWarning, match="taken as the header"):
        assert read(notes + "u,x\na,1\nb,2\nc,3\n")["x"].tolist() == [1, 2, 3]


def test_years_as_names(read):
    assert list(read("Yields\nfarm,2019,2020\na,1,2\nb,3,4\n")) == ["farm", "2019", "2020"]


def test_one_column(read):
    assert read("x\n1,5\n2\n-3,25\n")["x"].tolist() == [1.5, 2, -3.25]
    assert read("full name\nAda L\nAl T\n")["full name"].tolist() == ["Ada L", "Al T"]


def test_no_header(read):
    with pytest.warns(ms.MixshrinkWarning, match="header_row=0"):
        read("a,1.5\nb,2.5\nc,1\n")
    assert read("a,1.5\nb,2.5\n", header_row=0)["column2"].tolist() == [1.5, 2.5]


def test_a_total_is_left_out_but_a_firm_called_total_is_not(read):
    with pytest.warns(ms.MixshrinkWarning, match="Row 5 .* left out"):
        pd.testing.assert_frame_equal(read(CLEAN + "Total,,12\n"), EXPECTED)
    with pytest.warns(ms.MixshrinkWarning, match="kept"):
        assert len(read(CLEAN + "Total,7.5,2\n")) == 4


def test_short_rows_are_remarked_on(read):
    with pytest.warns(ms.MixshrinkWarning, match="Row 3 .* 2 cells"):
        assert read("u,a,b\nx,1,2\ny,3\nz,4,5\n")["b"].isna().tolist() == [False, True, False]


def test_duplicate_names_matter_only_when_asked_for(read):
    contents = "u,x,x,y\na,1,2,3\n"
    with pytest.raises(ms.InputError, match=r"2 columns called 'x'.*'x#2'"):
        read(contents)
    assert read(contents, columns=["Y", "x#2"]).to_dict("list") == {"Y": [3], "x#2": [2]}


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ("", {}, "is empty"),
        (" \n,,\n", {}, "is empty"),
        ("u,x\na,1,5\nb,2,5\n", {}, "Row 2 .* has 3 cells"),
        ('u,x\n"a,1\nb,2\n"c,3\nd,4\n', {}, "Row 2 .* quotation mark"),
        ('u,x\na,1\n"b,2\n', {}, "Row 3 .* quotation mark"),
        ("u,x,y\na,1,2\nb,3", {}, "cut short"),
        (b"u,x\na,1\n" + bytes(4096), {}, "damaged"),
        (bytes(range(256)) * 4, {}, "not a table"),
        ('[{"u": "a"}]', {}, "JSON"),
        ("<html><table>", {}, "HTML"),
        (zipped(a=CLEAN, b=CLEAN), {}, "2 files.*sheet="),
        ("u:x\na:1\n", {"columns": ["x"]}, "separator="),
        ("a,b\nu,x\nc,1\n", {"columns": ["x"]}, "header_row=2"),
        (CLEAN, {"columns": ["scor"]}, "Did you mean 'score'"),
        (CLEAN, {"encoding": "rot13"}, "Unknown encoding"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"separator": "ab"}, "one character"),
        (CLEAN, {"decimal": ";"}, "decimal="),
        (CLEAN, {"header_row": 9}, "ends at row 4"),
    ],
)
def test_refusals_name_the_cause(read, contents, options, message):
    with pytest.raises(ms.InputError, match=message):
        read(contents, **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(ms.InputError, match="There is no file"):
        ms.read_table(tmp_path / "absent.csv")
    with pytest.raises(ms.InputError, match="is a folder"):
        ms.read_table(tmp_path)
