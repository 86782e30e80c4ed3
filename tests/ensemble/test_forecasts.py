"""Forecasts, weights and scores, against the formulas worked out by brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import mixshrink as ms
from mixshrink.ensemble import scoring
from mixshrink.ensemble.mixture import mixture_of
from mixshrink.ensemble.normal import Normals
from mixshrink.ensemble.rain import CubedGammas
from tests.ensemble.made_up import (
    FAMILIES,
    MEMBERS,
    SCHEMES,
    cdf,
    densities,
    fitted,
    last_window,
    weather,
)


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    table = weather(request.param, sites=30)
    fit = fitted(table, request.param)
    assert "separates" not in fit.summary()
    return table, fit, *last_window(fit, table)


def area(function, low, high, cubed):
    """∫ function(y) dy by Simpson's rule. For rain, y = t⁶ makes the integrand smooth."""
    power = 6 if cubed else 1
    t = np.linspace(low ** (1 / power), high ** (1 / power), 4001)
    return integrate.simpson(function(t**power) * power * t ** (power - 1), x=t)


def test_the_four_weightings_are_the_papers(case):
    table, fit, p, rows = case
    today = table.tail(30)
    evidence = pd.DataFrame(np.log(densities(p, rows))).groupby(rows["site"].to_numpy()).sum()
    own = special.softmax(evidence.loc[today["site"]].to_numpy(), axis=1)
    theta = p["weight"].to_numpy()
    expected = [theta, own.mean(axis=0), own * theta / (own @ theta)[:, None], own]
    for scheme, weights in zip(SCHEMES, expected, strict=True):
        found = fit.weights_for(today, scheme=scheme)
        np.testing.assert_allclose(found, np.broadcast_to(weights, (30, 3)), atol=1e-12)


def test_a_new_site_gets_the_prior_weights(case):
    table, fit, p, _ = case
    new = table.tail(2).assign(site=["new", None])
    np.testing.assert_allclose(fit.weights_for(new, scheme="sARMS"), 1 / 3)
    np.testing.assert_allclose(fit.weights_for(new, scheme="sBMA"), [p["weight"]] * 2)


def test_a_missing_members_weight_goes_to_the_others(case):
    table, fit, *_ = case
    for scheme in SCHEMES:
        full = fit.weights_for(table.tail(5), scheme=scheme).assign(b=0.0)
        found = fit.weights_for(table.tail(5).assign(b=np.nan), scheme=scheme)
        np.testing.assert_allclose(found, full.div(full.sum(axis=1), axis=0))


def test_a_member_with_no_weight_serves_if_it_is_alone():
    table = weather("normal")
    fit = fitted(table.assign(a=table["y"] + 0.1 * (table["a"] - 280)), "normal")
    assert fit.weights["c"].iloc[-1] == 0
    alone = table.tail(1).assign(a=np.nan, b=np.nan)
    assert fit.weights_for(alone, scheme="sBMA").iloc[0].tolist() == [0, 0, 1]


def test_forecasts_and_scores_follow_from_the_cdf(case):
    table, fit, p, _ = case
    rain = fit.family == "gamma0"
    low, high, threshold = (0.0, 1e6, 2.0) if rain else (230.0, 330.0, 281.0)
    rows = table.tail(6)
    forecast = fit.predict(rows, level=0.8, threshold=threshold)
    scored = fit.backtest(threshold=threshold).forecasts.query("method == 'xBMA'").set_index("row")
    for i, row in rows.iterrows():
        ours, score, y = forecast.loc[i], scored.loc[i], row["y"]

        def below(v, f=row[MEMBERS].to_numpy(float)):  # noqa: B008
            return cdf(p, f, v)

        mean = low + area(lambda v: 1 - below(v), low, high, rain)
        square = area(lambda v: 2 * (v - low) * (1 - below(v)), low, high, rain)
        assert ours["estimate"] == pytest.approx(mean, rel=1e-6)
        assert ours["sd"] ** 2 == pytest.approx(square - (mean - low) ** 2, rel=1e-5)
        assert ours[f"p_above_{threshold:g}"] == pytest.approx(1 - below(threshold))
        assert fit.cdf(threshold, rows)[i] == pytest.approx(below(threshold))
        for name, q in {"lower": 0.1, "median": 0.5, "upper": 0.9}.items():
            assert below(ours[name]) == pytest.approx(max(q, below(low)), abs=1e-10)
        crps = area(lambda v: below(v) ** 2, low, y, rain) if y > low else 0
        crps += area(lambda v: (1 - below(v)) ** 2, y, high, rain)
        assert score["crps"] == pytest.approx(crps, rel=1e-5)
        assert score["brier"] == pytest.approx(
            (ours[f"p_above_{threshold:g}"] - (y > threshold)) ** 2
        )
        density = (below(y * (1 + 1e-7)) - below(y * (1 - 1e-7))) / (2e-7 * y) if y else below(0.0)
        assert score["log_score"] == pytest.approx(-np.log(density), abs=1e-5)


