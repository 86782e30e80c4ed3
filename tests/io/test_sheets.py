"""Sheets as people keep them: wide, with summaries at the foot, or written by R."""

import warnings
import zipfile

import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.cli.options import split_names
from mixshrink.io.source import TableFile

YEARS = "Film,2021,2022,2023\nA,4,5,3\nB,2,2,1\nC,5,4,4\n"


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return saved


@pytest.mark.parametrize(
    ("foot", "rows", "message"),
    [
        ("Average,3.7,3.7,2.7\n", 3, "averages the rows above"),
        ("Total,11,11,8\nMean:,3.67,3.67,2.67\n", 3, "left out"),
        ("Avg,3.667,,\nTotal,11,11,8\n", 3, "left out"),
        ("Average,1,1,1\n", 4, "not the mean"),
        ("Median,4,4,3\n", 4, "looks like a summary"),
    ],
)
def test_summaries_at_the_foot(read, foot, rows, message):
    with pytest.warns(ms.MixshrinkWarning, match=message):
        assert len(read(YEARS + foot)) == rows


@pytest.mark.parametrize(
    "rows", ["Poor,1\nGood,3\nAverage,2\nFine,4", "Average,1\nGood,3\nAverage,2"]
)
def test_average_may_be_a_grade(read, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(read(f"grade,x\n{rows}\n")) == rows.count("\n") + 1


@pytest.mark.parametrize(
    ("text", "is_missing"),
    [
        ('"f","x"\n"a",1\nNA,2\n"b",3\n', True),
        ('"f","x"\n"a",1\n"NA",NA\n"b",3\n', False),
        ("f,x\na,1\nNA,2\nb,NA\n", True),
        ("f,x\na,1\nNA,2\nb,3\n", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*NA")
def test_na_in_a_variable_is_missing_only_if_the_file_shows_it(saved, text, is_missing):
    file = TableFile(saved(text))
    for table in (file.read(others=["f"]), next(file.chunks(others=["f"]))):
        assert table["f"].isna().tolist() == [False, is_missing, False]
    is_shown_by_quotes = is_missing and '"' in text
    for table in (file.read(labels=["f"]), ms.read_table(saved(text), columns=["f"])):
        assert table["f"].isna().tolist() == [False, is_shown_by_quotes, False]
    assert ms.read_table(saved(text), labels=["f"])["f"].tolist() == ["a", "NA", "b"]


def test_years_name_columns(saved):
    path = saved(YEARS)
    frame = ms.read_table(path)
    numbered = frame.set_axis(["Film", 2021, 2022, 2023], axis=1)
    for data in (path, frame, numbered):
        for years in ([2021, 2022, 2023], range(2021, 2024)):
            fit = ms.shrink(data, unit="Film", value=years, method="mle")
            assert fit.estimate.tolist() == pytest.approx([4, 5 / 3, 13 / 3])


def test_a_range_of_columns(saved):
    file = TableFile(saved("id,a,b,c,09:00,10:00,11:00\nx,1,2,3,4,5,6\n"))
    assert split_names("a:c,10:00", file) == ["a", "b", "c", "10:00"]
    assert split_names("09:00:11:00", file) == ["09:00", "10:00", "11:00"]
    with pytest.raises(ms.InputError, match="Unknown column 'z'"):
        split_names("a:z", file)


def test_several_unit_columns_are_told_how_to_join(saved):
    for data in (saved(YEARS), ms.read_table(saved(YEARS))):
        with pytest.raises(ms.InputError, match="join them"):
            ms.shrink(data, unit=["Film", "2021"], value="2022")


def test_a_saved_fit_is_called_one(tmp_path):
    ms.shrink(estimate=[1, 2, 3, 9], se=1).save(tmp_path / "f.fit")
    with pytest.raises(ms.InputError, match="is a saved fit"):
        ms.read_table(tmp_path / "f.fit")


def test_a_path_serves_as_a_table(saved):
    path = saved("facet,level,estimate,se\nr,a,-3,1\nr,b,-1,1\nr,c,1,1\nr,d,3,1\n")
    pd.testing.assert_frame_equal(
        ms.shrink_facets(path)[0], ms.shrink_facets(ms.read_table(path))[0]
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda path: ms.shrink(path, unit="g", value="y"),
        lambda path: ms.lmer("y ~ (1 | g)", path),
        lambda path: ms.shrink_facets(path),
    ],
)
def test_advice_on_a_reading_option_names_read_table(saved, call):
    with zipfile.ZipFile(path := saved(""), "w") as archive:
        archive.writestr("a.csv", YEARS)
        archive.writestr("b.csv", YEARS)
    with pytest.raises(ms.InputError, match=r"read_table\(path, sheet="):
        call(path)
