"""`mixshrink forecast` gives what the Python functions give."""

import io

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.cli import main
from tests.ensemble.made_up import fitted, weather

COLUMNS = "--observed y --unit site --time day"
ENSEMBLE = f"rain.csv {COLUMNS} --members a,b,c --family gamma0 --window 10"
SERIES = f"panel.csv {COLUMNS} --likelihood ar1"
RAIN = weather("gamma0", gaps=0.1).replace({"site": {"s0": "007", "s1": "7", "s2": "NA"}})
PANEL = weather("normal").assign(
    hot=lambda t: (t["y"] > 281).astype(int),
    kind=lambda t: np.where(t["y"] > 281, "01", "1"),
    cold=lambda t: 2 - t["hot"],
    at=lambda t: t["y"].sub(270).abs().groupby(t["site"]).cumsum(),
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RAIN.assign(day=RAIN["day"].dt.strftime("%Y%m%d")).to_csv("rain.csv", index=False)
    PANEL.to_csv("panel.csv", index=False)

    def forecast(arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["forecast", *arguments.split()])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == code, err
        if code:
            return " ".join(err.split())
        return pd.read_csv(io.StringIO(out), dtype={"site": str}, keep_default_na=False)

    return forecast


def same(table, expected):
    numeric = expected.select_dtypes("number")
    np.testing.assert_allclose(table[numeric.columns], numeric, rtol=1e-6)


def test_an_ensembles_forecasts(run):
    table = run(f"{ENSEMBLE} --scheme sARMS --level 0.8 --quantiles 0.9 --threshold 2")
    expected = fitted(RAIN, "gamma0").predict(scheme="sARMS", level=0.8, threshold=2)
    same(table, expected)
    assert table["site"].tolist() == expected["site"].tolist()
    np.testing.assert_allclose(table["q0.9"], table["upper"])
    assert set(run(f"{ENSEMBLE} --times 2003-02-07")["day"]) == {"2003-02-07"}


def test_new_rows_and_a_saved_fit(run):
    new = RAIN.tail(12).drop(columns="y").assign(day="2003-02-20")
    new.to_csv("new.csv", index=False)
    table = run(f"{ENSEMBLE} --new new.csv --scheme sBMA --quantiles 0.5 --save rain.fit")
    same(table, fitted(RAIN, "gamma0").predict(new, scheme="sBMA"))
    same(table, ms.load("rain.fit").predict(new, scheme="sBMA"))


def test_an_ensembles_backtest(run, tmp_path):
    test = fitted(RAIN, "gamma0").backtest()
    same(run(f"{ENSEMBLE} --backtest --plot reliability.png"), test.scores())
    same(run(f"{ENSEMBLE} --wins"), test.wins())
    assert (tmp_path / "reliability.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "likelihood"),
    [
        ("normal --value y --time day", lambda: ms.likelihoods.Normal("y")),
        ("ar1 --value y --time day", lambda: ms.likelihoods.AR1("y")),
        ("multinomial --value kind --time day", lambda: ms.likelihoods.Multinomial("kind")),
        ("multinomial --value hot,cold", lambda: ms.likelihoods.Multinomial(["hot", "cold"])),
        ("self-exciting --time at", lambda: ms.likelihoods.SelfExciting("at")),
    ],
)
def test_each_units_next_observation(run, flags, likelihood):
    time = "day" if "day" in flags else None
    fit = ms.fit_arms(PANEL, unit="site", likelihood=likelihood(), time=time)
    same(run(f"panel.csv --unit site --likelihood {flags}"), fit.predict(level=0.95))


@pytest.mark.parametrize(("name", "value"), [("linear", "y"), ("logistic", "hot")])
def test_regressions_and_their_backtest(run, name, value):
    likelihood = getattr(ms.likelihoods, name.title())(value, "a")
    fit = ms.fit_arms(PANEL, unit="site", likelihood=likelihood, time="day")
    new = pd.DataFrame({"site": ["s3", "new"], "a": [279.5, 283.0]})
    new.to_csv("new.csv", index=False)
    flags = f"panel.csv --unit site --time day --value {value} --likelihood {name} --covariates a"
    same(run(f"{flags} --new new.csv --threshold 0.5"), fit.predict(new, level=0.95, threshold=0.5))
    same(run(f"{flags} --backtest --origins 2 --horizon 2"), fit.backtest(2, horizon=2).scores())


def test_a_horizon_forecasts_that_many_steps(run):
    fit = ms.fit_arms(PANEL, unit="site", likelihood=ms.likelihoods.AR1("y"), time="day")
    days = pd.date_range(PANEL["day"].max(), periods=4)[1:]
    new = pd.MultiIndex.from_product([PANEL["site"].unique(), days], names=["site", "day"])
    table = run(f"{SERIES} --horizon 3")
    same(table, fit.predict(new.to_frame(index=False), level=0.95))
    assert table["step"].tolist() == [1, 2, 3] * 12
    assert table["site"].tolist() == new.get_level_values("site").tolist()


def test_wins_are_for_the_event_if_there_is_a_threshold(run):
    expected = fitted(RAIN, "gamma0").backtest(threshold=2).wins("brier")
    same(run(f"{ENSEMBLE} --wins --threshold 2"), expected)


def test_a_trend_in_dates(run):
    trend = ms.likelihoods.Linear("y", "day")
    new = pd.DataFrame({"site": ["s3"], "day": pd.to_datetime(["2003-02-11"])})
    new.to_csv("new.csv", index=False)
    expected = ms.fit_arms(PANEL, unit="site", likelihood=trend, time="day").predict(new)
    same(run(f"panel.csv {COLUMNS} --likelihood linear --covariates day --new new.csv"), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rain.csv --value y --unit site", "also needs --time"),
        (f"{ENSEMBLE} --likelihood normal", "either --members"),
        ("rain.csv --members a,b --unit site", "needs --observed and --time and --family"),
        (f"{ENSEMBLE} --origins 2", "--origins does not apply with --members"),
        (f"{ENSEMBLE} --scheme bma", "Did you mean"),
        (f"{ENSEMBLE} --quantiles ninety", "numbers with commas"),
        (f"{ENSEMBLE} --lag 0", "above 0"),
        (f"{ENSEMBLE} --window 14", "with --new"),
        (f"{ENSEMBLE} --backtest --wins", "not both"),
        (f"{ENSEMBLE} --backtest --new rain.csv", "--new does not apply"),
        (f"{ENSEMBLE} --backtest --level 0.8", "--level does not apply"),
        (f"{ENSEMBLE} --backtest --scheme sBMA", "--scheme does not apply"),
        (f"{ENSEMBLE} --new rain.csv --times 2003-02-07", "--times does not apply"),
        (f"{ENSEMBLE} --seed 3", "--seed does not apply"),
        (f"{ENSEMBLE} --quantiles 90", "--quantiles takes probabilities"),
        (f"{SERIES} --origins 2", "--origins applies only with --backtest"),
        (f"{SERIES} --horizon 2 --new panel.csv", "--horizon does not apply"),
        (f"{SERIES} --horizon 0", "--horizon must be a whole number"),
        (f"{SERIES} --horizon 1000000", "shorter --horizon"),
        (f"{SERIES} --backtest --threshold 1", "for forecasts only"),
        ("panel.csv --unit site --time at --likelihood self_exciting --horizon 2", "next event"),
        ("panel.csv --unit site --value kind --likelihood multinomial --level 0.8", "no interval"),
        (f"{ENSEMBLE} --plot picture.bmp", ".png"),
        (f"panel.csv {COLUMNS} --likelihood norml", "Did you mean 'normal'"),
        (f"panel.csv {COLUMNS} --likelihood normal --lag 1", "--lag applies only with --members"),
        (f"panel.csv {COLUMNS} --likelihood normal --covariates a", "only to the linear"),
        (f"panel.csv {COLUMNS} --likelihood linear", "needs --covariates"),
        (f"panel.csv {COLUMNS} --likelihood linear --covariates a", "with --new"),
    ],
)
def test_bad_flags_exit_2(run, arguments, message):
    assert message in run(arguments, code=2)
