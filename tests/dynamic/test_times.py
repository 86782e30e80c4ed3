"""The step and the season that are inferred, and the times that come out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixshrink as ms
from mixshrink.dynamic.clock import Clock
from tests.dynamic.made_up import fit, long, wandering

Y = wandering(np.random.default_rng(0), 5, 8)
MONTHS = pd.date_range("2023-08-01", periods=8, freq="MS")


def dates(start, step, **more):
    return pd.date_range(start, periods=8, freq=step, **more)


@pytest.mark.parametrize(
    ("times", "step", "then"),
    [
        (np.arange(2010, 2018), "1", 2018),
        (np.arange(1950, 1990, 5), "5", 1990),
        (np.arange(8) / 4, "0.25", 2.0),
        *((MONTHS.strftime(form), "1 month", "2024-04-01") for form in ("%Y-%m", "%b-%y", "%B %Y")),
        (MONTHS.strftime("%Y%m").astype(int), "1 month", "2024-04-01"),
        (MONTHS.to_period("M"), "1 month", pd.Period("2024-04")),
        (dates("2023-06-30", "ME"), "1 month", "2024-02-29"),
        (dates("2022-01-01", "QS").to_period("Q").astype(str), "1 quarter", "2024-01-01"),
        (dates("2010-01-01", "YS"), "1 year", "2018-01-01"),
        (dates("2020-11-30", "7D").strftime("%G-W%V"), "1 week", "2021-01-25"),
        (dates("2023-01-02", "28D"), "4 weeks", "2023-08-14"),
        (dates("2024-02-24", "D"), "1 day", "2024-03-03"),
        (dates("2024-01-03", "B"), "1 weekday", "2024-01-15"),
        (dates("2024-01-01 22:00", "15min"), "15 minutes", "2024-01-02"),
        (
            dates("2023-10-28 22:00", "h", tz="Europe/Paris"),
            "1 hour",
            pd.Timestamp("2023-10-29 04:00Z"),
        ),
        (dates("2023-10-25", "D", tz="Europe/Paris"), "1 day", pd.Timestamp("2023-11-01 23:00Z")),
        (pd.to_timedelta(np.arange(8), "D"), "1", pd.Timedelta(days=8)),
    ],
)
def test_each_spelling_gives_the_same_forecast_and_the_next_time(times, step, then, tmp_path):
    rows = long(Y, times)
    result = fit(rows, season=None)
    table = result.predict()
    assert result.step == step
    assert (table["t"] == then).all()
    np.testing.assert_allclose(table["estimate"], PLAIN["estimate"], rtol=1e-6)
    result.save(tmp_path / "a.fit")
    assert ms.load(tmp_path / "a.fit").predict(table).equals(table)


PLAIN = fit(long(Y)).predict()


@pytest.mark.parametrize(
    ("times", "length"),
    [
        (pd.date_range("2020-01-01", periods=30, freq="MS"), 12),
        (pd.date_range("2020-01-01", periods=14, freq="QS"), 4),
        (pd.date_range("2020-01-01", periods=30), 7),
        (pd.date_range("2020-01-01", periods=30, freq="B"), 5),
        (np.round(2010 + np.arange(30) / 12, 3), 12),
        (np.arange(40), 12),
        (np.arange(40), 7),
    ],
)
def test_a_season_is_found_if_there_is_one(times, length):
    rng = np.random.default_rng(0)
    y, season = (
        wandering(rng, 30, len(times)),
        rng.normal(0, 3, length)[np.arange(len(times)) % length],
    )
    result = fit(long(y + season, times))
    assert result.season == length
    assert np.corrcoef(result.path["season"], season)[0, 1] > 0.95
    assert f"Season: {length} steps" in result.notes[0]
    assert fit(long(y, times)).path["season"].std() < 0.3


def test_mixed_steps_are_named():
    monthly = long(
        wandering(np.random.default_rng(0), 6, 24), pd.date_range("2020", periods=24, freq="MS")
    )
    with pytest.warns(ms.MixshrinkWarning, match="mixed steps: most rows are 1 month apart, but 1"):
        fit(monthly[(monthly["id"] > 0) | (monthly["t"].dt.month % 3 == 1)])
    with pytest.raises(ms.InputError, match=r"must hold months throughout.*mixed steps"):
        fit(long(Y, MONTHS.strftime("%Y-%m")).replace({"t": {"2024-01": "2024Q1"}}))


@given(
    st.sampled_from(["D", "B", "W", "MS", "ME", "QS", "QE", "YE", "h", "14D"]),
    st.dates(pd.Timestamp("1950-01-01").date(), pd.Timestamp("2050-01-01").date()),
    st.sets(st.integers(1, 28), max_size=5),
)
def test_a_clock_continues_a_calendar_with_gaps(step, start, missing):
    times = pd.date_range(start, periods=35, freq=step)
    seen = times[:30].delete(list(missing))
    clock = Clock.of(seen, np.arange(len(seen) - 1), np.arange(1, len(seen)))
    assert clock.positions(times).tolist() == list(range(35))
    assert (clock.times(np.arange(35.0)) == times).all()
