"""The residual checks, and the warning of overdispersion."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms
from tests.mixed.reporting.trials import GENERALISED, fit_to, fitted, trial


@cache
def checked(name):
    return fitted(name, "arm * week").check(99)


def quietly(formula, data, family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MixshrinkWarning)
        return ms.lmer(formula, data) if family == "gaussian" else ms.glmer(formula, data, family)


def test_correct_models_are_seldom_flagged():
    checks = [checked(name) for name in ("ar1", "crossed", "unstructured", *GENERALISED)]
    assert sum(not each.passed for each in checks) <= 2
    for each in checks:
        assert stats.kstest(each.residuals, "uniform").statistic < 0.12
        assert each.table["advice"].iloc[0] in " ".join(each.summary().split())


@pytest.mark.parametrize(
    ("response", "family", "check", "advice"),
    [
        ("clumped", "poisson", "overdispersion", 'family="negative_binomial"'),
        ("cbind(streaky, 12 - streaky)", "binomial", "overdispersion", 'family="beta_binomial"'),
        ("often_zero", "poisson", "excess zeros", 'zero_inflation="1"'),
        ("cost", "gaussian", "uniformity", "log(cost)"),
        ("cost", "gaussian", "constant variance", 'family="gamma"'),
        ("well", "gaussian", "uniformity", 'family="binomial"'),
    ],
)
def test_a_wrong_model_is_flagged_with_the_next_to_try(response, family, check, advice):
    row = (
        quietly(f"{response} ~ arm * week + (1 | patient)", trial(60), family)
        .check(99)
        .table.loc[check]
    )
    assert row["flagged"]
    assert advice in row["advice"]


@pytest.mark.parametrize(
    ("name", "checks"),
    [
        ("ar1", ["uniformity", "constant variance"]),
        ("hurdle", ["uniformity", "constant variance"]),
        ("zero-inflated", ["uniformity", "overdispersion", "excess zeros"]),
        ("binary", ["uniformity"]),
        ("ordinal", ["uniformity"]),
    ],
)
def test_each_family_gets_the_checks_that_mean_something(name, checks):
    assert list(checked(name).table.index) == checks


@pytest.mark.parametrize("name", ["crossed", "nested and weighted", "variance by"])
def test_a_linear_models_residuals_are_the_scaled_ones_in_the_tables_order(name):
    fit = fitted(name, "arm * week")
    scaled = fit.pearson_residuals / np.sqrt(np.mean(fit.pearson_residuals**2))
    found = checked(name).residuals
    assert found.index.equals(fit.data.index)
    assert_allclose(found, stats.norm.cdf(scaled), atol=1e-6)


def test_the_seed_decides():
    first, again, other = (fitted("poisson").check(99, seed).table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_an_overdispersed_poisson_fit_warns_once():
    with pytest.warns(ms.MixshrinkWarning, match="overdispersed.*negative_binomial") as caught:
        fit = ms.glmer("clumped ~ arm * week + (1 | patient)", trial(), "poisson")
        fit.bootstrap(5)
    assert [str(each.message) for each in caught] == list(fit.notes)


def test_counts_that_the_model_explains_do_not_warn():
    fits = [fit_to(trial(seed=seed), "poisson") for seed in range(8)] + [fitted("zero-inflated")]
    data = trial().assign(row=lambda t: t.index)
    fits.append(quietly("clumped ~ week + (1 | patient) + (1 | row)", data, "poisson"))
    assert not any("overdispersed" in note for fit in fits for note in fit.notes)
