"""Marginal means and comparisons, beside predictions and exact distributions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms
from mixshrink.mixed.hypotheses import multiplicity
from tests.mixed.reporting.trials import EVERY, VISITS, fit_to, fitted, trial


@pytest.mark.parametrize("name", EVERY)
def test_the_mean_of_a_cell_is_its_prediction(name):
    fit = fitted(name)
    table = fit.marginal_means("arm", by="visit", scale="response", method="wald")
    assert list(table) == ["estimate", "sd", "df", "lower", "upper"]
    expected = fit.predict(table.index.to_frame(), random=False, interval="confidence")
    assert_allclose(table["estimate"], expected["estimate"], rtol=1e-6)
    # A generalised model's predictions take the variances as known.
    tolerance = 1e-6 if fit.family == "gaussian" else 0.06
    assert_allclose(table[["sd", "lower", "upper"]], expected[["sd", "lower", "upper"]], tolerance)


def test_other_predictors_are_averaged_as_on_the_whole_grid():
    data = trial().assign(male=lambda t: t["patient"] % 5 // 3)
    fit = fit_to(data, "intercept", "arm * visit + factor(rater) * male + poly(age, 2)")
    levels = [np.unique(data[name]) for name in ("arm", "visit", "rater", "male")]
    grid = pd.MultiIndex.from_product(levels, names=["arm", "visit", "rater", "male"]).to_frame()
    cells = fit.predict(grid.assign(age=data["age"].mean()), random=False)
    table = fit.marginal_means("arm")
    assert_allclose(table["estimate"], cells.groupby("arm").mean())
    assert table.attrs["notes"][0] == "Averaged with equal weights over visit, rater, male."
    some = fit.marginal_means("factor(rater)", at={"visit": ["Week 4", "Week 8"], "male": 1})
    chosen = cells.loc[:, ["Week 4", "Week 8"], :, 1]
    assert_allclose(some["estimate"], chosen.groupby("rater").mean())


def test_many_factors_never_make_the_whole_grid():
    rng = np.random.default_rng(0)
    data = trial(200).assign(
        **{f"f{j}": lambda t: rng.choice(list("abcde"), len(t)) for j in range(20)}
    )
    fit = fit_to(data, "intercept", "arm + " + " + ".join(f"f{j}" for j in range(20)))
    expected = fit.fixef["(Intercept)"] + fit.fixef.filter(like="f").sum() / 5
    assert fit.marginal_means("arm")["estimate"].iloc[0] == pytest.approx(expected)


def test_a_mean_that_needs_an_empty_cell_is_missing():
    fit = fit_to(trial().query("arm != 'Low' or week != 4"), "intercept")
    with pytest.warns(ms.MixshrinkWarning, match="no row has: Low"):
        table = fit.marginal_means("arm")
    assert table.isna().all(axis=1).tolist() == [False, True, False]
    assert "no row has" in table.attrs["notes"][-1]
    assert fit.marginal_means("arm", at={"visit": "Week 8"}).notna().all(axis=None)


def test_an_offset_is_at_its_mean_unless_it_is_given():
    fit = fitted("poisson", "arm + offset(log(age))")
    rate = fit.marginal_means("arm", at={"age": 1}, scale="response")["estimate"]
    assert rate.iloc[0] == pytest.approx(np.exp(fit.fixef.iloc[0]))
    usual = fit.marginal_means("arm", scale="response")["estimate"]
    assert_allclose(usual, rate * stats.gmean(fit.data["age"]))


def test_a_number_that_is_cut_has_a_mean_in_each_step():
    fit = fitted("intercept", "cut(age, c(0, 45, 55, 100)) + I(week > 2)")
    assert_allclose(fit.pairwise("age")["estimate"].iloc[:2], -fit.fixef.iloc[1:3])
    assert_allclose(fit.pairwise("I(week > 2)")["estimate"], -fit.fixef.iloc[3])
    with pytest.raises(ms.InputError, match="no slope"):
        fit.slopes("age")


def test_dates_count_in_days():
    data = trial().assign(
        day=lambda t: pd.Timestamp("2024-01-01") + pd.to_timedelta(t["week"], "W")
    )
    by_day, by_week = (fit_to(data, "intercept", f"arm * {time}") for time in ("day", "week"))
    assert_allclose(
        7 * by_day.slopes("day", "arm")["estimate"], by_week.slopes("week", "arm")["estimate"], 1e-4
    )
    assert_allclose(by_day.marginal_means("arm"), by_week.marginal_means("arm"), rtol=1e-5)
    expected = by_week.marginal_means("arm", at={"week": 4})
    assert_allclose(by_day.marginal_means("arm", at={"day": "2024-01-29"}), expected, rtol=1e-5)


def test_a_slope_on_the_response_scale():
    fit = fitted("poisson", "week")
    mean = fit.marginal_means("week", at={"week": 5}, scale="response")["estimate"].item()
    slope = fit.slopes("week", at={"week": 5}, scale="response")["estimate"].item()
    assert slope == pytest.approx(mean * fit.fixef["week"])


@pytest.mark.parametrize("name", ["unstructured", "negative binomial", "ordinal"])
def test_changes_from_the_baseline_are_the_interactions(name):
    fit = fitted(name)
    table = fit.pairwise("arm", "visit", "none", control="High", baseline="Baseline")
    names = [f"arm{contrast.split()[0]}:visit{visit}" for visit, contrast in table.index]
    expected = fit.coefficients().loc[names, table.columns]
    assert len(table) == 6
    assert_allclose(table, expected, rtol=1e-6)


def test_at_sets_the_order_and_pairs_are_earlier_less_later():
    fit = fitted("intercept")
    table = fit.pairwise("visit", at={"visit": VISITS[1:]})
    means = fit.marginal_means("visit")["estimate"]
    assert list(table.index) == ["Week 4 - Week 8", "Week 4 - Week 12", "Week 8 - Week 12"]
    assert table["estimate"].iloc[1] == pytest.approx(means["Week 4"] - means["Week 12"])


@settings(max_examples=15)
@given(st.integers(2, 60), st.floats(1, 2000), st.floats(0.05, 7))
def test_the_studentised_range(means, df, t):
    found = multiplicity.studentised(multiplicity.of_range(means), np.array([t]), np.array([df]))
    assert_allclose(found, stats.studentized_range.sf(t * np.sqrt(2), means, df), 1e-4, 1e-9)


def test_far_tails_keep_their_digits():
    t, df = np.array([9.0, 30, 300, 25]), np.array([np.inf, 12, 3, 500])
    found = multiplicity.studentised(multiplicity.of_range(2), t, df)
    assert_allclose(found, 2 * stats.t.sf(t, df), rtol=1e-5)


def test_dunnetts_distribution_with_unequal_groups():
    rng, sizes = np.random.default_rng(0), np.array([4, 9, 20])
    control, *others = (rng.normal(size=n) + (n != 7) for n in (7, *sizes))
    expected, loadings = (
        stats.dunnett(*others, control=control, random_state=1),
        np.sqrt(sizes / (sizes + 7)),
    )
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    p, _ = multiplicity.adjusted(
        "dunnett", 3, expected.statistic, np.full(3, 36.0), lambda: correlation, 0.95
    )
    assert_allclose(p, expected.pvalue, atol=1e-3)


@pytest.mark.parametrize("adjust", ["tukey", "dunnett", "bonferroni", "none"])
def test_an_interval_ends_at_0_when_p_is_its_level(adjust):
    fit, control = fitted("slope"), "Baseline" if adjust == "dunnett" else None
    p = fit.pairwise("visit", adjust=adjust, control=control)["p"].iloc[0]
    row = fit.pairwise("visit", adjust=adjust, control=control, level=1 - p).iloc[0]
    assert min(abs(row["lower"]), abs(row["upper"])) < 1e-5


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.marginal_means("Arm"), "Did you mean 'arm'"),
        (lambda fit: fit.marginal_means("patient"), "fixed-effect predictor 'patient'"),
        (lambda fit: fit.marginal_means("arm", by="arm"), "twice"),
        (lambda fit: fit.marginal_means("arm", at={"arm": "low"}), "Did you mean 'Low'"),
        (lambda fit: fit.marginal_means("arm", at={"age": "old"}), "values of age"),
        (lambda fit: fit.marginal_means("arm", at={"age": []}), "values of age"),
        (lambda fit: fit.marginal_means("arm", at={"age": -1}), "no value at these"),
        (lambda fit: fit.marginal_means("arm", at=[4]), "dictionary"),
        (lambda fit: fit.marginal_means("arm", scale="ratio"), "scale"),
        (lambda fit: fit.marginal_means("arm", level=95), "level"),
        (lambda fit: fit.slopes("arm"), "is a factor"),
        (lambda fit: fit.pairwise("age"), "nothing to compare"),
        (lambda fit: fit.pairwise("age", at={"age": range(1, 300)}), "limit is 20,000"),
        (lambda fit: fit.pairwise("arm", adjust="sidak"), "adjustment"),
        (lambda fit: fit.pairwise("arm", adjust="dunnett"), "control"),
        (lambda fit: fit.pairwise("arm", control="placebo"), "Did you mean 'Placebo'"),
        (lambda fit: fit.pairwise(["arm", "visit"], control="Low"), "one factor"),
        (lambda fit: fit.pairwise("arm", scale="ratio"), "log or logit"),
        (lambda fit: fit.pairwise("arm", baseline="Baseline"), "predictor in by"),
        (lambda fit: fit.pairwise("arm", "visit", baseline="Baseline"), "Add the interaction"),
        (lambda fit: fit.pairwise("arm", slope="age"), "Add the interaction"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ms.InputError, match=message):
        ask(fitted("intercept", "arm + visit + log(age)"))
