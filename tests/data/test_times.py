import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mixshrink as ms
from mixshrink.data.times import read_times

DAYS = pd.date_range("2003-01-25", periods=12)
SPELLINGS = [
    DAYS.strftime("%Y%m%d").astype(int),
    DAYS.strftime("%Y%m%d"),
    DAYS.strftime("%Y-%m-%d"),
]


@pytest.mark.parametrize("days", SPELLINGS)
def test_the_turn_of_a_month_is_one_day_however_it_is_written(days):
    y = np.random.default_rng(0).normal(size=(6, 12)).cumsum(axis=1).ravel()

    def atoms(times):
        data = pd.DataFrame({"id": np.repeat(range(6), 12), "day": np.tile(times, 6), "y": y})
        return ms.fit_arms(data, unit="id", time="day", likelihood=ms.likelihoods.AR1("y")).atoms

    assert_frame_equal(atoms(days), atoms(range(12)))


@pytest.mark.parametrize("form", ["%Y-%m", "%b-%y", "%Y%m", "%m/%Y", "%YM%m", "%B %Y"])
def test_a_trend_runs_on_over_the_turn_of_a_year(form):
    months = pd.date_range("2023-01-01", periods=15, freq="MS").strftime(form)
    months = months.astype(int) if form == "%Y%m" else months
    y = 100 + 3 * np.arange(14) + np.random.default_rng(0).normal(0, 0.3, (6, 14))
    data = pd.DataFrame(
        {"id": np.repeat(range(6), 14), "t": np.tile(months[:14], 6), "y": y.ravel()}
    )
    fit = ms.fit_arms(data, unit="id", time="t", likelihood=ms.likelihoods.Linear("y", "t"))
    assert fit.predict({"id": [0], "t": months[14:]})["estimate"].item() == pytest.approx(
        142, abs=1
    )


@given(st.dates(datetime.date(1969, 1, 7), datetime.date(2068, 12, 20)))
def test_a_period_stands_for_its_first_day(day):
    quarter, month = pd.Period(day, "Q"), day.replace(day=1)
    starts = {
        day.strftime("%b-%y"): month,
        f" {day.year}/{day.month} ": month,
        day.strftime("%G-W%V"): day - datetime.timedelta(day.weekday()),
        str(quarter): quarter.start_time,
        f"q{quarter.quarter} {day.year}": quarter.start_time,
    }
    for text, start in starts.items():
        assert read_times(pd.Series([text]))[0] == pd.Timestamp(start)


@pytest.mark.parametrize("text", ["2023Q5", "2023-W53", "2024-13", "Jen-24"])
def test_a_period_that_does_not_exist_is_refused(text):
    with pytest.raises(ms.InputError, match="must hold dates or numbers"):
        read_times(pd.Series([text]))


def test_six_digits_are_months_or_weeks_only_if_all_are():
    def read(*numbers):
        return read_times(pd.Series(numbers), digits=("month", "week"))

    assert list(read(202352, 202401)) == [pd.Timestamp("2023-12-25"), pd.Timestamp("2024-01-01")]
    assert list(read(200000, 200001, 200002)) == [200000, 200001, 200002]
    assert list(read(202411, 202412, 202413)) == [202411, 202412, 202413]


def test_later_digits_mean_what_the_fitted_ones_did():
    y = np.random.default_rng(0).normal(size=(4, 8))
    weeks = [202347, 202348, 202349, 202350, 202351, 202352, 202401, 202402]
    data = pd.DataFrame({"id": np.repeat(range(4), 8), "t": weeks * 4, "y": y.ravel()})
    fit, new = ms.forecast(data, unit="id", time="t", value="y"), {"id": [0], "t": [202403]}
    assert fit.predict(new)["sd"].item() == pytest.approx(fit.predict()["sd"][0])
    assert fit.update(new | {"y": [0.0]}).predict()["t"][0] == pd.Timestamp("2024-01-22")
    arms = ms.fit_arms(data, unit="id", time="t", likelihood=ms.likelihoods.Normal("y"))
    assert len(arms.predict(new)) == 1
    assert len(arms.backtest([202401]).forecasts) == 12
