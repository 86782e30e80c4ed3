"""Overdispersed counts, and counts with covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from case_studies.coverage import HARD_COUNTS, run


@pytest.mark.parametrize("setting", HARD_COUNTS)
@pytest.mark.parametrize(("units", "sets"), [(8, 25), (300, 3)])
def test_the_default_covers(setting, units, sets):
    assert run(setting, units, 0.7, sets).coverage >= 0.9


@pytest.mark.parametrize("method", ["mixed", "arms", "npml", "morris", "mle"])
def test_named_methods_allow_for_it_too(method):
    assert run("beta-binomial rows", 100, 0.7, 4, method).coverage >= 0.9


def test_the_factor_and_the_spread_are_recovered():
    rng = np.random.default_rng(0)
    unit, truth = np.arange(4000).repeat(4), rng.gamma(2, 1, 4000)
    fit = ms.shrink(unit=unit, count=rng.poisson(rng.gamma(truth[unit] / 3, 3)))
    assert float(fit.notes[0].split(" vary ")[1].split()[0]) == pytest.approx(4, rel=0.05)
    assert fit.prior.sd == pytest.approx(np.sqrt(2), rel=0.08)
    assert (fit.table["n"] == 4).all()


def test_rows_that_follow_the_likelihood_give_the_fit_of_their_totals():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"u": np.arange(100).repeat(5), "n": 20})
    rows["y"] = rng.binomial(20, rng.beta(3, 5, 100)[rows["u"]])
    one, other = (
        ms.shrink(table, unit="u", successes="y", trials="n")
        for table in (rows, rows.groupby("u", as_index=False).sum())
    )
    assert_frame_equal(one.table, other.table)


def test_new_units_are_discounted_as_the_fitted_ones_were():
    _, data = HARD_COUNTS["negative binomial rows"](
        rng := np.random.default_rng(0), rng.normal(size=30)
    )
    fit = ms.shrink(rows := pd.DataFrame(data), **{role: role for role in data})
    assert_frame_equal(fit.predict(rows[rows["unit"] < 5]), fit.table[:5])


def rare_counts():
    rng = np.random.default_rng(2)
    z = rng.normal(size=1000)
    return pd.DataFrame({"claims": rng.poisson(0.1 * np.exp(0.4 * z)), "z": z})


def test_rare_counts_with_covariates_keep_their_mean_and_all_that_a_regression_offers():
    fit = ms.shrink(table := rare_counts(), count="claims", covariates="z")
    assert fit.estimate.mean() == pytest.approx(table["claims"].mean(), rel=0.02)
    assert_allclose(fit.coefficients["estimate"], [np.log(0.1), 0.4], atol=0.2)
    assert fit.tau2 < 0.5
    assert fit.prior.cdf(fit.estimate.median()) == pytest.approx(0.5, abs=0.1)
    assert (fit.interval(kind="robust")["upper"] >= fit.table["upper"]).all()


@pytest.mark.parametrize("method", ["morris", "hierarchical", "arms"])
def test_a_transformed_method_warns_on_sparse_counts(method):
    with pytest.warns(ms.MixshrinkWarning, match="square-root scale, which biases"):
        ms.shrink(rare_counts(), count="claims", covariates="z", method=method)