def test_a_members_scores_are_those_of_all_the_weight_on_it(case):
    table, fit, *_ = case
    alone = fit.parameters.assign(weight=lambda p: 1.0 * (p["member"] == "b"))
    scores = fitted(table, fit.family, parameters=alone).scores()
    assert list(scores.index) == SCHEMES + MEMBERS
    np.testing.assert_allclose(scores.loc["xBMA"], fit.scores().loc["b"])
    assert scores["brier"].isna().all() == (fit.family == "normal")


@pytest.mark.parametrize("shapes", [(0.2, 0.6), (3, 900), (2e4, 5e4)])
def test_the_spread_is_accurate_for_wide_and_narrow_members(shapes):
    shape = np.array(shapes)[:, None]
    members = CubedGammas(np.array([[0.3], [-1.0]]), shape, shape / [[1.0], [4.0]])
    z = np.r_[0, np.geomspace(1e-6, 500, 400_001)]
    above = members.above(z)
    differ = above[0] * (1 - above[1]) + above[1] * (1 - above[0])
    assert members.spread()[0, 0, 1] == pytest.approx(np.trapezoid(differ, z**3), rel=1e-5)


@given(
    st.lists(st.tuples(st.floats(-50, 50), st.floats(0.01, 5), st.floats(0.01, 1)), min_size=1),
    st.floats(1e-9, 1 - 1e-9),
)
def test_quantiles_invert_the_cdf_even_across_gaps(parts, q):
    mean, sd, weights = np.array(parts).T[:, :, None]
    mixture = mixture_of(Normals(mean, sd), weights / weights.sum())
    assert mixture.cdf(mixture.quantile(q)).item() == pytest.approx(q, rel=1e-8)


def test_quantiles_and_the_cdf_take_lists(case):
    _, fit, *_ = case
    quantiles, forecast = fit.quantile([0.025, 0.5]), fit.predict()
    np.testing.assert_allclose(quantiles, forecast[["lower", "median"]])
    pd.testing.assert_series_equal(fit.quantile(0.5), quantiles[0.5])
    np.testing.assert_allclose(fit.cdf([-1e9, np.inf]), [[0, 1]] * 90, atol=1e-15)


def test_rows_with_no_observation_are_forecast_but_not_scored(case):
    table, fit, *_ = case
    waiting = fitted(
        table.assign(y=table["y"].mask(table["day"] == table["day"].max())), fit.family
    )
    pd.testing.assert_frame_equal(waiting.predict(), fit.predict())
    assert (waiting.scores()["n"] == 60).all() and (fit.scores()["n"] == 90).all()


def test_rows_that_cannot_be_forecast_are_missing_with_a_warning(case):
    table, fit, *_ = case
    rows = table.iloc[[0, -3, -2, -1]].copy()
    rows.iloc[1, :3], rows.loc[rows.index[2], "day"] = np.nan, pd.NaT
    with pytest.warns(ms.MixshrinkWarning, match="3 rows of 4 cannot be forecast"):
        assert fit.predict(rows)["estimate"].notna().tolist() == [False, False, False, True]
    assert fit.predict(table.head(0)).empty


def test_a_table_of_just_one_window_forecasts_later_times(case):
    table, fit, _, rows = case
    short = fitted(rows, fit.family)
    assert short.windows.empty and short.parameters.empty and short.predict().empty
    assert "Later ones" in short.summary() and short.plot()
    pd.testing.assert_frame_equal(short.predict(table.tail(30)), fit.predict(table.tail(30)))
    with pytest.raises(ms.InputError, match="nothing to score"):
        short.scores()


def test_saved_and_pickled_fits_give_the_same_answers(case, tmp_path):
    table, fit, *_ = case
    later = table.tail(30).assign(day="2003-03-01")
    fit.save(tmp_path / "fit")
    for copy in ms.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert copy.summary() == fit.summary()
        pd.testing.assert_frame_equal(copy.scores(), fit.scores(), check_exact=True)
        ours, theirs = (f.predict(later, scheme="sBMA") for f in (copy, fit))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_a_fit_shares_no_memory_with_its_user():
    table = weather("normal")
    fit = fitted(table, "normal")
    before, windows = fit.predict(), fit.windows
    for frame in table, fit.weights, fit.windows, fit.parameters:
        frame.iloc[-1] = frame.iloc[0]
    pd.testing.assert_frame_equal(fit.predict(), before)
    pd.testing.assert_frame_equal(fit.windows, windows)


def test_too_large_a_backtest_names_the_way_out(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_SCORED", 100)
    with pytest.raises(ms.InputError, match="times="):
        fitted(weather("normal"), "normal").scores()


def test_plots_and_progress(case, capsys):
    table, fit, *_ = case
    legend = fit.plot().axes[0].get_legend()
    assert {text.get_text() for text in legend.get_texts()} == set(MEMBERS)
    one = fitted(table, fit.family, times=table["day"].max(), progress=True)
    assert sum(bar.get_height() for bar in one.plot().axes[0].patches) == pytest.approx(1)
    assert "Fitting windows" in capsys.readouterr().err
    label = "Forecast chance" if fit.family == "gamma0" else "Forecast quantile"
    assert fit.backtest().plot().axes[0].get_xlabel() == label
