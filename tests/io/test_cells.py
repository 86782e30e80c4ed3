import io

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.io.source import TableFile

pytestmark = pytest.mark.filterwarnings("error::mixshrink.errors.MixshrinkWarning")
nan = np.nan


@pytest.fixture
def column(read):
    def column(cells, separator=",", **options):
        rows = "".join(f'u{separator}"{cell}"\n' for cell in cells)
        return read(f"unit{separator}x\n{rows}", **options)["x"]

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234,5", "1\xa0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "1’234"], [1234.5, 1234]),
        (["12,34,567.5"], [1234567.5]),
        (["1.234", "12"], [1.234, 12]),
        (["12.3%", "7 %", "0"], [0.123, 0.07, 0]),
        (["$1,200.50", "-$3", "($4)", "5 €"], [1200.5, -3, -4, 5]),
        (["−1.5", "(2.5)", "3.5-", "+4"], [-1.5, -2.5, -3.5, 4]),
        (["1e5", "2.5"], [1e5, 2.5]),
        (["1,5E-03", ",5"], [0.0015, 0.5]),
        (["１２.５", "inf", "-Infinity"], [12.5, np.inf, -np.inf]),
        (["1", "", "NA", "n/a", "NULL", ".", "-", "#DIV/0!", "None"], [1] + [nan] * 8),
        (["0.1234567890123456789", "1e-320"], [0.1234567890123456789, 1e-320]),
    ],
)
def test_numbers(column, cells, expected):
    np.testing.assert_array_equal(column(cells).to_numpy(float), expected)


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7"],
        ["007", "7.5"],
        ["10²", "5³"],
        ["NA", "None"],
        ["1E3", "2E4"],
        ["12345678901234567891", "12345678901234567892"],
        ["+4412345", "+4412346"],
        ["1.2.10", "1.2.11"],
        ["Ada", "NA", "7"],
    ],
)
def test_labels_lose_nothing(column, cells):
    assert column(cells).tolist() == cells


def test_section_numbers_stay_apart(column):
    with pytest.warns(ms.MixshrinkWarning, match="1.1 and 1.10"):
        assert column(["1.1", "1.10", "1.2"]).tolist() == ["1.1", "1.10", "1.2"]


def test_kinds_can_be_declared(column):
    assert column(["1", "1.0", "NA"], labels=["x"]).tolist() == ["1", "1.0", "NA"]
    assert column(["007", "yes", "FALSE"], numbers="x").tolist() == [7, 1, 0]
    assert column(["1", "-999"], missing=[-999]).isna().tolist() == [False, True]
    with pytest.raises(ms.InputError, match="must hold numbers, but row 3 has '0x10'"):
        column(["1", "0x10"], numbers="x")


def test_truths(column):
    assert column(["TRUE", "false"]).tolist() == [True, False]
    assert column(["True", "NA"]).dtype == "boolean"


def test_one_slip_among_numbers_is_pointed_out(column):
    with pytest.warns(ms.MixshrinkWarning, match="as text, because row 4 has 'about 3'"):
        assert column(["1", "2", "about 3"]).tolist() == ["1", "2", "about 3"]


@pytest.mark.parametrize(
    ("cells", "separator", "as_point", "as_comma"),
    [
        (["1,234", "12"], ",", 1234, 1.234),
        (["1,234", "12"], ";", 1234, 1.234),
        (["1.234", "2.500"], ";", 1.234, 1234),
        (["1.234", "980"], "\t", 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_is_settled_by_the_option(column, cells, separator, as_point, as_comma):
    with pytest.raises(ms.InputError, match=r"ambiguous: row 2 has '1.234'.*decimal="):
        column(cells, separator)
    assert column(cells, separator, decimal=".")[0] == as_point
    assert column(cells, separator, decimal=",")[0] == as_comma


def test_an_ambiguous_mark_is_settled_by_another_column(read):
    assert read("u;x;se\na;1,234;0,5\n")["x"][0] == 1.234
    assert read("u;x;se\na;1,234;0.5\n")["x"][0] == 1234
    assert list(read("u;x;n\na;1,234;5\n", columns=["u", "n"])) == ["u", "n"]


@pytest.mark.parametrize("cells", [["1.5", "2.5", "3,5"], ["12%", "15"]])
def test_two_conventions_in_a_column_are_refused(column, cells):
    with pytest.raises(ms.InputError, match=f"has '{cells[-1]}'"):
        column(cells)


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y"),
        *("%d/%m/%y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %B %Y", "%d%b%Y"),
        *("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S.%f"),
    ],
)
def test_dates(column, pattern):
    times = pd.to_datetime(["2024-03-04 00:30", "2024-03-15 14:05", "2024-12-31 12:00"])
    times = times if "%M" in pattern else times.normalize()
    assert column([*times.strftime(pattern), "NA"]).tolist() == [*times, pd.NaT]


def test_offsets_are_given_in_utc(column):
    times = column(["2024-03-04T00:30:00+01:00", "2024-03-04 02:00Z"])
    assert times.tolist() == list(pd.to_datetime(["2024-03-03 23:30Z", "2024-03-04 02:00Z"]))


@pytest.mark.parametrize(
    ("name", "cell", "expected"),
    [
        ("date", "45366", pd.Timestamp("2024-03-15")),
        ("step", "45366", 45366),
        ("day", "12", 12),
        ("t", "2024031506", pd.Timestamp("2024-03-15 06:00")),
        ("t", "2024-03-15T00:00+01:00", pd.Timestamp("2024-03-15")),
    ],
)
def test_a_commands_time_column(name, cell, expected):
    table = TableFile(io.StringIO(f"u,{name}\na,{cell}\nb,\n")).read(dates=[name])
    assert table[name].dropna().tolist() == [expected]


def test_an_ambiguous_date_is_settled_by_the_option(column):
    with pytest.raises(ms.InputError, match=r"row 3 has '03/04/2024'.*date_order=\"dmy\" or"):
        column(["01/01/2024", "03/04/2024"])
    assert column(["03/04/2024"], date_order="dmy")[0].month == 4
    assert column(["03/04/2024"], date_order="mdy")[0].month == 3
