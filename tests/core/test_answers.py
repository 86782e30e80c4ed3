"""The table's intervals, and the answers that must agree with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms
from case_studies.coverage import PLAIN, SETTINGS, run

SCHOOLS = {"estimate": [28, 8, -3, 7, -1, 1, 18, 12], "se": [15, 10, 16, 11, 9, 11, 10, 18]}


def fitted(setting, method=None, units=25):
    rng = np.random.default_rng(3)
    return ms.shrink(**SETTINGS[setting](rng, 0.5 * rng.normal(size=units))[1], method=method)


@pytest.mark.parametrize("method", [None, "mixed", "arms", "npml", "ebnm"])
@pytest.mark.parametrize("setting", ["normal", "proportions"])
@pytest.mark.parametrize("spread", [0.15, 1])
def test_eight_units_are_covered(method, setting, spread):
    assert run(setting, 8, spread, 30, method).coverage >= 0.9


@pytest.mark.parametrize("setting", PLAIN)
def test_many_units_get_intervals_narrower_than_raw_ones(setting):
    assert run(setting, 300, 0.5, 2).width < 0.9 * run(setting, 300, 0.5, 2, "mle").width


@pytest.mark.parametrize("method", [None, "mixed"])
def test_the_cost_of_calibration_vanishes_with_many_units(method):
    ratios = []
    for units in (10, 1000):
        fit = fitted("rates", method, units)
        ratios.append(
            np.diff(fit.interval()).sum() / np.diff(fit.interval(kind="equal_tailed")).sum()
        )
    assert ratios[0] > 1.03
    assert ratios[1] == pytest.approx(1, abs=0.03)


def test_npml_on_the_eight_schools_is_about_as_unsure_as_full_bayes():
    fit, full = (ms.shrink(**SCHOOLS, method=method) for method in ("npml", "hierarchical"))
    assert not np.diff(fit.interval(kind="equal_tailed")).any()
    assert (fit.sd / full.sd).between(0.8, 1.5).all()


@pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")
@pytest.mark.parametrize("method", [None, "mixed", "npml", "hierarchical", "morris"])
@pytest.mark.parametrize(
    "setting", ["normal", "exponential", "proportions", "negative binomial rows"]
)
def test_sd_intervals_draws_ranks_and_chances_tell_one_story(setting, method):
    fit = fitted(setting, method)
    table, draws = fit.table, fit.sample(4000)
    assert_allclose(draws.std(), table["sd"], rtol=0.12)
    assert_allclose(fit.probability(below=table["upper"]), 0.975, atol=1e-3)
    middle = table["estimate"].median()
    assert_allclose(fit.probability(above=middle), (draws > middle).mean(), atol=0.04)
    assert_allclose(fit.probability(below=middle), 1 - fit.probability(above=middle), atol=1e-6)
    assert_allclose(fit.rank()["rank"], draws.rank(axis=1, ascending=False).mean(), atol=0.7)


def test_chances_leave_out_an_atom_on_the_limit():
    fit = ms.shrink(estimate=[1.0, 0, 3, -2, 5], se=[0, 1, 1, 1, 1])
    assert fit.probability(above=1)[0] == fit.probability(below=1)[0] == 0
    assert fit.probability(above=0.9, below=1.1)[0] == 1


def test_top_orders_the_table():
    fit = fitted("rates")
    expected = fit.table.sort_values("estimate", ascending=False).assign(rank=np.arange(1, 26))
    pd.testing.assert_frame_equal(fit.top(4), expected[:4])
    pd.testing.assert_frame_equal(fit.top(99, lowest=True), expected[::-1])


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("setting", ["normal", "exponential", "80% zeros", "mostly five stars"])
def test_predictions_cover_the_mean_of_new_measurements(setting, size):
    rng = np.random.default_rng(0)
    z = 0.6 * rng.normal(size=1500)
    fit = ms.shrink(**SETTINGS[setting](rng, z)[1])
    later = pd.concat(pd.DataFrame(SETTINGS[setting](rng, z)[1]) for _ in range(2))
    new = later.groupby("unit").head(size).groupby("unit")["value"].mean()
    ends = fit.interval(0.9, "prediction", size)
    assert 0.87 <= new.between(ends["lower"] - 1e-9, ends["upper"] + 1e-9).mean() <= 0.95


@pytest.mark.parametrize("size", [30, 5000])
def test_predictions_of_a_proportion_hold_their_share_of_the_beta_binomial(size):
    fit = fitted("proportions", units=8000)
    some, prior = fit.units.take(slice(40)), fit.prior
    new = stats.betabinom(
        size, prior.alpha + some.successes, prior.beta + some.trials - some.successes
    )
    lower, upper = np.rint(size * fit.interval(0.9, "prediction", size).to_numpy()[:40].T)
    held = new.cdf(upper) - new.cdf(lower - 1)
    assert held.min() > 0.865
    assert held.mean() == pytest.approx(0.9, abs=0.015)


def test_a_prediction_for_an_estimate_is_for_one_more_like_it():
    fit = ms.shrink(**SCHOOLS)
    reach = 1.959964 * np.hypot(fit.sd, np.divide(SCHOOLS["se"], 2))
    assert_allclose(fit.interval(kind="prediction", size=4)["upper"], fit.estimate + reach, 1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.probability(), "above="),
        (lambda fit: fit.probability(above="high"), "one number"),
        (lambda fit: fit.probability(above=pd.Series({"stranger": 1})), "one for each"),
        (lambda fit: fit.probability(above=2, below=1), "Swap"),
        (lambda fit: fit.interval(size=3), "prediction"),
        (lambda fit: fit.interval(kind="prediction", size=0.5), "whole number"),
        (lambda fit: fit.top(0), "k"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(ms.InputError, match=message):
        ask(ms.shrink(**SCHOOLS))


def test_hierarchical_warns_of_unequal_noise():
    mean = np.random.default_rng(0).normal(0, 20, 8)
    with pytest.warns(ms.MixshrinkWarning, match="variances plainly differ"):
        ms.shrink(mean=mean, sd=[0.1, 0.2, 0.5, 1, 1, 2, 3, 30], n=50, method="hierarchical")


def test_tied_estimates_with_no_error_are_pointed_out():
    p = np.array([0, 0, 0, 1, 2, 5, 7]) / 100
    with pytest.warns(ms.MixshrinkWarning, match="3 units have the estimate 0"):
        ms.shrink(estimate=p, se=np.sqrt(p * (1 - p) / 100))
