"""Input, invariances, updating, the backtest and the executor."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from tests.dynamic.made_up import fit, long, split, wandering

RNG = np.random.default_rng(0)
ROWS = long(wandering(RNG, 15, 12), x=RNG.normal(size=(15, 12)), n=9).drop([5, 30, 31, 100])
ROWS = ROWS.assign(k=RNG.integers(0, 10, len(ROWS)), arm=np.where(ROWS["id"] % 2, "a", "b"))
FIT, LIMITS = fit(ROWS), ["estimate", "lower", "upper"]


def test_order_shift_and_scale_change_nothing():
    expected, before = FIT.predict(horizon=2), ROWS.copy()
    shuffled = fit(ROWS.sample(frac=1, random_state=0)).predict(expected)
    assert_allclose(shuffled[LIMITS], expected[LIMITS], atol=1e-5)
    for shift, factor in [(0, 1e-12), (0, -1e12), (-1e9, 1), (1e9, 1)]:
        moved = fit(ROWS.assign(y=shift + factor * ROWS["y"])).predict(horizon=2)
        assert_allclose((moved["estimate"] - shift) / factor, expected["estimate"], atol=2e-3)
        assert_allclose(moved["sd"] / abs(factor), expected["sd"], rtol=2e-3)
    assert_frame_equal(ROWS, before)


@pytest.mark.parametrize(
    "y",
    [
        np.zeros((4, 9)),
        np.full((4, 9), 5.0),
        np.arange(4)[:, None] + np.full(9, 0.5),
        np.outer([1, -2, 3], range(9)),
    ],
)
def test_series_without_noise_are_continued(y):
    table = fit(long(y[:, :-1])).predict()
    assert_allclose(table["estimate"], y[:, -1], atol=0.02)
    assert (table["sd"] < 0.1).all()


@settings(max_examples=25)
@given(
    st.dictionaries(st.tuples(st.integers(0, 3), st.integers(0, 6)), st.integers(0, 9), min_size=3),
    st.sampled_from([{}, {"count": "y"}, {"successes": "y", "trials": 9}]),
)
def test_any_small_panel_gives_ordered_limits_or_a_clear_error(cells, options):
    rows = pd.DataFrame([(*key, y) for key, y in cells.items()], columns=["id", "t", "y"])
    if rows["id"].nunique() in (1, len(rows)):
        with pytest.raises(ms.InputError, match="Check unit="):
            fit(rows, **options)
        return
    result = fit(rows, **options)
    for table in (result.predict(horizon=2), result.table):
        assert np.isfinite(table).all(axis=None)
        assert ((table["lower"] >= 0) & (table["lower"] <= table["upper"])).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: pd.concat([d, d[7:8]]),
            {},
            r"1 row with the unit and time of another.*id 0 at 8",
        ),
        (lambda d: d.assign(y="high"), {}, "must hold numbers"),
        (lambda d: d.assign(t="soon"), {}, "must hold dates or numbers"),
        (lambda d: d.assign(y=np.inf), {}, "must be finite"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d.assign(n=2), {"successes": "k", "trials": "n"}, "cannot exceed"),
        (lambda d: d, {"count": "y"}, "cannot be negative"),
        (lambda d: d, {"covariates": "xx"}, "Did you mean 'x'"),
        (lambda d: d, {"covariates": "log(y)"}, "cannot be a covariate"),
        (lambda d: d, {"season": "yearly"}, "season= takes"),
        (lambda d: d, {"season": 1.5}, "season= takes"),
        (lambda d: d, {"count": "k", "trials": "n"}, "different kinds of data"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ms.InputError, match=message):
        fit(change(ROWS), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 10**7}, "shorter horizon"),
        ({"new_data": {"id": [1], "t": [12]}, "horizon": 2}, "leave horizon= out"),
        ({"new_data": {"id": [1], "t": [11]}}, "later than the unit's last"),
        ({"new_data": {"id": [1], "t": ["2024-01"]}}, "must hold numbers"),
        ({"new_data": {"id": [1, None], "t": [12, 12]}}, "needed in every row"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        FIT.predict(**arguments)


def test_future_covariates_are_asked_for_unless_they_are_known():
    result = fit(ROWS, covariates="x + arm + t")
    with pytest.raises(ms.InputError, match=r"future values of 'x'\. Give new_data"):
        result.predict()
    with pytest.raises(ms.InputError, match="'x' is needed in every row"):
        result.predict({"id": [1], "t": [12], "x": [np.nan]})
    with pytest.raises(ms.InputError, match="future values of 'arm'"):
        result.predict({"id": [99], "x": [0.5]})
    whole = result.predict({"id": [1, 1], "t": [12, 13], "x": 0.5, "arm": "a"})
    assert_frame_equal(result.predict({"id": [1, 1], "x": 0.5}), whole)
    assert "stay as they are" in result.plot().get_suptitle()


def test_missing_rows_and_zero_trials():
    rows = ROWS.assign(k=ROWS["k"].where(ROWS["id"] != 2, 0), n=9 * (ROWS["id"] != 2))
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 1 row") as caught:
        result = fit(rows.assign(t=rows["t"].mask(rows.index == 0)), successes="k", trials="n")
    assert len(caught) == 1
    assert 2 not in result.table.index
    new = result.predict({"id": [2, 99]})
    assert_allclose(new["estimate"][0], new["estimate"][1])
    assert set(result.predict()["id"]) == set(ROWS["id"])


def test_a_threshold_is_on_the_scale_of_the_estimate():
    result = fit(ROWS, successes="k", trials="n")
    new = {"id": [1], "n": [10]}
    chance = result.predict(new, threshold=0.3)["p_above_0.3"].item()
    assert chance == pytest.approx((result.sample(new, draws=20000) > 0.3).mean().item(), abs=0.015)


def test_update_is_a_refit_whatever_the_spelling(tmp_path):
    rows = ROWS.assign(t=pd.date_range("2024-01-01", periods=12, freq="MS")[ROWS["t"]])
    past, coming = split(rows)
    fit(past).save(tmp_path / "a.fit")
    respelt = coming.assign(t=coming["t"].dt.strftime("%b-%y"), id=coming["id"].astype(str))
    later = ms.load(tmp_path / "a.fit").update(respelt)
    assert_frame_equal(later.predict(), fit(rows).predict())
    with pytest.raises(ms.InputError, match="unit and time of another"):
        later.update(coming[:1])


@pytest.mark.parametrize("options", [{"covariates": "scale(x)"}, {"successes": "k", "trials": "n"}])
def test_later_rows_never_change_an_earlier_backtest_forecast(options):
    changed = ROWS.copy()
    changed.loc[changed["t"] > 7, ["y", "k"]] = [1e6, 0]
    changed.loc[changed["t"] > 9, "x"] *= 50
    changed = pd.concat([changed[-1:].assign(id=99, t=10.5), changed])
    first, second = (fit(d, **options).backtest([7], horizon=2).forecasts for d in (ROWS, changed))
    columns = ["method", "unit", "time", "estimate"]
    first, second = (
        table[columns].sort_values(columns, ignore_index=True) for table in (first, second)
    )
    assert set(first["method"]) == {"forecast", "last_value", "arms"}
    assert_frame_equal(first, second, check_dtype=False, check_exact=True)
    alone = fit(ROWS[ROWS["t"] <= 7], **options).predict(ROWS[ROWS["t"].isin([8, 9])])
    assert_allclose(first.loc[first["method"] == "forecast", "estimate"], alone["estimate"])


def test_the_rivals_and_the_verdict():
    rng = np.random.default_rng(0)
    y = wandering(rng, 30, 16) + np.tile([0, 4, -3, 1], 4)
    test = fit(long(y, pd.date_range("2020", periods=16, freq="QS"))).backtest(1, horizon=5)
    made = test.forecasts.groupby("method")["estimate"]
    assert_allclose(made.get_group("last_value"), y[:, [10] * 5].ravel())
    assert_allclose(made.get_group("last_season"), y[:, [7, 8, 9, 10, 7]].ravel())
    crps = test.scores()["crps"]
    assert f"{1 - crps['forecast'] / crps['arms']:.0%} lower than for 'arms'" in test.verdict
    assert test.verdict.startswith("Verdict: 'forecast' did best")
    assert test.summary().split()[-5:] == test.verdict.split()[-5:]
    with pytest.raises(ms.InputError, match="Ask for fewer"):
        FIT.backtest(11)


def test_threads_and_dask_give_the_same_results(monkeypatch):
    distributed = pytest.importorskip("distributed")
    rng = np.random.default_rng(0)
    rows = long(wandering(rng, 1400, 6))
    rows = rows[(rows["id"] < 700) | (rng.random(len(rows)) < 0.8)]

    def answers(**how):
        result = fit(rows, **how)
        return result.predict(horizon=2), result.table, result.sample(draws=200)

    expected = answers()
    monkeypatch.setenv("MIXSHRINK_THREADS", "1")
    options = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with warnings.catch_warnings(), distributed.Client(**options) as client:
        with distributed.get_task_stream(client) as stream:
            found = answers(executor=client)
        assert len(stream.data) > 4
    for ours, theirs in zip(found, expected, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


def test_the_plot_and_the_page(tmp_path):
    result = fit(ROWS.assign(id="<b>" + ROWS["id"].astype(str)))
    (ax,) = result.plot(units="<b>3", horizon=4).axes
    assert_allclose(ax.lines[0].get_ydata(), ROWS.loc[ROWS["id"] == 3, "y"])
    assert_allclose(ax.lines[1].get_ydata(), FIT.predict({"id": [3] * 4})["estimate"])
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<b>" not in page
    assert "Forecast of y by id" in page
