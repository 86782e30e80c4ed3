import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixshrink as ms
from mixshrink.data.times import read_times
from tests.ensemble.made_up import fitted, weather

TABLE = weather("gamma0")
SPELLINGS = {
    "digits": lambda day: day.dt.strftime("%Y%m%d"),
    "digits with hours": lambda day: day.dt.strftime("%Y%m%d12"),
    "integers": lambda day: day.dt.strftime("%Y%m%d").astype(int),
    "floats": lambda day: day.dt.strftime("%Y%m%d00").astype(float),
    "categories": lambda day: day.dt.strftime("%Y%m%d").astype("category"),
    "iso": lambda day: day.dt.strftime("%Y-%m-%d"),
    "iso with a zone": lambda day: day.dt.strftime("%Y-%m-%dT06:00:00-08:00"),
    "date objects": lambda day: day.dt.date,
    "seconds": lambda day: day.dt.as_unit("s"),
    "periods": lambda day: day.dt.to_period("D"),
    "across a clock change": lambda day: (day + pd.Timedelta(days=52)).dt.tz_localize(
        "Europe/Paris"
    ),
    "day numbers": lambda day: day.dt.day_of_year,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_of_the_times_gives_the_same_fit(spelling):
    table = TABLE.assign(day=SPELLINGS[spelling](TABLE["day"]))
    fit = fitted(table, "gamma0")
    np.testing.assert_array_equal(fit.weights, fitted(TABLE, "gamma0").weights)
    pd.testing.assert_frame_equal(fit.predict(table.tail(3)), fit.predict().tail(3))


def test_the_lag_may_be_a_fraction_or_a_timedelta():
    expected = fitted(TABLE, "gamma0").weights
    tenths = TABLE.assign(day=TABLE["day"].dt.day_of_year / 10)
    np.testing.assert_array_equal(fitted(tenths, "gamma0", lag=0.2).weights, expected)
    np.testing.assert_array_equal(
        fitted(TABLE, "gamma0", lag=pd.Timedelta("48h")).weights, expected
    )
    assert (fitted(tenths, "gamma0", lag=1e-30).windows.eval("end < day")).all()


@given(st.lists(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)), min_size=1))
def test_digits_are_read_as_the_dates_they_spell(dates):
    digits = pd.Series([int(date.strftime("%Y%m%d")) for date in dates])
    assert list(read_times(digits).date) == dates


@pytest.mark.parametrize("start", [1, 2003, 1_700_000_000, 2_000_000_000])
def test_other_numbers_stay_numbers(start):
    numbers = start + 86_400 * np.arange(40)
    assert read_times(pd.Series(numbers)).tolist() == numbers.tolist()


def spoil(name, value, table=TABLE):
    return table.assign(**{name: table[name].astype(object).mask(table.index == 5, value)})


DIGITS = TABLE.assign(day=SPELLINGS["digits"](TABLE["day"]))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (spoil("y", -1.0), {}, "'y' cannot be negative.*row 5 has -1"),
        (spoil("a", -999), {}, "'a' cannot be negative.*row 5"),
        (spoil("b", np.inf), {}, "'b' must be finite.*row 5"),
        (spoil("y", "trace"), {}, "'y' must hold numbers.*row 5 has 'trace'"),
        (spoil("day", "03/04/2003"), {}, "'day' must hold dates.*row 5"),
        (spoil("day", "20030230", DIGITS), {}, "real dates.*row 5"),
        (spoil("day", "2003013", DIGITS), {}, "real dates.*row 5"),
        (TABLE, {"members": ["a", "bb"]}, "Did you mean 'b'"),
        (TABLE, {"members": []}, "from 1 to 200"),
        (TABLE, {"members": range(201)}, "from 1 to 200"),
        (TABLE, {"members": ["a", "A"]}, "'a' is named twice"),
        (TABLE, {"members": ["a", "y"]}, "'y' is named twice"),
        (TABLE.assign(xBMA=1.0), {"members": ["a", "xBMA"]}, "name of a weighting"),
        (TABLE, {"family": "gamma"}, "Did you mean 'gamma0'"),
        (TABLE, {"window": 0}, "window must be a whole number"),
        (TABLE, {"window": 30}, "has 14. Give a shorter window"),
        (TABLE.assign(y=np.nan), {}, "has 0"),
        (TABLE.head(0), {}, "no rows"),
        (TABLE, {"lag": 0}, "see its own observation"),
        (TABLE, {"lag": "2"}, "lag must be a number"),
        (TABLE.assign(day=TABLE.index // 12), {"lag": pd.Timedelta("1D")}, "lag as a number"),
        (TABLE, {"times": ["2003-01-27"]}, "Cannot forecast 2003-01-27"),
        (TABLE, {"times": [7]}, "must hold dates"),
        (TABLE, {"times": []}, "times is empty"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(ms.InputError, match=message):
        fitted(table, **{"family": "gamma0"} | options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict(scheme="sarms"), "Did you mean 'sARMS'"),
        (lambda fit: fit.predict(level=95), "level must"),
        (lambda fit: fit.predict(TABLE.drop(columns="c")), "Unknown column 'c'"),
        (lambda fit: fit.predict(TABLE.assign(day=3)), "must hold dates"),
        (lambda fit: fit.quantile([0.5, 1]), "between 0 and 1"),
        (lambda fit: fit.cdf("wet"), "must hold numbers"),
        (lambda fit: fit.cdf(np.nan), "must not be missing"),
        (lambda fit: fit.scores(threshold="0"), "one finite number"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(ms.InputError, match=message):
        ask(fitted(TABLE, "gamma0"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.assign(c0=0.0), "c0 > 0"),
        (lambda p: p.assign(weight=0.0), "all 0"),
        (lambda p: p.drop(columns="b1"), "Unknown column 'b1'"),
        (lambda p: p.replace({"member": {"a": "z"}}), "one of members"),
        (lambda p: pd.concat([p, p]), "once a time"),
        (lambda p: p.assign(time=p["time"] + pd.Timedelta(days=99)), "no row for any time"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(ms.InputError, match=message):
        fitted(TABLE, "gamma0", parameters=change(fitted(TABLE, "gamma0").parameters))


def test_rows_without_a_site_a_day_or_any_forecast_are_dropped_with_one_warning():
    table = TABLE.copy()
    table.loc[1, "site"], table.loc[2, "day"], table.loc[3, ["a", "b", "c"]] = None, pd.NaT, np.nan
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 3 rows of 168") as caught:
        fit = fitted(table, "gamma0")
    assert len(caught) == 1
    pd.testing.assert_frame_equal(fit.predict(), fitted(TABLE.drop([1, 2, 3]), "gamma0").predict())


def test_other_kinds_of_table_and_label():
    polars = pytest.importorskip("polars")
    expected = fitted(TABLE, "gamma0").predict(scheme="sARMS")["p_above_0"].to_numpy()
    numbered = TABLE.assign(site=TABLE.index % 12)
    tables = polars.from_pandas(TABLE), TABLE.set_index(["site", "day"]), TABLE.convert_dtypes()
    for table in (*tables, numbered, TABLE.astype({"site": "category"})):
        np.testing.assert_array_equal(
            fitted(table, "gamma0").predict(scheme="sARMS").p_above_0, expected
        )
    as_text = numbered.tail(36).astype({"site": str})
    found = fitted(numbered, "gamma0").predict(as_text, scheme="sARMS")
    np.testing.assert_array_equal(found["p_above_0"], expected)
