import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixshrink as ms
from mixshrink.methods import METHODS
from mixshrink.numerics.worst_case import critical_value, half_width
from tests.core.test_residuals import pair
from tests.linear.test_morris import precision_dependent
from tests.test_common import cases, reference

LINEAR = {"mle", "mean", "james_stein", "mss", "mss_pooled", "efron_morris", "morris", "double"}
LINEAR |= {"kleinman", "ridge", "hierarchical", "beta_binomial", "gamma_poisson"}


@pytest.mark.parametrize("level", [0.6, 0.9, 0.99])
@pytest.mark.parametrize("kurtosis", [1.05, 3, 20, 1e4])
@pytest.mark.parametrize("second", [0.05, 1, 30])
def test_the_worst_case_is_that_of_a_linear_programme(second, kurtosis, level):
    chi = critical_value(np.array([second]), kurtosis, level)[0]
    bias = np.r_[np.linspace(0, chi + 8, 1200), np.sqrt(second) * np.linspace(0.5, 1.5, 301)]
    miss = stats.norm.cdf(-chi - bias) + stats.norm.cdf(bias - chi)
    t = bias**2 / second
    worst = optimize.linprog(-miss, [t**2], [kurtosis], [np.ones(len(t)), t], [1, 1])
    assert -worst.fun == pytest.approx(1 - level, rel=1e-3)


def test_the_table_matches_direct_solutions_and_both_limits():
    bias = np.geomspace(0.01, 300, 37)
    assert_allclose(
        half_width(np.ones(37), bias, 4, 0.95), critical_value(bias**2, 4, 0.95), rtol=5e-4
    )
    # With no noise, P(b² > t) is at most (κ − 1) / (κ − 1 + (t − 1)²) by Cantelli's inequality.
    limits = half_width(np.array([1.0, 0, 0]), np.array([0.0, 1, 0]), 3, 0.95)
    assert_allclose(limits, [1.959964, np.sqrt(1 + np.sqrt(2 * 19)), 0], rtol=1e-3)


def covered(interval, truth):
    return np.mean((interval["lower"] <= truth) & (truth <= interval["upper"]))


@pytest.mark.parametrize("method", ["morris", "efron_morris", "james_stein", "hierarchical"])
def test_it_covers_a_sparse_truth_that_the_normal_interval_misses(method):
    rng = np.random.default_rng(0)
    truth = rng.choice([-1.7, 0, 1.7], 20_000, p=[0.045, 0.91, 0.045])
    fit = ms.shrink(estimate=rng.normal(truth), se=1, method=method)
    assert covered(fit.interval(), truth) < 0.93
    robust = fit.interval(kind="robust")
    assert covered(robust, truth) > 0.945
    assert (robust["upper"] - robust["lower"]).max() < 0.7 * 2 * 1.96


def test_it_follows_a_prior_that_varies_by_precision():
    data, truth, *_ = precision_dependent(4000)
    through_residuals, direct = (fit.interval(kind="robust") for fit in pair(data, None, True))
    assert_allclose(through_residuals, direct, atol=0.02)
    for half in (data["se"] < 1, data["se"] >= 1):
        assert 0.94 < covered(direct[half], truth[half]) < 0.98


@cases(without=set(METHODS) - LINEAR)
def test_every_linear_rule_has_one(name, kind):
    fit = reference(name, kind)
    robust, own = fit.interval(0.9, "robust"), fit.interval(0.9)
    assert np.isfinite(robust).all(axis=None)
    assert (robust["lower"] <= own["lower"]).all() and (robust["upper"] >= own["upper"]).all()
    if kind in ("proportions", "rates"):
        assert (robust["lower"] >= 0).all()


def test_a_random_intercept_is_a_linear_rule_too():
    fit = reference("mixed", "measurements")
    ratio = np.diff(fit.interval(kind="robust")) / np.diff(fit.interval())
    # The true levels are normal, so little is added.
    assert ratio.min() >= 1 and 1 < ratio.mean() < 1.15


def test_exact_and_empty_units_and_changes_of_scale():
    x, se = np.r_[3, 50, np.linspace(-2, 2, 12)], np.r_[0, np.inf, np.ones(12)]
    robust = ms.shrink(estimate=x, se=se).interval(kind="robust")
    assert robust.iloc[0].tolist() == [3, 3]
    assert -10 < robust["lower"][1] < -1 and 1 < robust["upper"][1] < 10
    for scale in (1e-12, 1e12):
        scaled = ms.shrink(estimate=scale * x, se=scale * se).interval(kind="robust")
        assert_allclose(scaled / scale, robust, rtol=1e-5)


def test_other_methods_are_refused():
    with pytest.raises(ms.InputError, match=r"linear rules.*calibrated"):
        reference("npeb", "estimates").interval(kind="robust")
